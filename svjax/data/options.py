"""The keywords that describe a user's data. Fits, posteriors, backtests and tests share them."""

from collections.abc import Hashable
from typing import Annotated, TypedDict

from svjax.data.measures import MeasureLike
from svjax.data.regression.future import FutureLike
from svjax.data.regression.options import RegressorOptions
from svjax.keywords import Keyword


class ReturnOptions(TypedDict, total=False):
    """How the returns are prepared."""

    demean: Annotated[
        bool,
        Keyword(
            True,
            "Whether to subtract the sample mean first; in a backtest, each window's own. Standard "
            "errors and posteriors allow for its error.",
        ),
    ]
    keep_zeros: Annotated[
        bool,
        Keyword(
            False,
            "Whether long runs of zeros stay returns. By default a run that the series' other "
            "zeros cannot explain counts as a closed market: missing days, with a warning.",
        ),
    ]


class SampleOptions(ReturnOptions, RegressorOptions, total=False):
    """The returns and their regressors."""


class DataOptions(SampleOptions, total=False):
    """The returns, their regressors and a daily measure of variance."""

    measure: Annotated[
        MeasureLike | None,
        Keyword(
            None,
            "A daily measure of the variance in any units, such as `range_variance(prices)` or a "
            "realized variance. A Series is matched to the returns by date. A day without one, or "
            "with NaN, uses its return alone.",
        ),
    ]


class ForecastOptions(TypedDict, total=False):
    """Where a forecast starts, and what it knows of the days ahead."""

    origin: Annotated[
        Hashable,
        Keyword(
            None,
            "The last day whose return the forecast uses. **The parameters and the mean still "
            "come from the whole sample**, so this is no test out of sample: `backtest` is.",
        ),
    ]
    mean_regressors: Annotated[
        FutureLike,
        Keyword(
            None,
            "The regressors' values after the origin, where the forecast needs them: a frame, "
            "matched by date; an array with a row a day; a dictionary of arrays, or of numbers "
            "that hold "
            'throughout; or "projected", for an AR(1) forecast of each. A lag applies as it did '
            "in the sample.",
        ),
    ]
    variance_regressors: Annotated[FutureLike, Keyword(None, "The same.")]
    regressors: Annotated[
        FutureLike, Keyword(None, "The same for the regressors that a `CustomSV` reads.")
    ]
