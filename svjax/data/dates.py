"""Dates as people and spreadsheets write them, decided over the whole column."""

import datetime
import re

import numpy as np
import pandas as pd

from svjax.exceptions import InputError

_MONTH_STARTS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|out|ott", "nov",
    "dec|déc|dez|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_STARTS)})[a-zäéûç]*"
_GAP = r"(?:[-/.,\s年月]|de\s)+"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DATE = re.compile(
    rf"'?{_WEEKDAY}(?P<a>\d{{4}}|\d\d?|{_MONTH})(?:st|nd|rd|th)?{_GAP}"
    rf"(?P<b>\d\d?|{_MONTH})(?:st|nd|rd|th)?{_GAP}(?P<c>\d{{4}}|\d\d?)[.日]?"
    r"(?:[t\s,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?)?"
    r"\s*(?:z|[a-z]{1,3}[tc])?\s*(?:(?P<hours_east>[-+]\d\d):?(?P<minutes_east>\d\d)?)?"
)
_YEAR = r"((?:1[6-9]|2\d)\d\d)"
_SHORTHANDS = (
    (rf"^{_YEAR}(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0)?($|[t\s])", r"\1-\2-\3\4"),
    (rf"^{_YEAR}[-/m](0[1-9]|1[0-2])$", r"\1-\2-01"),
    (rf"^({_MONTH})[-\s]{_YEAR}$", r"\2-\1-01"),
    (rf"^(\d\d?)({_MONTH})(\d{{2,4}})$", r"\1-\2-\3"),
)
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}
"""Which parts of a date are its year, month and day."""
_COUNTS = (("D", "1899-12-30", 1e4, 8e4), ("s", "unix", 1e8, 5e9), ("ms", "unix", 1e11, 5e12))
"""Dates as numbers: a spreadsheet's serial days and Unix time, each with its plausible range."""


def is_date(cells: pd.Series, date_format: str | None = None, counts: bool = False) -> pd.Series:
    """Which cells have the shape of a date. `counts` admits serial days and Unix times."""
    if date_format:
        return _formatted(cells, date_format).notna()
    shaped = cells.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?").astype(bool)
    if not shaped.all():
        shaped = _expanded(cells).map(lambda cell: bool(_DATE.fullmatch(cell))).astype(bool)
    return shaped | _counted(cells).notna() if counts else shaped


def parse_dates(
    cells: pd.Series, dayfirst: bool | None, date_format: str | None
) -> tuple[pd.DatetimeIndex, list[str]]:
    """A column, indexed by row number, as dates without a time zone; and notes on the reading.

    One row a day gives the local calendar dates. Several give times, in UTC if offsets are shown.
    """
    notes: list[str] = []
    east = pd.Series(0.0, index=cells.index)
    if date_format:
        local = _formatted(cells, date_format)
    elif cells.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?").all():
        local = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    elif (counted := _counted(cells)).notna().all():
        local = counted
    else:
        parts = _expanded(cells).str.extract(f"^(?:{_DATE.pattern})$")
        days, notes = _calendar_days(cells, parts, dayfirst)
        clock = parts[["hour", "minute", "second", "hours_east", "minutes_east"]].astype(float)
        hour, minute, second, hours_east, minutes_east = (clock[x].fillna(0) for x in clock)
        hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
        local = days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")
        east = 60 * hours_east + np.copysign(minutes_east, hours_east)
    if local.isna().any():
        raise not_a_date(cells, local.isna().idxmax())
    # A few repeated days are duplicates to report, and not a sign of intraday data.
    is_intraday = local.dt.normalize().duplicated().mean() > 0.3
    dates = local - pd.to_timedelta(east, unit="m") if is_intraday else local.dt.normalize()
    return pd.DatetimeIndex(dates, name="date").as_unit("us"), notes


def not_a_date(cells: pd.Series, row: int) -> InputError:
    """The error for a row whose date cannot be read."""
    found = f"has the date {cells[row][:40]!r}, which is not valid" if cells[row] else "has no date"
    return InputError(
        f"Row {row} {found}. Correct or delete the row, or describe the dates with date_format= "
        "(--date-format), as in '%d.%m.%Y'."
    )


