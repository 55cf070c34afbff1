"""Fitting one model: run the estimator, and judge what came back."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from svjax.data.returns import MINIMUM_RETURNS
from svjax.estimation import garch, garch_regression, programs
from svjax.estimation.garch import Arch
from svjax.estimation.inputs import Inputs, check_enough_measures
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.probing import probe_count, probed_curvature
from svjax.estimation.record import FitRecord, Pooling
from svjax.estimation.result import Fit
from svjax.estimation.sample import Sample
from svjax.estimation.standard_errors import FLAT, assess, covariance_of, garch_bounds
from svjax.estimation.tracks.states import prepare_filter
from svjax.exceptions import UNRELIABLE, InputError, check_choice
from svjax.models.garch import GARCH
from svjax.models.measure import MEASURE
from svjax.models.parameters import ParameterSpace, Values
from svjax.models.univariate import AnyModel, ForecastingModel, SeriesModel, UnivariateModel


class Request(NamedTuple):
    """The options of `svjax.fit`, and what its caller will want."""

    demean: bool = True
    fixed: Values | None = None
    start: Values | None = None
    covariance: str | None = None
    will_filter: bool = False
    """Whether forecasts will follow, so that their program compiles early."""
    defers_errors: bool = False
    """Whether standard errors wait until they are asked for."""
    is_stationary: bool = False
    """Whether a GARCH model is held to distant forecasts that stay near the sample's level."""


class Found(NamedTuple):
    """What an estimator made of a sample, in the units of the returns."""

    values: np.ndarray
    loglik: float | None
    """None leaves it to the filter."""
    converged: bool = True
    bounds: Mapping[str, str] = {}
    remarks: Sequence[str] = ()
    probed: programs.Curvature | None = None


def fit_single(model: SeriesModel, method: str | Method, inputs: Inputs, request: Request) -> Fit:
    """The fit of a model that has been matched to its data. It issues no warnings."""
    days, sample = len(inputs.returns), inputs.sample(request.demean)
    space = parameter_space(model, method) + sample.coefficients()
    held = space.vector(space.some(request.fixed))
    start, free = space.vector(space.some(request.start, "start")), np.isnan(held)
    chosen = Arch() if isinstance(model, GARCH) else choose_method(method, model, days)
    kind = chosen.covariances[0] if request.covariance is None else request.covariance
    check_choice(f"For method {chosen.name!r}, covariance", kind, chosen.covariances)

    found = estimate(model, chosen, sample, held, start, request._replace(covariance=kind))
    if found.loglik is not None and not math.isfinite(found.loglik):
        raise InputError(
            "The likelihood could not be computed at any starting value. Check that any values "
            "that you gave are stationary and in the units of the returns, or leave them out."
        )
    matrix, is_flat = None, False
    if not request.defers_errors:
        if free.any():
            matrix = covariance_of(
                model, chosen, sample, found.values, free, kind, probed=found.probed
            )
            is_flat = matrix is None
        matrix = np.full((len(free),) * 2, np.nan) if matrix is None else matrix
    record = FitRecord(model, chosen, sample, found.values, matrix, days, inputs.keep_zeros)
    loglik = record.track.loglik if found.loglik is None else found.loglik

    named = dict(zip(space.names, found.values.tolist(), strict=True))
    problems = _problems(found, named) + [FLAT] * is_flat
    if isinstance(model, UnivariateModel) and free.any():
        assert isinstance(chosen, Method)
        problems += model.advice(named) + chosen.misgivings(sample.returns - sample.mean)
    elif free.any():
        problems += garch.misgivings(sample.returns - sample.mean)
    problems += zero_return_warnings(sample, other_problems=bool(problems))
    if isinstance(chosen, Method):
        problems += chosen.audit(loglik, lambda: record.track.loglik)
    return Fit(
        model,
        chosen,
        inputs.returns,
        mean=record.constant,
        loglik=loglik,
        converged=found.converged and not is_flat,
        fixed=tuple(name for name, is_free in zip(space.names, free, strict=True) if not is_free),
        at_bounds=tuple(found.bounds),
        covariance_kind=kind,
        record=record.with_warnings(*inputs.warnings, *problems),
    )


def parameter_space(model: AnyModel, method: str | Method) -> ParameterSpace:
    """The parameters of a fit, or an error if the method does not suit the model."""
    if not isinstance(model, GARCH | ForecastingModel):
        return choose_method(method, model, MINIMUM_RETURNS).space(model)
    if getattr(method, "name", method) not in ("quadrature", Arch.name, Pooling.name):
        who = "The arch package" if isinstance(model, GARCH) else "A method of its own"
        raise InputError(f"{who} estimates a {type(model).__name__} model. Leave out method=.")
    return model.space()


