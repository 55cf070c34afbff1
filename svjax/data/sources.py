"""From a file of any supported format to a grid of text cells."""

import codecs
import csv
import datetime
import gzip
import io
import os
import re
import sys
import warnings
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.exceptions import InputError

MOST_ROWS = 5_000_000
MOST_BYTES = 500_000_000
MOST_CELLS = 100_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WHITESPACE = r"\s+"


if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

Source = FilePath | IO[bytes] | IO[str]
"""A path, "-" for standard input, or an open file."""


@dataclass
class Grid:
    """Stripped text cells. The index is each row's number in the file, counted from 1."""

    cells: pd.DataFrame
    delimiter: str | None = None
    """None for a workbook or a Parquet file."""
    notes: list[str] = field(default_factory=list)


def source_name(source: Source) -> str:
    """How messages refer to a path, "-", or an open file."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def read_grid(
    source: Source, encoding: str | None, delimiter: str | None, sheet: str | None
) -> Grid:
    """The cells of a text, xlsx or Parquet file. The content decides the format, not the name."""
    content = _read_bytes(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        grid = _workbook(content, sheet)
    elif sheet is not None:
        raise InputError("sheet= (--sheet) applies to xlsx workbooks only.")
    elif isinstance(content, str):
        grid = _delimited(content, delimiter)
    elif content.startswith(b"PAR1"):
        grid = _parquet(content)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or an encrypted workbook. Save it as .xlsx or CSV.")
    else:
        text, notes = _decode(content, encoding)
        grid = _delimited(text, delimiter)
        grid.notes += notes
    cells = grid.cells.fillna("").apply(lambda column: column.str.strip(" \t\xa0\u200b\ufeff"))
    filled = cells != ""
    grid.cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.cells.empty:
        raise InputError("The file is empty.")
    return grid


def _read_bytes(source: Source) -> bytes | str:
    content: bytes | str
    try:
        if isinstance(source, str | os.PathLike) and source != "-":
            path = os.path.expanduser(source)
            _check_size(size=os.path.getsize(path))
            with open(path, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        else:
            stream = getattr(sys.stdin, "buffer", sys.stdin) if isinstance(source, str) else source
            if not hasattr(stream, "read"):
                raise InputError(f"Expected a path or an open file; got {type(source).__name__}.")
            content = stream.read(MOST_BYTES + 1)
        if isinstance(content, bytes) and content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The file cannot be read: {reason}. Check the path.") from error
    _check_size(size=len(content))
    return content


def _check_size(size: int = 0, rows: int = 0, columns: int = 1) -> None:
    if size > MOST_BYTES or rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(
            f"The input is beyond the limit of {MOST_ROWS:,} rows, {MOST_CELLS:,} cells or "
            f"{MOST_BYTES // 10**6} MB. Keep fewer rows or columns, or a lower frequency."
        )


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    if encoding is None:
        encoding = next(
            (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None
        )
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), []
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"The file cannot be decoded as {encoding}: {error}. Set encoding= (--encoding)."
            ) from None
    # Code pages agree on digits, so a wrong guess can garble a name but never a number.
    return content.decode("cp1252", errors="replace"), ["decoded as Windows-1252"]


def _delimited(text: str, delimiter: str | None) -> Grid:
    _check_size(rows=max(text.count("\n"), text.count("\r")))
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    text = re.sub("\r\r\n|\r\n?", "\n", text) if "\r" in text else text
    if "\x00" in text or re.match(r"\s*(<!doctype|<html|<\?xml|[\[{]\s*[\"{\[])", text[:200], re.I):
        raise InputError(
            "This is not a table: it looks like a web page, JSON or a binary file. "
            "Use CSV, TSV, xlsx or Parquet."
        )
    if not text.strip():
        raise InputError("The file is empty.")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    lines = text.rstrip("\n").split("\n")
    delimiter = {"tab": "\t", r"\t": "\t", " ": _WHITESPACE}.get(delimiter or "", delimiter)
    delimiter = delimiter or _guess_delimiter(lines)
    if delimiter == _WHITESPACE:
        width = max(len(line.split()) for line in lines)
    elif len(delimiter) == 1:
        width = 1 + max(line.count(delimiter) for line in lines)
    else:
        raise InputError(f"delimiter= (--delimiter) must be one character; got {delimiter!r}.")
    _check_size(rows=len(lines), columns=width)
    try:
        cells = pd.read_csv(
            io.StringIO(text), sep=delimiter, names=range(width), dtype=str, na_filter=False,
            skip_blank_lines=False, skipinitialspace=True, index_col=False,
        )  # fmt: skip
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        cells = None
    if cells is None or (len(cells) < len(lines) and _swallowed_rows(cells)):
        row = next((i for i, line in enumerate(lines, 1) if line.count('"') % 2), len(lines))
        raise InputError(f"Row {row} opens a quotation mark that it does not close. Remove it.")
    return Grid(cells.set_axis(range(1, len(cells) + 1)), delimiter)


def _swallowed_rows(cells: pd.DataFrame) -> bool:
    """Whether a quoted cell runs on over lines that start like data."""
    return any(cells[column].str.contains(r"\n[-+\"]?\d").any() for column in cells)


def _guess_delimiter(lines: list[str]) -> str:
    sample = [line for line in lines[:200] + lines[200 :: len(lines) // 200 + 1] if line.strip()]
    numeric = [line for line in sample if re.search(r"\d", line)] or sample
    # A comma may be part of a number, so the other delimiters come first.
    for candidate in "\t;|,":
        try:
            rows = list(csv.reader(numeric, delimiter=candidate))
        except csv.Error:
            continue
        if candidate == "\t":
            rows = [[cell for cell in row if cell.strip()] for row in rows]
        if Counter(map(len, rows)).most_common(1)[0][0] > 1:
            return ";" if candidate == "," and _is_one_column(sample, numeric) else candidate
    two_values = re.compile(r"\s*\S*\d\S*(\s+\S+)*\s+[-+]?\d*[.,]\d\S*\s*")
    spaced_thousands = re.compile(r"\s*\d{1,3}(\s\d{3})+([.,]\d*)?\s*")
    spaced = sum(
        bool(two_values.fullmatch(x)) > bool(spaced_thousands.fullmatch(x)) for x in numeric
    )
    return _WHITESPACE if spaced > len(numeric) / 2 else ";"


def _is_one_column(sample: list[str], numeric: list[str]) -> bool:
    """Whether the commas are decimal marks or thousands separators in a lone column."""
    number = re.compile(r"[^\w,]*(\d[\d. ]*,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+\.\d*)[^\w,]*")
    if sum(bool(number.fullmatch(line)) for line in numeric) <= len(numeric) / 2:
        return False
    headers = [line for line in sample[:10] if re.search(r"[^\W\deE_]", line)]
    if headers:
        return "," not in headers[-1]
    firsts = [line.split(",")[0] for line in numeric[:200]]
    # Whole numbers that rise from row to row are more likely a column of labels.
    return not (all(map(str.isdecimal, firsts)) and all(np.diff(list(map(float, firsts))) > 0))


def _workbook(content: bytes, sheet: str | None) -> Grid:
    import openpyxl

    try:
        _check_size(size=sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                names = ", ".join(book.sheetnames)
                raise InputError(f"There is no sheet {sheet!r}. The sheets are {names}.")
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            pages = {
                page.title: _rows(page) for page in (visible if sheet is None else [book[sheet]])
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"This is a zip archive, but not a readable xlsx workbook ({error}). "
            "Unpack it, or save it again as xlsx or CSV."
        ) from error
    # A cover sheet has few digits. Take the first sheet that is not dwarfed by another.
    sizes = {k: sum(bool(re.search(r"\d", "".join(x))) for x in rows) for k, rows in pages.items()}
    if not any(sizes.values()):
        raise InputError("The workbook holds no numbers. If it has formulas, open and save it.")
    name = next(name for name, size in sizes.items() if size >= max(sizes.values()) / 2)
    notes = [f"sheet {name!r} of {len(pages)}"] if len(pages) > 1 else []
    width = max(map(len, pages[name]))
    rows = [row + [""] * (width - len(row)) for row in pages[name]]
    return Grid(pd.DataFrame(rows, index=range(1, len(rows) + 1)), None, notes)


def _rows(page: "Worksheet") -> list[list[str]]:
    page.reset_dimensions()  # some programs record a wrong size
    rows, width = [], 1
    for row in page.iter_rows(values_only=True):
        rows.append([_cell_text(value) for value in row])
        width = max(width, len(row))
        _check_size(rows=len(rows), columns=width)
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)


def _parquet(content: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        _check_size(rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Export it again.") from error
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    header = frame.columns.to_frame(index=False).astype(str).T
    body = frame.set_axis(range(frame.shape[1]), axis=1)
    cells = pd.concat([header, body.astype(str).where(body.notna(), "")])
    return Grid(cells.set_axis(range(1 - len(header), len(body) + 1)))
