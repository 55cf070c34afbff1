"""One column's numbers in the order of time, with its codes for a missing value taken out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.columns import Column
from svjax.data.reader.grid import MISSING, PLAIN, TEXT
from svjax.data.reader.layout import Table
from svjax.data.reader.numbers import parse_numbers
from svjax.data.reader.options import FileOptions
from svjax.data.reader.result import Finding
from svjax.data.returns import describe_label
from svjax.data.text import matches
from svjax.exceptions import InputError

_NINES = np.sort([float("9" * a + "." + "9" * b) for a in range(2, 10) for b in range(5)])
_OF_CRSP = (-44.0, -55.0, -66.0, -77.0, -88.0)
_LETTER = r"[A-Z]|\.[A-Za-z]"
"""CRSP's codes, also as SAS and Stata write them."""


class ColumnValues(NamedTuple):
    """Oldest first, with NaN where there is none."""

    numbers: np.ndarray
    labels: pd.Index
    rows: np.ndarray
    """As the user counts them."""
    in_percent: bool = False

    def where(self, kept: np.ndarray | slice) -> "ColumnValues":
        """Some of them."""
        return ColumnValues(self.numbers[kept], self.labels[kept], self.rows[kept], self.in_percent)

    def place(self, at: int | np.integer) -> str:
        """The row and date of one, for a message."""
        label = self.labels[at]
        return f"row {self.rows[at]}" + (
            (f" ({describe_label(label)})") if isinstance(label, pd.Timestamp) else ""
        )

    def series(self, name: str) -> pd.Series:
        """The values as a Series, with the labels."""
        return pd.Series(self.numbers, self.labels, name=name, copy=False)


def read_values(
    table: Table, column: Column, options: FileOptions | None = None
) -> tuple[ColumnValues, list[Finding]]:
    """A column's values, and what was found among those in the period of the `options`."""
    grid, calendar = table.grid, table.calendars[column.calendar].in_order
    rows, labels = calendar.rows, calendar.labels
    if not labels.is_unique:
        # A row without the wanted value, such as a dividend's, repeats its date harmlessly.
        kept = (grid.kinds[rows, column.position] > MISSING) | ~labels.duplicated(keep=False)
        rows, labels = rows[kept], labels[kept]
        asset = column.asset if len(table.calendars) > 1 else ""
        _refuse_duplicates(labels, grid.number_of(rows), asset)
    kinds = grid.kinds[rows, column.position]
    is_code = np.zeros(len(rows), bool)
    if (kinds == TEXT).any():
        is_code = matches(grid.cells(rows, column.position), _LETTER)
    given = (kinds > MISSING) & ~is_code
    values = ColumnValues(grid.plain[rows, column.position], labels, grid.number_of(rows))
    if (kinds[given] != PLAIN).any() or (table.marks.given or table.marks.usual) != ".":
        cells = grid.cells(rows[given], column.position)
        found = parse_numbers(cells, values.rows[given], column.name, table.marks)
        values.numbers[given] = found[0]
        values = values._replace(in_percent=found[1])
    if (is_huge := np.abs(values.numbers) > 1e100).any():
        raise InputError(
            f"Row {values.rows[is_huge][0]} of {column.name!r} is infinite, or nearly."
        )

    if column.field == "signed":
        is_code |= values.numbers == 0
        values = values._replace(numbers=np.abs(values.numbers))
    else:
        is_code |= _is_code(values.numbers * 100**values.in_percent)
    values.numbers[is_code] = np.nan
    if options is not None:
        is_code &= options.in_period(labels)
    if not is_code.any():
        return values, []
    first = int(is_code.argmax())
    code = grid.row(rows[first])[column.position]
    return values, [
        Finding(
            "codes",
            f"Column {column.name!r} holds a code for a missing value on {is_code.sum():,} day(s), "
            f"the first {code!r} in {values.place(first)}. Those days are missing.",
        )
    ]


def order_findings(table: Table, column: Column) -> list[Finding]:
    """A warning if the dates neither rise nor fall throughout."""
    calendar = table.calendars[column.calendar]
    if calendar.in_order is calendar or calendar.labels.is_monotonic_decreasing:
        return []
    rising = calendar.labels[1:] > calendar.labels[:-1]
    row = table.grid.number_of(calendar.rows)[1 + (rising != (rising.mean() > 0.5)).argmax()]
    return [
        Finding(
            "order",
            f"The dates are out of order at row {row}, and have been sorted. Check that none is "
            "mistyped, or has its day and month swapped.",
        )
    ]


def _refuse_duplicates(labels: pd.Index, rows: np.ndarray, asset: str) -> None:
    if labels.has_duplicates:
        at = int(labels.duplicated().argmax())
        whose = f" of {asset!r}" if asset else ""
        hint = "" if asset else " If a column tells assets apart, name it with asset_column=."
        raise InputError(
            f"The date {describe_label(labels[at])}{whose} is duplicated, in rows {rows[at - 1]} "
            f"and {rows[at]}, which differ. Keep one row for each date.{hint}"
        )


def _is_code(numbers: np.ndarray) -> np.ndarray:
    """-99.99, -999 and the like, where they lie far outside the other values."""
    if not (
        (numbers <= -44) | (numbers > max(98, 10 * np.fmin.reduce(np.abs(numbers), initial=np.inf)))
    ).any():
        return np.zeros(len(numbers), bool)
    sizes = np.round(np.abs(numbers), 6)
    is_nines = _NINES[np.searchsorted(_NINES, sizes).clip(max=len(_NINES) - 1)] == sizes
    is_of_crsp = np.isin(numbers, _OF_CRSP)
    others = numbers[~(is_nines | is_of_crsp | np.isnan(numbers))]
    if not len(others) or not (is_nines | is_of_crsp).any():
        return is_nines & (numbers < 0)
    largest, lowest = np.abs(others).max(), others.min()
    # In basis points -99 is an ordinary return. In percent nothing comes near -99.99.
    is_low = numbers < np.where(sizes % 1 > 0, 1.0, 1.5) * lowest if lowest < 0 else numbers < 0
    return (is_nines & (is_low | (numbers > 10 * largest))) | (is_of_crsp & (largest < 10))
