"""From the rows of a table of positions to their names and numbers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from svjax.data.reader.grid import MISSING, NUMBER, CellGrid
from svjax.data.reader.numbers import Marks, parse_numbers, proven_decimal_mark
from svjax.data.reader.positions import headings as roles
from svjax.data.reader.positions.headings import CURRENCIES, currency_in, is_local
from svjax.data.reader.positions.tables import PositionTable
from svjax.data.vocabulary import key_of, phrases, printable, words_of
from svjax.exceptions import InputError

_SHORT = phrases("short, s, sell, sold")
_PARTS = phrases("lot, execution, order")


@dataclass
class Line:
    """One row. A number that it lacks is NaN."""

    row: int
    """As the user counts it."""
    names: tuple[str, ...]
    """The ticker first, then any other codes, and then the description."""
    weight: float = math.nan
    value: float = math.nan
    quantity: float = math.nan
    price: float = math.nan
    """Of one unit of the quantity."""
    notional: float = math.nan
    to_base: float = math.nan
    """The worth of one unit of `value_currency` in the book's currency."""
    currency: str | None = None
    """The one in which the holding trades."""
    value_currency: str | None = None
    """That of its value, if that is known to be the holding's own or a named one."""
    asset_class: str = ""
    account: str = ""
    is_plain: bool = False
    """Whether the table has only a name and one number."""
    kind: str = "position"

    @property
    def name(self) -> str:
        """What the book calls it."""
        return self.names[0] if self.names else f"row {self.row}"


class Numbers:
    """Reads a grid's cells with one decimal mark."""

    def __init__(self, grid: CellGrid, decimal: str | None) -> None:
        self.grid = grid
        proven = proven_decimal_mark(grid.flat.filter(grid.kinds.ravel() >= NUMBER))
        self._marks = Marks(decimal, proven or ("," if grid.delimiter == ";" else "."))

    def column(self, rows: list[int], column: int, heading: str) -> tuple[np.ndarray, bool]:
        """NaN where there is no number; and whether the numbers had percent signs."""
        places = np.array(rows)
        has_number = self.grid.kinds[places, column] >= NUMBER
        cells, numbered = self.grid.cells(places[has_number], column), places[has_number]
        values, in_percent = np.full(len(rows), np.nan), False
        if has_number.any():
            values[has_number], in_percent = parse_numbers(
                cells, self.grid.number_of(numbered), heading, self._marks
            )
        if (is_huge := np.abs(values) > 1e100).any():
            row = self.grid.number_of(places[is_huge])[0]
            raise InputError(f"Row {row} of {heading!r} is infinite, or nearly.")
        return values, in_percent

    def cell(self, place: tuple[int, int] | None) -> float:
        """The number at a row and a column, or NaN."""
        return math.nan if place is None else float(self.column([place[0]], place[1], "")[0][0])


def read_lines(table: PositionTable, numbers: Numbers) -> Iterator[Line]:
    """Every row that is a holding or a sum. Titles and footers are ignored."""
    grid, columns = numbers.grid, _Columns(table, numbers)
    section = table.title
    for place, row in enumerate(table.rows):
        cells = [
            printable(text) if kind > MISSING or text == "NA" else ""  # NA is a ticker
            for text, kind in zip(grid.row(row), grid.kinds[row], strict=True)
        ]
        line = columns.line(cells, place, int(grid.number_of(np.array([row]))[0]))
        if columns.text(cells, "detail").lower() in _PARTS:
            continue
        if np.isnan([line.weight, line.value, line.quantity]).all():
            if _is_a_holding(line, cells, columns):
                raise InputError(
                    f"Row {line.row} ({line.name!r}) has no {columns.size}. Give it a number, or "
                    "delete it."
                )
            if line.names and re.fullmatch(r"[A-Z.\-]{1,6}", line.name):
                grid.note(f"{line.name!r} has no {columns.size}, and is not counted")
            section = next(filter(None, cells), "") if sum(map(bool, cells)) == 1 else section
            continue
        line.asset_class = line.asset_class or (section if len(words_of(section)) <= 4 else "")
        line.kind = "total" if row in table.totals else line.kind
        yield line


def _is_a_holding(line: Line, cells: list[str], columns: "_Columns") -> bool:
    """Whether a row without numbers has a name where others have theirs, and is no sentence."""
    if not line.names or len(words_of(line.name)) > 2 or line.name.endswith((":", ".")):
        return False
    if line.is_plain:
        return bool(columns.text(cells, columns.size)) or line.name.isupper()
    return len(line.names) > 1 and line.name.isupper()