def _formatted(cells: pd.Series, date_format: str) -> pd.Series:
    try:
        # Offsets are dropped beforehand, since pandas refuses a column in which they differ.
        if date_format.endswith("%z"):
            cells = cells.str.replace(r"\s*(Z|[-+]\d\d:?\d\d)$", "", regex=True)
        return pd.to_datetime(cells, format=date_format.removesuffix("%z").strip(), errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"date_format= (--date-format) is not valid: {error}") from None


def _expanded(cells: pd.Series) -> pd.Series:
    cells = cells.str.lower().astype(object)
    for pattern, replacement in _SHORTHANDS:
        cells = cells.str.replace(pattern, replacement, regex=True)
    return cells


def _counted(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    for unit, origin, low, high in _COUNTS:
        plausible = numbers.between(low, high)
        if plausible.mean() > 0.5:
            return pd.to_datetime(numbers.where(plausible), unit=unit, origin=origin).dt.round("s")
    return pd.Series(pd.NaT, index=cells.index)


def _calendar_days(
    cells: pd.Series, parts: pd.DataFrame, dayfirst: bool | None
) -> tuple[pd.Series, list[str]]:
    if parts["a"].isna().any():
        raise not_a_date(cells, parts["a"].isna().idxmax())
    readings = {name: _read(parts, order) for name, order in _ORDERS.items()}
    if all(days.equals(readings["day first"]) for days in readings.values()):
        return readings["day first"], []
    if dayfirst is not None:
        name = "day first" if dayfirst else "month first"
        return readings[name], [f"dates {name}"]

    failures = {name: int(days.isna().sum()) for name, days in readings.items()}
    valid = {k: days for k, days in readings.items() if failures[k] == min(failures.values())}
    for test in (_is_ordered, _is_evenly_spaced, _is_more_than_yearly):
        valid = {name: days for name, days in valid.items() if test(days)} or valid
    (name, days), *others = valid.items()
    differing = next((days != other for _, other in others if not other.equals(days)), None)
    # Dates with dots are written day first everywhere.
    is_dotted = name == "day first" and cells.str.match(r"\d\d?\.").all()
    if differing is not None and days.notna().all() and not is_dotted:
        row = differing.idxmax()
        raise InputError(
            f"The dates, such as {cells[row]!r} in row {row}, can be read {' or '.join(valid)}. "
            "Settle it with dayfirst=True or False (--dayfirst, --monthfirst), or date_format=."
        )
    return days, [f"dates {name}"]


def _read(parts: pd.DataFrame, order: str) -> pd.Series:
    """The dates if their parts come in this order, except where a date shows its own order."""
    numbers = {key: parts[key].map({x: _number(x) for x in parts[key].unique()}) for key in "abc"}
    named_a, named_b = (~parts[key].str.isdigit().astype(bool) for key in "ab")
    long_a, long_c = (numbers[key] > 999 for key in "ac")
    unless_year_first = "cba" if order == "abc" else order
    orders = np.select(
        [long_a, named_a, named_b & (long_c | (order != "abc")), long_c],
        ["abc", "cab", "cba", unless_year_first],
        order,
    )
    year, month, day = (
        np.select(
            [orders == o for o in _ORDERS.values()], [numbers[o[i]] for o in _ORDERS.values()]
        )
        for i in range(3)
    )
    # A two-digit year is the latest that is not beyond next year.
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    fields = pd.DataFrame({"year": year, "month": month, "day": day}, index=parts.index)
    return pd.to_datetime(fields, errors="coerce")


def _number(part: str) -> int:
    if part.isdigit():
        return int(part)
    return next(i for i, starts in enumerate(_MONTH_STARTS, 1) if re.match(starts, part))


def _is_ordered(days: pd.Series) -> bool:
    return days.is_monotonic_increasing or days.is_monotonic_decreasing


def _is_more_than_yearly(days: pd.Series) -> bool:
    return bool(days.diff().abs().median() < pd.Timedelta(days=360))


def _is_evenly_spaced(days: pd.Series) -> bool:
    gaps = days.drop_duplicates().sort_values().diff()
    return bool(gaps.max() <= 10 * gaps.median())
