"""From a workbook, new or old, to cells."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence

from svjax.data.reader.grid import Grid
from svjax.data.reader.options import check_size
from svjax.exceptions import InputError

_Sheets = Iterator[tuple[str, bool, Iterable[Sequence[object]]]]
"""Each with its name, whether it is visible, and its rows."""


def workbook_grid(content: bytes, sheet: str | None) -> Grid:
    """The cells of the `sheet`, or else of the first that holds a fair share of the numbers."""
    is_old, names, pages = not content.startswith(b"PK"), [], {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            for name, is_visible, rows in (_xls if is_old else _xlsx)(content):
                names.append(name)
                if name == sheet or (is_visible and sheet is None):
                    pages[name] = _as_text(rows)
    except InputError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise InputError(
            f"This is not a readable {'xls' if is_old else 'xlsx'} workbook ({error}). If it has "
            "a password, remove that; or save it again as xlsx or CSV."
        ) from error
    if sheet is not None and sheet not in names:
        raise InputError(f"There is no sheet {sheet!r}. The sheets are {', '.join(names)}.")
    sizes = {k: sum(bool(re.search(r"\d", "".join(x))) for x in rows) for k, rows in pages.items()}
    if not any(sizes.values()):
        raise InputError("The workbook holds no numbers. If it has formulas, open and save it.")
    name = main_parts(sizes)[0]
    grid = Grid.of_rows(pages[name])
    grid.notes += [f"sheet {name!r} of {len(pages)}"] * (len(pages) > 1)
    return grid


def main_parts(sizes: Mapping[str, int]) -> list[str]:
    """The sheets or files that no other dwarfs, as the data do a cover sheet."""
    return [name for name, size in sizes.items() if size >= max(sizes.values()) / 2]


def _xlsx(content: bytes) -> _Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record a wrong size
        yield page.title, page.sheet_state == "visible", page.iter_rows(values_only=True)


def _xls(content: bytes) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
            return moment.time() if float(cell.value) < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[int(cell.value)]
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and float(cell.value).is_integer()
        return int(cell.value) if is_whole else cell.value

    for page in book.sheets():
        yield page.name, not page.visibility, ([*map(value, row)] for row in page.get_rows())


def _as_text(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    texts, width = [], 1
    for row in rows:
        texts.append([_cell_text(value) for value in row])
        width = max(width, len(row))
        check_size(rows=len(texts), columns=width)
    return texts


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)
