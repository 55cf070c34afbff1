"""Tables as files in the format that their names ask for, with users' text kept as text."""

import bz2
import gzip
import io
import lzma
import math
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from svjax.data.files import FilePath, atomic_file
from svjax.exceptions import InputError

_COMPRESSIONS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}
TABLE_FORMATS = (".csv", ".tsv", ".xlsx", ".parquet", *_COMPRESSIONS)
_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".zip", ".feather", ".pdf", ".doc", ".docx", ".png")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def check_format(path: FilePath, offered: tuple[str, ...]) -> None:
    """Raise if the name promises a format that is not among those `offered`."""
    suffix = Path(path).suffix.lower()
    if suffix in (*TABLE_FORMATS[2:], *_OTHER_FORMATS) and suffix not in offered:
        raise InputError(
            f"{path} cannot be written as {suffix}. Use a name that ends in {', '.join(offered)}."
        )


def csv_text(table: pd.DataFrame, separator: str = ",") -> str:
    """CSV in which no name or text cell can be taken for a formula by a spreadsheet."""
    safe = table.rename(index=_as_text, columns=_as_text)
    safe.index.names = [_as_text(name) for name in table.index.names]
    safe = safe.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    return safe.to_csv(sep=separator, lineterminator="\n")


def write_table(table: pd.DataFrame, path: FilePath) -> None:
    """Write one of the `TABLE_FORMATS`. Any other name gets CSV in UTF-8."""
    content = _content(table, Path(path))
    with atomic_file(path) as file:
        file.write(content)


def _content(table: pd.DataFrame, path: Path) -> bytes:
    suffix = path.suffix.lower()
    if suffix in _COMPRESSIONS:
        return _COMPRESSIONS[suffix](_content(table, path.with_suffix("")))
    if suffix == ".parquet":
        return table.rename(columns=str).to_parquet()
    if suffix == ".xlsx":
        return _workbook(table)
    return csv_text(table, "\t" if suffix == ".tsv" else ",").encode()


def _workbook(table: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(table) >= _SHEET_ROWS or table.shape[1] + table.index.nlevels > _SHEET_COLUMNS:
        raise InputError(f"A sheet cannot hold {len(table):,} rows by {table.shape[1]:,}. Use CSV.")
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("svjax")

    def cell(value: object) -> object:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp):
            return value.date() if value == value.normalize() else value.tz_localize(None)
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        text = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", str(value)))
        text.data_type = "s"  # or what starts with = would be a formula
        return text

    sheet.append([*map(cell, [*table.index.names, *table.columns])])
    for row in table.reset_index(allow_duplicates=True).astype(object).itertuples(index=False):
        sheet.append([*map(cell, row)])
    book.save(content)
    return content.getvalue()


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
