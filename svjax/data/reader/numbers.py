"""Numbers as people and spreadsheets write them."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from svjax.data.text import Cells, contains, matches, plain_floats, replaced
from svjax.exceptions import InputError

_MISSING = (
    r"(?i)|\.{1,3}|-{1,3}|[\x{2013}\x{2014}\x{ff0d}]|null|none|nan|nat|na|<na>|n/a|n\.a\.|nd|n/d"
    r"|\\N|#n/a(?: .*)?|#na|#nv"
)
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR|kr|zł|Kč"
_CURRENCY = f"(?:US|AU|CA|HK|NZ|[ACRS])?[$€£¥₹₩₽₺元円원]|{_CODES}"
_GROUPING = " \xa0\u202f\u2009'\u2019"
_MARKS = {".": ",", ",": "."}


class Marks(NamedTuple):
    """What is known of the decimal mark."""

    given: str | None
    """By the user."""
    usual: str | None
    """For a column that does not show its own."""


def is_missing(cells: Cells) -> np.ndarray:
    """Which cells say that there is no value."""
    return matches(cells, _MISSING)


def is_number(cells: Cells) -> np.ndarray:
    """Which cells are numbers, with either decimal mark."""
    bare = _bare(cells)
    return _fits(bare, ".") | _fits(bare, ",")


def proven_decimal_mark(cells: Cells) -> str | None:
    """The decimal mark that more of the cells fit, if they tell the two apart."""
    bare = _bare(cells)
    points, commas = (int(_fits(bare, mark).sum()) for mark in _MARKS)
    return None if points == commas else "." if points > commas else ","


def parse_numbers(
    cells: Cells, rows: np.ndarray, name: str, marks: Marks
) -> tuple[np.ndarray, bool]:
    """Cells that are not missing as floats, and whether they had percent signs.

    `rows` and `name` say where they stand, for messages.
    """
    bare = _bare(cells)
    decimal = (
        marks.given or proven_decimal_mark(bare) or marks.usual or _only_mark(bare, rows, name)
    )
    wrong = ~_fits(bare, decimal)
    if wrong.any():
        at, more = int(wrong.argmax()), int(wrong.sum()) - 1
        other_mark = _fits(bare[at : at + 1], _MARKS[decimal]).all()
        raise InputError(
            f"Row {rows[at]} of column {name!r} holds {cells[at].as_py()[:40]!r}, which is not a "
            "number"
            + (f" with the decimal mark {decimal!r}" if other_mark else "")
            + (f" (and {more} more like it)" if more else "")
            + ". Correct it, or leave the cell empty if the value is missing."
        )
    ungrouped = replaced(bare, f"[{_GROUPING}{_MARKS[decimal]}]", "")
    values = plain_floats(pc.replace_substring(ungrouped, ",", "."))
    percent = contains(cells, "[%\uff05]")
    unmarked = ~percent & (values != 0)
    if percent.any() and unmarked.any():
        raise InputError(
            f"Column {name!r} has a percent sign in row {rows[percent.argmax()]} but none in row "
            f"{rows[unmarked.argmax()]}. Write all its values the same way."
        )
    return (values / 100, True) if percent.any() else (values, False)


def _bare(cells: Cells) -> Cells:
    """The cells without currency and percent signs or a spreadsheet's text marks, and with a plain
    minus."""
    if not contains(cells, r"[^0-9.,eE+-]|-$").any():
        return cells
    if contains(cells, "[\uff01-\uffe6]").any():  # the full-width forms of East Asian text
        cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, replacement in (
        (r"^=?[\"']|\"$", ""),
        ("[\u2212\u2013\u2012]", "-"),
        (f"[{_GROUPING}]*(?:{_CURRENCY}|%)[{_GROUPING}]*", ""),
        (r"^\((.+)\)$", r"-\1"),
        (r"^([^-]+)-$", r"-\1"),
    ):
        cells = replaced(cells, pattern, replacement)
    return cells


def _fits(bare: Cells, decimal: str) -> np.ndarray:
    separator = f"[{_GROUPING}{_MARKS[decimal]}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{2,3}})*{separator}[0-9]{{3}})"
    number = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return matches(bare, rf"[-+]?{number}(?:[eE][-+]?[0-9]+)?")


def _only_mark(bare: Cells, rows: np.ndarray, name: str) -> str:
    """The decimal mark of a column whose every separator is followed by three digits."""
    marked = contains(bare, "[.,]")
    if not marked.any():
        return "."
    example = bare[int(marked.argmax())].as_py()
    if not marked[_fits(bare, ".") | _fits(bare, ",")].all():
        raise InputError(
            f"Row {rows[marked.argmax()]} of column {name!r} holds {example!r}, where the "
            "separator may mark decimals or thousands. Name the decimal mark with decimal=."
        )
    # Every value has the separator, so the other reading would only rescale the prices.
    return "," if "," in example else "."
