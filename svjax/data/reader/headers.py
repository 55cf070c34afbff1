"""Which of the rows above a table name its columns."""

import re
from typing import NamedTuple

import numpy as np

from svjax.data.dates import not_a_date
from svjax.data.reader.delimited import WHITESPACE
from svjax.data.reader.grid import DATE, EMPTY, NUMBER, TEXT, CellGrid
from svjax.data.reader.tables import Span, only_numbers_the_columns
from svjax.data.vocabulary import (
    REMARKS,
    TITLES,
    is_date_name,
    is_field_name,
    key_of,
    printable,
    words_of,
)
from svjax.exceptions import InputError

_MOST_ROWS, _MOST_CUT = 40, 12
_PAIR = re.compile(r"""\(['"](.*?)['"], ?['"](.*?)['"]\)""")
"""Two levels of names, as Python prints a tuple."""


class Header(NamedTuple):
    """Each list has an entry for every column of the grid, which is "" if the file has none."""

    rows: list[int]
    headings: list[str]
    assets: list[str]
    """From a second row, such as yfinance's tickers."""
    aliases: list[tuple[str, ...]]
    """From the rows of metadata."""


class _Row(NamedTuple):
    number: int
    cells: list[str]
    label: str
    """What stands over the dates."""
    names: list[str]
    """What stands over the numbers."""

    @property
    def field_share(self) -> float:
        # A ticker such as LOW reads like a field, so the row's own label counts too.
        given = [name for name in self.names if name]
        is_of_assets = key_of(self.label) in TITLES or not given
        return 0.0 if is_of_assets else float(np.mean([is_field_name(name) for name in given]))


def read_header(grid: CellGrid, span: Span, numeric: np.ndarray) -> Header:
    """The row most like a header, with a second if it takes two to tell the columns apart."""
    at = span.dates[0].position if span.dates else None
    rows = []
    for number in span.above[-_MOST_ROWS:].tolist():
        cells = list(map(printable, grid.row(number)))
        rows.append(
            _Row(number, cells, "" if at is None else cells[at], [cells[i] for i in numeric])
        )
    candidates = [row for row in rows if _may_name(grid, row, numeric)]
    candidates = candidates or [row for row in rows[-1:] if at is not None and _has_codes(row)]
    blank = [""] * grid.width
    if not candidates:
        return Header([], blank, blank, [()] * grid.width)

    if grid.delimiter == WHITESPACE:  # where the words of a title fall over any columns
        candidates = [row for row in candidates if is_date_name(row.label)][-1:] or candidates[-1:]
    main = max(candidates, key=lambda row: (_score(row, candidates), row.number))
    headings = _aligned(grid, span, main.cells)
    assets = blank
    used = [main.number]
    is_moved = headings != main.cells
    pairs = [_PAIR.fullmatch(name) for name in headings]
    if len(numeric) and all(pairs[i] for i in numeric):
        levels = [
            [x[i] if x else name * (i == 1) for x, name in zip(pairs, headings, strict=True)]
            for i in (1, 2)
        ]
        headings, assets = sorted(levels, key=lambda x: -sum(is_field_name(x[i]) for i in numeric))
    elif at is not None and not is_moved and (partner := _partner(main, rows, candidates, numeric)):
        fields, tickers = sorted([main, partner], key=lambda row: -row.field_share)
        headings, assets = _filled(fields.cells), _filled(tickers.cells)
        used.append(partner.number)
    elif len(span.dates) > 1:  # each asset's name may stand over its dates
        assets = [
            "" if is_date_name(name := headings[x.position]) else name
            for position in range(grid.width)
            for x in [next((x for x in span.dates if position in x.serves), span.dates[0])]
        ]
    others = [row for row in candidates if row.number not in used]
    aliases = [tuple(row.cells[i] for row in others if row.cells[i]) for i in range(grid.width)]
    return Header(used, headings, assets, aliases)


