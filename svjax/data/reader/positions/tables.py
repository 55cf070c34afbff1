"""From a grid of cells to its tables of positions."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from svjax.data.reader.grid import EMPTY, NUMBER, CellGrid
from svjax.data.reader.positions import headings as roles
from svjax.data.reader.positions.headings import currency_in, is_of_trades, role_of
from svjax.data.vocabulary import is_cash_name, key_of, phrases
from svjax.exceptions import InputError

_ROW_KINDS = {"Header", "Data", "Total", "SubTotal", "Notes"}
_OF_POSITIONS = phrases("open positions, positions, holdings, long open positions")
_OF_POSITIONS |= phrases("short open positions")
_BASE = phrases("base currency, account currency, reporting currency, fund base currency")


@dataclass
class PositionTable:
    """A header and the rows below it, counted from 0."""

    headings: list[str]
    columns: dict[str, list[int]]
    """By role, from left to right."""
    rows: list[int] = field(default_factory=list)
    totals: set[int] = field(default_factory=set)
    """The rows that the file itself marks as sums."""
    title: str = ""
    """A line of text above the header, which may name an account or a kind of asset."""

    @property
    def is_plain(self) -> bool:
        """Whether it has only a name and one number in each row."""
        return sum(map(len, self.columns.values())) == 2


class Statement(NamedTuple):
    """The tables of a file, and what its other parts say about the book."""

    tables: list[PositionTable]
    currency: str | None = None
    cash: tuple[int, int] | None = None
    """The row and the column of a balance that stands outside the tables."""
    total: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()


def find_statement(grid: CellGrid) -> Statement:
    """All the tables of positions; or an error that says what such a table needs."""
    filled = np.flatnonzero(grid.kinds.any(axis=1)).tolist()
    cells = {row: grid.row(row) for row in filled}
    is_sectioned = grid.width > 2 and np.mean([x[1] in _ROW_KINDS for x in cells.values()]) > 0.9
    found = _of_sections(cells) if is_sectioned else _of_headers(grid, cells)
    tables = [table for table in found.tables if table.rows]
    if not tables:
        raise InputError(
            "There is no table of holdings. It needs a header with a name, such as 'Ticker', and "
            "with 'Weight', 'Value' or 'Shares'; or just a name and a weight in each row, as in "
            "'IBM,0.25'."
        )
    return found._replace(tables=tables, currency=_declared_currency(cells))


def _header(cells: list[str]) -> PositionTable | None:
    columns = defaultdict(list)
    for place, heading in enumerate(cells):
        if heading and (role := role_of(heading)):
            columns[role].append(place)
    if not any(role in columns for role in roles.NAMING):
        # The first column of a frame has no heading. "Holding" can head names as well as counts.
        sizes = [place for role in roles.SIZING for place in columns.get(role, ())]
        if not any(sizes) or (cells[0] and role_of(cells[0]) not in (None, roles.QUANTITY)):
            return None
        columns = defaultdict(list, {k: [x for x in v if x] for k, v in columns.items()})
        columns[roles.NAME] = [0]
    if not any(columns.get(role) for role in roles.SIZING):
        return None
    return PositionTable(cells, {role: places for role, places in columns.items() if places})


def _of_headers(grid: CellGrid, cells: dict[int, list[str]]) -> Statement:
    """Each header starts a table, which runs to the next one."""
    tables: list[PositionTable] = []
    notes, current, title = [], None, ""
    for row, texts in cells.items():
        count = np.count_nonzero(grid.kinds[row])
        is_words = (count > 1 or not (texts[0] or current)) and (grid.kinds[row] < NUMBER).all()
        is_header = is_words or row < grid.header_rows
        if is_header and is_of_trades(texts, bool(tables)):
            current, notes = None, ["a table of trades is not used"]
        elif is_header and (table := _header(texts)) and _is_header(table, current):
            current, table.title = table, title
            tables.append(table)
        elif is_words and current and _heads_another_table(texts, current):
            current = None
            notes.append(f"the table at row {row + 1} is not of holdings, and is not used")
        elif current:
            current.rows.append(row)
        title = next(filter(None, texts)) if count == 1 else ""
    has_numbers = [x for x in tables if (grid.kinds[x.rows] >= NUMBER).any()]
    if not has_numbers:
        return Statement(_without_a_header(grid, cells), notes=tuple(notes))
    return Statement(
        has_numbers, cash=_cash_above(grid, has_numbers[0].rows[0]), notes=tuple(notes)
    )


def _cash_above(grid: CellGrid, end: int) -> tuple[int, int] | None:
    """The cell of a title line such as "Total cash: 5,000"."""
    for row in range(end):
        filled = np.flatnonzero(grid.kinds[row])
        if len(filled) == 2 and grid.kinds[row, filled[1]] >= NUMBER:
            label = grid.row(row)[filled[0]]
            if is_cash_name(label) and "%" not in grid.row(row)[filled[1]]:
                return row, int(filled[1])
    return None


def _is_header(table: PositionTable, current: PositionTable | None) -> bool:
    """Within a table, a row of words with one heading among them is a holding without numbers."""
    return current is None or all(role_of(x) for x in table.headings if x) or not table.is_plain


def _heads_another_table(texts: list[str], current: PositionTable) -> bool:
    sizes = [texts[place] for role in roles.SIZING for place in current.columns.get(role, ())]
    return any(sizes) and sum(bool(role_of(x)) for x in texts if x) >= 2


def _without_a_header(grid: CellGrid, cells: dict[int, list[str]]) -> list[PositionTable]:
    """A name and a weight in each row, under any headings or none."""
    columns = np.flatnonzero((grid.kinds != EMPTY).any(axis=0)).tolist()
    if len(columns) != 2:
        return []
    name, weight = columns
    rows = list(cells)
    while rows and (grid.kinds[rows[0], weight] < NUMBER or rows[0] < grid.header_rows):
        is_title = grid.kinds[rows.pop(0), weight] == EMPTY
        if not is_title:
            break
    size = roles.VALUE if rows and currency_in(cells[rows[0]][weight]) else roles.WEIGHT
    return [PositionTable([""] * grid.width, {roles.TICKER: [name], size: [weight]}, rows)]


def _of_sections(cells: dict[int, list[str]]) -> Statement:
    """Each row starts with the name of its section, and with "Header", "Data" or "Total"."""
    tables: list[PositionTable] = []
    headings: list[str] = []
    current = cash = total = None
    for row, (section, kind, *texts) in cells.items():
        if kind == "Header":
            headings, current = ["", "", *texts], None
            if key_of(section) in _OF_POSITIONS and (current := _header(headings)):
                tables.append(current)
        elif current:
            current.rows.append(row)
            current.totals |= {row} if kind != "Data" else set()
        elif sums := [i for i, x in enumerate(headings) if key_of(x) in ("currenttotal", "total")]:
            label, place = key_of(texts[0]), (row, sums[-1])
            if key_of(section) == "netassetvalue":
                cash = place if label == "cash" else cash
                total = place if label == "total" else total
            elif label == "endingcash" and "base" in texts[1].lower():
                cash = cash or place
    return Statement(tables, cash=cash, total=total)


def _declared_currency(cells: dict[int, list[str]]) -> str | None:
    for texts in cells.values():
        for label, value in itertools.pairwise(texts):
            if value in roles.CURRENCIES and key_of(label) in _BASE:
                return value
    return None
