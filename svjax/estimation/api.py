"""`svjax.fit`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Unpack, overload

from numpy.typing import ArrayLike

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import FitOptions
from svjax.estimation.families.lookup import family_of
from svjax.estimation.methods.base import Method
from svjax.estimation.optimize.options import Search, SearchOptions
from svjax.estimation.results import RESULTS
from svjax.exceptions import InputError, check_flag, warn
from svjax.keywords import Keyword, Workers, takes
from svjax.models.base import Model, SeriesModel, check_measure_is_used, check_regressors_are_read
from svjax.models.factor import FactorSV
from svjax.models.pool import Pool
from svjax.runtime.cores import limited
from svjax.runtime.precision import refuse_tracers

if TYPE_CHECKING:  # a fit of one series should not wait for the other results to load
    from svjax.estimation.results.factor import FactorFit
    from svjax.estimation.results.fit import Fit
    from svjax.estimation.results.pool import PoolFit


class FitKeywords(DataOptions, SearchOptions, total=False):
    """The keywords of `fit`."""

    fixed: Annotated[
        Mapping[str, ArrayLike] | None,
        Keyword(None, "Values at which to hold some or all of the parameters; for a `GARCH`, all."),
    ]
    start: Annotated[
        Mapping[str, ArrayLike] | None,
        Keyword(None, "Starting values for some or all of the parameters."),
    ]
    covariance: Annotated[
        str | None,
        Keyword(
            None,
            '"hessian", "opg" (outer product of the scores) or "sandwich". The default is '
            '"hessian", but "sandwich" for quasi-likelihoods. `WARMA` has only "simulation".',
        ),
    ]
    observed_factors: Annotated[
        ReturnsLike | None,
        Keyword(
            None,
            "For a `FactorSV`: the returns of its first factors, such as an index's, matched by "
            "date. They count towards its `factors`.",
        ),
    ]
    workers: Workers


@overload
def fit(
    model: Pool,
    returns: ReturnsLike,
    method: str | Method | None = ...,
    **options: Unpack[FitKeywords],
) -> "PoolFit": ...


@overload
def fit(
    model: SeriesModel,
    returns: ReturnsLike,
    method: str | Method | None = ...,
    **options: Unpack[FitKeywords],
) -> "Fit": ...


@overload
def fit(model: FactorSV, returns: ReturnsLike, **options: Unpack[FitKeywords]) -> "FactorFit": ...


@takes(FitKeywords)
def fit(
    model: Model,
    returns: ReturnsLike,
    method: str | Method | None = None,
    **options: Unpack[FitKeywords],
) -> "Fit | FactorFit":
    """Estimate a model from returns.

    SV models are estimated by maximum likelihood, in float64. An estimate that did not converge or
    that lies at a bound is still returned. The result's `warnings` or `notes` then say so, and each
    warning is also issued as an `SVWarning`.

    Args:
        model: The model, such as `SV()`, `GARCH("gjr")`, `Pool()` or `FactorSV(2)`.
        returns: Log returns, oldest first, in any units. One series may be a Series, a frame with
            one column, an array or a list. A panel is a frame with one column for each asset. NaN
            is a missing day.
        method: The estimator of an SV model of one series. Give its name, or an object with
            options, such as `Mixture(2)`. The default is "quadrature".

    Returns:
        A `Fit`, whose figures are in the units of the returns. A `Pool` gives a `PoolFit` for one
        series, and a `PanelPoolFit` for a panel. A `FactorSV` gives a `FactorFit`.

    Raises:
        InputError: If the returns or an option cannot be used. The message names the fix.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> fit.params.round(2).to_dict()
        {'mu': -9.42, 'phi': 0.97, 'sigma': 0.23, 'rho': -0.77}
        >>> round(fit.value_at_risk(0.01), 3)  # tomorrow's 99% VaR, as a log return
        -0.049

    References:
        The class of each model and of each method names its paper.
    """
    with limited(options["workers"]):
        result = quiet_fit(model, returns, method, **options)
    for message in result.warnings if result.returns.ndim > 1 else result.record.warnings:
        warn(message)
    return result


@overload
def quiet_fit(
    model: Pool, returns: ReturnsLike, method: None = ..., **options: Unpack[FitKeywords]
) -> "PoolFit": ...


@overload
def quiet_fit(
    model: SeriesModel,
    returns: ReturnsLike,
    method: str | Method | None = ...,
    will_filter: bool = ...,
    **options: Unpack[FitKeywords],
) -> "Fit": ...


@overload
def quiet_fit(
    model: FactorSV, returns: ReturnsLike, **options: Unpack[FitKeywords]
) -> "FactorFit": ...


@overload
def quiet_fit(
    model: Model, returns: ReturnsLike, method: str | Method | None, **options: Unpack[FitKeywords]
) -> "Fit | FactorFit": ...


@takes(FitKeywords)
def quiet_fit(
    model: Model,
    returns: ReturnsLike,
    method: str | Method | None = None,
    will_filter: bool = False,
    **options: Unpack[FitKeywords],
) -> "Fit | FactorFit":
    """`fit`, for callers that report the warnings themselves.

    `will_filter` says that volatilities or forecasts will follow, so their program compiles early.
    """
    check_flag("demean", options["demean"])
    check_measure_is_used(model, options["measure"])
    model = model.for_returns(returns)
    refuse_tracers(
        "fit", "estimate", returns, options["fixed"], options["start"], options["measure"]
    )
    check_regressors_are_read([model], options["regressors"])
    options["demean"] = options["demean"] and model.is_scale_free
    if options["observed_factors"] is not None and not model.is_panel:
        raise InputError(
            "observed_factors= needs a FactorSV. For one series, use mean_regressors=."
        )
    family = family_of(model.given(options["measure"] is not None), method)
    family = family.searching(Search.of(options))
    request = FitOptions(
        options["fixed"],
        options["start"],
        options["covariance"],
        options["observed_factors"],
        will_filter,
    )
    labelled, record = family.fit(returns, options, request)
    return RESULTS[family.result](labelled, record)
