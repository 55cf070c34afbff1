"""Reading a panel and its weights."""

from argparse import Namespace
from typing import NamedTuple

import pandas as pd

from svjax.cli import common
from svjax.cli.regressors import RegressorInput, observed_sources
from svjax.data.panel import weight_vector
from svjax.data.reader.result import Reading
from svjax.data.reader.weights import read_weights
from svjax.exceptions import InputError

_OF_ONE_SERIES = (
    "measure", "high_low", "origin", "future", "forecasts", "wald", "options", "covariance",
    "draws", "models",
)  # fmt: skip


class Portfolio(NamedTuple):
    """What the arguments name."""

    reading: Reading
    returns: pd.DataFrame
    weights: pd.Series
    observed: pd.DataFrame | None

    def title(self, args: Namespace) -> str:
        """The portfolio in a few words."""
        held = (self.weights != 0).sum()
        if args.weights is None:
            return f"A portfolio of {held:,} assets with equal weights"
        return f"A portfolio of {held:,} assets, whose weights sum to {self.weights.sum():.4g}"


def is_asked(args: Namespace) -> bool:
    """Whether the arguments call for a factor model."""
    return args.factors is not None or args.weights is not None


def read(args: Namespace, allowed: tuple[str, ...] = ()) -> Portfolio:
    """Every column of the file, unless the arguments choose some."""
    if args.example or args.column:
        raise InputError("A factor model needs a FILE with several columns.")
    for flag in (x for x in _OF_ONE_SERIES if getattr(args, x, None) and x not in allowed):
        raise InputError(f"--{flag.replace('_', '-')} needs a single series. Leave it out.")
    args.columns, args.finds_measure = args.columns or "all", False
    given = given_weights(args)
    reading = common.read_input(args)
    if RegressorInput.read(args, reading).regression.is_asked:
        raise InputError("A factor model takes no regressors. See svjax fit --observed-factors.")
    observed = {source.name: source.values(reading) for source in observed_sources(args)}
    frame = reading.frame()
    weights = weights_of(given, frame.columns)
    common.announce(args, reading)
    return Portfolio(reading, frame, weights, pd.DataFrame(observed) if observed else None)


def weights_of(given: pd.Series | None, assets: pd.Index) -> pd.Series:
    """Equal ones, unless some are given."""
    weights = 1 / len(assets) if given is None else weight_vector(given, assets)
    return pd.Series(weights, assets, name="weight")


def given_weights(args: Namespace) -> pd.Series | None:
    """Those of --weights."""
    given = None if args.weights is None else read_weights(args.weights)
    if given is not None and not given.any():
        raise InputError(f"{args.weights}: Every weight is 0.")
    if given is not None and given.abs().sum() > 10:
        raise InputError(
            f"{args.weights}: The weights' sizes sum to {given.abs().sum():,.6g}, so they are not "
            "shares of the portfolio. Write 0.25 or 25%, and give its worth with --value."
        )
    return given
