"""Workbooks with a sheet for each asset, and zip archives with a file for each."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from svjax.data.columns import LABEL
from svjax.data.reader.grid import CellGrid
from svjax.data.reader.layout import Calendar, Table, find_table
from svjax.data.reader.options import FileOptions
from svjax.data.reader.selection import series_columns
from svjax.data.vocabulary import is_field_name, key_of, printable
from svjax.exceptions import InputError, LimitError


def table_of(grid: CellGrid, options: FileOptions, wanted: Sequence[str] | str | None) -> Table:
    """The grid's table. If its fellow parts are assets and those are `wanted`, it has them all."""
    table, parts = find_table(grid, options), grid.parts
    if parts is None:
        return table
    keys = {key_of(alias) for name in parts.readers for alias in _names(name)}
    is_wanted = wanted == "all" or any(key_of(str(name)) in keys for name in wanted or ())
    is_by_field = sum(is_field_name(_names(x)[0]) for x in parts.readers) > len(parts.readers) / 2
    if is_wanted and not is_by_field:
        tables = {}
        for name, read in parts.readers.items():
            try:
                other = table if name == parts.own else find_table(read(), options)
            except LimitError:
                raise
            except InputError:  # as of a sheet of notes
                continue
            if _is_one_asset(other):
                tables[name] = other
        if len(tables) > 1 and parts.own in tables and _overlap(list(tables.values())):
            stacked = _stacked(tables)
            stacked.grid.note(f"one series from each of {len(tables)} {parts.kind}s")
            for name in (name for name in parts.rivals if name not in tables):
                stacked.grid.warn(
                    f"The {parts.kind} {name!r} is not of one series, and is left out."
                )
            return stacked
    holder = "workbook" if parts.kind == "sheet" else "archive"
    if parts.rivals:
        rival = parts.rivals[0]
        grid.warn(
            f"The {holder} holds several {parts.kind}s of data, and {parts.own!r} was read. Choose "
            f"another, such as {rival!r}, with sheet=."
        )
    return table


def _names(part: str) -> tuple[str, ...]:
    """What the asset is called: "AAA US EQUITY" and "AAA", or the name of a file."""
    path = PurePosixPath(printable(part))
    is_file = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".parquet")
    name = path.stem if is_file else printable(part)
    return name, name.partition(" ")[0]


def _is_one_asset(table: Table) -> bool:
    is_dated = isinstance(table.calendars[0].labels, pd.DatetimeIndex)
    return is_dated and len(table.calendars) == 1 == len(series_columns(table.columns, None))


def _overlap(tables: list[Table]) -> bool:
    """Parts that share almost no dates are years of one series, and not assets."""
    each = [table.calendars[0].labels.to_numpy() for table in tables]
    return len(np.unique(np.concatenate(each))) < sum(map(len, each)) - len(each)


def _stacked(tables: Mapping[str, Table]) -> Table:
    grids = [table.grid for table in tables.values()]
    calendars = []
    columns = []
    start = 0
    for number, (part, table) in enumerate(tables.items()):
        names, (calendar,) = _names(part), table.calendars
        (series,) = series_columns(table.columns, None).values()
        own = [x for x in table.columns if x.field != LABEL] if series.field else [series]
        for column in own:
            is_bare = column is series and column.field is None
            changes = {
                "name": names[0] if is_bare else f"{names[0]} {column.name}",
                "asset": names[0],
                "field": column.field if column.asset == series.asset else "other",
                "aliases": names,
                "calendar": number,
            }
            columns.append(dataclasses.replace(column, **changes))  # type: ignore[arg-type]
        calendars.append(Calendar(calendar.rows + start, calendar.labels))
        start += len(table.grid.kinds)
    return Table(CellGrid.stacked(grids), columns, calendars, next(iter(tables.values())).marks)
