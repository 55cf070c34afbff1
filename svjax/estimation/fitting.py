"""`svjax.fit`: check the request, run the estimator, and judge what came back."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from svjax.data.returns import MINIMUM_RETURNS, as_returns
from svjax.estimation import programs
from svjax.estimation.methods import Method, choose_method
from svjax.estimation.methods.base import Estimate
from svjax.estimation.result import Fit
from svjax.estimation.sample import Sample
from svjax.estimation.tracking import track
from svjax.estimation.uncertainty import covariance_matrix
from svjax.exceptions import InputError, check_choice, check_flag, warn
from svjax.models.parameters import ParameterSpace
from svjax.models.univariate import UnivariateModel


def fit(
    model: UnivariateModel,
    returns: Any,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    covariance: str | None = None,
) -> Fit:
    """Estimate a model of one series, in float64.

    An estimate that did not converge or lies at a bound is still returned, with an `SVWarning`
    and the reason in `Fit.warnings`.

    Args:
        model: A model, such as `SV()`.
        returns: Log returns, oldest first, in any units: a Series, a one-column frame, an array
            or a list. NaN is a missing day.
        method: The name of a method, or an object with its options, such as `Mixture(2)`.
        demean: Whether to subtract the sample mean first.
        fixed: Values at which to hold some or all of the parameters.
        start: Starting values for some or all of the parameters.
        covariance: "hessian", "opg" (outer product of the scores) or "sandwich". The default is
            "hessian", but "sandwich" for quasi-likelihoods. `WARMA` has only "simulation".
    """
    result = quiet_fit(
        model, returns, method, demean=demean, fixed=fixed, start=start, covariance=covariance
    )
    for message in result.warnings:
        warn(message)
    return result


def quiet_fit(
    model: UnivariateModel,
    returns: Any,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    covariance: str | None = None,
    will_filter: bool = False,
) -> Fit:
    """`fit`, for callers that report `Fit.warnings` themselves.

    `will_filter` says that volatilities or forecasts will follow, so their program compiles early.
    """
    check_flag("demean", demean)
    space = choose_method(method, model, MINIMUM_RETURNS).space(model)
    held, start_vector = given_vector(space, fixed, "fixed"), given_vector(space, start, "start")
    free = np.isnan(held)
    series = as_returns(returns, minimum=MINIMUM_RETURNS if free.any() else 2)
    chosen = choose_method(method, model, len(series))
    kind = chosen.covariances[0] if covariance is None else covariance
    check_choice(f"For method {chosen.name!r}, covariance", kind, chosen.covariances)

    sample = Sample.of(series.to_numpy(), demean)
    offsets = sample.offsets(space)
    if free.any():
        chosen.check_length(model, len(series))
        data = sample.observations
        programs.estimate.prepare(model, chosen, data, held, held)
        programs.curvature.prepare(model, chosen, kind, data, held, held)
        if will_filter:
            programs.paths.prepare(model, chosen, data, held, np.array(0))
        found = programs.estimate(model, chosen, data, held - offsets, start_vector - offsets)
        curvature = programs.curvature(model, chosen, kind, data, found.values, held - offsets)
        values = np.where(free, found.values + offsets, held)
        loglik = float(found.loglik) + sample.log_jacobian
    else:
        values, curvature = held, None
        loglik = track(model, chosen, sample, values, len(series)).loglik
        found = Estimate(*jax.tree.map(np.asarray, (values, loglik, True, 0)))
    if not math.isfinite(loglik):
        raise InputError(
            "The likelihood could not be computed at any starting value. Check that fixed= and "
            "start= are stationary and in the units of the returns, or leave them out."
        )

    named = dict(zip(space.names, values.tolist(), strict=True))
    bounds, matrix = assess(model, chosen, values, free, curvature)
    problems = _problems(chosen, found, named, bounds, is_flat=free.any() and matrix is None)
    problems += model.advice(named) if free.any() else []
    problems += zero_return_warnings(sample, other_problems=bool(problems))
    result = Fit(
        model,
        chosen,
        series,
        mean=sample.mean,
        loglik=loglik,
        converged=bool(found.converged) and (matrix is not None or not free.any()),
        fixed=tuple(name for name, is_free in zip(space.names, free, strict=True) if not is_free),
        at_bounds=tuple(bounds),
        warnings=tuple(problems),
        covariance_kind=kind,
        _values=values,
        _covariance=np.full((len(free), len(free)), np.nan) if matrix is None else matrix,
        _scale=sample.scale,
        _fitted_days=len(series),
    )
    audit = chosen.audit(loglik, lambda: result._track.loglik)
    object.__setattr__(result, "warnings", (*problems, *audit))
    return result


def given_vector(space: ParameterSpace, given: Mapping[str, float] | None, what: str) -> np.ndarray:
    """A user's values for some parameters as a vector, with NaN for the others."""
    return space.vector({} if given is None else space.check(given, what, complete=False))


def assess(
    model: UnivariateModel,
    method: Method,
    values: np.ndarray,
    free: np.ndarray,
    curvature: Any = None,
) -> tuple[dict[str, str], np.ndarray | None]:
    """The free parameters that are at a bound, with what that means; and the covariance."""
    space = method.space(model)
    found = method.at_bounds(model, dict(zip(space.names, values.tolist(), strict=True)))
    bounds = {name: why for name, why in found.items() if free[space.names.index(name)]}
    if curvature is None:
        return bounds, None
    return bounds, covariance_matrix(free & _has_standard_error(space, bounds), *curvature)


def _has_standard_error(space: ParameterSpace, bounds: Mapping[str, str]) -> np.ndarray:
    names = np.array(space.names)
    kept = ~np.isin(names, list(bounds))
    # Without volatility shocks, nothing identifies how they persist or what they correlate with.
    return kept & np.isin(names, ["mu", "nu"]) if "sigma" in bounds else kept


def _problems(
    method: Method, found: Estimate, values: dict[str, float], bounds: dict[str, str], is_flat: bool
) -> list[str]:
    problems = [text for bit, text in enumerate(method.flag_messages) if found.flags >> bit & 1]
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
