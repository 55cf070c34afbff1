"""Dates as people and spreadsheets write them, decided over the whole column."""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from svjax.data.text import Cells, as_cells, contains, distinct, floats, matches, replaced
from svjax.exceptions import InputError

_MONTH_STARTS = (
    "jan|jän|ene|gen|sty|янв", "feb|fév|fev|lut|фев", "mar|mär|mrz|mrt|maa|мар",
    "apr|avr|abr|kwi|апр", "may|mai|mag|mei|maj|май|мая", "jun|juin|giu|cze|июн",
    "jul|juil|lug|lip|июл", "aug|aoû|aou|ago|sie|авг", "sep|set|wrz|сен",
    "oct|okt|out|ott|paź|окт", "nov|lis|ноя", "dec|déc|dez|dic|des|gru|дек",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_STARTS)})\pL*"
_GAP = r"(?:[-/.,\s\x{a0}年月년월]|de\s)+"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DATE = (
    rf"'?{_WEEKDAY}(?P<a>\d{{4}}|1\d\d|\d\d?|{_MONTH})(?:st|nd|rd|th)?{_GAP}"
    rf"(?P<b>\d\d?|{_MONTH})(?:st|nd|rd|th)?{_GAP}(?P<c>\d{{4}}|\d\d?)[.日일]?(?:\s?\(\pL+\))?"
    r"(?:[t\s,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"[\s\x{202f}]*(?P<half>[ap]m)?)?"
    r"\s*(?:z|[a-z]{1,3}[tc])?\s*(?:(?P<hours_east>[-+]\d\d):?(?P<minutes_east>\d\d)?)?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?"
_YEAR, _TWO_DIGIT_MONTH = r"((?:1[6-9]|2\d)\d\d)", "(0[1-9]|1[0-2])"
_COMPACT = rf"{_YEAR}{_TWO_DIGIT_MONTH}([0-2]\d|3[01])"
COMPACT_DATE = rf"{_COMPACT}(?:\.0|\d{{4}}|\d{{6}})?"
"""A date that is also a number."""
_SHORTHANDS = (
    (rf"^{_COMPACT}[t\s]?([0-2]\d)([0-5]\d)([0-5]\d)(z?)$", r"\1-\2-\3 \4:\5:\6"),
    (rf"^{_COMPACT}[t\s]?([0-2]\d)([0-5]\d)$", r"\1-\2-\3 \4:\5"),
    (rf"^{_COMPACT}(?:\.0)?($|[t\s])", r"\1-\2-\3\4"),
    (rf"^{_YEAR}(?:[-/m]|[年년]\s?)(0?[1-9]|1[0-2])[月월]?$", r"\1-\2-01"),
    (rf"^(0?[1-9]|1[0-2])/{_YEAR}$", r"\2-\1-01"),
    (rf"^({_MONTH})[-\s]{_YEAR}$", r"\2-\1-01"),
    (rf"^(\d\d?)({_MONTH})(\d{{2,4}})$", r"\1-\2-\3"),
    *((rf"^{_YEAR}[-\s]?q{n + 1}$", rf"\1-{3 * n + 1}-01") for n in range(4)),
)
_NUMERALS = {
    "months": (rf"{_YEAR}{_TWO_DIGIT_MONTH}(?:\.0)?", r"\1-\2-01"),
    "years": (r"((?:1[7-9]|20)\d\d)(?:\.0)?", r"\1-01-01"),
    "six digits": (r"(\d\d)(\d\d)(\d\d)", r"\1-\2-\3"),
    "year last": (rf"(\d\d?)(\d\d){_YEAR}", r"\1-\2-\3"),
}
"""Styles in which only the whole column shows that its numbers are dates."""
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}
"""Which parts of a date are its year, month and day."""
_SERIAL_DAYS, _UNIX_SECONDS = (1e4, 8e4), (1e8, 5e9)
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)
_SERIAL_OF_1970, _DAY = 25569, 86400
_MINGUO = 1911
"""Taiwan counts its years from then."""


