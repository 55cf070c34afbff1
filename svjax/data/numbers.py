"""Numbers as people and spreadsheets write them."""

import numpy as np
import pandas as pd

from svjax.exceptions import InputError

_MISSING = (
    *("", ".", "..", "-", "--", "\u2013", "\u2014", "null", "none", "nan", "nat", "na", "<na>"),
    *("n/a", "n.a.", "nd", "#n/a", "#na", "#n/a n/a", "#nv"),
)
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR|kr|zł|Kč"
_CURRENCY = f"(?:US|AU|CA|HK|NZ|[ACRS])?[$€£¥₹₩₽₺]|{_CODES}"
_GROUPING = " \xa0\u202f\u2009'\u2019"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MARKS = {".": ",", ",": "."}


def is_missing(cells: pd.Series) -> pd.Series:
    """Which cells say that there is no value."""
    return cells.str.lower().isin(_MISSING)


def is_number(cells: pd.Series) -> pd.Series:
    """Which cells are numbers, with either decimal mark."""
    bare = _bare(cells)
    return _fits(bare, ".") | _fits(bare, ",")


def proven_decimal_mark(cells: pd.Series) -> str | None:
    """The decimal mark that more of the cells fit, if they tell the two apart."""
    bare = _bare(cells)
    points, commas = (int(_fits(bare, mark).sum()) for mark in _MARKS)
    return None if points == commas else "." if points > commas else ","


def parse_numbers(
    cells: pd.Series, name: str, decimal: str | None, file_decimal: str | None
) -> tuple[pd.Series, bool]:
    """A column as floats with NaN for missing cells, and whether it was in percent signs.

    Args:
        cells: The column, indexed by row number.
        name: Its name, for messages.
        decimal: The decimal mark, if the user gave one.
        file_decimal: The mark to use if this column does not show its own.
    """
    given = cells[~is_missing(cells)]
    bare = _bare(given)
    decimal = decimal or proven_decimal_mark(given) or file_decimal or _only_mark(bare, name)
    wrong = ~_fits(bare, decimal)
    if wrong.any():
        row, more = wrong.idxmax(), int(wrong.sum()) - 1
        other_mark = _fits(bare.loc[[row]], _MARKS[decimal]).all()
        raise InputError(
            f"Row {row} of column {name!r} holds {given[row][:40]!r}, which is not a number"
            + (f" with the decimal mark {decimal!r}" if other_mark else "")
            + (f" (and {more} more like it)" if more else "")
            + ". Correct it, or leave the cell empty if the value is missing."
        )
    plain = bare.str.replace(f"[{_GROUPING}{_MARKS[decimal]}]", "", regex=True)
    values = plain.str.replace(",", ".").to_numpy(dtype=object).astype(float)
    if np.isinf(values).any():
        raise InputError(f"Row {given.index[np.isinf(values)][0]} of {name!r} is infinite.")

    percent = given.str.contains("%", regex=False).to_numpy(dtype=bool)
    unmarked = ~percent & (values != 0)
    if percent.any() and unmarked.any():
        raise InputError(
            f"Column {name!r} has a percent sign in row {given.index[percent][0]} but none in row "
            f"{given.index[unmarked][0]}. Write all its values the same way."
        )
    numbers = pd.Series(values / 100 if percent.any() else values, index=given.index)
    return numbers.reindex(cells.index), bool(percent.any())


def _bare(cells: pd.Series) -> pd.Series:
    """Without currency and percent signs or a spreadsheet's text marks, and with a plain minus."""
    if not cells.str.contains(r"[^0-9.,eE+-]|-$").any():
        return cells
    return (
        cells.str.translate(_FULL_WIDTH)
        .str.replace(r"^=?[\"']|\"$", "", regex=True)
        .str.replace("[\u2212\u2013\u2012]", "-", regex=True)
        .str.replace(f"[{_GROUPING}]*(?:{_CURRENCY}|%)[{_GROUPING}]*", "", regex=True)
        .str.replace(r"^\((.+)\)$", r"-\1", regex=True)
        .str.replace(r"^([^-]+)-$", r"-\1", regex=True)
    )


def _fits(bare: pd.Series, decimal: str) -> pd.Series:
    separator = f"[{_GROUPING}{_MARKS[decimal]}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{2,3}})*{separator}[0-9]{{3}})"
    number = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return bare.str.fullmatch(rf"[-+]?{number}(?:[eE][-+]?[0-9]+)?")


def _only_mark(bare: pd.Series, name: str) -> str:
    """The decimal mark of a column whose every separator is followed by three digits."""
    marked = bare.str.contains("[.,]")
    numbers = _fits(bare, ".") | _fits(bare, ",")
    if not marked.any():
        return "."
    example = bare[marked].iloc[0]
    if not marked[numbers].all():
        raise InputError(
            f"Row {marked.idxmax()} of column {name!r} holds {example!r}, where the separator may "
            "mark decimals or thousands. Name the decimal mark with decimal= (--decimal)."
        )
    # Every value has one, so the other reading would only rescale the prices.
    return "," if "," in example else "."
