"""`svjax.read_returns` and `read_measure`: from a file as it was downloaded to numbers."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from svjax.data import numbers, prices
from svjax.data.columns import Column
from svjax.data.dates import parse_dates
from svjax.data.layout import Table, find_table
from svjax.data.measure_columns import MeasureChoice, lone_measure_columns, select_with_measures
from svjax.data.measures import without_zeros
from svjax.data.ranges import bar_variances
from svjax.data.returns import describe_label
from svjax.data.sources import Source, read_grid, source_name
from svjax.exceptions import InputError, check_choice, warn


@dataclass(frozen=True)
class FileOptions:
    """What the user says about a file. None leaves it to be worked out."""

    kind: str | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, ("prices", "returns"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")


@dataclass
class Reading:
    """The series of one file, and all there is to say about how they were read."""

    source: str
    series: dict[str, pd.Series] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    """Why each column that is not in `series` could not be read."""
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """By series; those about the whole file are under ""."""
    measures: dict[str, pd.Series] = field(default_factory=dict)
    """The daily measure of variance of each series that has one, if that was asked for."""
    decimals: set[str] = field(default_factory=set)
    """The series in which 0.01 is known to be 1%."""

    def description(self) -> str:
        """One line on which columns were used, and how."""
        return f"Read {self.source}: {'; '.join(self.notes)}."

    def all_warnings(self) -> list[str]:
        """The warnings of the file and of every series."""
        return [message for messages in self.warnings.values() for message in messages]

    def warnings_of(self, name: str) -> list[str]:
        """The warnings of the file and of one series."""
        return self.warnings.get("", []) + self.warnings.get(name, [])

    def frame(self) -> pd.DataFrame:
        """The series side by side, or the error of the first that failed."""
        for message in self.failures.values():
            raise InputError(f"{self.source}: {message}")
        return pd.concat(self.series, axis=1, sort=True)


def read_returns(
    source: Source,
    column: str | None = None,
    kind: str | None = None,
    *,
    columns: Sequence[str] | str | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read returns, oldest first, from a file of prices or returns.

    Prices become decimal log returns, and the return after a missing price spans the gap. Returns
    are kept as they are, except that "0.53%" is 0.0053. One line on standard error says how the
    file was read; each option overrides one guess.

    Args:
        source: The path of a CSV, TSV, xlsx or Parquet file, "-" for standard input, or an open
            file.
        column: The column or ticker to read, in any letter case. The result is a Series.
        kind: "prices" or "returns".
        columns: Several names, or "all". The result is a DataFrame aligned on dates, with NaN
            where a series has no value.
        date_column: The column of the dates.
        dayfirst: Whether 01/02/2024 is the first of February.
        date_format: A `strptime` format, for dates that are not recognised.
        decimal: The decimal mark, "." or ",".
        delimiter: The character between the cells of a text file.
        encoding: The encoding of a text file.
        sheet: The sheet of a workbook.
        quiet: Leave out the line on standard error. Warnings are still issued.
    """
    if column is not None and columns is not None:
        raise InputError("Give column= for one series or columns= for several, not both.")
    wanted = [columns] if isinstance(columns, str) and columns != "all" else columns
    if wanted is not None and len(wanted) == 0:
        raise InputError("columns= is empty. Name some columns, or use columns='all'.")
    options = FileOptions(
        kind, date_column, dayfirst, date_format, decimal, delimiter, encoding, sheet
    )
    reading = read_file(source, wanted if column is None else [column], options)
    frame = reading.frame()
    if not quiet:
        print(reading.description(), file=sys.stderr)
    for message in reading.all_warnings():
        warn(message)
    return frame.iloc[:, 0] if columns is None else frame


