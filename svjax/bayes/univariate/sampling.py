"""Sampling the posterior of one series."""

import dataclasses

import jax
import numpy as np
from scipy import optimize

from svjax.bayes import pilot
from svjax.bayes.chains import STATISTICS, Chains
from svjax.bayes.nuts import Settings, evaluate, run_chains
from svjax.bayes.paths import PathSummary, sample_paths
from svjax.bayes.prior import Prior, Priors
from svjax.bayes.univariate.mean_error import widen_series
from svjax.bayes.univariate.posterior import Posterior
from svjax.bayes.univariate.priors import regression_prior
from svjax.bayes.univariate.record import SeriesRecord
from svjax.bayes.univariate.targets import FilterTarget, LatentTarget
from svjax.bayes.whitening import path_length
from svjax.data.measures import MeasureLike
from svjax.data.regression.building import Regression
from svjax.data.returns import ReturnsLike
from svjax.estimation.inputs import Inputs, check_enough_measures, check_measure_is_used
from svjax.estimation.methods import SAMPLER_NAMES
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import Sample
from svjax.estimation.single import zero_return_warnings
from svjax.exceptions import InputError, check_choice
from svjax.filters.records import Observations
from svjax.models.parameters import Values
from svjax.models.sv import SV
from svjax.models.univariate import UnivariateModel, check_model

METHOD_NAMES = SAMPLER_NAMES
_LARGEST_R_HAT = 1.02


def sample_series(
    model: UnivariateModel,
    returns: ReturnsLike,
    method: str | Method | None,
    priors: Priors | None,
    fixed: Values | None,
    demean: bool,
    keep_zeros: bool,
    settings: Settings,
    measure: MeasureLike | None,
    regression: Regression,
) -> Posterior:
    """`svjax.sample` for one series."""
    check_model(model)
    check_measure_is_used(model, measure)
    model = model.given(measure is not None)
    method = "quadrature" if method is None else method
    check_choice("To sample, method", getattr(method, "name", method), METHOD_NAMES)
    is_latent = method == "latent"
    if is_latent and not (isinstance(model, SV) and model.has_one_state and not model.measure):
        raise InputError(
            f"Method 'latent' serves SV(order=1) only, without a measure. Use 'quadrature' for "
            f"{model.describe()}."
        )
    inputs = Inputs.of(returns, measure, keep_zeros, regression=regression, demean=demean)
    series, closed = inputs.returns, inputs.closed
    chosen = choose_method("quadrature" if is_latent else method, model, len(series))
    sample, paths = inputs.sample(demean), None
    check_enough_measures(sample)
    if is_latent and sample.regressors is not None:
        raise InputError("Method 'latent' takes no regressors. Use 'quadrature' or 'grid'.")
    prior = regression_prior(model, chosen, sample, priors, fixed)
    target, starts = filter_target(model, chosen, sample, prior, len(series))
    if is_latent:
        prior, chains, paths = _sample_latent(model, target.prior, sample, starts[0], settings)
    else:
        prior, chains = sample_filtered(target, starts, settings)
    if sample.mean != 0 and prior.free:
        chains = widen_series(chains, dataclasses.replace(target, prior=prior), settings.seed)

    record = SeriesRecord(chains, prior, paths, settings.seed, closed, model, chosen, sample)
    problems = chains.problems(record.table, _LARGEST_R_HAT)
    problems += zero_return_warnings(sample, other_problems=bool(problems))
    return Posterior(model, series, record.constant, (*inputs.warnings, *problems), record=record)


def filter_target(
    model: UnivariateModel, method: Method, sample: Sample, prior: Prior, length: int
) -> tuple[FilterTarget, np.ndarray]:
    """The posterior of the parameters, on data padded to `length`; and where to seek its mode."""
    method = method_for(method, sample.regressors)
    data, offsets = sample.resized(length), sample.offsets(method.space(model))
    starts = np.asarray(_starts(model, method, data, prior.held - offsets)) + offsets
    if isinstance(model, SV):
        slowest = model.dynamics().names, "sigma"
        slowest = slowest if model.components == 1 else (("phi_slow",), "sigma_slow")
        prior = prior.without_funnel(prior.centred(starts[0])[0], sample.nobs, *slowest)
    return FilterTarget(prior, model, method, data, offsets), starts[: model.known_modes()]


def sample_filtered(
    target: FilterTarget, starts: np.ndarray, settings: Settings
) -> tuple[Prior, Chains]:
    """The chains, and the prior whose positions they hold."""
    if target.prior.free:
        target, mode = _mode(target, starts)
        return target.prior, run_chains(target, mode, settings)
    shape = (settings.chains, settings.draws)
    values, statistics = (
        np.tile(target.prior.held, (*shape, 1)),
        np.zeros((*shape, len(STATISTICS))),
    )
    return target.prior, Chains.of(values, values[..., :0], (), statistics)


@jax.jit
def _starts(
    model: UnivariateModel, method: Method, data: Observations, held: jax.Array
) -> jax.Array:
    return method.start_vectors(model, data, held, held)


def _mode(target: FilterTarget, starts: np.ndarray) -> tuple[FilterTarget, np.ndarray]:
    """The highest of the modes found from `starts`, and the target centred there."""

    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        (value, _), (slope, _) = evaluate(target, position, np.empty(0))
        if not np.isfinite(value + np.sum(slope)):
            return 1e12, np.zeros_like(position)
        return -float(value), -np.asarray(slope)

    def search(position: np.ndarray) -> optimize.OptimizeResult:
        return optimize.minimize(loss, position, jac=True, method="BFGS", options={"gtol": 1e-2})

    best = min(map(search, map(target.prior.position_near, starts)), key=lambda found: found.fun)
    prior, position = target.prior.recentred(best.x)
    return dataclasses.replace(target, prior=prior), position


def _sample_latent(
    model: UnivariateModel, prior: Prior, sample: Sample, start: np.ndarray, settings: Settings
) -> tuple[Prior, Chains, PathSummary]:
    days = len(sample.returns)
    length = path_length(days)
    guide = pilot.first_guide((sample.returns - sample.mean)[None], length)
    target = LatentTarget(prior, guide, model, sample.resized(length), sample.log_variance)
    target, centre = pilot.tune(
        target, prior.position_near(start), settings.seed, settings.progress
    )
    return target.prior, *sample_paths(target, centre, settings, days)
