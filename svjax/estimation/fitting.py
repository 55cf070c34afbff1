"""`svjax.fit`: check the request, run the estimator, and judge what came back."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, as_returns
from svjax.data.screening import screen
from svjax.estimation import garch, programs
from svjax.estimation.garch import Arch
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.result import Fit, FitRecord
from svjax.estimation.sample import Sample
from svjax.estimation.uncertainty import covariance_matrix
from svjax.exceptions import InputError, check_choice, check_flag, warn
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.garch import GARCH
from svjax.models.parameters import ParameterSpace, Values
from svjax.models.univariate import SeriesModel, UnivariateModel


class _Found(NamedTuple):
    """What an estimator made of a sample, in the units of the returns."""

    values: np.ndarray
    loglik: float | None
    """None leaves it to the filter."""
    converged: bool = True
    bounds: Mapping[str, str] = {}
    covariance: np.ndarray | None = None
    remarks: Sequence[str] = ()


def fit(
    model: SeriesModel,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Values | None = None,
    start: Values | None = None,
    covariance: str | None = None,
    keep_zeros: bool = False,
) -> Fit:
    """Estimate a model of one series, in float64.

    An estimate that did not converge or lies at a bound is still returned, with an `SVWarning`
    and the reason in `Fit.warnings`.

    Args:
        model: A model, such as `SV()` or `GARCH("gjr")`.
        returns: Log returns, oldest first, in any units: a Series, a one-column frame, an array
            or a list. NaN is a missing day.
        method: The name of a method, or an object with its options, such as `Mixture(2)`.
            A `GARCH` has no choice.
        demean: Whether to subtract the sample mean first. The standard errors allow for its error.
        fixed: Values at which to hold some or all of the parameters; for a `GARCH`, all.
        start: Starting values for some or all of the parameters.
        covariance: "hessian", "opg" (outer product of the scores) or "sandwich". The default is
            "hessian", but "sandwich" for quasi-likelihoods. `WARMA` has only "simulation".
        keep_zeros: Whether long runs of zeros stay returns. By default a run that the series' other
            zeros cannot explain counts as a closed market: missing days, with a warning.
    """
    result = quiet_fit(
        model,
        returns,
        method,
        demean=demean,
        fixed=fixed,
        start=start,
        covariance=covariance,
        keep_zeros=keep_zeros,
    )
    for message in result.record.warnings:
        warn(message)
    return result


def quiet_fit(
    model: SeriesModel,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Values | None = None,
    start: Values | None = None,
    covariance: str | None = None,
    keep_zeros: bool = False,
    will_filter: bool = False,
) -> Fit:
    """`fit`, for callers that report `Fit.warnings` themselves.

    `will_filter` says that volatilities or forecasts will follow, so their program compiles early.
    """
    check_flag("demean", demean)
    space = parameter_space(model, method)
    held, start_vector = space.vector(space.some(fixed)), space.vector(space.some(start, "start"))
    free = np.isnan(held)
    minimum = MINIMUM_RETURNS if free.any() else 2
    series = as_returns(returns, minimum)
    traded, about_data = screen(series, keep_zeros, minimum)
    chosen = Arch() if isinstance(model, GARCH) else choose_method(method, model, len(series))
    kind = chosen.covariances[0] if covariance is None else covariance
    check_choice(f"For method {chosen.name!r}, covariance", kind, chosen.covariances)

    sample = Sample.of(traded.to_numpy(), demean)
    if isinstance(model, GARCH):
        found = _estimate_garch(model, sample, held, start_vector, kind, demean)
    else:
        assert isinstance(chosen, Method)
        found = _estimate_sv(model, chosen, sample, held, start_vector, kind, demean, will_filter)
    matrix = np.full((len(free),) * 2, np.nan) if found.covariance is None else found.covariance
    record = FitRecord(model, chosen, sample, found.values, matrix, len(series), keep_zeros)
    loglik = record.track.loglik if found.loglik is None else found.loglik
    if not math.isfinite(loglik):
        raise InputError(
            "The likelihood could not be computed at any starting value. Check that fixed= and "
            "start= are stationary and in the units of the returns, or leave them out."
        )

    named = dict(zip(space.names, found.values.tolist(), strict=True))
    is_flat = bool(free.any()) and found.covariance is None
    problems = _problems(found, named, is_flat)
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
        series,
        mean=sample.mean,
        loglik=loglik,
        converged=found.converged and not is_flat,
        fixed=tuple(name for name, is_free in zip(space.names, free, strict=True) if not is_free),
        at_bounds=tuple(found.bounds),
        covariance_kind=kind,
        record=record.with_warnings(*about_data, *problems),
    )


def parameter_space(model: SeriesModel, method: str | Method) -> ParameterSpace:
    """The parameters of a fit, or an error if the method does not suit the model."""
    if not isinstance(model, GARCH):
        return choose_method(method, model, MINIMUM_RETURNS).space(model)
    if getattr(method, "name", method) not in ("quadrature", Arch.name):
        raise InputError("The arch package estimates a GARCH model. Leave out method=.")
    return model.space()


def _estimate_sv(
    model: UnivariateModel,
    method: Method,
    sample: Sample,
    held: np.ndarray,
    start: np.ndarray,
    kind: str,
    demean: bool,
    will_filter: bool,
) -> _Found:
    free = np.isnan(held)
    if not free.any():
        return _Found(held, None)
    method.check_length(model, len(sample.returns))
    data, offsets = sample.observations, sample.offsets(method.space(model))
    programs.estimate.prepare(model, method, data, held, held)
    programs.curvature.prepare(model, method, kind, demean, data, held, held)
    if will_filter:
        programs.paths.prepare(model, method, data, held, np.array(0))
    found = programs.estimate(model, method, data, held - offsets, start - offsets)
    loglik, values = float(found.loglik) + sample.log_jacobian, found.values + offsets
    if not math.isfinite(loglik):
        return _Found(values, loglik)
    curvature = programs.curvature(model, method, kind, demean, data, found.values, held - offsets)
    values = np.where(free, values, held)
    remarks = [text for bit, text in enumerate(method.flag_messages) if found.flags >> bit & 1]
    bounds, matrix = assess(model, method, values, free, curvature)
    return _Found(values, loglik, bool(found.converged), bounds, matrix, remarks)


def _estimate_garch(
    model: GARCH, sample: Sample, held: np.ndarray, start: np.ndarray, kind: str, demean: bool
) -> _Found:
    if not np.isnan(held).any():
        model.check_dynamics(dict(zip(model.parameter_names, held, strict=True)), "fixed")
        return _Found(held, None)
    if not np.isnan(held).all():
        raise InputError(
            "arch holds all of a GARCH model's parameters or none. Give fixed= a value for each "
            f"of {', '.join(model.parameter_names)}, or leave it out."
        )
    found = garch.search(model, sample)
    if not np.isnan(start).all():
        own = garch.search(model, sample, np.where(np.isnan(start), found.values, start))
        found = garch.best(found, own)
    bounds = garch.at_bounds(model, sample, found.values)
    moving = ~np.isin(model.parameter_names, list(bounds))
    hessian, products, mean_effect = garch.curvature(model, sample, found.values, moving)
    matrix = covariance_matrix(
        moving,
        None if kind == "opg" else hessian,
        None if kind == "hessian" else products,
        None,
        mean_effect if demean else None,
    )
    return _Found(found.values, None, found.converged, bounds, matrix)


def assess(
    model: UnivariateModel,
    method: Method,
    values: np.ndarray,
    free: np.ndarray,
    curvature: Sequence[np.ndarray | None] | None = None,
) -> tuple[dict[str, str], np.ndarray | None]:
    """The free parameters that are at a bound, with what that means; and the covariance."""
    space = method.space(model)
    found = method.at_bounds(model, dict(zip(space.names, values.tolist(), strict=True)))
    bounds = {name: why for name, why in found.items() if free[space.names.index(name)]}
    if curvature is None:
        return bounds, None
    kept = free & ~np.isin(space.names, list(bounds))
    if "sigma" in bounds:
        # Without volatility shocks, nothing identifies their persistence or their leverage.
        shape = [each.name for each in DISTRIBUTIONS[model.errors].parameters]
        kept &= np.isin(space.names, ["mu", *shape])
    return bounds, covariance_matrix(kept, *curvature)


def _problems(found: _Found, values: Values, is_flat: bool) -> list[str]:
    problems, bounds = list(found.remarks), found.bounds
    if not found.converged and not problems:
        problems.append(
            "The search did not converge from any start, so these are not the best estimates. "
            "Try a simpler model, other start= values, or holding a parameter with fixed=."
        )
    for meaning in [bounds["sigma"]] if "sigma" in bounds else dict.fromkeys(bounds.values()):
        found_at = [f"{name} = {values[name]:.6g}" for name in bounds if bounds[name] == meaning]
        verbs = "is at its bound and has" if len(found_at) == 1 else "are at a bound and have"
        problems.append(f"{', '.join(found_at)} {verbs} no standard error: {meaning}.")
    if is_flat:
        problems.append(
            "The likelihood is flat or not at a maximum in some direction, so there are no "
            "standard errors. The data do not identify every parameter: try a simpler model."
        )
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