class Stamps(NamedTuple):
    """Times as they were written."""

    local: np.ndarray
    minutes_east: np.ndarray
    notes: list[str]

    def among(self, kept: np.ndarray) -> "Stamps":
        """Some of them."""
        return Stamps(self.local[kept], self.minutes_east[kept], self.notes)

    def labels(self, assets: np.ndarray | int = 0) -> pd.DatetimeIndex:
        """One row a day gives local calendar dates. Several give times, in UTC if offsets show."""
        days = self.local.astype("datetime64[D]")
        # A few repeated days are duplicates to report, and not a sign of intraday data.
        if self.repeated_share(assets) > 0.3:
            days = self.local - self.minutes_east.astype("timedelta64[m]")
        return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")

    def repeated_share(self, assets: np.ndarray | int = 0) -> float:
        """The share of the times that are not their asset's first of the day."""
        days = self.local.astype("datetime64[D]").view(np.int64)
        rows = pd.DataFrame({"asset": assets, "day": days, "time": self.local})
        return float(rows.iloc[:100_000].drop_duplicates().duplicated(["asset", "day"]).mean())


def is_date(cells: Cells, style: str = "text") -> np.ndarray:
    """Which cells have the shape of a date. `style` is a `strptime` format, or of `style_of`."""
    if "%" in style:
        return ~np.isnat(_formatted(cells, style))
    if style in _NUMERALS:
        return matches(cells, _NUMERALS[style][0])
    if style in ("serial", "unix"):
        return ~np.isnat(_counted(cells, style))
    shaped = matches(cells, _ISO)
    rest = ~shaped & contains(cells, r"\d")
    if rest.any():
        places, texts = distinct(cells.filter(rest))
        shaped[rest] = matches(_expanded(texts), _DATE)[places]
    return shaped


def style_of(cells: Cells, is_named: bool, may_be_years: bool) -> str | None:
    """How a column that has no empty cell writes dates, if it does.

    Numbers count as dates if the column `is_named` for them, or if they advance as dates do.
    """
    share = is_date(cells).mean()
    # 20032012 is a date either way, but its neighbours are not.
    if share >= 0.5 and (share > 0.9 or not is_date(cells, "year last").all()):
        return "text"
    for style in ("months", "years", "unix", "serial", "six digits", "year last"):
        fits = is_date(cells, style)
        if fits.mean() < 0.5:
            continue
        values = floats(cells)[fits]
        steps = np.diff(_counted(cells, style)[fits].astype(float) if style == "unix" else values)
        moves = steps[steps != 0]
        is_ordered = len(moves) > 0 and abs(np.sign(moves).mean()) > 0.7
        is_steady = is_ordered and (values % 1 == 0).all() and len(moves) > 3
        is_it = {
            "months": fits.mean() > 0.8 and (is_named or is_steady),
            "years": (is_named or may_be_years) and is_ordered and np.median(np.abs(moves)) == 1,
            "unix": is_named or is_steady,
            # Row numbers have no weekends.
            "serial": is_named or (is_steady and 1 < np.abs(moves[:60]).max() <= 35),
        }.get(style)
        if is_it is None:
            is_it = is_named and _are_valid_somehow(_spelt_out(cells.filter(fits), style))
        if is_it and (style != "years" or values.max() <= _latest_year()):
            return style
    return None


def parse_stamps(cells: Cells, rows: np.ndarray, dayfirst: bool | None, style: str) -> Stamps:
    """The times in a column, whose cells stand in these `rows` of the file."""
    east, notes = np.zeros(len(cells), int), list[str]()
    if "%" in style:
        local = _formatted(cells, style)
    elif style in ("serial", "unix"):
        local = _counted(cells, style)
    elif (plain := _iso(cells)) is not None:
        local = plain
    else:
        places, texts = distinct(cells)
        firsts = np.unique(places, return_index=True)[1]
        local, east, notes = _written(texts, rows[firsts], dayfirst, style)
        local, east = local[places], east[places]
    if np.isnat(local).any():
        at = int(np.isnat(local).argmax())
        raise not_a_date(cells[at].as_py(), rows[at])
    return Stamps(local, east, notes)


def dates_of_labels(index: pd.Index) -> pd.DatetimeIndex | None:
    """An index of dates that are held as text; None if it is of anything else."""
    if index.inferred_type != "string" or not len(index):
        return None
    cells = pc.utf8_trim_whitespace(as_cells(index.fillna("")))
    if is_date(cells[:200]).mean() >= 0.9:
        style = "text"
    elif is_date(cells, "months").all():
        style = "months"
    else:
        return None
    try:
        stamps = parse_stamps(cells, np.arange(1, len(cells) + 1), None, style)
    except InputError as error:
        cause = str(error).partition(". ")[0]
        raise InputError(
            f"The labels are dates held as text. {cause}. Convert them with pandas.to_datetime."
        ) from None
    return stamps.labels().rename(index.name)


