"""`svjax.read_returns` and `svjax.read_measure`."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import sys
from collections.abc import Sequence

import pandas as pd

from svjax.data.files import FilePath
from svjax.data.reader.containers import Source
from svjax.data.reader.options import FileOptions
from svjax.data.reader.reading import read_lone_measure
from svjax.data.reader.result import Reading
from svjax.data.reader.several import is_several, read_files
from svjax.exceptions import InputError, announce


def read_returns(
    source: Source | Sequence[FilePath],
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
    table: int | None = None,
    asset_column: str | None = None,
    skip_nonpositive: bool = False,
) -> pd.Series | pd.DataFrame:
    r"""Read returns, oldest first, from a file or a frame of prices or returns.

    Prices become decimal log returns, and the return after a missing price spans the gap. Returns
    are kept as they are, except that "0.53%" is 0.0053. One line on standard error says how the
    file was read; each option overrides one guess.

    Args:
        source: The path of a text, Excel or Parquet file, packed or not; "-" for standard input; an
            open file; or a pandas or polars frame or Series, which is read as a file would be.
            A folder or a list of paths gives a DataFrame, in which AAPL.csv is the column AAPL.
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
        sheet: The sheet of a workbook, or the file in a zip archive.
        quiet: Leave out the line on standard error. Warnings are still issued.
        table: Which of several tables in one file, from 1.
        asset_column: In a long table, the column that tells the assets apart; or "none".
        skip_nonpositive: Whether to skip days with a price of zero or below, and not refuse them.

    Returns:
        A Series of log returns, indexed by date. With `columns`, a folder or several files, a
        DataFrame with one column for each series.

    Raises:
        InputError: If the file is ambiguous or holds a bad row. The message names the row, or the
            option that settles the question.

    Examples:
        >>> import io, svjax as sv
        >>> file = io.StringIO("Date,Close\n2024-03-04,100\n2024-03-05,101\n2024-03-06,99")
        >>> sv.read_returns(file, quiet=True).round(4).tolist()
        [0.01, -0.02]
    """
    if column is not None and columns is not None:
        raise InputError("Give column= for one series or columns= for several, not both.")
    wanted = [columns] if isinstance(columns, str) and columns != "all" else columns
    if wanted is not None and len(wanted) == 0:
        raise InputError("columns= is empty. Name some columns, or use columns='all'.")
    options = FileOptions(
        kind, date_column, dayfirst, date_format, decimal, delimiter, encoding, sheet,
        table, asset_column, skip_nonpositive,
    )  # fmt: skip
    if column is None and columns is None and is_several(source):
        columns = wanted = "all"
    reading = read_files(source, wanted if column is None else [column], options)
    frame = reading.frame()
    _describe(reading, quiet)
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
    table: int | None = None,
    asset_column: str | None = None,
) -> pd.Series:
    r"""Read a daily measure of variance from a file or a frame, for use as `measure=`.

    By default the measure is the `range_variance` of the file's open, high, low and close. If the
    file has none, it is a column whose name marks a realized variance.

    Args:
        source: The file or the frame, as for `read_returns`.
        column: A column of variances, or the asset whose measure to take.
        date_column: The column of the dates.
        dayfirst: Whether 01/02/2024 is the first of February.
        date_format: A `strptime` format, for dates that are not recognised.
        decimal: The decimal mark, "." or ",".
        delimiter: The character between the cells of a text file.
        encoding: The encoding of a text file.
        sheet: The sheet of a workbook, or the file in a zip archive.
        quiet: Leave out the notes on standard error. Warnings are still issued.
        table: Which of several tables in one file, from 1.
        asset_column: In a long table, the column that tells the assets apart; or "none".

    Returns:
        The variances by date, oldest first. A day without one is NaN. A column keeps its own units,
        and highs and lows give the variance of decimal returns.

    Examples:
        >>> import io, svjax as sv
        >>> file = io.StringIO("date,rv5\n2024-03-04,0.00010\n2024-03-05,0.00025")
        >>> sv.read_measure(file, quiet=True).tolist()
        [0.0001, 0.00025]
    """
    options = FileOptions(
        None, date_column, dayfirst, date_format, decimal, delimiter, encoding, sheet,
        table, asset_column,
    )  # fmt: skip
    reading = read_lone_measure(source, column, options)
    _describe(reading, quiet)
    return reading.measures[""]


def _describe(reading: Reading, quiet: bool) -> None:
    if not quiet:
        print(reading.description(), file=sys.stderr)
    announce(reading.all_warnings(), quiet)
