"""`svjax.backtest`."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, as_returns, describe_label
from svjax.data.screening import screen
from svjax.estimation.fitting import parameter_space
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.exceptions import (
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_tail_probability,
    warn,
)
from svjax.forecasting import RULES
from svjax.models.garch import GARCH
from svjax.models.parameters import Values
from svjax.models.univariate import SeriesModel
from svjax.runtime.checkpoints import Checkpoint, Rows, collect
from svjax.runtime.cores import limited, worker_count
from svjax.studies.backtesting.forecaster import Forecaster
from svjax.studies.backtesting.record import BacktestRecord, Plan, row_of
from svjax.studies.backtesting.result import Backtest
from svjax.studies.backtesting.rolling_garch import RollingGARCH
from svjax.studies.backtesting.rolling_sv import RollingSV

_LONGEST_USUAL_WINDOW = 2500
_DAYS_PER_RUN = 125


def backtest(
    model: SeriesModel,
    returns: ReturnsLike,
    window: int | None = None,
    *,
    method: str | Method = "quadrature",
    expanding: bool = False,
    refit_every: int = 1,
    levels: Sequence[float] = (0.01, 0.025, 0.05),
    horizons: Sequence[int] = (1, 5, 10),
    rule: str = "auto",
    demean: bool = True,
    fixed: Values | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    workers: int | None = None,
    keep_zeros: bool = False,
) -> Backtest:
    """Forecast each day after the first window from the days before it alone.

    Args:
        model: A model of one series, or a `GARCH`.
        returns: As for `fit`.
        window: The days in each fit. The default is half the series, and at most 2,500.
        method: As for `fit`. A `GARCH` has no choice.
        expanding: Whether each window starts on the first day, and grows from `window` days.
        refit_every: The days between fits. In between, the filter alone takes in the new days.
        levels: The tail probabilities to report.
        horizons: The numbers of days ahead for which to report the variance.
        rule: The default rule of the result's risk measures; see `Fit.value_at_risk`.
        demean: Whether to subtract each window's own mean.
        fixed: Values at which to hold some or all of the parameters.
        checkpoint: A file that keeps the finished days. The same call resumes from it.
        progress: Whether to show a progress bar on a terminal or in a notebook.
        workers: The most cores to use. The default is all that the process may. The results do
            not depend on it.
        keep_zeros: As for `fit`. Each forecast knows only of the halts before it, and a closed
            day is not scored.
    """
    series = as_returns(returns)
    plan = make_plan(series, window, expanding, refit_every, levels, horizons, demean, keep_zeros)
    with limited(workers):
        result = run_plan(model, series, plan, method, rule, fixed, checkpoint, progress)
    for message in result.warnings:
        warn(message)
    return result


def make_plan(
    series: pd.Series,
    window: int | None,
    expanding: bool,
    refit_every: int,
    levels: Sequence[float],
    horizons: Sequence[int],
    demean: bool,
    keep_zeros: bool,
) -> Plan:
    """The user's options, checked against the series."""
    window = min(len(series) // 2, _LONGEST_USUAL_WINDOW) if window is None else window
    check_count("window", window, minimum=MINIMUM_RETURNS)
    check_count("refit_every", refit_every)
    check_flag("expanding", expanding)
    check_flag("demean", demean)
    check_flag("keep_zeros", keep_zeros)
    levels, horizons = np.ravel(levels).tolist(), np.ravel(horizons).tolist()
    for level in levels or [None]:
        check_tail_probability(level)
    for horizon in horizons or [None]:
        check_count("Each horizon", horizon)
    if window >= len(series):
        raise InputError(
            f"A window of {window:,} days leaves none of the {len(series):,} returns to forecast. "
            "Use a shorter window."
        )
    plan = Plan(
        int(window), expanding, int(refit_every), tuple(levels), tuple(horizons), demean, keep_zeros
    )
    moves = np.append(0, np.cumsum(series.fillna(0).to_numpy() != 0))
    for day in range(window, len(series), refit_every):
        if moves[day] - moves[plan.first_day(day)] < MINIMUM_RETURNS // 2:
            raise InputError(
                f"The window before {describe_label(series.index[day])} holds next to no returns "
                "that are neither missing nor zero. Use a longer window, or cut that stretch."
            )
    return plan


def run_plan(
    model: SeriesModel,
    series: pd.Series,
    plan: Plan,
    method: str | Method = "quadrature",
    rule: str = "auto",
    fixed: Values | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    label: str = "Backtest",
) -> Backtest:
    """`backtest` of checked options, for callers that report the warnings themselves."""
    check_choice("rule", rule, RULES)
    returns, chosen = series.to_numpy(), None
    held = parameter_space(model, method).some(fixed)
    if not isinstance(model, GARCH):
        chosen = choose_method(method, model, plan.window)
        chosen.check_length(model, plan.window)
    elif held:
        raise InputError("A backtest of a GARCH model takes no fixed=.")
    traded, about_data = screen(series, plan.keep_zeros)
    closed = np.flatnonzero(traded.isna() & series.notna())
    record = BacktestRecord(model, chosen, held, plan, returns, {}, closed, tuple(about_data))
    start_run = _forecasters(record, len(returns))

    def work(start: int, stop: int) -> Iterator[Rows]:
        forecaster = start_run()
        for day in range(plan.window + start, plan.window + stop):
            past, fitted = plan.window_before(returns, day)
            if fitted == len(past):
                estimates = {
                    "status": np.array(forecaster.refit(past)),
                    "values": forecaster.values,
                }
            found = forecaster.track(past)
            if fitted == len(past):
                estimates["tail"] = np.array(found.tail)
            row = row_of(found, plan) | estimates
            yield {name: np.array([value]) for name, value in row.items()}

    design = record.design() | {"returns": hashlib.sha256(returns.tobytes()).hexdigest()}
    # Format version 1 lacks the key, and kept all zeros. That matters only if there are halts.
    if design.pop("keep_zeros") is False and len(closed):
        design["closed days"] = len(closed)

    def with_tails(rows: Rows) -> Rows:
        """A checkpoint of format version 1 kept no fitted tails."""
        if not rows or "tail" in rows:
            return rows
        kept, days = dataclasses.replace(record, rows=rows), len(rows["mean"])
        tails = [kept.track(row).tail for row in range(0, days, plan.refit_every)]
        return rows | {"tail": np.repeat(tails, plan.refit_every, axis=0)[:days]}

    # Each run of windows starts cold, so neither threads nor a restart can change a result.
    rows = collect(
        work,
        len(returns) - plan.window,
        -(-_DAYS_PER_RUN // plan.refit_every) * plan.refit_every,
        checkpoint=Checkpoint(checkpoint, design, upgrade=with_tails),
        workers=worker_count() if chosen else 1,  # arch runs in Python, one search at a time
        label=label,
        unit="day",
        show=progress,
    )
    return Backtest(
        model, chosen, series, rule, held, record=dataclasses.replace(record, rows=rows)
    )


def _forecasters(record: BacktestRecord, days: int) -> Callable[[], Forecaster]:
    model, method, plan = record.model, record.method, record.plan
    if isinstance(model, GARCH):
        return partial(RollingGARCH, model, plan.demean)
    assert method is not None
    length = days if plan.expanding else min(plan.window + plan.refit_every - 1, days)
    held = method.space(model).vector(record.fixed)
    start_run = partial(RollingSV, model, method, held, plan.demean, length)
    start_run().compile()
    return start_run