def names_months(texts: list[str]) -> bool:
    """Whether three of the texts in a row are the names of months that follow each other."""
    months = [
        next((i for i, starts in enumerate(_MONTH_STARTS) if re.match(starts, text.lower())), -9)
        if text.rstrip(".").isalpha()
        else -9
        for text in texts
    ]
    follows = np.diff(months) == 1
    return bool((follows[1:] & follows[:-1]).any())


def not_a_date(text: str, row: int) -> InputError:
    """The error for a row whose date cannot be read."""
    found = f"has the date {text[:40]!r}, which is not valid" if text else "has no date"
    return InputError(
        f"Row {row} {found}. Correct or delete the row, or describe the dates with "
        "date_format=, as in '%d.%m.%Y'."
    )


def _iso(cells: Cells) -> np.ndarray | None:
    with contextlib.suppress(pa.ArrowInvalid):
        if matches(cells, _ISO).all():
            return cells.cast(pa.timestamp("us")).to_numpy()
    return None


def _formatted(cells: Cells, date_format: str) -> np.ndarray:
    # Offsets are dropped beforehand, since pandas refuses a column in which they differ.
    if date_format.endswith("%z"):
        cells = replaced(cells, r"\s*(Z|[-+]\d\d:?\d\d)$", "")
    try:
        form = date_format.removesuffix("%z").strip()
        found = pd.to_datetime(cells.to_pandas(), format=form, errors="coerce")
        return found.dt.tz_localize(None).to_numpy("datetime64[us]")
    except (ValueError, re.error) as error:
        raise InputError(f"date_format= is not valid: {error}") from None


def _counted(cells: Cells, style: str) -> np.ndarray:
    """A spreadsheet's serial days; or Unix times, each in the unit that makes it plausible."""
    values, micros = floats(cells), np.full(len(cells), np.nan)
    if style == "serial":
        fits = (values >= _SERIAL_DAYS[0]) & (values <= _SERIAL_DAYS[1])
        micros[fits] = 1e6 * np.round((values[fits] - _SERIAL_OF_1970) * _DAY)
    elif shared := _unit_of_early_times(values):
        micros = 1e3 * np.round(values / shared * 1e3)
    else:
        for unit in _UNIX_UNITS:
            fits = (values >= unit * _UNIX_SECONDS[0]) & (values <= unit * _UNIX_SECONDS[1])
            micros[fits] = 1e3 * np.round(values[fits] / unit * 1e3)
    found = np.nan_to_num(micros).astype(np.int64).view("datetime64[us]")
    return np.where(np.isnan(micros), np.datetime64("NaT", "us"), found)


def _unit_of_early_times(values: np.ndarray) -> float | None:
    """Before 1973 the size of a Unix time does not show its unit, so steps of whole days must."""
    known = np.unique(values[np.isfinite(values)])
    if len(known) < 4:
        return None
    for unit in _UNIX_UNITS:
        seconds, steps = known / unit, np.diff(known) / unit
        is_early = seconds[1] < _UNIX_SECONDS[0] and np.abs(seconds).max() < _UNIX_SECONDS[1]
        if is_early and 0.9 <= np.median(steps) / _DAY <= 370 and (steps % 900 == 0).mean() > 0.9:
            return unit
    return None


def _spelt_out(cells: Cells, style: str) -> Cells:
    if style not in _NUMERALS:
        return _expanded(cells)
    return replaced(cells, f"^{_NUMERALS[style][0]}$", _NUMERALS[style][1])


def _expanded(cells: Cells) -> Cells:
    cells = pc.utf8_lower(cells)
    for pattern, replacement in _SHORTHANDS:
        if contains(cells, pattern).any():
            cells = replaced(cells, pattern, replacement)
    return cells


def _written(texts: Cells, rows: np.ndarray, dayfirst: bool | None, style: str) -> Stamps:
    """`parse_stamps` of distinct cells."""
    parts = pc.extract_regex(_spelt_out(texts, style), f"^{_DATE}$")
    if parts.null_count:
        at = pc.index(parts.is_null(), True).as_py()
        raise not_a_date(texts[at].as_py(), rows[at])
    days, notes = _calendar_days(texts, rows, _readings(parts), dayfirst)
    hour, minute, second, hours_east, minutes_east = (
        np.nan_to_num(floats(parts.field(name)))
        for name in ("hour", "minute", "second", "hours_east", "minutes_east")
    )
    half = parts.field("half")
    hour = np.where(matches(half, ""), hour, hour % 12 + 12 * matches(half, "pm"))
    clock = np.round(1e6 * (3600 * hour + 60 * minute + second)).astype("timedelta64[us]")
    days = np.where((hour > 24) | (minute > 59), np.datetime64("NaT", "D"), days)
    east = 60 * hours_east + np.copysign(minutes_east, hours_east)
    return Stamps(days + clock, east.astype(int), notes)


