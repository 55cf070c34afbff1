"""`svjax.fit`."""

from typing import overload

from svjax.data.measures import MeasureLike
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike
from svjax.estimation.inputs import Inputs, check_measure_is_used
from svjax.estimation.methods.base import Method
from svjax.estimation.pool_result import PoolFit
from svjax.estimation.pooling import fit_pool
from svjax.estimation.result import Fit
from svjax.estimation.single import Request, fit_single, parameter_space
from svjax.exceptions import InputError, check_flag, warn
from svjax.models.parameters import Values
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, SeriesModel, UnivariateModel
from svjax.runtime.cores import limited


@overload
def fit(
    model: Pool,
    returns: ReturnsLike,
    method: str | Method = ...,
    *,
    demean: bool = ...,
    fixed: Values | None = ...,
    start: Values | None = ...,
    covariance: str | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    workers: int | None = ...,
) -> PoolFit: ...


@overload
def fit(
    model: AnyModel,
    returns: ReturnsLike,
    method: str | Method = ...,
    *,
    demean: bool = ...,
    fixed: Values | None = ...,
    start: Values | None = ...,
    covariance: str | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    workers: int | None = ...,
) -> Fit: ...


def fit(
    model: AnyModel,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Values | None = None,
    start: Values | None = None,
    covariance: str | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    workers: int | None = None,
) -> Fit:
    """Estimate a model of one series, in float64.

    An estimate that did not converge or lies at a bound is still returned, with an `SVWarning`
    and the reason in `Fit.warnings`.

    Args:
        model: A model, such as `SV()` or `GARCH("gjr")`; or a `Pool`, which gives a `PoolFit`.
        returns: Log returns, oldest first, in any units: a Series, a one-column frame, an array
            or a list. NaN is a missing day.
        method: The name of a method, or an object with its options, such as `Mixture(2)`.
            A `GARCH` and a `Pool` have no choice.
        demean: Whether to subtract the sample mean first. The standard errors allow for its error.
        fixed: Values at which to hold some or all of the parameters; for a `GARCH`, all.
        start: Starting values for some or all of the parameters.
        covariance: "hessian", "opg" (outer product of the scores) or "sandwich". The default is
            "hessian", but "sandwich" for quasi-likelihoods. `WARMA` has only "simulation".
        keep_zeros: Whether long runs of zeros stay returns. By default a run that the series' other
            zeros cannot explain counts as a closed market: missing days, with a warning.
        measure: A daily measure of the variance in any units, such as `range_variance(prices)` or
            a realized variance. A Series is matched to the returns by date. A day without one, or
            with NaN, uses its return alone.
        workers: The most cores to use. The default is all that the process may.
    """
    with limited(workers):
        result = quiet_fit(
            model,
            returns,
            method,
            demean=demean,
            fixed=fixed,
            start=start,
            covariance=covariance,
            keep_zeros=keep_zeros,
            measure=measure,
        )
    for message in result.record.warnings:
        warn(message)
    return result


def quiet_fit(
    model: AnyModel,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Values | None = None,
    start: Values | None = None,
    covariance: str | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    will_filter: bool = False,
) -> Fit:
    """`fit`, for callers that report `Fit.warnings` themselves.

    `will_filter` says that volatilities or forecasts will follow, so their program compiles early.
    """
    check_flag("demean", demean)
    check_measure_is_used(model, measure)
    if isinstance(model, UnivariateModel):
        model = model.given(measure is not None)
    space = parameter_space(model, method)
    request = Request(demean, fixed, start, covariance, will_filter)
    if isinstance(model, Pool):
        return fit_pool(model, Inputs.of(returns, measure, keep_zeros), request)
    if not isinstance(model, SeriesModel):
        raise InputError(f"{model.describe()} serves only as a rival in svjax.compare.")
    minimum = MINIMUM_RETURNS if len(space.some(fixed)) < len(space.names) else 2
    return fit_single(model, method, Inputs.of(returns, measure, keep_zeros, minimum), request)
