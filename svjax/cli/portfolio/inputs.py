"""Reading a panel and its weights."""

import dataclasses
import functools
from argparse import Namespace
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from svjax.cli import common
from svjax.cli.morning import FEWEST_TO_REFIT
from svjax.cli.portfolio import book
from svjax.cli.regressors import RegressorInput, observed_sources
from svjax.cli.terminal import say
from svjax.data.holdings import Holdings
from svjax.data.panel import FEWEST_IN_A_PANEL, by_asset_name, weight_vector
from svjax.data.reader.result import Reading
from svjax.data.regression.options import has_regressors
from svjax.data.returns import as_returns
from svjax.data.screening import screen
from svjax.data.vocabulary import is_cash_name
from svjax.exceptions import InputError, collected

if TYPE_CHECKING:
    from svjax.models.factor import FactorSV
    from svjax.models.pool import Pool

_OF_ONE_SERIES = (
    "measure", "high_low", "origin", "future", "forecasts", "wald", "options", "covariance",
    "draws", "models",
)  # fmt: skip
_OF_THE_MODEL = ("errors", "common", "drift", "loadings", "jumps", "fixed")
_OF_A_BOOK = ("names", "proxies", "rates", "skip_unpriced", "trade", "stress", "replay")
_ONLY_CASH = "The portfolio holds nothing but cash, so it has no risk to forecast."
_OTHER_CALENDAR = 0.1
"""The share of a column's returns that fall on days when no holding trades."""


class Portfolio(NamedTuple):
    """What the arguments name."""

    reading: Reading
    returns: pd.DataFrame
    weights: pd.Series
    observed: pd.DataFrame | None
    book: Holdings | None
    needed: list[Hashable]
    """The assets that are held, or asked about."""

    def title(self, args: Namespace) -> str:
        """The portfolio in a few words."""
        held = (self.weights != 0).sum()
        if self.book is None:
            return f"A portfolio of {held:,} assets with equal weights"
        worth = f", worth {args.value:,.0f}" if getattr(args, "value", None) else ""
        return (
            f"A portfolio of {held:,} assets{worth}, whose weights sum to {self.weights.sum():.4g}"
        )


def is_asked(args: Namespace) -> bool:
    """Whether the arguments call for a model of a panel."""
    if args.factors is not None or args.weights is not None:
        return True
    for flag in _OF_A_BOOK:
        if getattr(args, flag, None):
            raise InputError(f"--{flag.replace('_', '-')} needs a portfolio. Add --weights.")
    return False


def read(
    args: Namespace, allowed: tuple[str, ...] = (), saved: pd.DataFrame | None = None
) -> Portfolio:
    """Every column of the files, unless the arguments choose some. The book's own value serves if
    there is no --value. Beside `saved` returns a short file will do, and their days are kept."""
    if args.example or args.column:
        raise InputError("A factor model needs a FILE with several columns.")
    for flag in _OF_ONE_SERIES:
        if getattr(args, flag, None) and flag not in allowed:
            raise InputError(f"--{flag.replace('_', '-')} needs a single series. Leave it out.")
    args.columns, args.finds_measure = args.columns or "all", False
    asked_about = book.names_asked_about(args)
    reading = common.read_panel(args, [args.weights, *book.map_files(args)])
    holdings = book.given_holdings(args, reading.last_prices)
    if has_regressors(RegressorInput.read(args, reading).keywords):
        raise InputError("A factor model takes no regressors. See svjax fit --observed-factors.")
    observed = {source.name: source.values(reading) for source in observed_sources(args)}
    is_short = all(x.count() < FEWEST_TO_REFIT for x in reading.series.values())
    known = list(saved) if is_short and saved is not None else []
    holdings = _without_cash(reading, holdings, known)
    needed = list[Hashable](reading.series)
    if holdings is not None:
        asked = by_asset_name(dict.fromkeys(asked_about, 0.0), _names(reading), "The command")
        held = _held(reading, holdings, known)
        needed = list(dict.fromkeys([*held, *asked]))
        days = _days(reading, held, saved)
        _keep_useful(reading, days, [*needed, *(x for x in known if x in reading.series)])
    frame = reading.frame()
    if frame.shape[1] + len(observed) < 2:
        raise InputError(
            f"A portfolio needs the prices of at least two assets, and only {frame.columns[0]!r} "
            "can be used. For one, leave out --weights and --factors, and give its --value."
        )
    with collected() as about_the_book:
        weights = weights_of(holdings, frame.columns)
    common.announce(args, reading, warns=False)
    if holdings is not None:
        say(holdings.description())
        reading.warnings += [*holdings.warnings, *about_the_book]
        if "value" in args and args.value is None:
            args.value = holdings.value
    common.say_warnings(reading.all_warnings())
    extra = pd.DataFrame(observed) if observed else None
    return Portfolio(reading, frame, weights, extra, holdings, needed)


