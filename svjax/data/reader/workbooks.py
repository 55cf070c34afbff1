"""From a workbook, new or old, to cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from svjax.data.reader.grid import CellGrid, Parts
from svjax.data.reader.options import check_file_size
from svjax.exceptions import InputError

_Sheets = Iterator[tuple[str, bool, Iterable[Sequence[object]]]]
"""Each with its name, whether it is visible, and its rows."""
_Page = dict[int, list[str]]
"""Rows of text, by their numbers."""
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/": b"http://schemas.openxmlformats.org/spreadsheetml/2006/",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
    b"http://purl.oclc.org/ooxml/drawingml/": b"http://schemas.openxmlformats.org/drawingml/2006/",
}
"""The namespaces of Excel's "Strict Open XML", with the usual ones that openpyxl knows."""


def workbook_grid(content: bytes, sheet: str | None) -> CellGrid:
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
    sizes = {
        k: sum(bool(re.search(r"\d", "".join(x))) for x in rows.values())
        for k, rows in pages.items()
    }
    if not any(sizes.values()):
        raise InputError("The workbook holds no numbers. If it has formulas, open and save it.")
    name, *rivals = main_parts(sizes)
    grid = _page_grid(pages[name])
    if len(pages) > 1:
        grid.note(f"sheet {name!r} of {len(pages)}")
        readers = {k: partial(_page_grid, page) for k, page in pages.items() if sizes[k]}
        grid.parts = Parts("sheet", name, readers, rivals)
    return grid


def main_parts(sizes: Mapping[str, int]) -> list[str]:
    """The sheets or files that no other dwarfs, as the data do a cover sheet."""
    return [name for name, size in sizes.items() if size >= max(sizes.values()) / 2]


def _xlsx(content: bytes) -> _Sheets:
    import openpyxl

    book = openpyxl.load_workbook(_with_usual_namespaces(content), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record a wrong size
        yield page.title, page.sheet_state == "visible", page.iter_rows(values_only=True)


def _with_usual_namespaces(content: bytes) -> io.BytesIO:
    source = zipfile.ZipFile(io.BytesIO(content))
    copy = io.BytesIO()
    if "_rels/.rels" not in source.namelist() or b"purl.oclc.org" not in source.read("_rels/.rels"):
        return io.BytesIO(content)
    with zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            for strict, usual in _STRICT.items():
                part = part.replace(strict, usual)
            target.writestr(name, re.sub(rb' dateCompatibility="\w+"', b"", part))
    return copy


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


def _as_text(rows: Iterable[Sequence[object]]) -> _Page:
    """The rows as text, without what is empty at the end of a row, and with at most one blank row
    at a time. A style on one far cell would otherwise make a small sheet huge."""
    page: _Page = {}
    width, is_after_text = 1, False
    for number, row in enumerate(rows, 1):
        texts = [_cell_text(value) for value in row] if row.count(None) < len(row) else []
        while texts and not texts[-1]:
            texts.pop()
        if texts or is_after_text:
            page[number], width = texts, max(width, len(texts))
            check_file_size(rows=len(page), columns=width)
        is_after_text = bool(texts)
    return page


def _page_grid(page: _Page) -> CellGrid:
    grid = CellGrid.of_rows(page.values())
    grid.row_numbers = np.array(list(page))
    return grid


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)
