"""The backtest of one series."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from svjax.data.files import FilePath
from svjax.data.regression import MEAN
from svjax.data.regression.checks import check_columns, look_ahead_warnings
from svjax.data.returns import describe_label
from svjax.estimation.inputs import Inputs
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
    check_seed,
)
from svjax.limits import check_size
from svjax.models.garch import GARCH
from svjax.models.har import HAR
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import Values
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, UnivariateModel, check_model
from svjax.runtime.checkpoints import Rows, collect
from svjax.runtime.cores import worker_count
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

_DAYS_PER_RUN = 125
_FITS_AT_ONCE = 8
_LONGEST_GRADUAL_STEP = 25
_CHAINS = 4


Work = Callable[[int, int], Iterator[Rows]]


class Sampling(NamedTuple):
    """The options of a rolling posterior."""

    draws: int = 1000
    priors: "Priors | None" = None
    seed: int = 0


_USUAL = Sampling()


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
    length: int | None = None,
) -> Backtest:
    """`backtest` of checked options, for callers that report the warnings themselves."""
    if method == POSTERIOR:
        check_model(model)
        check_posterior_rule(rule)
    record = _design(model, inputs, plan, "quadrature" if method == POSTERIOR else method, fixed)
    record = dataclasses.replace(record, length=length)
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
    from svjax.bayes.target import Settings
    from svjax.bayes.univariate.priors import described, regression_prior
    from svjax.studies.backtesting.rolling_posterior import RollingPosterior

    check_size("draws", sampling.draws, "draws", minimum=100)
    check_seed(sampling.seed)
    model, method, window = record.model, record.method, record.plan.window
    assert isinstance(model, UnivariateModel) and method is not None
    with double_precision():
        prior = regression_prior(
            model, method, record.window(window), sampling.priors, record.fixed
        )
    options = {"draws": sampling.draws, "seed": sampling.seed, "priors": described(sampling.priors)}
    record = dataclasses.replace(record, sampling=options)
    settings = Settings(_CHAINS, -(-sampling.draws // _CHAINS), None, 0.85, sampling.seed, False)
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
        model.check_length(plan.window)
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
        members = {
            label: RollingGARCH(x, is_stationary=True)
            if isinstance(x, GARCH)
            else _forecaster(x, None, {}, plan, plain)
            for label, x in models.items()
        }
        pool = RollingPool(model, members)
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