def factor_count(args: Namespace) -> int | None:
    """The number that --factors gives, or None if it is to be chosen."""
    return args.factors if isinstance(args.factors, int) else None


def risk_model(args: Namespace) -> "FactorSV | Pool":
    """The model of `svjax forecast --weights`, unless flags describe another. It starts JAX."""
    common.start_jax(args)
    from svjax.models.pool import Pool

    if "drift" in args:  # a command that has the model's flags
        is_described = any(getattr(args, flag) for flag in _OF_THE_MODEL) or not args.leverage
        args.pool &= is_described  # the pool is the default, and goes with no other model
        described = common.build_factor_model(args)
        if is_described:
            return described
    return Pool(factors=factor_count(args))


def _names(reading: Reading) -> pd.Index:
    return pd.Index([*reading.series, *reading.failures])


def _without_cash(
    reading: Reading, holdings: Holdings | None, known: list[Hashable]
) -> Holdings | None:
    """A column whose price is constant is left out of the `reading`, and counts as cash. A
    `known` asset may just not have moved on the few days of the file."""
    constant = [k for k, x in reading.series.items() if x.count() and not x.fillna(0).any()]
    cash = [x for x in (*constant, *filter(is_cash_name, reading.failures)) if x not in known]
    if holdings is not None:
        found = holdings.rules.series_of(holdings.weights.index, _names(reading))
        weights = holdings.weights.drop([name for name, asset in found.items() if asset in cash])
        more = holdings.weights.sum() - weights.sum()
        holdings = dataclasses.replace(holdings, weights=weights, cash=holdings.cash + more)
    for name in cash:
        reading.leave_out(name, "it counts as cash")
    if _names(reading).empty or (holdings is not None and not holdings.weights.any()):
        raise InputError(_ONLY_CASH)
    return holdings


def _held(reading: Reading, holdings: Holdings, known: list[Hashable]) -> list[Hashable]:
    """The series that the positions take. One with too few returns counts as having no prices."""
    found = holdings.rules.series_of(holdings.weights.index[holdings.weights != 0], _names(reading))
    for name in dict.fromkeys(x for x in found.values() if x not in known):
        if name in reading.series and reading.series[str(name)].count() < FEWEST_IN_A_PANEL:
            reading.leave_out(str(name), f"it has under {FEWEST_IN_A_PANEL} returns")
    short = [name for name in found.values() if name not in _names(reading)]
    try:
        return list(dict.fromkeys(holdings.matched(_names(reading))[0].values()))
    except InputError as error:
        why = (
            f"{short[0]!r} has under {FEWEST_IN_A_PANEL} returns, too few to model. "
            if short
            else ""
        )
        raise InputError(f"{why}{error}") from None


def _days(reading: Reading, held: list[Hashable], saved: pd.DataFrame | None) -> pd.Index:
    """The days on which some holding has a return.

    Saved days stay too, in case a market was sold.
    """
    for name in [name for name in reading.failures if name not in held]:
        reading.leave_out(name, "it is not held, and cannot be read")
    if reading.failures:
        reading.frame()  # raises if a holding could not be read
    calendars = [x.dropna().index for name, x in reading.series.items() if name in held]
    days = functools.reduce(pd.Index.union, calendars)
    if saved is None:
        return days
    of_the_file = functools.reduce(pd.Index.union, (x.index for x in reading.series.values()))
    return days.union(of_the_file[of_the_file.isin(saved.index)])


def _keep_useful(reading: Reading, days: pd.Index, needed: list[Hashable]) -> None:
    """Put the series on these days. Those that are not `needed` help to find the factors; one that
    cannot is left out."""
    for name, own in [(name, series.dropna()) for name, series in reading.series.items()]:
        reading.series[name] = own.reindex(days)
        if name in needed:
            continue
        is_elsewhere = ~own.loc[days[0] : days[-1]].index.isin(days)
        if not _can_be_modelled(reading.series[name]):
            reading.leave_out(name, "it is not held, and has too few usable returns")
        elif is_elsewhere.mean() > _OTHER_CALENDAR and len(reading.series) > 2:
            reading.leave_out(name, "it is not held, and trades on other days")


def _can_be_modelled(returns: pd.Series) -> bool:
    try:
        screen(as_returns(returns), keep_zeros=False)
    except InputError:
        return False
    return True


def weights_of(holdings: Holdings | None, assets: pd.Index) -> pd.Series:
    """Equal ones, unless there are holdings."""
    weights = 1 / len(assets) if holdings is None else weight_vector(holdings, assets)
    return pd.Series(weights, assets, name="weight")
