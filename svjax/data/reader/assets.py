"""Long tables, in which a column says whose values each row holds."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from svjax.data.columns import LABEL, Column
from svjax.data.reader.grid import NUMBER, TEXT, CellGrid, is_word, spread
from svjax.data.text import distinct, matches
from svjax.data.vocabulary import ASSET_COLUMNS, ASSETS, key_of, printable, split_name
from svjax.exceptions import InputError

_NO_COLUMN = "none"
_JUMP = 6.0
"""A change of asset shows in prices as a step this many times the usual one."""


class Key(NamedTuple):
    """A column whose few values put the rows into groups."""

    column: Column
    groups: np.ndarray
    values: list[str]


def holds_codes(grid: CellGrid, rows: np.ndarray, position: int) -> bool:
    """Whether a column's numbers are whole and repeat, as those that stand for assets do."""
    cells = grid.cells(rows, position)
    return (
        bool(matches(cells[:200], r"(?:'|=\")?\d+(?:\.0)?\"?").all())
        and len(distinct(cells)[1]) <= len(rows) / 2
    )


def find_keys(
    grid: CellGrid,
    rows: np.ndarray,
    columns: list[Column],
    times: np.ndarray | None,
    wanted: str | None,
) -> tuple[list[Key], list[Key]]:
    """The columns that tell the series apart, if there are several; and all that name an asset."""
    values = [x for x in columns if x.field != LABEL]
    lead = next((x for x in values if x.kind), values[-1]) if values else None
    is_text = is_word(grid.kinds[spread(rows)]).sum(axis=0) > 0
    labels = [x for x in columns if x.field == LABEL and (is_text[x.position] or _is_named(x))]
    keys = [key for x in labels if len((key := _key(grid, rows, x)).values) <= len(rows) / 2]
    named = [key for key in keys if _is_named(key.column)]
    if wanted is not None:
        chosen = [x for x in columns if key_of(x.name) == key_of(wanted)][:1]
        if not chosen and wanted.lower() != _NO_COLUMN:
            raise InputError(f"There is no column {wanted!r} to tell the assets apart.")
        return [_key(grid, rows, x) for x in chosen], named if chosen else []
    if lead is None or (times is None and not keys):
        return [], named

    has_value = grid.kinds[rows, lead.position] >= NUMBER
    preferred = _most_lasting(named)
    is_strict = times is None or abs(np.sign(np.diff(times.view(np.int64))).sum()) == len(rows) - 1
    repeated = 0 if times is None or is_strict else _repeats(times[has_value])
    if times is not None and repeated > max(1, 0.05 * len(rows)):
        # An exact duplicate of a row does not stop a column from identifying the assets.
        values_of_lead = distinct(grid.cells(rows, lead.position))[0]
        has_value &= ~pd.DataFrame({"time": times, "value": values_of_lead}).duplicated().to_numpy()
        codes = [
            x
            for x in values
            if x.field is None and x != lead and holds_codes(grid, rows, x.position)
        ]
        keys = [*preferred, *keys, *(_key(grid, rows, x) for x in codes)][:12]
        for some in itertools.chain(zip(keys), itertools.combinations(keys, 2)):
            if any(len(key.values) > 1 for key in some) and (
                _repeats(times[has_value], *(key.groups[has_value] for key in some))
                <= repeated / 10
            ):
                alike = [x for x in keys if np.array_equal(x.groups, some[0].groups)]
                return list(some), named + alike
    if preferred or not keys:
        return [key for key in preferred if len(key.values) > 1], named
    prices = grid.rough_numbers(rows, lead.position)
    return [key for key in keys if _shows_in(prices, key.groups)][:1], named


def messages(grid: CellGrid, rows: np.ndarray, columns: list[Column]) -> list[str]:
    """Warn if a table was read as one series, but a column may name different assets."""
    for column in (
        x for x in columns if x.field == LABEL and grid.kinds[rows[0], x.position] == TEXT
    ):
        key = _key(grid, rows, column)
        is_in_turn = np.count_nonzero(np.diff(key.groups)) == len(key.values) - 1 > 0
        if is_in_turn and np.bincount(key.groups).min() >= 5 and all(key.values):
            return [
                f"Column {column.name!r} changes from {key.values[0]!r} to {key.values[1]!r}, and "
                "all rows were read as one series. If it names assets, pass it as asset_column=; "
                f"if not, pass {_NO_COLUMN!r}."
            ]
    return []


