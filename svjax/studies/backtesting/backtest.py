"""`svjax.backtest`."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.returns import MINIMUM_RETURNS, as_returns, describe_label
from svjax.estimation import risk
from svjax.estimation.fitting import given_vector
from svjax.estimation.methods import Method, choose_method
from svjax.exceptions import InputError, check_count, check_flag, check_tail_probability, warn
from svjax.models.univariate import UnivariateModel
from svjax.studies.backtesting.forecaster import Forecaster
from svjax.studies.backtesting.garch import GARCH, RollingGARCH
from svjax.studies.backtesting.result import SIDES, Backtest, Plan
from svjax.studies.backtesting.rolling_sv import RollingSV
from svjax.studies.runner import Checkpoint, Rows, collect

_LONGEST_USUAL_WINDOW = 2500
_DAYS_PER_RUN = 125


def backtest(
    model: UnivariateModel | GARCH,
    returns: Any,
    window: int | None = None,
    *,
    method: str | Method = "quadrature",
    expanding: bool = False,
    refit_every: int = 1,
    levels: Sequence[float] = (0.01, 0.025, 0.05),
    horizons: Sequence[int] = (1, 5, 10),
    rule: str = "auto",
    demean: bool = True,
    fixed: Mapping[str, float] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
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
    """
    series = as_returns(returns)
    plan = make_plan(series, window, expanding, refit_every, levels, horizons, demean)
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
) -> Plan:
    """The user's options, checked against the series."""
    window = min(len(series) // 2, _LONGEST_USUAL_WINDOW) if window is None else window
    check_count("window", window, minimum=MINIMUM_RETURNS)
    check_count("refit_every", refit_every)
    check_flag("expanding", expanding)
    check_flag("demean", demean)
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
    plan = Plan(int(window), expanding, int(refit_every), tuple(levels), tuple(horizons), demean)
    moves = np.append(0, np.cumsum(series.fillna(0).to_numpy() != 0))
    for day in range(window, len(series), refit_every):
        if moves[day] - moves[plan.first_day(day)] < MINIMUM_RETURNS // 2:
            raise InputError(
                f"The window before {describe_label(series.index[day])} holds next to no returns "
                "that are neither missing nor zero. Use a longer window, or cut that stretch."
            )
    return plan


def run_plan(
    model: UnivariateModel | GARCH,
    series: pd.Series,
    plan: Plan,
    method: str | Method = "quadrature",
    rule: str = "auto",
    fixed: Mapping[str, float] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    label: str = "Backtest",
) -> Backtest:
    """`backtest` of checked options, for callers that report the warnings themselves."""
    returns, chosen, held = series.to_numpy(), None, {}
    if isinstance(model, GARCH):
        if fixed is not None or method != "quadrature":
            raise InputError("A GARCH model takes neither method= nor fixed=.")
    else:
        chosen = choose_method(method, model, plan.window)
        chosen.check_length(model, plan.window)
        held = chosen.space(model).check({} if fixed is None else fixed, "fixed", complete=False)
    blank = Backtest(model, chosen, series, rule, held, _plan=plan, _rows={})
    start_run = _forecasters(model, chosen, held, plan, len(returns))

    def work(start: int, stop: int) -> Iterator[Rows]:
        forecaster = start_run()
        for day in range(plan.window + start, plan.window + stop):
            if (day - plan.window) % plan.refit_every == 0:
                first = plan.first_day(day)
                status = forecaster.refit(returns[first:day])
            row = _forecast_day(forecaster, returns[first:day], plan) | {"status": status}
            yield {name: np.array([value]) for name, value in row.items()}

    design = blank._design() | {"returns": hashlib.sha256(returns.tobytes()).hexdigest()}
    del design["rule"]
    # Each run of windows starts cold, so neither threads nor a restart can change a result.
    rows = collect(
        work,
        len(returns) - plan.window,
        -(-_DAYS_PER_RUN // plan.refit_every) * plan.refit_every,
        checkpoint=Checkpoint(checkpoint, design),
        workers=(os.cpu_count() or 1) if chosen else 1,
        label=label,
        unit="day",
        show=progress,
    )
    return Backtest(model, chosen, series, rule, held, _plan=plan, _rows=rows)


def _forecasters(
    model: Any, method: Method | None, fixed: Mapping[str, float], plan: Plan, days: int
) -> Callable[[], Forecaster]:
    if method is None:
        return lambda: RollingGARCH(model, plan.demean)
    length = days if plan.expanding else min(plan.window + plan.refit_every - 1, days)
    arguments = (
        model,
        method,
        given_vector(method.space(model), fixed, "fixed"),
        plan.demean,
        length,
    )
    RollingSV(*arguments).compile()
    return lambda: RollingSV(*arguments)


def _forecast_day(forecaster: Forecaster, past: np.ndarray, plan: Plan) -> dict[str, Any]:
    found = forecaster.forecast(past, max(plan.horizons))
    predictions = np.append(found.past, found.log_variance[0])[:, None]
    demeaned, levels = past - forecaster.mean, np.array(plan.levels)
    return {
        "values": forecaster.values,
        "mean": forecaster.mean,
        "log_variance": found.log_variance,
        "variance": found.variance,
        "spread": found.spread,
        "residual_tails": [risk.residual_tail(demeaned, predictions, levels, x) for x in SIDES],
        "nobs": np.count_nonzero(~np.isnan(past)),
    }
