"""Finding the table in a grid of cells: its header, its dates, and its columns of numbers."""

import re
from dataclasses import dataclass

import pandas as pd

from svjax.data import dates, numbers
from svjax.data.columns import Column, describe_column, is_date_name, is_field_name
from svjax.data.sources import Grid
from svjax.exceptions import InputError

_TOP = 200
"""The table must start within this many rows that are not empty."""


@dataclass
class Table:
    """The data rows of a file, still as text, indexed by row number."""

    cells: pd.DataFrame
    dates: pd.Series | None
    columns: list[Column]
    """All but the dates, whether or not they hold numbers."""
    notes: list[str]


def find_table(grid: Grid, date_column: str | None, date_format: str | None) -> Table:
    """Separate the data from titles, headers and footers. A stray row among them is an error."""
    cells = _without_comments(grid.cells)
    sample = pd.concat([cells.iloc[:_TOP], cells.iloc[_TOP :: len(cells) // _TOP + 1]])
    at = _date_position(sample, date_column, date_format)
    others = [c for c in cells if c != at]
    has_number = sample[others].apply(numbers.is_number).astype(bool)
    has_text = ~has_number & ~sample[others].apply(numbers.is_missing).astype(bool)
    numeric = [
        c for c in others if has_number[c].any() and has_number[c].sum() >= has_text[c].sum()
    ]
    numeric = numeric or [c for c in others if has_number[c].any()]
    if not numeric:
        raise InputError(
            "There are no rows of numbers. If the file does hold some, name the separator of its "
            "columns with delimiter= (--delimiter)."
        )

    if at is None:
        is_data = cells[numeric].apply(numbers.is_number).any(axis=1)
        starts = has_number[numeric].sum(axis=1) > has_text[numeric].sum(axis=1)
        if list(sample.iloc[0]) == ["", *map(str, range(max(len(others) - 1, 1)))]:
            starts.iloc[0] = False  # pandas names unnamed columns 0, 1, ...
    else:
        is_data = dates.is_date(cells[at], date_format, counts=True)
        starts = is_data[sample.index] & has_number[numeric].any(axis=1)
    if not starts.any():
        raise InputError("No row holds both a date and a number. Check the file's layout.")
    first, last = starts.idxmax(), is_data[::-1].idxmax()
    if at is not None:  # the first days may hold no number, or a faulty one
        first = is_data.loc[:first][::-1].cummin()[::-1].idxmax()
    above = sample.loc[: first - 1]
    header = _header(above, has_text.loc[above.index, numeric], at)

    body = cells.loc[first:last]
    for _, names in header.iterrows():
        body = body[(body != names).any(axis=1)]  # files that were joined repeat their header
    if at is not None:
        # Between the header and the first date, too, a number belongs to a day.
        skipped = (
            has_number.loc[header.index.max() + 1 : first - 1, numeric] if len(header) else None
        )
        strays = ~is_data[body.index]
        strays = strays if skipped is None else pd.concat([skipped.any(axis=1), strays])
        if strays.any():
            raise dates.not_a_date(cells[at], strays.idxmax())

    header = _aligned_with_data(header, body, at, grid.delimiter)
    ticker_row = _ticker_row(header, numeric, at)
    columns = [
        describe_column(c, list(header[c]), ticker_row, body[c], c in numeric) for c in others
    ]
    footer = cells.index[cells.index > last]
    notes = [f"footer from row {footer[0]} skipped"] if len(footer) else []
    return Table(body, _date_cells(body, at, columns), columns, notes)


def _without_comments(cells: pd.DataFrame) -> pd.DataFrame:
    """Lines that start with '#', except near the top, where one may be the header."""
    first = cells.iloc[:, 0]
    comment = first.str.match(r"#(?:\s|$)") & ~numbers.is_missing(first)
    return cells[~comment | (comment.cummin() & ~comment.shift(-1, fill_value=False))]


def _date_position(sample: pd.DataFrame, name: str | None, date_format: str | None) -> int | None:
    if name is not None:
        matches = [c for c in sample if (sample[c].str.casefold() == name.casefold()).any()]
        if not matches:
            raise InputError(f"There is no column {name!r} to take the dates from.")
        return matches[0]
    named = [c for c in sample if sample[c].iloc[:30].map(is_date_name).any()]
    for position in sorted(sample, key=lambda c: c not in named):
        cells = sample[position][sample[position] != ""]
        dated = dates.is_date(cells, date_format, counts=position in named)
        # Titles and footers have few digits, and may outnumber the rows of a short table.
        if dated.any() and dated.sum() >= cells.str.contains(r"\d").sum() / 2:
            return position
    for position in named:
        cells = sample[position][sample[position].str.contains(r"\d")]
        if len(cells) and (date_format or numbers.is_number(cells).mean() < 0.5):
            raise dates.not_a_date(cells, cells.index[-1])
    return None


def _header(above: pd.DataFrame, has_text: pd.DataFrame, at: int | None) -> pd.DataFrame:
    """The rows that name the columns: none, one, or yfinance's fields and tickers."""
    numeric = list(has_text)
    candidates = above[has_text.any(axis=1)]
    if at is not None and candidates.empty:
        return above[~dates.is_date(above[at]) & (above[numeric] != "").all(axis=1)].iloc[-1:]
    if at is not None:
        labelled = above[above[at].map(is_date_name) & (above[numeric] != "").any(axis=1)]
        if len(labelled) and not candidates.iloc[-2:][numeric].map(is_field_name).any(axis=None):
            return labelled.iloc[-1:]
    last_two = candidates.iloc[-2:]
    if _ticker_row(last_two, numeric, at) is not None:
        return last_two
    named = last_two[last_two[numeric].map(is_field_name).any(axis=1)]
    return named if len(named) == 1 else last_two.iloc[-1:]


def _ticker_row(rows: pd.DataFrame, numeric: list[int], at: int | None) -> int | None:
    """Which of two header rows holds the tickers, if the other holds their fields."""
    if len(rows) != 2 or at is None or (rows[numeric] == "").any(axis=None):
        return None
    # A ticker such as LOW reads like a field, so the row's own label counts too.
    is_ticker_label = rows[at].str.casefold().isin(["ticker", "symbols"])
    are_fields = rows[numeric].map(is_field_name).all(axis=1) & ~is_ticker_label
    if are_fields.sum() != 1 or is_date_name(rows[at][are_fields].iloc[0]):
        return None
    return int(are_fields.argmin())


def _aligned_with_data(
    header: pd.DataFrame, body: pd.DataFrame, at: int | None, delimiter: str | None
) -> pd.DataFrame:
    """The header, moved right if it lacks a cell for R's row names. Other overhang is an error."""
    if header.empty or delimiter is None:
        return header
    names = header.iloc[-1]
    beyond = body.loc[:, names[names != ""].index[-1] + 1 :]
    overhang = beyond.apply(numbers.is_number).any(axis=1)
    if not overhang.any():
        return header
    starts_with_date = is_date_name(names.iloc[0].split()[0] if names.iloc[0] else "")
    fits_moved = at is not None and starts_with_date == (at != body.columns[0])
    if beyond.shape[1] == 1 and fits_moved and (beyond != "").all(axis=None):
        return header.shift(axis=1, fill_value="")
    if delimiter not in (",", r"\s+"):
        return header
    raise InputError(
        f"Row {overhang.idxmax()} has more cells than the header has names. A separator inside "
        "an unquoted number, as in 1,234.50, does that: quote such numbers, or name the column."
    )


def _date_cells(body: pd.DataFrame, at: int | None, columns: list[Column]) -> pd.Series | None:
    """The dates as one column, also where they are spread over several."""
    by_name = {column.name.casefold(): body[column.position] for column in columns}
    if at is None:
        if {"year", "month", "day"} <= set(by_name):
            return by_name["year"] + "-" + by_name["month"] + "-" + by_name["day"]
        return None
    for cells in by_name.values():
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cells.iloc[0]) and ":" not in body[at].iloc[0]:
            return (body[at] + " " + cells).str.strip()
    return body[at]