def estimate(
    model: SeriesModel,
    method: object,
    sample: Sample,
    held: np.ndarray,
    start: np.ndarray,
    request: Request,
) -> Found:
    """The estimator's own outcome. `held` and `start` have NaN for what they leave open."""
    if isinstance(model, GARCH):
        return _estimate_garch(model, sample, held, start, request.is_stationary)
    assert isinstance(method, Method)
    joint, own = method_for(method, sample.regressors), len(method.space(model).names)
    if sample.regressors is None or np.isnan(held[own:]).any():
        return _estimate_sv(model, joint, sample, held, start, request)
    # With all the coefficients held, the plain model's programs serve.
    request = request._replace(defers_errors=True)
    found = _estimate_sv(model, method, sample.plain(held[own:]), held[:own], start[:own], request)
    is_finite = found.loglik is None or math.isfinite(found.loglik)
    loglik = None if is_finite else found.loglik
    return found._replace(values=np.append(found.values, held[own:]), loglik=loglik)


def _estimate_sv(
    model: UnivariateModel,
    method: Method,
    sample: Sample,
    held: np.ndarray,
    start: np.ndarray,
    request: Request,
) -> Found:
    free, space = np.isnan(held), method.space(model)
    if not free.any():
        return Found(held, None)
    method.check_length(model, len(sample.returns))
    model.check_length(sample.nobs)
    if free[np.isin(space.names, MEASURE.names)].any():
        check_enough_measures(sample)
    data, offsets = sample.observations, sample.offsets(space)
    kind, demean = None if request.defers_errors else request.covariance, sample.mean != 0
    probes = np.array(probe_count(model, method, kind, demean))
    programs.estimate.prepare(model, method, data, held, held, probes)
    if kind and not probes:
        programs.curvature.prepare(model, method, kind, demean, data, held, held)
    if request.will_filter:
        prepare_filter(model, method, sample)
    found = programs.estimate(model, method, data, held - offsets, start - offsets, probes)
    loglik = float(found.loglik) + sample.log_jacobian
    values = np.where(free, found.values + offsets, held)
    if not math.isfinite(loglik):
        return Found(values, loglik)
    remarks = [text for bit, text in enumerate(method.flag_messages) if found.flags >> bit & 1]
    bounds = assess(model, method, values, free)[0]
    probed = probed_curvature(method, found.probes, kind, demean) if probes else None
    return Found(values, loglik, bool(found.converged), bounds, remarks, probed)


def _estimate_garch(
    model: GARCH, sample: Sample, held: np.ndarray, start: np.ndarray, is_stationary: bool
) -> Found:
    names, is_free = model.parameter_names, np.isnan(held)
    if not is_free.any():
        model.check_dynamics(dict(zip(names, held, strict=False)), "fixed")
        return Found(held, None)
    if not is_free[: len(names)].all():
        raise InputError(
            "arch holds all of a GARCH model's parameters or none. Give fixed= a value for each "
            f"of {', '.join((model.space() + sample.coefficients()).names)}, or leave it out."
        )
    found = search_garch(model, sample, held)
    if not np.isnan(start).all():
        own = search_garch(model, sample, held, np.where(np.isnan(start), found.values, start))
        found = garch.best(found, own)
    if is_stationary:
        found = stationary_garch(model, sample, found)
    return Found(found.values, None, found.converged, garch_bounds(model, sample, found.values))


def search_garch(
    model: GARCH, sample: Sample, held: np.ndarray, start: np.ndarray | None = None
) -> garch.Search:
    """One search, with regressors or without."""
    if sample.regressors is None:
        return garch.search(model, sample, start)
    return garch_regression.search(model, sample, held, start)


def stationary_garch(model: GARCH, sample: Sample, found: garch.Search) -> garch.Search:
    """`garch.stationary`, with any regressors' coefficients as they were found."""
    own, coefficients = np.split(found.values, [len(model.parameter_names)])
    plain = sample if sample.regressors is None else sample.plain(coefficients)
    found = garch.stationary(model, plain, found._replace(values=own))
    return found._replace(values=np.append(found.values, coefficients))


def _problems(found: Found, values: Values) -> list[str]:
    problems, bounds = list(found.remarks), found.bounds
    if not found.converged and problems:
        problems[-1] += f" {UNRELIABLE} these estimates."
    elif not found.converged:
        problems.append(
            f"The search did not converge from any start. {UNRELIABLE} these estimates. Try a "
            "simpler model, or hold a parameter with fixed=."
        )
    for meaning in [bounds["sigma"]] if "sigma" in bounds else dict.fromkeys(bounds.values()):
        found_at = [f"{name} = {values[name]:.6g}" for name in bounds if bounds[name] == meaning]
        verbs = "is at its bound and has" if len(found_at) == 1 else "are at a bound and have"
        problems.append(f"{', '.join(found_at)} {verbs} no standard error: {meaning}.")
    return problems


def zero_return_warnings(sample: Sample, other_problems: bool) -> list[str]:
    """A warning if so many returns are zero that they distort a fit, or may explain its faults."""
    share = np.count_nonzero(sample.returns == 0) / sample.nobs
    if share < (0.05 if other_problems else 0.25):
        return []
    return [
        f"{share:.0%} of the returns are exactly zero. The model reads them as days of very low "
        "volatility, which inflates sigma and the tails. If the market was closed or the price "
        "stale, mark those days as missing with NaN."
    ]