def check_what_is_cut(grid: CellGrid, span: Span, header: Header, numeric: np.ndarray) -> None:
    """Refuse a number between the header and the first date, and warn of any further out."""
    at = span.dates[0].position if span.dates else None
    cut = np.setdiff1d(np.append(span.above, span.below), header.rows)
    doubtful = []
    for row in cut[(grid.kinds[cut][:, numeric] >= NUMBER).any(axis=1)].tolist():
        if only_numbers_the_columns(grid, row):
            continue
        cells = grid.row(row)
        label = next(filter(None, cells)) if at is None else cells[at]
        if {key_of(label), *words_of(label)[:1]} & (REMARKS | TITLES) or label.endswith(":"):
            continue
        if at is not None and header.rows and max(header.rows) < row < span.body[0]:
            raise not_a_date(label, int(grid.number_of(np.array(row))))
        is_metadata = bool(header.rows) and row < min(header.rows) and label[:1].isalpha()
        if not is_metadata or bool(re.search(r"\d", label)):
            doubtful.append(row)
    if at is not None and len(doubtful) > max(_MOST_CUT, len(span.body) / 10):
        raise not_a_date(grid.row(doubtful[0])[at], grid.number_of(np.array(doubtful))[0])
    if doubtful:
        first = grid.number_of(np.array(doubtful))[0]
        text = " ".join(grid.row(doubtful[0])).strip()
        grid.warnings.append(
            f"{len(doubtful):,} row(s) above or below the table were left out, and may hold data. "
            f"The first is row {first}: {text[:60]!r}. If they do, write them as the others are."
        )
    elif len(span.below):
        grid.notes.append(f"the rows from {grid.number_of(span.below)[0]} on skipped")


def _may_name(grid: CellGrid, row: _Row, numeric: np.ndarray) -> bool:
    kinds = grid.kinds[row.number, numeric]
    is_labelled = is_date_name(row.label) and any(row.names)
    return bool((kinds == TEXT).any() or (is_labelled and (kinds != DATE).all()))


def _has_codes(row: _Row) -> bool:
    """Whether numbers or dates are names, as of Asian stocks, maturities or contracts."""
    are_whole = all(name.isdigit() for name in row.names) and not re.search(r"\d", row.label)
    return all(row.names) and (are_whole or not row.label or is_date_name(row.label))


def _score(row: _Row, candidates: list[_Row]) -> float:
    """A title has one cell, and metadata have a label that says what they are."""
    is_remark = bool({key_of(row.label), *words_of(row.label)[:1]} & REMARKS)
    return (
        4 * (row in candidates[-2:] and row.field_share > 0)
        + 3 * is_date_name(row.label)
        + 2 * (key_of(row.label) in TITLES)
        + 5 * (sum(map(bool, row.names)) >= len(row.names) / 2)
        + (len(set(row.names)) == len(row.names))
        + 1.5 * (not row.label)
        - 2 * is_remark
    )


def _partner(
    main: _Row, rows: list[_Row], candidates: list[_Row], numeric: np.ndarray
) -> _Row | None:
    def names(row: _Row) -> list[str]:
        filled = _filled(row.cells)
        return [filled[at] for at in numeric]

    if len(set(names(main))) < len(numeric):
        for row in sorted(rows, key=lambda row: abs(row.number - main.number))[1:5]:
            pairs = set(zip(names(main), names(row), strict=True))
            if len(pairs) == len(numeric) and all(names(row)) and all(names(main)):
                return row
    pair = candidates[-2:]
    if len(pair) < 2 or main not in pair or not all(pair[0].names + pair[1].names):
        return None
    other = pair[1 - pair.index(main)]
    # Under a header that names the dates too, a second row gives units.
    is_of_fields = main.field_share >= 0.5 > other.field_share and not is_date_name(main.label)
    return other if is_of_fields and key_of(other.label) not in REMARKS else None


def _filled(cells: list[str]) -> list[str]:
    """A name that spans several columns is written in the first."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _aligned(grid: CellGrid, span: Span, names: list[str]) -> list[str]:
    """The header, moved right if it lacks a cell for R's row names. Other overhang is an error."""
    if grid.delimiter is None or not any(names):
        return names
    end = max(at for at, name in enumerate(names) if name) + 1
    beyond = grid.kinds[span.body, end:]
    beyond = beyond[:, beyond.any(axis=0)]
    overhang = (beyond >= NUMBER).any(axis=1)
    if not overhang.any() or (len(span.dates) > 1 and span.dates[-1].position < end):
        return names
    starts_with_date = is_date_name(next(iter(names[0].split()), ""))
    fits_moved = bool(span.dates) and starts_with_date == (span.dates[0].position != 0)
    if beyond.shape[1] == 1 and fits_moved and (beyond != EMPTY).all():
        return ["", *names[:-1]]
    if grid.delimiter not in (",", WHITESPACE):
        return names
    raise InputError(
        f"Row {grid.number_of(span.body)[overhang.argmax()]} has more cells than the header has "
        "names. A separator inside an unquoted number, as in 1,234.50, does that: quote such "
        "numbers, or name the column."
    )
