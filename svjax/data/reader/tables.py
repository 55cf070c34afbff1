"""Finding the tables in a grid, and what stands above and below each."""

from typing import NamedTuple

import numpy as np

from svjax.data.dates import names_months
from svjax.data.reader.date_columns import DateColumn, date_columns, has_column
from svjax.data.reader.grid import DATE, EMPTY, NUMBER, TEXT, CellGrid, is_word
from svjax.data.reader.options import FileOptions
from svjax.data.text import contains
from svjax.exceptions import InputError

_MOST_SECTIONS = 20_000
_SEAM = _TOP = 50


class Span(NamedTuple):
    """The rows of one table. None of them is blank."""

    above: np.ndarray
    body: np.ndarray
    below: np.ndarray
    dates: list[DateColumn]


class _Section(NamedTuple):
    """Some rows of words alone, and the rows that follow until the next such."""

    head: np.ndarray
    parts: list[np.ndarray]


def choose_table(grid: CellGrid, options: FileOptions) -> Span:
    """The table that the user named, or else the first, with a warning if there are others."""
    if options.date_column is not None and not has_column(grid, options.date_column):
        raise InputError(f"There is no column {options.date_column!r} to take the dates from.")
    _check_for_a_calendar(grid)
    spans = _tables(grid, options)
    starts = ", ".join(str(grid.number_of(span.body)[0]) for span in spans[:12])
    listed = f"{len(spans)} table{'s' * (len(spans) > 1)}, with data from row {starts}"
    number = options.table or 1
    if number > len(spans):
        raise InputError(f"There is no table {number}. The file holds {listed}.")
    if len(spans) > 1:
        grid.notes.append(f"table {number} of {len(spans)}")
    if len(spans) > 1 and options.table is None:
        grid.warnings.append(
            f"The file holds {listed}. The first was read. Choose one with table=."
        )
    return spans[number - 1]


def numeric_columns(grid: CellGrid, rows: np.ndarray, dates: list[DateColumn]) -> np.ndarray:
    """The positions of the columns that hold more numbers than words; or else, any numbers."""
    kinds = grid.kinds[rows]
    numbers = (kinds >= NUMBER).sum(axis=0)
    words = is_word(kinds).sum(axis=0)
    numbers[[column.position for column in dates]] = 0
    mostly = (numbers > 0) & (numbers >= words)
    return np.flatnonzero(mostly if mostly.any() else numbers)


def only_numbers_the_columns(grid: CellGrid, row: int) -> bool:
    """Whether it is the header that pandas writes for columns without names."""
    return grid.row(row) == ["", *map(str, range(max(grid.width - 1, 1)))]


def _check_for_a_calendar(grid: CellGrid) -> None:
    """One series may be laid out as days by months, or years by months. No column is a series."""
    top = np.flatnonzero(grid.kinds.any(axis=1))[:_TOP]
    if (grid.kinds[top] == DATE).sum() > len(top) / 2:
        return
    left = int(grid.kinds.any(axis=0).argmax())
    worded = top[(grid.kinds[top] == TEXT).sum(axis=1) >= 3]
    headers = [row for row in worded if names_months(grid.row(row)[:_TOP])]
    advice = "Rearrange it with one row for each date."
    labels = grid.rough_numbers(top[top > headers[0]], left) if headers else np.zeros(0)
    days, years = (np.isin(labels, x).sum() for x in (np.arange(1, 32), np.arange(1700, 2200)))
    if years > len(labels) / 2:
        grid.warn(
            "The table is a calendar of years by months, so a column holds only one month of each "
            f"year. {advice}"
        )
    is_turned = grid.width > 28 and names_months(grid.cells(top, left).to_pylist())
    if days > len(labels) / 2 or is_turned:
        raise InputError(f"The table is a calendar of days by months. {advice}")


def _tables(grid: CellGrid, options: FileOptions) -> list[Span]:
    rows = _without_comments(grid)
    found: list[tuple[np.ndarray, list[DateColumn]]] = []
    for section in _sections(grid, rows):
        body = np.concatenate(section.parts)
        above = rows[: np.searchsorted(rows, body[0])]
        dates = date_columns(grid, above, body, options, is_first=not found)
        data = _data_rows(grid, body, dates)
        found += [(data, dates)] if len(data) else []
    across = (grid.kinds[rows[:_TOP]] == DATE).sum(axis=1).max()
    if across > max(4, grid.width / 2) and not any(dates for _, dates in found):
        raise InputError("The dates run along a row. Transpose the table, so that each has a row.")
    if not found:
        raise InputError(
            "There are no rows of numbers. If the file does hold some, name the separator of its "
            "columns with delimiter=."
        )
    # A few rows of numbers before a table, or without dates after one, are remarks about it.
    sizes = [len(data) for data, _ in found]
    largest = int(
        np.argmax([size * (10 if x[1] else 1) for size, x in zip(sizes, found, strict=True)])
    )

    def is_table(i: int) -> bool:
        if found[i][1]:
            return sizes[i] >= (3 if i < largest else 2)
        return sizes[i] >= min(20, sizes[largest]) if i < largest else sizes[i] >= 5

    kept = [found[i] for i in range(len(found)) if i == largest or is_table(i)]
    firsts, ends = (np.searchsorted(rows, [x[0][i] for x in kept]) - i for i in (0, -1))
    return [
        Span(rows[before:first], data, rows[end:after], dates)
        for (data, dates), before, first, end, after in zip(
            kept, [0, *ends[:-1]], firsts, ends, [*firsts[1:], len(rows)], strict=True
        )
    ]