def _are_valid_somehow(cells: Cells) -> bool:
    readings = _readings(pc.extract_regex(cells, f"^{_DATE}$"))
    return any(not np.isnat(days).any() for days in readings.values())


def _calendar_days(
    texts: Cells, rows: np.ndarray, readings: dict[str, np.ndarray], dayfirst: bool | None
) -> tuple[np.ndarray, list[str]]:
    if all(np.array_equal(x, readings["day first"], equal_nan=True) for x in readings.values()):
        return readings["day first"], []
    if dayfirst is not None:
        name = "day first" if dayfirst else "month first"
        return readings[name], [f"dates {name}"]

    failures = {name: int(np.isnat(days).sum()) for name, days in readings.items()}
    valid = {k: days for k, days in readings.items() if failures[k] == min(failures.values())}
    if min(failures.values()):
        return next(iter(valid.values())), []
    for test in (_is_ordered, _is_evenly_spaced, _is_more_than_yearly):
        valid = {name: days for name, days in valid.items() if test(days.view(np.int64))} or valid
    (name, days), *others = valid.items()
    differing = next((days != other for _, other in others if (days != other).any()), None)
    # Dates with dots are written day first everywhere.
    is_dotted = name == "day first" and contains(texts, r"^\d\d?\.").all()
    if differing is not None and not is_dotted:
        at = int(differing.argmax())
        # With a year of four digits, "year first" only repeats another reading.
        distinct_names = {days.tobytes(): name for name, days in reversed(valid.items())}
        names = [name for name in valid if name in distinct_names.values()]
        raise InputError(
            f"The dates, such as {texts[at].as_py()!r} in row {rows[at]}, can be read "
            f"{' or '.join(names)}. Settle it with dayfirst=True or dayfirst=False, or "
            "with date_format=."
        )
    return days, [f"dates {name}"]


def _readings(parts: pa.StructArray) -> dict[str, np.ndarray]:
    """The dates if their parts come in each order, except where a date shows its own order."""
    numbers, is_named = {}, {}
    for key in "abc":
        places, texts = distinct(parts.field(key))
        numbers[key] = np.array([_number(text) for text in texts.to_pylist()])[places]
        is_named[key] = ~matches(texts, r"\d+")[places]
    long_a, long_c = (numbers[key] > 99 for key in "ac")
    listed, readings = list(_ORDERS.values()), {}
    for name, order in _ORDERS.items():
        shown = [long_a, is_named["a"], is_named["b"] & (long_c | (order != "abc")), long_c]
        own = ["abc", "cab", "cba", "cba" if order == "abc" else order]
        orders = np.select(shown, [listed.index(x) for x in own], listed.index(order))
        readings[name] = _days(
            *(np.choose(orders, [numbers[x[i]] for x in listed]) for i in range(3))
        )
    return readings


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    # A two-digit year is the latest that is not beyond next year.
    latest = _latest_year()
    year = np.select(
        [year < 100, year < 200], [latest - (latest - year) % 100, year + _MINGUO], year
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_valid = (year > 999) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    return np.where(is_valid, days, np.datetime64("NaT", "D"))


def _latest_year() -> int:
    return datetime.date.today().year + 1


def _number(part: str) -> int:
    if part.isdigit():
        return int(part)
    return next(i for i, starts in enumerate(_MONTH_STARTS, 1) if re.match(starts, part))


def _is_ordered(days: np.ndarray) -> bool:
    return bool((np.diff(days) >= 0).all() or (np.diff(days) <= 0).all())


def _is_more_than_yearly(days: np.ndarray) -> bool:
    return len(days) > 1 and bool(np.median(np.abs(np.diff(days))) < 360)


def _is_evenly_spaced(days: np.ndarray) -> bool:
    gaps = np.diff(np.unique(days))
    return len(gaps) > 0 and bool(gaps.max() <= 10 * np.median(gaps))