def read_measure(
    source: Source,
    column: str | None = None,
    *,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> pd.Series:
    """Read a daily measure of variance, oldest first, for `measure=`.

    By default it is the `range_variance` of the file's open, high, low and close, or else a column
    named as a realized variance. A day without one is NaN.

    Args:
        source: As for `read_returns`, as are the options.
        column: A column of variances in any units, or the ticker whose highs and lows to take.
    """
    options = FileOptions(
        None, date_column, dayfirst, date_format, decimal, delimiter, encoding, sheet
    )
    reading = Reading(source_name(source))
    try:
        grid = read_grid(source, encoding, delimiter, sheet)
        table = find_table(grid, date_column, date_format)
        chosen = lone_measure_columns(table.columns, column)
        rows, notes = _rows_by_label(table, chosen, options, reading)
        cells = _Cells(table, rows, decimal, _file_decimal(table, grid.delimiter))
        way = _add_measure(reading, "", chosen, cells)
    except InputError as error:
        raise InputError(f"{reading.source}: {error}") from error.__cause__
    measure = reading.measures[""]
    reading.notes = [way, f"{measure.count():,} days", *notes, *table.notes, *grid.notes]
    if not quiet:
        print(reading.description(), file=sys.stderr)
    for message in reading.all_warnings():
        warn(message)
    return measure


def read_file(
    source: Source,
    wanted: Sequence[str] | str | None,
    options: FileOptions,
    measure: MeasureChoice | None = None,
) -> Reading:
    """Read the `wanted` columns. A fault in one column is recorded, and spares the others."""
    reading = Reading(source_name(source))
    try:
        grid = read_grid(source, options.encoding, options.delimiter, options.sheet)
        table = find_table(grid, options.date_column, options.date_format)
        chosen, measured = select_with_measures(table.columns, wanted, options.kind, measure)
        rows, order_notes = _rows_by_label(table, list(chosen.values()), options, reading)
    except InputError as error:
        raise InputError(f"{reading.source}: {error}") from error.__cause__

    cells = _Cells(table, rows, options.decimal, _file_decimal(table, grid.delimiter))
    ways: dict[str, list[str]] = {}
    of_measures: list[str | None] = []
    for name, column in chosen.items():
        try:
            way = _add_series(reading, name, column, *cells.numbers(column), rows, options.kind)
            if name in measured:
                of_measures.append(_try_measure(reading, name, measured[name], cells, measure))
            ways.setdefault(way, []).append(column.name)
        except InputError as error:
            reading.series.pop(name, None)
            reading.failures[name] = str(error)

    reading.notes = [f"{_columns(names)} as {way}" for way, names in ways.items()]
    reading.notes += dict.fromkeys(filter(None, of_measures))
    reading.notes += [*_extent(list(reading.series.values())), *order_notes]
    reading.notes += ["decimal comma"] * ((options.decimal or cells.file_decimal) == ",")
    reading.notes += table.notes + grid.notes
    return reading


class _Cells(NamedTuple):
    table: Table
    rows: pd.Series
    decimal: str | None
    file_decimal: str | None

    def numbers(self, column: Column) -> tuple[pd.Series, bool]:
        """A column's values in the order of time, and whether they were in percent."""
        cells = self.table.cells.loc[self.rows.to_numpy(), column.position]
        values, in_percent = numbers.parse_numbers(
            cells, column.name, self.decimal, self.file_decimal
        )
        return values.set_axis(self.rows.index), in_percent


def _file_decimal(table: Table, delimiter: str | None) -> str | None:
    sample = pd.Series(table.cells.iloc[:50][[c.position for c in table.columns]].stack())
    proven = numbers.proven_decimal_mark(sample.reset_index(drop=True))
    return proven or ("." if delimiter in (",", None) else None)


def _add_measure(reading: Reading, name: str, columns: list[Column], cells: _Cells) -> str:
    """Add the measure in these columns to `reading`, and say how it was made."""
    values = pd.concat([cells.numbers(column)[0] for column in columns], axis=1)
    if len(columns) > 1:
        (measure, warnings), way = bar_variances(values), "highs and lows"
    else:
        measure, warnings = without_zeros(values.iloc[:, 0].rename(columns[0].name))
        way = f"column {columns[0].name!r}"
    reading.warnings.setdefault(name, []).extend(warnings)
    reading.measures[name] = measure
    return f"{way} as the daily measure of variance"


def _try_measure(
    reading: Reading, name: str, columns: list[Column], cells: _Cells, choice: MeasureChoice | None
) -> str | None:
    """`_add_measure`; but one that the user did not ask for may not stop the work."""
    if choice and choice.is_required:
        return _add_measure(reading, name, columns, cells)
    try:
        way = _add_measure(reading, name, columns, cells)
    except InputError as error:
        reading.warnings[name].append(f"The returns are used without a measure. {error}")
        return None
    if reading.measures[name].reindex(reading.series[name].index).count():
        return way
    del reading.measures[name]
    return None


def _rows_by_label(
    table: Table, columns: list[Column], options: FileOptions, reading: Reading
) -> tuple[pd.Series, list[str]]:
    """The row numbers in the order of time, indexed by date or by position; and notes."""
    if table.dates is None:
        return pd.Series(table.cells.index), ["no dates, so taken as oldest first"]
    dates, notes = parse_dates(table.dates, options.dayfirst, options.date_format)
    rows = pd.Series(table.cells.index, index=dates)
    if dates.has_duplicates:
        # A row without any wanted value, such as a dividend's, repeats its date harmlessly.
        cells = table.cells[[column.position for column in columns]]
        rows = rows[~cells.apply(numbers.is_missing).all(axis=1).to_numpy()]
    if rows.index.has_duplicates:
        date = rows.index[rows.index.duplicated()][0]
        first, second = rows[date].iloc[:2]
        raise InputError(
            f"The date {describe_label(date)} is duplicated, in rows {first} and {second}. Keep "
            "one row for each date, and give each asset its own column."
        )
    if rows.index.is_monotonic_increasing:
        return rows, notes
    if not rows.index.is_monotonic_decreasing:
        rising = rows.index[1:] > rows.index[:-1]
        row = rows.iloc[1 + (rising != (rising.mean() > 0.5)).argmax()]
        reading.warnings[""] = [
            f"The dates are out of order at row {row}, and have been sorted. Check that none is "
            "mistyped, or has its day and month swapped."
        ]
    return rows.sort_index(), [*notes, "sorted to oldest first"]


def _add_series(
    reading: Reading,
    name: str,
    column: Column,
    values: pd.Series,
    in_percent: bool,
    rows: pd.Series,
    kind: str | None,
) -> str:
    """Add the returns of one column to `reading`, and say how they were made."""
    known = values.dropna()
    if len(known) < 2:
        raise InputError(f"Column {column.name!r} has fewer than two values.")
    if (kind or prices.guess_kind(known.to_numpy(), name, column.kind, in_percent)) == "prices":
        returns, way = prices.log_returns(known, rows, name), "prices, turned into log returns"
        checks = [prices.suspected_splits, prices.stale_runs, prices.long_gaps]
    else:
        returns = values.loc[known.index[0] : known.index[-1]]
        way = "percent returns, divided by 100" if in_percent else "returns, unchanged"
        checks = [prices.stale_runs]
    reading.decimals |= {name} if way != "returns, unchanged" else set()
    reading.warnings[name] = [text for check in checks for text in check(returns, rows, name)]
    reading.series[name] = returns.rename(name)
    return way


def _columns(names: list[str]) -> str:
    if len(names) > 4:
        return f"{len(names)} columns, {names[0]!r} to {names[-1]!r},"
    return f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"


def _extent(series: list[pd.Series]) -> list[str]:
    if not series:
        return []
    count = f"{'up to ' * (len(series) > 1)}{max(x.count() for x in series):,} returns"
    if not isinstance(series[0].index, pd.DatetimeIndex):
        return [count]
    first, last = min(x.index[0] for x in series), max(x.index[-1] for x in series)
    return [f"{count} from {describe_label(first)} to {describe_label(last)}"]
