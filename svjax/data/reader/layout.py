"""From a grid to a table: its columns, and the rows and dates of each."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.data import dates
from svjax.data.columns import LABEL, Column
from svjax.data.reader import assets, date_columns
from svjax.data.reader.bars import with_bars_named
from svjax.data.reader.clocks import trading_days
from svjax.data.reader.grid import NUMBER, CellGrid, is_word, spread
from svjax.data.reader.headers import Header, check_what_is_cut, read_header
from svjax.data.reader.numbers import Marks, proven_decimal_mark
from svjax.data.reader.options import FileOptions
from svjax.data.reader.tables import Span, choose_table, numeric_columns
from svjax.data.text import floats
from svjax.data.vocabulary import ASSETS, DATES, is_date_name, key_of, split_name
from svjax.exceptions import NO_ACTION, InputError

_FIRST_ROWS = 50


@dataclass(frozen=True, eq=False)
class Calendar:
    """Rows of the grid, in the file's order, with their dates or else their positions."""

    rows: np.ndarray
    labels: pd.Index

    @cached_property
    def in_order(self) -> "Calendar":
        """Oldest first."""
        if self.labels.is_monotonic_increasing:
            return self
        order = np.argsort(self.labels.to_numpy(), kind="stable")
        return Calendar(self.rows[order], self.labels[order])


@dataclass(frozen=True, eq=False)
class Table:
    """The data of a file, still as text."""

    grid: CellGrid
    columns: list[Column]
    """All but the dates."""
    calendars: list[Calendar]
    marks: Marks


def find_table(grid: CellGrid, options: FileOptions) -> Table:
    """Work out the layout. What there is to say about it is added to the grid's notes."""
    span = choose_table(grid, options)
    numeric = numeric_columns(grid, span.body, span.dates)
    header = read_header(grid, span, numeric)
    span = span._replace(body=_without_repeats(grid, span, header))
    check_what_is_cut(grid, span, header, numeric)
    stamped, used = _stamps(grid, span, header, numeric, options)
    columns = _columns(grid, span, header, set(numeric.tolist()), used)

    if len(stamped) > 1:
        calendars = [Calendar(rows, trading_days(grid, stamps)) for rows, stamps in stamped]
        grid.notes.append(f"{len(calendars)} columns of dates, each for the values beside it")
    else:
        stamps = stamped[0][1] if stamped else None
        calendars, columns = _by_asset(grid, span.body, stamps, columns, options.asset_column)
    calendars = _without_copies(grid, calendars, columns)
    grid.notes += dict.fromkeys(note for _, stamps in stamped for note in stamps.notes)
    if not stamped:
        grid.notes.append("no dates, so taken as oldest first")
    return Table(grid, columns, calendars, _marks(grid, span.body, numeric, options.decimal))


def _without_repeats(grid: CellGrid, span: Span, header: Header) -> np.ndarray:
    """A header that has numbers for names is not found among the data until it is known."""
    body = span.body
    for row in header.rows[:1] if span.dates else []:
        alike = body[(grid.kinds[body] == grid.kinds[row]).all(axis=1)]
        alike = alike[~span.dates[0].fits(grid, alike)][:1000]
        body = np.setdiff1d(body, [x for x in alike if grid.row(x) == grid.row(row)], True)
    return body


def _stamps(
    grid: CellGrid, span: Span, header: Header, numeric: np.ndarray, options: FileOptions
) -> tuple[list[tuple[np.ndarray, dates.Stamps]], set[int]]:
    """For each column of dates its rows and their times; and the columns that went into those."""
    body = span.body
    is_coarse = all(x.style == "years" for x in span.dates)
    if is_coarse and (parts := date_columns.from_parts(grid, body, header.headings)):
        return [(body, dates.parse_stamps(parts[0], grid.number_of(body), None, "text"))], {
            *parts[1]
        }
    if not span.dates:
        date_columns.check_for_unread_dates(grid, span.above, body, options)
    stamped, used = [], set()
    for column in span.dates:
        rows, fits = body, column.fits(grid, body)
        if len(span.dates) > 1:  # a shorter series leaves its last rows empty
            own = np.intersect1d(numeric, column.serves)
            kept = fits | (grid.kinds[body][:, own] >= NUMBER).any(axis=1)
            rows, fits = body[kept], fits[kept]
        if not fits.all():
            stray = rows[fits.argmin()]
            raise dates.not_a_date(grid.row(stray)[column.position], int(grid.number_of(stray)))
        cells, clock = grid.cells(rows, column.position), None
        if len(rows):
            cells, clock = date_columns.with_times(grid, rows, column, header.headings)
        found = dates.parse_stamps(cells, grid.number_of(rows), options.dayfirst, column.style)
        stamped.append((rows, found))
        used |= {column.position} if clock is None else {column.position, clock}
    return stamped, used


