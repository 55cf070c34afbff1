"""Sampling the posterior of one series."""

import dataclasses

from svjax.bayes import pilot
from svjax.bayes.chains import Chains
from svjax.bayes.paths import PathSummary, sample_paths
from svjax.bayes.prior import Prior, Priors
from svjax.bayes.target import Settings
from svjax.bayes.univariate.filtered import Problem, sample_filtered
from svjax.bayes.univariate.mean_error import widen_series
from svjax.bayes.univariate.posterior import Posterior
from svjax.bayes.univariate.priors import regression_prior
from svjax.bayes.univariate.record import SeriesRecord
from svjax.bayes.univariate.targets import LatentTarget
from svjax.bayes.whitening import path_length
from svjax.data.measures import MeasureLike
from svjax.data.regression.building import Regression
from svjax.data.returns import ReturnsLike
from svjax.estimation.inputs import Inputs, check_enough_measures, check_measure_is_used
from svjax.estimation.methods import SAMPLER_NAMES
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.sample import Sample
from svjax.estimation.single import zero_return_warnings
from svjax.exceptions import InputError, check_choice
from svjax.models.parameters import Values
from svjax.models.sv import SV
from svjax.models.univariate import UnivariateModel, check_model

METHOD_NAMES = SAMPLER_NAMES
_LARGEST_R_HAT = 1.02
_LATENT_DRAWS = 1000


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
    model.check_length(len(series))
    chosen = choose_method("quadrature" if is_latent else method, model, len(series))
    sample, paths = inputs.sample(demean), None
    check_enough_measures(sample)
    if is_latent and sample.regressors is not None:
        raise InputError("Method 'latent' takes no regressors. Use 'quadrature' or 'grid'.")
    prior = regression_prior(model, chosen, sample, priors, fixed)
    problem = Problem.of(model, chosen, sample, prior, len(series))
    remarks: tuple[str, ...] = ()
    if is_latent:
        prior, chains, paths = _sample_latent(model, problem, sample, settings)
    else:
        prior, chains, remarks = sample_filtered(problem, settings)
    if sample.mean != 0 and prior.free:
        chains = widen_series(chains, prior, problem.logliks, settings.seed)

    record = SeriesRecord(chains, prior, paths, settings.seed, closed, model, chosen, sample)
    problems = chains.problems(record.sampler_table, _LARGEST_R_HAT)
    problems += zero_return_warnings(sample, other_problems=bool(problems))
    return Posterior(
        model, series, record.constant, (*inputs.warnings, *remarks, *problems), record=record
    )


def _sample_latent(
    model: UnivariateModel, problem: Problem, sample: Sample, settings: Settings
) -> tuple[Prior, Chains, PathSummary]:
    prior, start = problem.prior, problem.starts[0]
    settings = dataclasses.replace(settings, draws=settings.draws_or(_LATENT_DRAWS))
    days = len(sample.returns)
    length = path_length(days)
    guide = pilot.first_guide((sample.returns - sample.mean)[None], length)
    target = LatentTarget(prior, guide, model, sample.resized(length), sample.log_variance)
    target, centre = pilot.tune(
        target, prior.position_near(start), settings.seed, settings.progress
    )
    return target.prior, *sample_paths(target, centre, settings, days)
