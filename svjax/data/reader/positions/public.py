"""`svjax.read_holdings`."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import math
import numbers
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from svjax.data.holdings import Holdings, NameRules, listed_shares, percent_text
from svjax.data.reader.containers import Source, read_grid, source_name
from svjax.data.reader.options import FileOptions
from svjax.data.reader.positions import currencies, kinds
from svjax.data.reader.positions.lines import Line, Numbers, read_lines
from svjax.data.reader.positions.tables import find_statement
from svjax.data.reader.positions.valuation import Valuation, value_quantities, valued
from svjax.data.reader.several import read_files
from svjax.exceptions import InputError, check_flag, warn

NameMap: TypeAlias = Mapping[Hashable, Hashable] | Source
Prices: TypeAlias = Mapping[Hashable, float] | Source | Sequence[Source]


def read_holdings(
    source: Source | Mapping[Hashable, float],
    prices: Prices | None = None,
    *,
    names: NameMap | None = None,
    proxies: NameMap | None = None,
    rates: Mapping[str, float] | None = None,
    skip_unpriced: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> Holdings:
    r"""Read a portfolio from a broker's or a fund's file, or from a list of weights.

    The file may give weights, values or numbers of shares. It may hold short positions, cash,
    totals, several accounts, title lines and footers. One line on standard error says what was
    read. Options, futures and holdings in a second currency get a warning that gives their share.

    Args:
        source: A text, Excel or Parquet file; a frame; or a mapping from names to weights.
        prices: The prices that value numbers of shares. Give a mapping from names to prices, or
            files or a frame of prices, whose latest row is used.
        names: A mapping from the file's names to those of the price series, or a file with the two
            names in each row. It is not needed where only the case or the punctuation differs.
        proxies: The series whose returns stand in for a holding's own, as for a new listing. It has
            the form of `names`.
        rates: The worth of one unit of each other currency in the portfolio's currency, as in
            {"EUR": 1.08}. Rates are needed only if the file does not convert its values.
        skip_unpriced: Whether to leave out, with a warning, any holdings that have no returns. By
            default they are an error once they are over 5% of the positions.
        decimal: The decimal mark, "." or ",".
        delimiter: The character between the cells of a text file.
        encoding: The encoding of a text file.
        sheet: The sheet of a workbook, or the file in a zip archive.
        quiet: Leave out the line on standard error. Warnings are still issued.

    Returns:
        The `Holdings`, which every method that takes `weights` accepts.

    Examples:
        >>> import io, svjax as sv
        >>> file = io.StringIO("Symbol,Shares\nIBM,100\nBRK.B,-10\nCash,9000")
        >>> book = sv.read_holdings(file, prices={"IBM": 150, "BRK-B": 400}, quiet=True)
        >>> book.value, book.weights.to_dict()
        (20000.0, {'IBM': 0.75, 'BRK.B': -0.2})
    """
    check_flag("skip_unpriced", skip_unpriced)
    options = FileOptions(decimal=decimal, delimiter=delimiter, encoding=encoding, sheet=sheet)
    rules = NameRules({}, name_map(names, "names"), name_map(proxies, "proxies"), skip_unpriced)
    book = holdings_of(source, options, rules, _latest(prices), rates or {})
    if not quiet:
        print(book.description(), file=sys.stderr)
    for message in book.warnings:
        warn(message)
    return book


def holdings_of(
    source: Source | Mapping[Hashable, float],
    options: FileOptions,
    rules: NameRules,
    prices: Mapping[Hashable, float],
    rates: Mapping[str, float],
) -> Holdings:
    """`read_holdings`, for a caller that reports the outcome itself."""
    for code, rate in rates.items():
        if not isinstance(rate, numbers.Real) or not 0 < rate < math.inf:
            raise InputError(f"The rate of {code} must be a positive number; got {rate!r}.")
    if isinstance(source, Mapping | pd.Series):
        heading = getattr(source, "name", None) or "weight"
        source = pd.DataFrame(list(source.items()), columns=["ticker", heading])
    try:
        rates = {code.upper(): rate for code, rate in rates.items()}
        return _read(source, options, rules, prices, rates)
    except InputError as error:
        raise InputError(f"{source_name(source)}: {error}") from None


def name_map(given: NameMap | None, keyword: str) -> dict[Hashable, Hashable]:
    """A mapping as it is, or the pairs in a file of two columns. A header does no harm."""
    if given is None or isinstance(given, Mapping | pd.Series):
        return {} if given is None else dict(given.items())
    try:
        grid = read_grid(given, FileOptions(), [])
    except InputError as error:
        raise InputError(f"{source_name(given)}: {error}") from None
    rows = [list(filter(None, grid.row(row))) for row in range(len(grid.kinds))]
    if max(map(len, rows)) != 2:
        raise InputError(f"Each row of {keyword}= needs two names: a holding's, and its series'.")
    return {row[0]: row[1] for row in rows if len(row) == 2}


def _latest(prices: Prices | None) -> Mapping[Hashable, float]:
    if prices is None:
        return {}
    if isinstance(prices, pd.DataFrame) and len(prices) and _is_numeric(prices):
        prices = prices.sort_index().ffill().iloc[-1]
    if not isinstance(prices, Mapping | pd.Series):
        return read_files(prices, "all", FileOptions()).last_prices
    latest = pd.to_numeric(pd.Series(dict(prices.items())), errors="coerce").dropna()
    if latest.empty or (latest <= 0).any():
        raise InputError("prices= needs positive prices, and not returns.")
    return latest.to_dict()


def _is_numeric(frame: pd.DataFrame) -> bool:
    return frame.columns.nlevels == 1 and all(x.kind in "fiu" for x in frame.dtypes)


def _read(
    source: Source,
    options: FileOptions,
    rules: NameRules,
    prices: Mapping[Hashable, float],
    rates: Mapping[str, float],
) -> Holdings:
    grid = read_grid(source, options, [])
    statement, cells = find_statement(grid), Numbers(grid, options.decimal)
    lines: list[Line] = []
    for table in statement.tables:
        found = list(read_lines(table, cells))
        kinds.classify(found)
        lines += found
    if statement.cash and all(x.kind != kinds.CASH for x in lines):
        lines.append(Line(0, ("Cash",), value=cells.cell(statement.cash), kind=kinds.CASH))
    held = [x for x in lines if x.kind != kinds.TOTAL]
    if not held:
        raise InputError("There are no holdings below the header.")
    for line in held:  # a series of prices shows that "USD" is an exchange rate, and not cash
        if line.kind == kinds.CASH and line.name in prices and abs(prices[line.name] - 1) > 0.02:
            line.kind = kinds.POSITION if line.is_plain else line.kind

    other_names: dict[Hashable, tuple[str, ...]] = {x.name: x.names[1:] for x in held}
    rules = NameRules(other_names, rules.names, rules.proxies, rules.skip_unpriced)
    positions = [x.name for x in held if x.kind == kinds.POSITION]
    series = rules.series_of(positions, prices, with_proxies=False)
    value_quantities(held, {name: prices[asset] for name, asset in series.items()})
    currency = currencies.convert(lines, statement.currency, rates)
    sums = [x for x in lines if x.kind == kinds.TOTAL and x.value_currency in (None, currency)]
    valuation = valued(held, sums, cells.cell(statement.total))
    notes = [*valuation.notes, *statement.notes, *grid.notes]
    if (accounts := len({x.account for x in held if x.account})) > 1:
        notes.insert(0, f"{accounts} accounts added up")
    return _book(held, valuation, currency, source_name(source), notes, grid.warnings, rules)


def _book(
    lines: list[Line],
    valuation: Valuation,
    currency: str | None,
    source: str,
    notes: list[str],
    warnings: list[str],
    rules: NameRules,
) -> Holdings:
    table = pd.DataFrame(
        {
            "kind": [x.kind for x in lines],
            "share": valuation.shares,
            "notional": np.divide([x.notional for x in lines], valuation.value or np.nan),
            "currency": [x.currency for x in lines],
        },
        pd.Index([x.name for x in lines], name="holding"),
    )
    positions = table.loc[table["kind"] == kinds.POSITION, "share"]
    weights = positions.groupby(level=0, sort=False).sum().rename("weight")
    left_out = table.loc[~table["kind"].isin([kinds.POSITION, kinds.CASH])].drop(columns="currency")
    abroad = table[table["currency"].notna() & (table["currency"] != currency)]
    shares = abroad.groupby("currency")["share"].sum()
    found = [*warnings, *valuation.warnings, *_derivative_warnings(left_out)]
    found += [
        f"{percent_text(share)} of the book is in {code}, a second currency beside {currency}: "
        f"{listed_shares(abroad.loc[abroad['currency'] == code, 'share'])}. The risk leaves out "
        f"the exchange rate, unless their prices are in {currency}."
        for code, share in shares.items()
    ]
    return Holdings(
        weights,
        valuation.value,
        float(1 - weights.sum() - left_out["share"].sum()),
        left_out,
        shares,
        tuple(found),
        source=source,
        notes=(*([f"amounts in {currency}"] if currency and valuation.value else []), *notes),
        rules=rules,
    )


def _derivative_warnings(left_out: pd.DataFrame) -> list[str]:
    found = []
    for kind, rows in left_out.groupby("kind", sort=False):
        notional = rows["notional"].abs().sum()
        exposure = "Their exposure can be many times their value."
        if notional:
            exposure = f"Their notional amount is {percent_text(notional)} of the book."
        found.append(
            f"The risk leaves out each {kind}: {listed_shares(rows['share'])}. {exposure} To count "
            "one, list its exposure as a position in the underlying asset."
        )
    return found
