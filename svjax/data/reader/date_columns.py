"""Which columns of a table hold its dates, and which values each of them dates."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from svjax.data import dates
from svjax.data.reader.grid import DATE, EMPTY, NUMBER, TEXT, CellGrid, spread
from svjax.data.reader.options import FileOptions
from svjax.data.text import Cells, as_cells, contains, distinct, floats, joined, matches, replaced
from svjax.data.vocabulary import DATES, OTHER_DATES, TIMES, is_date_name, key_of, words_of

_NAMING_ROWS = 30
_CLOCK = r"(?i)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?"
_PARTS = (
    ("year", "jahr", "annee", "ano", "anno", "年", "년"),
    ("month", "monat", "mois", "mes", "mese", "月", "월"),
    ("day", "tag", "jour", "dia", "giorno", "日", "일"),
)


class DateColumn(NamedTuple):
    """A column of dates, in a style of `dates.style_of` or a `strptime` format."""

    position: int
    style: str
    serves: range = range(0)
    """The columns whose values it dates."""

    def fits(self, grid: CellGrid, rows: np.ndarray) -> np.ndarray:
        """Which of the `rows` have a date here."""
        kinds = grid.kinds[rows, self.position]
        found = (kinds == DATE) & (self.style == "text")
        rest = ~found & (kinds != EMPTY)
        found[rest] = dates.is_date(grid.cells(rows[rest], self.position), self.style)
        return found


def date_columns(
    grid: CellGrid, above: np.ndarray, body: np.ndarray, options: FileOptions, is_first: bool
) -> list[DateColumn]:
    """One for the whole table, one for each asset, or none."""
    sample, names = spread(body), _names(grid, above, body)
    kinds = grid.kinds[sample]
    is_compact = matches(grid.cells(sample[:20], np.arange(grid.width)), dates.COMPACT_DATE)
    likely = (kinds == DATE).any(axis=0) | is_compact.reshape(-1, grid.width).any(axis=0)
    named = {at for at, texts in names.items() if any(map(is_date_name, texts))}
    leftmost = int(kinds.any(axis=0).argmax())
    positions = {*np.flatnonzero(likely).tolist(), *named, leftmost}
    if options.date_format:
        positions |= set(np.flatnonzero((kinds == TEXT).any(axis=0)).tolist())
    if options.date_column is not None:
        positions = named = _called(options.date_column, names, grid.width)

    found, is_numeric = [], (kinds >= NUMBER).any(axis=0)
    for at in sorted(positions):
        cells = grid.cells(sample[kinds[:, at] >= TEXT], at)
        cells = cells.filter(contains(cells, r"\d"))
        if not len(cells) or not np.delete(is_numeric, at).any():
            continue
        if options.date_format:
            fits = dates.is_date(cells, options.date_format).mean() >= 0.5
            style = options.date_format if fits else None
        else:
            is_sure = options.date_column is not None or _says_date(names.get(at, []), cells)
            is_year = at in named or (not is_first and at == leftmost)
            style = dates.style_of(cells, at in named and is_sure, is_year)
        if style in ("text", options.date_format) or at in named or at == leftmost:
            found += [DateColumn(at, style)] if style else []
    if options.date_column is None:
        found = _of_the_rows(grid, sample, found, names)
    is_numeric[[each.position for each in found]] = False
    return _with_their_values(found, is_numeric, named)


def check_for_unread_dates(
    grid: CellGrid, above: np.ndarray, body: np.ndarray, options: FileOptions
) -> None:
    """A table without dates is taken as oldest first. Raise if a column is named for dates that
    may say otherwise, and warn if one looks as if it held some."""
    names, sample = _names(grid, above, body), spread(body)
    named = {at for at, texts in names.items() if any(map(is_date_name, texts))}
    if options.date_column is not None:
        named = _called(options.date_column, names, grid.width)
    for at in named:
        rows = sample[contains(grid.cells(sample, at), r"\d")]
        values = floats(grid.cells(rows, at))
        is_text = len(rows) > 0 and (grid.kinds[rows, at] >= NUMBER).mean() < 0.5
        falls = np.diff(values) < 0
        runs_back = len(rows) > 3 and falls.all() and (np.floor(values) == values).all()
        runs_back |= falls.any() and any(key_of(x) in DATES - {"data"} for x in names.get(at, []))
        if len(rows) and (is_text or runs_back or options.date_format or options.date_column):
            raise dates.not_a_date(grid.row(rows[-1])[at], grid.number_of(rows)[-1])
    for at in np.flatnonzero((grid.kinds[sample] == TEXT).all(axis=0)).tolist():
        cells = grid.cells(sample, at)
        if contains(cells, r"\d\D+\d").all() and len(distinct(cells)[1]) > len(cells) / 2:
            grid.warnings.append(
                f"Column {at + 1} holds labels such as {cells[0].as_py()[:40]!r}, and the rows "
                "were taken as oldest first. If those are dates, give their date_format=."
            )
            return


def has_column(grid: CellGrid, name: str) -> bool:
    """Whether any cell has this name, or it is that of a column without a header."""
    return (
        bool(_called(name, {}, grid.width))
        or pc.any(pc.equal(pc.utf8_lower(grid.flat), name.lower())).as_py()
    )


def with_times(
    grid: CellGrid, rows: np.ndarray, column: DateColumn, headings: list[str]
) -> tuple[Cells, int | None]:
    """The cells of the dates, joined with any column of times of day; and that column."""
    cells = grid.cells(rows, column.position)
    if column.style != "text" or contains(cells[:1], r":|\d{9}").all():
        return cells, None
    for at in (at for at in column.serves if at != column.position and grid.kinds[rows[0], at]):
        is_named = key_of(headings[at]) in TIMES
        follows = at == column.position + 1 and not headings[at]
        if not (is_named or follows or grid.kinds[rows[0], at] == TEXT):
            continue
        times = grid.cells(rows, at)
        if matches(times[:1], _CLOCK).all():
            return pc.utf8_rtrim(joined(" ", cells, times), " "), at
        repeats = len(distinct(cells)[1]) < 0.7 * len(cells)
        if (is_named or (follows and repeats)) and (clock := _compact_clock(times)) is not None:
            return joined(" ", cells, clock), at
    return cells, None


def from_parts(
    grid: CellGrid, rows: np.ndarray, headings: list[str]
) -> tuple[Cells, list[int]] | None:
    """Dates from columns of the year, the month and perhaps the day; and those columns."""
    keys = [key_of(heading) for heading in headings]
    found = [next((at for at, key in enumerate(keys) if key in part), None) for part in _PARTS]
    if found[0] is None or found[1] is None:
        return None
    used = [at for at in found if at is not None]
    parts = [replaced(grid.cells(rows, at), r"\.0$", "") for at in used]
    return joined("-", *[*parts, as_cells(["1"] * len(rows))][:3]), used


def _names(grid: CellGrid, above: np.ndarray, body: np.ndarray) -> dict[int, list[str]]:
    """The text that stands near the top of each column."""
    top = np.append(above[-_NAMING_ROWS:], body[:_NAMING_ROWS])
    names = dict[int, list[str]]()
    for row in top[(grid.kinds[top] == TEXT).any(axis=1)]:
        cells = grid.row(row)
        for at in np.flatnonzero(grid.kinds[row] == TEXT).tolist():
            names.setdefault(at, []).append(cells[at])
    return names


def _called(name: str, names: dict[int, list[str]], width: int) -> set[int]:
    found = {at for at, texts in names.items() if name.casefold() in map(str.casefold, texts)}
    return found or {at for at in range(width) if name.casefold() == f"column {at + 1}"}


def _says_date(names: list[str], cells: Cells) -> bool:
    """ "Index", "time" and "data" also head other things, so their numbers must run in order."""
    steps = np.sign(np.nan_to_num(np.diff(floats(cells))))
    is_ordered = abs(steps.sum()) > 0.7 * np.abs(steps).sum()
    return is_ordered or any(DATES - {"data"} & set(words_of(name)) for name in names)


def _of_the_rows(
    grid: CellGrid, sample: np.ndarray, found: list[DateColumn], names: dict[int, list[str]]
) -> list[DateColumn]:
    """The columns that date the rows.

    Dates of other events, such as expiry, are named so or seldom change.
    """

    def is_other(column: DateColumn) -> bool:
        return any(
            OTHER_DATES & set(words_of(name)) for name in names.get(column.position, [])[-1:]
        )

    def variety(column: DateColumn) -> float:
        rows = sample[grid.kinds[sample, column.position] != EMPTY]
        return len(distinct(grid.cells(rows, column.position))[1]) / len(rows)

    found = [column for column in found if not is_other(column)] or found
    is_first_filled = [grid.kinds[sample[:5], column.position].any() for column in found]
    found = [x for x, is_filled in zip(found, is_first_filled, strict=True) if is_filled] or found
    first = variety(found[0]) if found else 0.0
    return found[:1] + [column for column in found[1:] if variety(column) > first / 2]


def _with_their_values(
    found: list[DateColumn], is_numeric: np.ndarray, named: set[int]
) -> list[DateColumn]:
    """Dates with no numbers between them are of the same rows, and the plainest serves."""
    groups: list[list[DateColumn]] = []
    for column in found:
        if groups and not is_numeric[groups[-1][-1].position : column.position].any():
            groups[-1].append(column)
        else:
            groups.append([column])
    coarse = ("serial", "months", "years")
    chosen = [min(x, key=lambda c: (c.style in coarse, c.position not in named)) for x in groups]
    if not chosen:
        return []
    lead = min(chosen, key=lambda column: column.style in coarse)
    chosen = [column for column in chosen if column.style == lead.style]
    starts = [column.position for column in chosen]
    width = len(is_numeric)
    values_come_first = is_numeric[: starts[0]].any() and not is_numeric[starts[-1] :].any()
    edges = (
        [0, *(at + 1 for at in starts[:-1]), width]
        if values_come_first
        else [0, *starts[1:], width]
    )
    blocks = [x._replace(serves=range(*edges[i : i + 2])) for i, x in enumerate(chosen)]
    return [x for x in blocks if is_numeric[x.serves].any()] or blocks[:1]


def _compact_clock(times: Cells) -> Cells | None:
    """93000 and 0930 as times of day."""
    if not matches(times, r"\d{1,6}").all():
        return None
    has_seconds = pc.max(pc.binary_length(times)).as_py() > 4
    padded = pc.utf8_lpad(times, 6 if has_seconds else 4, "0")
    if not matches(padded, r"(?:[01]\d|2[0-4])[0-5]\d(?:[0-5]\d)?").all():
        return None
    return replaced(replaced(padded, r"^(\d{4})(\d\d)$", r"\1:\2"), r"^(\d\d)", r"\1:")