def _columns(
    grid: CellGrid, span: Span, header: Header, numeric: set[int], used: set[int]
) -> list[Column]:
    first_rows = span.body[:_FIRST_ROWS]
    kinds = grid.kinds[spread(span.body)]
    tops = floats(grid.cells(first_rows, np.arange(grid.width))).reshape(len(first_rows), -1).T
    has_digits = (kinds >= NUMBER).mean(axis=0) > 0.2
    has_words = is_word(kinds).sum(axis=0) > 0
    columns = []
    for at in np.flatnonzero(grid.kinds[span.body].any(axis=0)).tolist():
        if at in used:
            continue
        heading, top = header.headings[at], tops[at]
        name, (asset, field) = heading, split_name(heading)
        if header.assets[at]:
            asset = header.assets[at]
            name = f"{heading} {asset}".strip()
        counts_rows = top[0] in (0, 1) and len(top) > 2 and (np.diff(top) == 1).all()
        is_of_time = is_date_name(heading) and key_of(heading) not in ("index", "data")
        # DAY and DT are tickers too.
        is_of_time &= (
            key_of(heading) in DATES or not (np.nan_to_num(top, posinf=0, neginf=0) % 1).any()
        )
        is_code = key_of(heading) in ASSETS and (
            (has_words[at] and at not in numeric) or assets.holds_codes(grid, span.body, at)
        )
        is_label = counts_rows or is_of_time or is_code or not (at in numeric or has_digits[at])
        if is_label and (field is None or is_code):
            field = LABEL
        elif field is None and header.assets[at] and len(set(header.headings)) <= 3:
            name = asset  # the heading is the same for all, and says nothing
        name = name or f"column {at + 1}"
        calendar = next((i for i, x in enumerate(span.dates) if at in x.serves), 0)
        asset = asset if field not in (None, LABEL) or header.assets[at] else name
        columns.append(Column(at, name, asset, field, heading, header.aliases[at], calendar))
    return columns


def _by_asset(
    grid: CellGrid,
    rows: np.ndarray,
    stamps: dates.Stamps | None,
    columns: list[Column],
    wanted: str | None,
) -> tuple[list[Calendar], list[Column]]:
    keys, naming = assets.find_keys(grid, rows, columns, stamps and stamps.local, wanted)
    if not keys:
        if stamps is not None and (found := _by_clock(grid, rows, stamps, columns)):
            return found
        labels = pd.RangeIndex(len(rows)) if stamps is None else trading_days(grid, stamps)
        whole = Calendar(rows, labels)
        grid.warnings += [] if wanted or naming else assets.messages(grid, rows, columns)
        columns = _with_bars(grid, whole, columns)
        names = assets.names_of(naming, np.arange(len(rows)))
        return [whole], [dataclasses.replace(x, aliases=x.aliases + names) for x in columns]

    for key in keys:
        if "" in key.values:
            row = grid.number_of(rows)[key.groups == key.values.index("")][0]
            raise InputError(
                f"Row {row} names no asset in column {key.column.name!r}. Fill it in; or, if the "
                "file holds one series, pass asset_column='none'."
            )
    sample = grid.plain[spread(rows)]
    is_constant = (sample == sample[0]).all(axis=0)
    own = [
        x
        for x in columns
        if all(x != key.column for key in keys) and (x.field or not is_constant[x.position])
    ]
    first = rows[keys[0].groups == 0]
    times = pd.RangeIndex(len(first)) if stamps is None else stamps.local[keys[0].groups == 0]
    places, columns = assets.split_by(
        keys, naming, _with_bars(grid, Calendar(first, pd.Index(times)), own)
    )
    grid.notes.append(f"series told apart by {' and '.join(repr(x.column.name) for x in keys)}")
    if stamps is None:
        return [Calendar(rows[x], pd.RangeIndex(len(x))) for x in places], columns
    groups = np.zeros(len(rows), int)
    for number, group in enumerate(places):
        groups[group] = number
    labels = trading_days(grid, stamps, groups)
    return [Calendar(rows[group], labels[group]) for group in places], columns


