"""The keywords of `backtest` and `compare`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from svjax.data.files import FilePath
from svjax.data.options import DataOptions
from svjax.data.panel import Weights
from svjax.estimation.methods.base import Method
from svjax.estimation.optimize.options import SearchOptions
from svjax.keywords import Keyword, RunOptions
from svjax.models.parameters import Values

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution


class WindowOptions(DataOptions, RunOptions, total=False):
    """The keywords that both `backtest` and `compare` take."""

    expanding: Annotated[
        bool,
        Keyword(
            False, "Whether each window starts on the first day, and grows from `window` days."
        ),
    ]
    refit_every: Annotated[
        int | None,
        Keyword(
            None,
            "The days between fits. In between, the filter alone takes in the new days. The "
            "default is 1 in a backtest, 20 in a comparison, and 250 for a panel. A posterior "
            "takes in every day, and this says how often old days leave its window. Its default "
            "is the window divided by 125.",
        ),
    ]
    rule: Annotated[
        str, Keyword("auto", "The default rule of the risk measures; see `Fit.value_at_risk`.")
    ]
    weights: Annotated[
        Weights | None,
        Keyword(
            None, "For a panel, the portfolio whose risk is tested. The default has equal weights."
        ),
    ]


class BacktestOptions(WindowOptions, SearchOptions, total=False):
    """The keywords of `backtest`."""

    method: Annotated[
        str | Method | None,
        Keyword(
            None,
            'The estimator, as for `fit`. With "posterior", the forecasts of an SV model carry '
            "the uncertainty of its parameters. The draws are reweighted each day, and are "
            "sampled afresh when they are worth under a quarter of their number.",
        ),
    ]
    levels: Annotated[
        Sequence[float], Keyword((0.01, 0.025, 0.05), "The tail probabilities to report.")
    ]
    horizons: Annotated[
        Sequence[int],
        Keyword((1, 5, 10), "The numbers of days ahead for which to report the variance."),
    ]
    fixed: Annotated[
        Values | None, Keyword(None, "Values at which to hold some or all of the parameters.")
    ]
    checkpoint: Annotated[
        FilePath | None,
        Keyword(None, "A file that keeps the finished days. The same call resumes from it."),
    ]
    draws: Annotated[
        int | None,
        Keyword(
            None,
            "For a posterior, the number of draws in all four chains together; 1,000 by default.",
        ),
    ]
    priors: Annotated[
        "Mapping[str, Distribution] | None",
        Keyword(None, "The priors of a posterior, as for `sample`."),
    ]
    seed: Annotated[int, Keyword(0, "The random seed of a posterior.")]


class CompareOptions(WindowOptions, total=False):
    """The keywords of `compare`."""

    rivals: Annotated[
        Sequence[str] | None,
        Keyword(
            None,
            'The rival models to add. "garch", "gjr" and "egarch" have t errors, and are the '
            'default. "gjr-skew-t" and the like have skewed errors. "har" is a regression on the '
            'measure. With a pool or a measure the default also has "gjr-skew-t", and with a '
            'measure it has "har".',
        ),
    ]
    window: Annotated[int | None, Keyword(None, "As for `backtest`.")]
    level: Annotated[
        float, Keyword(0.01, "The tail probability of the value-at-risk that is scored.")
    ]
    side: Annotated[str, Keyword("long", "Its side.")]
    seed: Annotated[
        int, Keyword(0, "The random seed for the bootstrap of the model confidence set.")
    ]
