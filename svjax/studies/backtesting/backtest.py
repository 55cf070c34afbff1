"""`svjax.backtest`."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from svjax.data.files import FilePath
from svjax.data.measures import MeasureLike
from svjax.data.regression import MEAN
from svjax.data.regression.building import Lags, Regression, RegressorLag, Seasons
from svjax.data.regression.checks import check_columns, look_ahead_warnings
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, describe_label
from svjax.estimation.inputs import Inputs, check_measure_is_used
from svjax.estimation.methods.base import GaussianMethod, Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.pooling import leaders
from svjax.estimation.sample import Sample, coefficient_space
from svjax.estimation.single import parameter_space
from svjax.estimation.tracks.base import Track, fit_tails_together
from svjax.estimation.tracks.choice import member_method, track
from svjax.estimation.tracks.regressed import plain_of
from svjax.exceptions import (
    InputError,
    check_count,
    check_flag,
    check_seed,
    check_tail_probability,
    warn,
)
from svjax.models.garch import GARCH
from svjax.models.har import HAR
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import Values
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, UnivariateModel, check_model
from svjax.runtime.checkpoints import Rows, collect
from svjax.runtime.cores import limited, worker_count
from svjax.runtime.precision import double_precision
from svjax.studies.backtesting.forecaster import Forecaster
from svjax.studies.backtesting.names import POSTERIOR
from svjax.studies.backtesting.record import BacktestRecord, Plan, check_posterior_rule, row_of
from svjax.studies.backtesting.result import Backtest
from svjax.studies.backtesting.rolling_pool import RollingPool, RollingRegressedPool
from svjax.studies.backtesting.rolling_rivals import RollingGARCH, RollingHAR
from svjax.studies.backtesting.rolling_sv import RollingSV

if TYPE_CHECKING:
    from svjax.bayes.prior import Priors

_LONGEST_USUAL_WINDOW = 2500
_DAYS_PER_RUN = 125
_FITS_AT_ONCE = 8
_LONGEST_GRADUAL_STEP = 25
_GROWTH = 125
_CHAINS = 4


Work = Callable[[int, int], Iterator[Rows]]


class Sampling(NamedTuple):
    """The options of a rolling posterior."""

    draws: int = 1000
    priors: "Priors | None" = None
    seed: int = 0


_USUAL = Sampling()


def backtest(
    model: AnyModel,
    returns: ReturnsLike,
    window: int | None = None,
    *,
    method: str | Method = "quadrature",
    expanding: bool = False,
    refit_every: int | None = None,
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
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    mean_lags: Lags = 0,
    regressor_lag: RegressorLag = 0,
    seasons: Seasons = (),
    draws: int | None = None,
    priors: "Priors | None" = None,
    seed: int = 0,
) -> Backtest:
    """Forecast each day after the first window from the days before it alone.

    Args:
        model: A model of one series, a `GARCH` or a `Pool`.
        returns: As for `fit`.
        window: The days in each fit. The default is half the series, and at most 2,500.
        method: As for `fit`. A `GARCH` and a `Pool` have no choice. With "posterior", the
            forecasts of an SV model carry the uncertainty of its parameters: draws as from `sample`
            are reweighted each day, and sampled afresh when a quarter of them are left in effect.
        expanding: Whether each window starts on the first day, and grows from `window` days.
        refit_every: The days between fits. In between, the filter alone takes in the new days.
            The default is 1. A posterior takes in every day, and this says how often its window
            moves on: by default each time that it has grown by 1 in 125.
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
        mean_regressors: As for `fit`, as are the other regressors, their lags and the seasons. What
            enters a day's return counts as known on its eve. For later days they are "projected".
        draws: For a posterior, in all four chains together; 1,000 by default.
        priors: For a posterior, as for `sample`.
        seed: For a posterior.
    """
    regression = Regression(mean_regressors, variance_regressors, mean_lags, regressor_lag, seasons)
    check_measure_is_used(model, measure)
    inputs = Inputs.of(returns, measure, keep_zeros, regression=regression, demean=demean)
    if method != POSTERIOR and (draws is not None or priors is not None):
        raise InputError(f"draws= and priors= need method={POSTERIOR!r}.")
    if refit_every is None:
        days = min(len(inputs.returns) // 2, _LONGEST_USUAL_WINDOW) if window is None else window
        check_count("window", days, minimum=MINIMUM_RETURNS)
        refit_every = max(days // _GROWTH, 1) if method == POSTERIOR else 1
    plan = make_plan(inputs, window, expanding, refit_every, levels, horizons, demean)
    sampling = Sampling(_USUAL.draws if draws is None else draws, priors, seed)
    with limited(workers):
        result = run_plan(
            model, inputs, plan, method, rule, fixed, checkpoint, progress, sampling=sampling
        )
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
    sampling: Sampling = _USUAL,
) -> Backtest:
    """`backtest` of checked options, for callers that report the warnings themselves."""
    if method == POSTERIOR:
        check_model(model)
        check_posterior_rule(rule)
    record = _design(model, inputs, plan, "quadrature" if method == POSTERIOR else method, fixed)
    result = Backtest(
        record.model, record.method, inputs.returns, rule, dict(record.fixed), record=record
    )
    if method == POSTERIOR:
        record, work = _rolling_posterior(record, sampling, checkpoint)
        chunk, workers = plan.refit_every, 1  # it spreads the draws, and not the days
    else:
        # Each run of windows starts cold, so neither threads nor a restart can change a result.
        work, chunk = (
            _rolling_fits(record),
            -(-_DAYS_PER_RUN // plan.refit_every) * plan.refit_every,
        )
        workers = 1 if isinstance(model, GARCH | HAR) else worker_count()  # those run in Python
    rows = collect(
        work,
        len(record.returns) - plan.window,
        chunk,
        checkpoint=record.checkpoint(checkpoint),
        workers=workers,
        label=label,
        unit="day",
        show=progress,
    )
    return dataclasses.replace(result, record=dataclasses.replace(record, rows=rows))


def _rolling_fits(record: BacktestRecord) -> Work:
    plan, like = record.plan, record.window(record.plan.window)
    start_run = partial(_forecaster, record.model, record.method, record.fixed, plan, like)
    start_run().compile(like)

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
            fit_tails_together(plain_of(found) for _, found in fits)
            for first, (estimates, found) in zip(group, fits, strict=True):
                window = found.sample
                for day in range(first, min(first + plan.refit_every, end)):
                    found = found if day == first else found.extended(record.grown(window, day))
                    row = row_of(found, plan, record.model) | estimates
                    yield {name: np.array([value]) for name, value in row.items()}

    return work


def _rolling_posterior(
    record: BacktestRecord, sampling: Sampling, checkpoint: FilePath | None
) -> tuple[BacktestRecord, Work]:
    # The samplers take seconds to import.
    from svjax.bayes.nuts import Settings
    from svjax.bayes.univariate.priors import described, regression_prior
    from svjax.studies.backtesting.rolling_posterior import RollingPosterior

    check_count("draws", sampling.draws, minimum=100)
    check_seed(sampling.seed)
    model, method, window = record.model, record.method, record.plan.window
    assert isinstance(model, UnivariateModel) and method is not None
    with double_precision():
        prior = regression_prior(
            model, method, record.window(window), sampling.priors, record.fixed
        )
    options = {"draws": sampling.draws, "seed": sampling.seed, "priors": described(sampling.priors)}
    record = dataclasses.replace(record, sampling=options)
    settings = Settings(_CHAINS, -(-sampling.draws // _CHAINS), 150, 0.85, sampling.seed, False)
    sampled_for = int(record.checkpoint(checkpoint).read().get("sampled_for", [window])[-1])
    return record, RollingPosterior(record, prior, settings, sampled_for).rows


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
    regressors = None if isinstance(model, HAR) else inputs.regressors
    held = (parameter_space(model, method) + coefficient_space(regressors)).some(fixed)
    if held and chosen is None:
        raise InputError(f"A backtest of a {type(model).__name__} model takes no fixed=.")
    members = model.listed().values() if isinstance(model, Pool) else [model]
    is_used = any(isinstance(x, HAR) or getattr(x, "measure", None) for x in members)
    measure = inputs.measure.to_numpy() if inputs.measure is not None and is_used else None
    returns = inputs.returns.to_numpy()
    if regressors is not None:
        remarks += look_ahead_warnings(regressors, returns, MEAN)
        for day in range(plan.window, len(returns), plan.refit_every):
            first, where = (
                plan.first_day(day),
                f" in the window before {describe_label(inputs.returns.index[day])}",
            )
            check_columns(regressors.between(first, day), returns[first:day], where)
    about_data = (*inputs.warnings, *remarks)
    return BacktestRecord(
        model, chosen, held, plan, returns, {}, inputs.closed, about_data, measure, regressors
    )


def _forecaster(
    model: AnyModel, method: Method | None, fixed: Values, plan: Plan, like: Sample
) -> Forecaster:
    if isinstance(model, Pool):
        models, plain = model.listed(), dataclasses.replace(like, regressors=None)
        pool = RollingPool(
            model, {k: _forecaster(x, None, {}, plan, plain) for k, x in models.items()}
        )
        if like.regressors is None:
            return pool
        return RollingRegressedPool(
            _forecaster(models[leaders(model)[0]], None, {}, plan, like), pool
        )
    if isinstance(model, UnivariateModel):
        method = method or member_method(model)
        held = (method.space(model) + like.coefficients()).vector(fixed)
        is_gradual = plan.refit_every <= _LONGEST_GRADUAL_STEP
        return RollingSV(model, method_for(method, like.regressors), held, is_gradual)
    return RollingGARCH(model) if isinstance(model, GARCH) else RollingHAR()