def _by_clock(
    grid: CellGrid, rows: np.ndarray, stamps: dates.Stamps, columns: list[Column]
) -> tuple[list[Calendar], list[Column]] | None:
    """Daily series from several time zones, once joined, have a row for each zone and day. Then
    each column gets a calendar of the rows that it fills."""
    filled = {x: grid.kinds[rows, x.position] >= NUMBER for x in columns if x.field != LABEL}
    if all(x.all() for x in filled.values()) or not stamps.repeated_share() > 0:
        return None
    patterns = {x.tobytes(): x for x in filled.values()}
    daily = {k: x for k, x in patterns.items() if not stamps.among(x).repeated_share() > 0.05}
    # A column of dividends, say, may have been filled with zeros on every row.
    is_daily = [
        x.tobytes() in daily for k, x in filled.items() if k.field not in ("other", "volume")
    ]
    if len(daily) < 2 or not all(is_daily):
        return None
    grid.note("rows at different times of one day joined")
    calendars = {
        k: Calendar(rows[x], trading_days(grid, stamps.among(x))) for k, x in patterns.items()
    }
    own = [dataclasses.replace(column, calendar=i) for i, column in enumerate(filled)]
    return [calendars[x.tobytes()] for x in filled.values()], own


def _without_copies(
    grid: CellGrid, calendars: list[Calendar], columns: list[Column]
) -> list[Calendar]:
    """The calendars without rows that repeat an earlier one's date and values, as when downloads
    overlap."""
    found, copies = list(calendars), {}
    for number, calendar in enumerate(calendars):
        if calendar.labels.is_unique:
            continue
        own = [x for x in columns if x.calendar == number and x.field != LABEL]
        twice = np.flatnonzero(calendar.labels.duplicated(keep=False))
        cells = {
            str(x.position): grid.cells(calendar.rows[twice], x.position).to_pandas() for x in own
        }
        is_kept = np.ones(len(calendar.rows), bool)
        is_kept[twice] = ~pd.DataFrame({"date": calendar.labels[twice], **cells}).duplicated()
        if own and not is_kept.all():
            found[number] = Calendar(calendar.rows[is_kept], calendar.labels[is_kept])
            copies[own[0].asset if len(calendars) > 1 else ""] = calendar.rows[~is_kept]
    if copies:
        rows = np.concatenate(list(copies.values()))
        whose = f" of {', '.join(map(repr, list(copies)[:8]))}" if any(copies) else ""
        grid.warn(
            f"{len(rows):,} row(s){whose} repeat earlier ones exactly, and were left out. The "
            f"first is row {grid.number_of(rows).min()}. {NO_ACTION}."
        )
    return found


def _with_bars(grid: CellGrid, calendar: Calendar, columns: list[Column]) -> list[Column]:
    named = with_bars_named(grid, calendar.in_order.rows, columns)
    if named:
        grid.notes.append("the open, high, low and close recognised from their values")
    return named or columns


def _marks(grid: CellGrid, rows: np.ndarray, numeric: np.ndarray, given: str | None) -> Marks:
    top, is_comma_taken = rows[:_FIRST_ROWS], grid.delimiter in (",", None)
    if is_comma_taken and not (grid.kinds[top] == NUMBER).any():
        return Marks(given, ".")
    return Marks(
        given, proven_decimal_mark(grid.cells(top, numeric)) or ("." if is_comma_taken else None)
    )
