"""The flags that describe a book: its file, and how its names and currencies are read."""

import os
from argparse import Namespace
from collections.abc import Hashable, Mapping

import pandas as pd

from svjax.data.holdings import Holdings, NameRules
from svjax.data.panel import by_asset_name
from svjax.data.reader.options import FileOptions
from svjax.data.reader.positions.public import holdings_of, name_map
from svjax.exceptions import InputError

_NEED_A_FILE = ("names", "proxies", "rates", "skip_unpriced")


def given_holdings(args: Namespace, prices: Mapping[Hashable, float]) -> Holdings | None:
    """The holdings of --weights, at the latest `prices` if the file gives only numbers of
    shares."""
    if args.weights is None:
        for flag in _NEED_A_FILE:
            if getattr(args, flag):
                raise InputError(f"--{flag.replace('_', '-')} needs --weights.")
        return None
    names, proxies = (_pairs(getattr(args, x), x) for x in ("names", "proxies"))
    rules = NameRules({}, names, proxies, args.skip_unpriced)
    return holdings_of(args.weights, FileOptions(), rules, prices, dict(args.rates))


def map_files(args: Namespace) -> list[str]:
    """The files among --names and --proxies."""
    return [x for x in (*args.names, *args.proxies) if "=" not in x or os.path.exists(x)]


def trade_of(args: Namespace, assets: pd.Index, value: float | None) -> pd.Series | None:
    """The changes of --trade, as shares of the book."""
    changes = {}
    for name, (size, is_percent) in _sizes(getattr(args, "trade", []), "--trade").items():
        if not is_percent and value is None:
            raise InputError(
                f"The trade in {name!r} is an amount, and the book's worth is not known. Give it "
                f"with --value, or write the trade as a share of the book, as in {name}=5%."
            )
        changes[name] = size / 100 if is_percent else size / (value or 1)
    return pd.Series(by_asset_name(changes, assets, "--trade"), dtype=float) if changes else None


def stress_moves(args: Namespace) -> list[dict[Hashable, float]]:
    """The changes in prices of each --stress, as decimals."""
    return [
        {name: size / 100 if is_percent else size for name, (size, is_percent) in sizes.items()}
        for sizes in (_sizes(each, "--stress") for each in getattr(args, "stress", ()))
    ]


def names_asked_about(args: Namespace) -> list[Hashable]:
    """The assets of --trade and --stress, which the model needs even if they are not held."""
    traded = _sizes(getattr(args, "trade", []), "--trade")
    return [*traded, *(name for moves in stress_moves(args) for name in moves)]


def _sizes(given: list[str], flag: str) -> dict[str, tuple[float, bool]]:
    """Each name's number, and whether it is in percent."""
    found = {}
    for text in given:
        name, _, size = text.rpartition("=")
        try:
            number = float(size.removesuffix("%"))
        except ValueError:
            number = float("nan")
        if not name or not abs(number) < float("inf") or name in found:
            raise InputError(
                f"{flag} takes each name once, with a number, as in IBM=-5%; got {text!r}."
            )
        found[name] = number, size.endswith("%")
    return found


def _pairs(given: list[str], keyword: str) -> dict[Hashable, Hashable]:
    found: dict[Hashable, Hashable] = {}
    for text in given:
        name, _, series = text.partition("=")
        found |= {name: series} if series and not os.path.exists(text) else name_map(text, keyword)
    return found
