"""The keywords that describe regressors."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypedDict

import numpy as np

from svjax.data.regression.frames import RegressorsLike
from svjax.keywords import Keyword


class RegressorOptions(TypedDict, total=False):
    """What enters the mean and the log-variance beside the model."""

    mean_regressors: Annotated[
        RegressorsLike | None,
        Keyword(
            None,
            "Columns x for a mean of const + b' x, as a frame, a Series, a dictionary or an array. "
            "They are matched by date: a day's value enters that same day's return. The "
            'coefficients are named "mean:NAME". With `demean`, "mean:const" is estimated too, in '
            "the place of the sample mean.",
        ),
    ]
    variance_regressors: Annotated[
        RegressorsLike | None,
        Keyword(
            None,
            "Columns z that add c' z to that day's log-variance, and to no later day's. The "
            'coefficients are named "variance:NAME", and mu is the level at z = 0.',
        ),
    ]
    regressors: Annotated[
        RegressorsLike | None,
        Keyword(
            None,
            "Columns that a `CustomSV` reads itself, in the same forms. Its methods get each day's "
            "values by name, and svjax adds no coefficient.",
        ),
    ]
    mean_lags: Annotated[
        int | Sequence[int],
        Keyword(
            0, 'The number of past returns in the mean, or a list of lags: "mean:lag1" and so on.'
        ),
    ]
    regressor_lag: Annotated[
        int | Mapping[str, int],
        Keyword(
            0,
            "With 1, each return takes the latest value that was known on the day of the return "
            "before it. Use that for whatever is not known in advance, such as the VIX. A "
            "dictionary gives a lag for each name.",
        ),
    ]
    seasons: Annotated[
        str | Sequence[str],
        Keyword((), '"time-of-day", "weekday" or both: variance regressors made from the dates.'),
    ]


def has_regressors(options: RegressorOptions) -> bool:
    """Whether any keyword adds a term with a coefficient."""
    if options["mean_regressors"] is not None or options["variance_regressors"] is not None:
        return True
    return bool(np.any(options["mean_lags"])) or bool(options["seasons"])