def split_by(
    keys: list[Key], naming: list[Key], columns: list[Column]
) -> tuple[list[np.ndarray], list[Column]]:
    """Each group's places among the rows, and its columns."""
    codes = pd.MultiIndex.from_arrays([key.groups for key in keys]).factorize()[0]
    places = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    own = [x for x in columns if x.field != LABEL and all(x != key.column for key in keys)]
    is_alone = sum(x.field != "volume" for x in own) == 1
    has_price = any(x.kind == "prices" and not x.asset for x in own)
    of_fields = next(
        (key for key in keys if not _is_named(key.column) and _lists_fields(key)), None
    )
    found = []
    for number, group in enumerate(places):
        asset = " ".join(key.values[key.groups[group[0]]] for key in keys if key is not of_fields)
        asset = printable(asset)
        aliases = names_of(naming, group)
        for column in own:
            heading, field = column.heading or column.name, column.field
            if of_fields is not None:
                heading = of_fields.values[of_fields.groups[group[0]]]
                field = split_name(heading)[1]
            is_bare = is_alone and field is None and of_fields is None
            name = asset if is_bare else f"{asset} {heading}".strip()
            # Without a plain price, "bid price" and "ask price" are two series of one asset.
            whose = f"{asset} {column.asset}".strip() if column.field else asset
            if has_price and column.asset and column.kind and of_fields is None:
                whose, field = asset, "other"
            changes = {"name": name, "asset": whose, "field": field, "heading": heading}
            found.append(dataclasses.replace(column, **changes, aliases=aliases, calendar=number))  # type: ignore[arg-type]
    return places, found


def names_of(naming: list[Key], places: np.ndarray) -> tuple[str, ...]:
    """All that these rows call their asset."""
    return tuple(key.values[i] for key in naming for i in np.unique(key.groups[places]))


def _key(grid: CellGrid, rows: np.ndarray, column: Column) -> Key:
    """Names that differ only in letter case or in their Unicode form are one."""
    groups, values = distinct(grid.cells(rows, column.position))
    merged = distinct(pc.utf8_lower(pc.utf8_normalize(values, "NFKC")))[0]
    firsts = np.unique(merged, return_index=True)[1]
    return Key(column, merged[groups], values.take(firsts).to_pylist())


def _is_named(column: Column) -> bool:
    return key_of(column.heading) in ASSETS


def _most_lasting(named: list[Key]) -> list[Key]:
    """The one to trust, since a company may change its name or ticker. Of two that group the rows
    alike, people know the ticker."""
    by_kind = [[x for x in named if key_of(x.column.heading) in kind] for kind in ASSET_COLUMNS]
    best = [max(keys, key=lambda key: len(key.values)) for keys in by_kind if keys]
    is_alike = bool(by_kind[0] and by_kind[1]) and np.array_equal(best[0].groups, best[1].groups)
    return best[1:2] if is_alike else best[:1]


def _repeats(*parts: np.ndarray) -> int:
    return int(pd.DataFrame(dict(enumerate(parts))).duplicated().sum())


def _shows_in(prices: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the prices jump where the group changes."""
    prices, groups = prices[prices > 0], groups[prices > 0]
    order = np.argsort(groups, kind="stable")
    within = np.abs(np.diff(np.log(prices[order])))[np.diff(groups[order]) == 0]
    across = np.abs(np.diff(np.log(prices)))[np.diff(groups) != 0]
    return len(across) > 0 and len(within) > 3 and np.median(across) > _JUMP * within.mean() > 0


def _lists_fields(key: Key) -> bool:
    """Whether its values are "open", "close" and the like. LOW and OPEN alone may be tickers."""
    fields = [field for asset, field in map(split_name, key.values[:50]) if field and not asset]
    return len(fields) >= len(key.values) / 2 and bool({"close", "adjusted", "price"} & set(fields))