class _Columns:
    """The columns that a table's lines are read from."""

    def __init__(self, table: PositionTable, numbers: Numbers) -> None:
        self._table, grid = table, numbers.grid
        kinds = grid.kinds[table.rows]
        has_numbers = np.count_nonzero(kinds >= NUMBER, axis=0)
        self._places = dict(table.columns)
        for role in (*roles.SIZING, "price"):
            found = self._places.get(role, [])
            self._places[role] = [x for x in found if has_numbers[x]]
            if role == roles.QUANTITY:  # "Holding" heads names too
                names = [x for x in found if not has_numbers[x] and (kinds[:, x] > MISSING).any()]
                self._places[roles.NAME] = [*self._places.get(roles.NAME, []), *names]
        if table.is_plain and self._places[roles.QUANTITY]:
            self._take_fractions_as_weights(numbers)
        # A value in the account's currency comes before one in each holding's own.
        values = sorted(self._places[roles.VALUE], key=lambda x: _rank(table.headings[x]))
        self._places[roles.VALUE] = values + self._places[roles.LOCAL_VALUE]
        self.size = next((x for x in roles.SIZING if self._places[x]), roles.WEIGHT)
        self._numbers = {
            role: numbers.column(table.rows, places[0], table.headings[places[0]] or role)
            for role in (*roles.SIZING, "price", "notional", "multiplier", "to base")
            if (places := self._places.get(role))
        }
        named = {x for role in roles.NAMING for x in self._places.get(role, ())}
        holdings = np.array(table.rows)[(kinds >= NUMBER).any(axis=1)]
        self._drop_the_funds_own_name(grid, holdings)
        self._check_is_of_one_day(grid, holdings)
        codes = {
            x: set(grid.cells(holdings, x).to_pylist()) - {"", "-", "--"}
            for x in set(range(grid.width)) - named
        }
        self._currencies = {
            x: found
            for x, found in codes.items()
            if found and {*map(str.upper, found)} <= CURRENCIES
        }

    def _take_fractions_as_weights(self, numbers: Numbers) -> None:
        """Under a heading such as "Position"; and under "Shares" too, if they sum to 1."""
        (place,) = self._places[roles.QUANTITY]
        heading = self._table.headings[place]
        sizes = np.nan_to_num(numbers.column(self._table.rows, place, heading)[0])
        may_be_weights = np.abs(sizes).sum() <= 10 and not roles.says_quantity(heading)
        if (sizes % 1).any() and (may_be_weights or abs(sizes.sum() - 1) < 0.005):
            self._places |= {roles.WEIGHT: [place], roles.QUANTITY: []}

    def _drop_the_funds_own_name(self, grid: CellGrid, rows: np.ndarray) -> None:
        """A column that names the same thing in every row tells no holdings apart."""
        places = [x for role in roles.NAMING for x in self._places.get(role, ())]
        varying = {x for x in places if len(grid.cells(rows, x).unique()) > 1}
        for role in roles.NAMING if varying else ():
            self._places[role] = [x for x in self._places.get(role, ()) if x in varying]

    def _check_is_of_one_day(self, grid: CellGrid, rows: np.ndarray) -> None:
        """Lots have dates too, but they do not list most names again on each."""
        names = [x for role in roles.NAMING for x in self._places.get(role, ())]
        if "date" not in self._places or not names:
            return
        by_day = defaultdict(set)
        pairs = (grid.cells(rows, x).to_pylist() for x in (self._places["date"][0], names[0]))
        for day, name in zip(*pairs, strict=True):
            by_day[day].add(name)
        if len(by_day) > 1 and len(set.intersection(*by_day.values())) > 1:
            first, *_, last = by_day
            raise InputError(
                f"The table lists the holdings on {len(by_day):,} dates, from {first} to {last}. "
                "Keep the rows of one."
            )

    def text(self, cells: list[str], role: str) -> str:
        """The first of the row's cells that has this role."""
        return next((cells[x] for x in self._places.get(role, ()) if cells[x]), "")

    def line(self, cells: list[str], place: int, row: int) -> Line:
        """The row at this `place` in the table."""

        def number(role: str) -> float:
            return float(self._numbers[role][0][place]) if role in self._numbers else math.nan

        names = [cells[x] for role in roles.NAMING for x in self._places.get(role, ())]
        sizes = [number(x) for x in (roles.WEIGHT, roles.VALUE, roles.QUANTITY, "notional")]
        if key_of(self.text(cells, "side")) in _SHORT or sizes[2] < 0:
            sizes = [-abs(x) for x in sizes]
        weight, value, quantity, notional = sizes
        if not any(names) and not self._table.is_plain:  # a sum may have its label anywhere
            names = [x for x in cells[:2] if any(map(str.isalpha, x))][:1]
        currency, value_currency = self._currency(cells)
        return Line(
            row,
            tuple(dict.fromkeys(filter(None, names))),
            weight * self._weight_unit,
            value,
            quantity,
            number("price") * np.nan_to_num(number("multiplier"), nan=1.0),
            notional,
            number("to base"),
            currency,
            value_currency,
            self.text(cells, "class"),
            self.text(cells, "account"),
            self._table.is_plain,
        )

    @property
    def _weight_unit(self) -> float:
        """0.01 if the weights are in percent without a sign."""
        if roles.WEIGHT not in self._numbers or self._numbers[roles.WEIGHT][1]:
            return 1.0
        weights = self._numbers[roles.WEIGHT][0]
        gross, net = np.nansum(np.abs(weights)), np.nansum(weights)
        heading = self._table.headings[self._places[roles.WEIGHT][0]]
        if roles.PERCENT.intersection(words_of(heading)):
            return 0.01 if gross > 3 or np.nanmax(np.abs(weights)) > 1 else 1.0
        if heading:
            return 0.01 if gross > 10 and np.nanmax(np.abs(weights)) <= 101 else 1.0
        return 0.01 if abs(net - 100) < 0.5 else 1.0

    def _currency(self, cells: list[str]) -> tuple[str | None, str | None]:
        """The holding's own, and that of its value."""
        headings = self._table.headings
        varying = sorted(self._currencies, key=lambda x: -len(self._currencies[x]))
        codes = [{"GBp": "GBX"}.get(cells[x], cells[x].upper()) or None for x in varying]
        own = codes[0] if codes else None
        if not self._places[roles.VALUE]:
            return own, None
        column = self._places[roles.VALUE][0]
        if is_local(headings[column]):
            return own, own
        if named := currency_in(headings[column]):
            return own, named
        if "base" in words_of(headings[column]) or (codes and is_local(headings[varying[-1]])):
            return own, None
        written = currency_in(cells[column])
        return own or written, codes[-1] if codes else written


def _rank(heading: str) -> tuple[bool, bool]:
    words = words_of(heading)
    return not (currency_in(heading) or "base" in words), len(words) == 1 and "value" not in words
