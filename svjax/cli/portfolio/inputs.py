"""Reading a panel and its weights."""

import functools
from argparse import Namespace
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from svjax.cli import common
from svjax.cli.regressors import RegressorInput, observed_sources
from svjax.data.panel import weight_vector
from svjax.data.reader.result import Reading
from svjax.data.reader.weights import read_weights
from svjax.data.regression.options import has_regressors
from svjax.data.returns import as_returns
from svjax.data.screening import screen
from svjax.data.vocabulary import is_cash_name
from svjax.exceptions import InputError

if TYPE_CHECKING:
    from svjax.models.factor import FactorSV

_OF_ONE_SERIES = (
    "measure", "high_low", "origin", "future", "forecasts", "wald", "options", "covariance",
    "draws", "models",
)  # fmt: skip
_OF_THE_MODEL = ("errors", "common", "drift", "loadings", "jumps", "fixed")
_ONLY_CASH = "The portfolio holds nothing but cash, so it has no risk to forecast."
_OTHER_CALENDAR = 0.1
"""The share of a column's returns that fall on days when no holding trades."""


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
    for flag in _OF_ONE_SERIES:
        if getattr(args, flag, None) and flag not in allowed:
            raise InputError(f"--{flag.replace('_', '-')} needs a single series. Leave it out.")
    args.columns, args.finds_measure = args.columns or "all", False
    given = given_weights(args)
    reading = common.read_input(args)
    if has_regressors(RegressorInput.read(args, reading).keywords):
        raise InputError("A factor model takes no regressors. See svjax fit --observed-factors.")
    observed = {source.name: source.values(reading) for source in observed_sources(args)}
    frame, given = _book(reading, given)
    weights = weights_of(given, frame.columns)
    common.announce(args, reading)
    return Portfolio(reading, frame, weights, pd.DataFrame(observed) if observed else None)


def risk_model(args: Namespace) -> "FactorSV":
    """The model of `svjax forecast --weights`, unless flags describe another. It starts JAX."""
    common.start_jax(args)
    from svjax.models.factor import for_forecasts

    if "drift" in args:  # a command that has the model's flags
        described = common.build_factor_model(args)
        if any(getattr(args, flag) for flag in _OF_THE_MODEL) or not args.leverage:
            return described
    return for_forecasts() if args.factors is None else for_forecasts(args.factors)


def _book(reading: Reading, given: pd.Series | None) -> tuple[pd.DataFrame, pd.Series | None]:
    """The returns on the days of the holdings, and the weights without those of constant prices.

    Other columns help to find the factors. One that cannot is left out of the `reading`.
    """
    names = [*reading.series, *reading.failures]
    held = names if given is None else list(given.index[given != 0])
    constant = [k for k, x in reading.series.items() if x.count() and not x.fillna(0).any()]
    for name in [*constant, *filter(is_cash_name, reading.failures)]:
        reading.leave_out(name, "it counts as cash")
        given = None if given is None else given.drop(name, errors="ignore")
    if not reading.series and not reading.failures:
        raise InputError(_ONLY_CASH)
    if given is None:
        return reading.frame(), None

    for name in [name for name in reading.failures if name not in held]:
        reading.leave_out(name, "it is not held, and cannot be read")
    holdings = [series.dropna().index for name, series in reading.series.items() if name in held]
    if not holdings:
        reading.frame()  # for the error of a holding that could not be read
        weight_vector(given, pd.Index(names))
        raise InputError(_ONLY_CASH)
    days = functools.reduce(pd.Index.union, holdings)
    for name, own in [(name, series.dropna()) for name, series in reading.series.items()]:
        reading.series[name] = own.reindex(days)
        if name in held:
            continue
        is_elsewhere = ~own.loc[days[0] : days[-1]].index.isin(days)
        if not _can_be_modelled(reading.series[name]):
            reading.leave_out(name, "it is not held, and has too few usable returns")
        elif is_elsewhere.mean() > _OTHER_CALENDAR and len(reading.series) > 2:
            reading.leave_out(name, "it is not held, and trades on other days")
    return reading.frame(), given[(given != 0) | given.index.isin(reading.series)]


def _can_be_modelled(returns: pd.Series) -> bool:
    try:
        screen(as_returns(returns), keep_zeros=False)
    except InputError:
        return False
    return True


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
