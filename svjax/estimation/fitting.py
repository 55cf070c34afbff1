"""`svjax.fit`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, cast, overload

from numpy.typing import ArrayLike

from svjax.data.measures import MeasureLike
from svjax.data.regression.building import NO_REGRESSION, Lags, Regression, RegressorLag, Seasons
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import ReturnsLike
from svjax.estimation.inputs import Inputs, check_measure_is_used, check_panel_options
from svjax.estimation.methods.base import Method
from svjax.estimation.pool_result import PoolFit
from svjax.estimation.pooling import fit_pool
from svjax.estimation.result import Fit
from svjax.estimation.single import Request, fit_single, parameter_space
from svjax.exceptions import InputError, check_flag, warn
from svjax.models.factor import FactorSV
from svjax.models.parameters import Values, without_coefficients
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, SeriesModel, UnivariateModel
from svjax.runtime.cores import limited

if TYPE_CHECKING:  # a fit of one series should not wait for SciPy's optimisers to load
    from svjax.estimation.factors.result import FactorFit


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
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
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
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
) -> Fit: ...


@overload
def fit(
    model: FactorSV,
    returns: ReturnsLike,
    *,
    demean: bool = ...,
    fixed: Mapping[str, ArrayLike] | None = ...,
    start: Mapping[str, ArrayLike] | None = ...,
    keep_zeros: bool = ...,
    workers: int | None = ...,
    observed_factors: ReturnsLike | None = ...,
) -> "FactorFit": ...


def fit(
    model: AnyModel | FactorSV,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Mapping[str, ArrayLike] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    covariance: str | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    workers: int | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    mean_lags: Lags = 0,
    regressor_lag: RegressorLag = 0,
    seasons: Seasons = (),
    observed_factors: ReturnsLike | None = None,
) -> "Fit | FactorFit":
    """Estimate a model, in float64.

    An estimate that did not converge or lies at a bound is still returned, with an `SVWarning`
    and the reason in `Fit.warnings`.

    Args:
        model: A model, such as `SV()` or `GARCH("gjr")`; or a `Pool`, which gives a `PoolFit`;
            or a `FactorSV`, which takes a frame with one column an asset and gives a `FactorFit`.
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
        mean_regressors: Columns x for a mean of const + b' x, as a frame, a Series, a dictionary or
            an array. They are matched by date: a day's value enters that same day's return. The
            coefficients are named "mean:NAME". With `demean`, "mean:const" is estimated too, in
            the place of the sample mean.
        variance_regressors: Columns z that add c' z to that day's log-variance, and to no later
            day's. The coefficients are named "variance:NAME", and mu is the level at z = 0.
        mean_lags: So many past returns in the mean, or a list of lags: "mean:lag1" and so on.
        regressor_lag: With 1, each return takes the latest value that was known on the day of the
            return before it. Use that for whatever is not known in advance, such as the VIX. A
            dictionary gives a lag for each name.
        seasons: "time-of-day", "weekday" or both: variance regressors made from the dates.
        observed_factors: For a `FactorSV`: the returns of its first factors, such as an index's,
            matched by date. They count towards its `factors`.
    """
    regression = Regression(mean_regressors, variance_regressors, mean_lags, regressor_lag, seasons)
    if isinstance(model, FactorSV):
        from svjax.estimation.factors.fitting import fit_factors

        check_panel_options(method, regression, measure=measure, covariance=covariance)
        with limited(workers):
            panel = fit_factors(
                model,
                returns,
                demean=demean,
                fixed=fixed,
                start=start,
                keep_zeros=keep_zeros,
                observed_factors=observed_factors,
            )
        for message in panel.warnings:
            warn(message)
        return panel
    if observed_factors is not None:
        raise InputError(
            "observed_factors= needs a FactorSV. For one series, use mean_regressors=."
        )
    with limited(workers):
        result = quiet_fit(
            model,
            returns,
            method,
            demean=demean,
            fixed=cast("Values | None", fixed),
            start=cast("Values | None", start),
            covariance=covariance,
            keep_zeros=keep_zeros,
            measure=measure,
            regression=regression,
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
    regression: Regression = NO_REGRESSION,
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
    read = partial(Inputs.of, returns, measure, keep_zeros, regression=regression, demean=demean)
    if isinstance(model, Pool):
        return fit_pool(model, read(), request)
    if not isinstance(model, SeriesModel):
        raise InputError(f"{model.describe()} serves only as a rival in svjax.compare.")
    if len(space.some(without_coefficients(fixed))) == len(space.names):
        inputs = read(minimum=2)
        assert fixed is not None
        if all(name in fixed for name in inputs.sample(demean).coefficients().names):
            return fit_single(model, method, inputs, request)  # with nothing to estimate
    return fit_single(model, method, read(), request)
