"""Sampling the posterior of one series."""

import dataclasses

import numpy as np

from svjax.bayes.latent import pilot
from svjax.bayes.latent.paths import PathSummary, sample_paths
from svjax.bayes.latent.whitening import path_length
from svjax.bayes.prior import Prior, Priors
from svjax.bayes.samplers.chains import Chains
from svjax.bayes.samplers.target import Settings
from svjax.bayes.series.filtered import SeriesProblem, sample_filtered
from svjax.bayes.series.mean_error import widen_series
from svjax.bayes.series.posterior import Posterior, wrap_posterior
from svjax.bayes.series.priors import regression_prior
from svjax.bayes.series.record import SeriesRecord
from svjax.bayes.series.targets import LatentTarget
from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.methods import SAMPLER_NAMES
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.sample import Sample, read_series, zero_return_warnings
from svjax.exceptions import InputError, check_choice
from svjax.models.base import Model, check_measure_is_used, check_regressors_are_read
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.parameters import Values
from svjax.models.sv_model import SVModel, as_sv_model

_LARGEST_R_HAT = 1.02
_LATENT_DRAWS = 1000


def sample_series(
    model: Model,
    returns: ReturnsLike,
    method: str | Method | None,
    priors: Priors | None,
    fixed: Values | None,
    data: DataOptions,
    settings: Settings,
) -> Posterior:
    """`svjax.sample` for one series."""
    model = as_latent_model(model)
    check_measure_is_used(model, data["measure"])
    model = model.given(data["measure"] is not None)
    method = "quadrature" if method is None else method
    check_choice("To sample, method", getattr(method, "name", method), SAMPLER_NAMES)
    is_latent = method == "latent"
    if is_latent and not (model.has_one_state and model.is_scale_free and not model.uses_measure):
        raise InputError(
            f"Method 'latent' serves SV(order=1) only, without a measure. Use 'quadrature' for "
            f"{model.describe()}."
        )
    check_regressors_are_read([model], data["regressors"])
    series, sample = read_series(
        returns, {**data, "demean": data["demean"] and model.is_scale_free}
    )
    record, remarks, problems = posterior_record(
        model, sample, method, priors, fixed, settings, sample.closed_days(series)
    )
    problems += zero_return_warnings(sample, other_problems=bool(problems))
    return wrap_posterior(model, series, record, (*sample.warnings, *remarks, *problems))


def posterior_record(
    model: LatentModel,
    sample: Sample,
    method: str | Method,
    priors: Priors | None,
    fixed: Values | None,
    settings: Settings,
    closed: np.ndarray,
) -> tuple[SeriesRecord, tuple[str, ...], list[str]]:
    """The draws, any remarks on how they were made, and what is wrong with them."""
    sample, days, is_latent = sample.for_model(model), len(sample.returns), method == "latent"
    model.check_length(days)
    chosen = choose_method("quadrature" if is_latent else method, model, days)
    sample.check_enough_measures()
    if is_latent and sample.regressors is not None:
        raise InputError("Method 'latent' takes no regressors. Use 'quadrature' or 'grid'.")
    prior = regression_prior(model, chosen, sample, priors, fixed)
    problem = SeriesProblem.of(model, chosen, sample, prior, days)
    if not (model.is_scale_free or np.isfinite(problem.logliks(problem.starts)).any()):
        start = dict(zip(model.parameter_names, problem.starts[0].tolist(), strict=False))
        model.check_is_sound(start, sample.returns, problem.logliks.data.covariates)
    paths = None
    remarks: tuple[str, ...] = ()
    if is_latent:
        prior, chains, paths = _sample_latent(as_sv_model(model), problem, sample, settings)
    else:
        prior, chains, remarks = sample_filtered(problem, settings)
    if sample.mean != 0 and prior.free:
        chains = widen_series(chains, prior, problem.logliks, settings.seed)
    record = SeriesRecord(chains, prior, paths, settings.seed, closed, model, chosen, sample)
    return record, remarks, chains.problems(record.sampler_table, _LARGEST_R_HAT)


def _sample_latent(
    model: SVModel, problem: SeriesProblem, sample: Sample, settings: Settings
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
