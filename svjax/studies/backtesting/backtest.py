"""`svjax.backtest`."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from svjax.data.files import FilePath
from svjax.data.measures import MeasureLike
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, describe_label
from svjax.estimation.inputs import Inputs, check_measure_is_used
from svjax.estimation.methods.base import GaussianMethod, Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.single import parameter_space
from svjax.estimation.tracks.base import Track, fit_tails_together
from svjax.estimation.tracks.choice import member_method, track
from svjax.exceptions import (
    InputError,
    check_count,
    check_flag,
    check_tail_probability,
    warn,
)
from svjax.models.garch import GARCH
from svjax.models.har import HAR
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import Values
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, UnivariateModel
from svjax.runtime.checkpoints import Rows, collect
from svjax.runtime.cores import limited, worker_count
from svjax.studies.backtesting.forecaster import Forecaster
from svjax.studies.backtesting.record import BacktestRecord, Plan, row_of
from svjax.studies.backtesting.result import Backtest
from svjax.studies.backtesting.rolling_pool import RollingPool
from svjax.studies.backtesting.rolling_rivals import RollingGARCH, RollingHAR
from svjax.studies.backtesting.rolling_sv import RollingSV

_LONGEST_USUAL_WINDOW = 2500
_DAYS_PER_RUN = 125
_FITS_AT_ONCE = 8
_LONGEST_GRADUAL_STEP = 25


def backtest(
    model: AnyModel,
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
    measure: MeasureLike | None = None,
) -> Backtest:
    """Forecast each day after the first window from the days before it alone.

    Args:
        model: A model of one series, a `GARCH` or a `Pool`.
        returns: As for `fit`.
        window: The days in each fit. The default is half the series, and at most 2,500.
        method: As for `fit`. A `GARCH` and a `Pool` have no choice.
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
        measure: As for `fit`. A window with under 50 measures uses its returns alone.
    """
    check_measure_is_used(model, measure)
    inputs = Inputs.of(returns, measure, keep_zeros)
    plan = make_plan(inputs, window, expanding, refit_every, levels, horizons, demean)
    with limited(workers):
        result = run_plan(model, inputs, plan, method, rule, fixed, checkpoint, progress)
    for message in result.warnings:
        warn(message)
    return result


def make_plan(
    inputs: Inputs,
    window: int | None,
    expanding: bool,
    refit_every: int,
    levels: Sequence[float],
    horizons: Sequence[int],
    demean: bool,
) -> Plan:
    """The user's options, checked against the series."""
    series, keep_zeros = inputs.returns, inputs.keep_zeros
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
    model: AnyModel,
    inputs: Inputs,
    plan: Plan,
    method: str | Method = "quadrature",
    rule: str = "auto",
    fixed: Values | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    label: str = "Backtest",
) -> Backtest:
    """`backtest` of checked options, for callers that report the warnings themselves."""
    record = _design(model, inputs, plan, method, fixed)
    result = Backtest(
        record.model, record.method, inputs.returns, rule, dict(record.fixed), record=record
    )
    start_run = partial(_forecaster, record.model, record.method, record.fixed, plan)
    start_run().compile(record.window(plan.window))

    def refitted(forecaster: Forecaster, day: int) -> tuple[Rows, Track]:
        window = record.window(day)
        estimates = {"status": np.array(forecaster.refit(window)), "values": forecaster.values}
        days = len(window.returns)
        return estimates, track(record.model, record.method, window, forecaster.values, days)

    def work(start: int, stop: int) -> Iterator[Rows]:
        forecaster, end = start_run(), plan.window + stop
        refits = range(plan.window + start, end, plan.refit_every)
        size = _FITS_AT_ONCE if isinstance(record.method, GaussianMethod) else 1
        for group in (refits[i : i + size] for i in range(0, len(refits), size)):
            fits = [refitted(forecaster, day) for day in group]
            fit_tails_together(found for _, found in fits)
            for first, (estimates, found) in zip(group, fits, strict=True):
                window = found.sample
                for day in range(first, min(first + plan.refit_every, end)):
                    found = found if day == first else found.extended(record.grown(window, day))
                    row = row_of(found, plan, record.model) | estimates
                    yield {name: np.array([value]) for name, value in row.items()}

    # Each run of windows starts cold, so neither threads nor a restart can change a result.
    rows = collect(
        work,
        len(record.returns) - plan.window,
        -(-_DAYS_PER_RUN // plan.refit_every) * plan.refit_every,
        checkpoint=record.checkpoint(checkpoint),
        workers=1 if isinstance(model, GARCH | HAR) else worker_count(),  # those run in Python
        label=label,
        unit="day",
        show=progress,
    )
    return dataclasses.replace(result, record=dataclasses.replace(record, rows=rows))


def _design(
    model: AnyModel, inputs: Inputs, plan: Plan, method: str | Method, fixed: Values | None
) -> BacktestRecord:
    """The record without its rows."""
    chosen, has_measure = None, inputs.measure is not None
    remarks: list[str] = []
    if isinstance(model, Pool):
        # How long the measure will be is not known beforehand. Each window sees for itself.
        model, remarks = model.for_series(plan.window, FEWEST_MEASURES if has_measure else None)
    elif isinstance(model, UnivariateModel):
        model = model.given(has_measure)
        chosen = choose_method(method, model, plan.window)
        chosen.check_length(model, plan.window)
    held = parameter_space(model, method).some(fixed)
    if held and chosen is None:
        raise InputError(f"A backtest of a {type(model).__name__} model takes no fixed=.")
    members = model.listed().values() if isinstance(model, Pool) else [model]
    is_used = any(isinstance(x, HAR) or getattr(x, "measure", None) for x in members)
    measure = inputs.measure.to_numpy() if inputs.measure is not None and is_used else None
    returns, about_data = inputs.returns.to_numpy(), (*inputs.warnings, *remarks)
    return BacktestRecord(
        model, chosen, held, plan, returns, {}, inputs.closed, about_data, measure
    )


def _forecaster(model: AnyModel, method: Method | None, fixed: Values, plan: Plan) -> Forecaster:
    if isinstance(model, Pool):
        members = {k: _forecaster(x, None, {}, plan) for k, x in model.listed().items()}
        return RollingPool(model, members)
    if isinstance(model, UnivariateModel):
        method = method or member_method(model)
        held = method.space(model).vector(fixed)
        return RollingSV(model, method, held, plan.refit_every <= _LONGEST_GRADUAL_STEP)
    return RollingGARCH(model) if isinstance(model, GARCH) else RollingHAR()