def _without_comments(grid: CellGrid) -> np.ndarray:
    """The rows that are not blank, less those that start with "# ". The last such row at the top
    may be the header."""
    rows = np.flatnonzero(grid.kinds.any(axis=1))
    leftmost = int(grid.kinds.any(axis=0).argmax())
    is_comment = grid.kinds[rows, leftmost] == TEXT
    is_comment[is_comment] = contains(grid.cells(rows[is_comment], leftmost), r"^#(?:\s|$)")
    at_the_top = int(np.argmin(is_comment))
    is_comment[max(at_the_top - 1, 0) : at_the_top] = False
    if count := int(is_comment[at_the_top:].sum()):
        grid.notes.append(f"{count:,} row(s) that start with # skipped")
    return rows[~is_comment]


def _sections(grid: CellGrid, rows: np.ndarray) -> list[_Section]:
    has_value = grid.kinds[rows] >= DATE
    holds_values = has_value.sum(axis=0) >= min(2, has_value.sum(axis=0).max(initial=0))
    is_words = ~has_value.any(axis=1) & (grid.kinds[rows][:, holds_values] == TEXT).any(axis=1)
    is_words[rows < grid.header_rows] = True
    starts = np.flatnonzero(np.diff(is_words.astype(np.int8), prepend=0) == 1)
    if len(starts) > _MOST_SECTIONS:
        raise InputError("Rows of words and of numbers take turns all through. Is it a table?")
    sections: list[_Section] = []
    for part, words in zip(np.split(rows, starts), np.split(is_words, starts), strict=True):
        head, body = part[words], part[~words]
        if not len(body):
            continue
        if not sections:
            sections.append(_Section(head, [body]))
        elif _goes_on(grid, sections[-1], head, body):
            grid.note("a repeated header skipped")
            sections[-1].parts.append(body)
        elif grid.header_rows or not _starts_a_table(grid, sections[-1], head, body):
            sections[-1].parts.append(part)  # a stray row, which will be refused
        else:
            sections.append(_Section(head, [body]))
    return sections


def _has_blank_row(section: _Section, head: np.ndarray, body: np.ndarray) -> bool:
    return bool(body[0] - section.parts[-1][-1] > len(head) + 1)


def _starts_a_table(grid: CellGrid, section: _Section, head: np.ndarray, body: np.ndarray) -> bool:
    """Whether the `head` is a header or a title, and not a word that has strayed among the data."""
    filled, below = grid.kinds[head] != EMPTY, grid.kinds[body[0]] != EMPTY
    names_the_columns = filled.sum(axis=1).max() > 1 or not filled[:, below.argmax()].any()
    repeats = len(section.head) > 0 and grid.row(head[-1]) == grid.row(section.head[-1])
    return bool(names_the_columns or repeats or _has_blank_row(section, head, body))


def _goes_on(grid: CellGrid, section: _Section, head: np.ndarray, body: np.ndarray) -> bool:
    """Whether the header is only repeated, as in files that were joined end to end."""
    known = [grid.row(row) for row in section.head[-10:]]
    before = section.parts[-1]
    if len(head) > 10 or any(grid.row(row) not in known for row in head):
        return False
    is_key = is_word(grid.kinds[body[0]])
    is_key[(grid.kinds[body[0]] != EMPTY).argmax()] = True

    def keys(rows: np.ndarray) -> set[tuple[str, ...]]:
        return set(
            zip(*(grid.cells(rows, at).to_pylist() for at in np.flatnonzero(is_key)), strict=True)
        )

    old, new = keys(before), keys(body)
    if len(old & new) > min(len(old), len(new)) / 2:
        return False
    if not _has_blank_row(section, head, body):
        return True
    numeric = np.flatnonzero((grid.kinds[body[0]] >= NUMBER) & ~is_key)
    if len(numeric):
        at = int(numeric[0])
        steps = np.abs(np.diff(grid.rough_numbers(np.append(before[-_SEAM:], body[:_SEAM]), at)))
        seam = len(before[-_SEAM:]) - 1
        return not steps[seam] > 1.5 * np.nan_to_num(np.delete(steps, seam)).max(initial=0)
    return True


def _data_rows(grid: CellGrid, body: np.ndarray, dates: list[DateColumn]) -> np.ndarray:
    """The rows from the first row of data to the last."""
    numeric = numeric_columns(grid, body, dates)
    kinds = grid.kinds[body][:, numeric]
    has_number = (kinds >= NUMBER).any(axis=1)
    if dates:
        is_data = np.any([column.fits(grid, body) for column in dates], axis=0)
        starts = is_data & has_number
    else:
        is_data = has_number
        starts = (kinds >= NUMBER).sum(axis=1) > (kinds == TEXT).sum(axis=1)
        starts[0] &= not only_numbers_the_columns(grid, body[0])
    if not starts.any():
        return body[:0]
    first = int(starts.argmax())
    end = len(body) - int(is_data[::-1].argmax())
    while dates and first and is_data[first - 1]:  # the first days may hold no number
        first -= 1
    return body[first:end]
