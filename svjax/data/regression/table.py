"""The regressors of one series: their values so far, and what is known of the days ahead."""

import dataclasses
import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypedDict, cast

import numpy as np
import pandas as pd

from svjax.data.calendar import coming_labels, instants, seconds_of_day
from svjax.data.regression import (
    MEAN,
    PARTS,
    PROJECTED,
    READ,
    SEASONS,
    VARIANCE,
    WEEKDAY,
    keyword_of,
)
from svjax.exceptions import InputError

GIVEN, RETURNS, CONSTANT = "given", "returns", "constant"


class UnknownFutureError(InputError):
    """A forecast needs values of regressors that have not been given."""


class Term(NamedTuple):
    """One column. Its coefficient is named `label`."""

    part: str
    name: str
    source: str = GIVEN
    """`GIVEN` by the user, the `RETURNS` themselves, the `CONSTANT`, or one of `SEASONS`."""
    lag: int = 0
    """A day's value enters the return this many rows later."""
    knots: tuple[float, ...] = ()
    """Of a season: weekdays, or seconds of the day."""
    peak: int = 0
    """The knot at which the column is 1. At the others it is 0, and between them a straight
    line."""

    @property
    def label(self) -> str:
        """The coefficient's name, such as "mean:market"."""
        return f"{self.part}:{self.name}"

    def season(self, labels: pd.Index) -> np.ndarray:
        """A season's column on these dates."""
        dates = instants(labels)
        assert dates is not None
        places = dates.day_of_week if self.source == WEEKDAY else seconds_of_day(dates)
        return np.interp(places, self.knots, np.arange(len(self.knots)) == self.peak)


class SavedTerm(TypedDict):
    """A `Term` in a file."""

    part: str
    name: str
    source: str
    lag: int
    knots: tuple[float, ...]
    peak: int


class SavedRegressors(TypedDict):
    """`Regressors` in a file."""

    terms: list[SavedTerm]
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Regressors:
    """The terms of the mean, a constant first, and then those of the log-variance."""

    terms: tuple[Term, ...]
    values: np.ndarray
    """Row t enters the return of day t. Rows from `days` on lie ahead, with NaN where unknown."""
    days: int
    labels: pd.Index
    """Of the days, and of any later ones whose dates are known."""
    assumed: dict[int, float | str] = dataclasses.field(default_factory=dict)
    """By column, what stands in for unknown values: a number, or `PROJECTED`."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return tuple(term.label for term in self.terms)

    @cached_property
    def means(self) -> int:
        """The number of terms in the mean."""
        return sum(term.part == MEAN for term in self.terms)

    @property
    def has_constant(self) -> bool:
        """Whether the first term is the mean's constant."""
        return self.terms[0].source == CONSTANT

    @property
    def past(self) -> np.ndarray:
        """Shape (T, k)."""
        return self.values[: self.days]

    def columns(self, source: str, part: str | None = None) -> dict[int, Term]:
        """The terms from one source, by their places."""
        terms = enumerate(self.terms)
        return {j: x for j, x in terms if x.source == source and part in (None, x.part)}

    def by_name(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of rows of this table, as a user's model reads them."""
        return {term.name: rows[..., j] for j, term in enumerate(self.terms)}

    def effects(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What they add to each day's mean, and to its log-variance."""
        past, p = self.past, self.means
        return (past[:, :p] * coefficients[:p]).sum(1), (past[:, p:] * coefficients[p:]).sum(1)

    def between(self, first: int, stop: int, in_advance: int = 0) -> Self:
        """The regressors of those days, with what was known on the last of them; but every
        regressor is taken as known this many days `in_advance`."""
        reach = np.array([max(x.lag, in_advance * (x.source == GIVEN)) for x in self.terms])
        rows = self.values[first : stop + reach.max()]
        known = np.where(np.arange(len(rows))[:, None] < stop - first + reach, rows, np.nan)
        return type(self)(self.terms, known, stop - first, self.labels[first:])

    def with_values(self, column: int, coming: np.ndarray) -> Self:
        """A copy with one regressor's own values on the next days, which enter after its lag."""
        first = self.days + self.terms[column].lag
        values = self._rows(max(first + len(coming), len(self.values)))
        values[first : first + len(coming), column] = coming
        return dataclasses.replace(self, values=values)

    def assuming(self, assumed: dict[int, float | str]) -> Self:
        """A copy with further entries in `assumed`."""
        return dataclasses.replace(self, assumed=self.assumed | assumed)

    def projected(self) -> Self:
        """A copy with every unknown value `PROJECTED`."""
        return self.assuming(dict.fromkeys(self.columns(GIVEN), PROJECTED))

    def timing(self) -> str:
        """Which day's values of the user's columns enter a return, in words."""
        by_lag: dict[str, dict[str, None]] = {}
        for term in self.columns(GIVEN).values():
            when = f"lagged by {term.lag}" if term.lag else "of the same day"
            by_lag.setdefault(when, {})[term.name] = None
        if len(by_lag) == 1:
            return next(iter(by_lag))
        return "; ".join(f"{', '.join(names)} {when}" for when, names in by_lag.items())

    def followed_by(self, returns: np.ndarray) -> Self:
        """This many days on, after these returns."""
        found = self
        for column in self.columns(RETURNS):
            found = found.with_values(column, np.nan_to_num(returns))
        days = self.days + len(returns)
        values = np.pad(found.values, ((0, max(days - len(found.values), 0)), (0, 0)))
        values[self.days : days] = found.ahead(len(returns))
        return dataclasses.replace(self, values=values, days=days)

    def ahead(self, horizon: int, parts: tuple[str, ...] = (*PARTS, READ)) -> np.ndarray:
        """Shape (horizon, k): what enters the next returns. Raises if a value that the user gives
        for one of these `parts` is unknown. Returns that have not happened stay NaN."""
        rows = self._rows(self.days + horizon)[self.days :]
        has_seasons = any(term.source in SEASONS for term in self.terms)
        dates = coming_labels(self.labels, self.days, horizon) if has_seasons else None
        for j, term in enumerate(self.terms):
            is_unknown = np.isnan(rows[:, j])
            if term.source == CONSTANT:
                rows[:, j] = 1
            elif term.source in SEASONS:
                rows[:, j] = term.season(dates)
            elif j in self.assumed and is_unknown.any():
                first, stand_in = int(is_unknown.argmax()), self.assumed[j]
                known = self.values[: self.days + first, j]
                is_projected = stand_in == PROJECTED
                rows[first:, j] = (
                    _projected(known, horizon - first)[-1] if is_projected else stand_in
                )
        given = self.columns(GIVEN).items()
        _ask_for([x for j, x in given if x.part in parts and np.isnan(rows[:, j]).any()], horizon)
        return rows

    def log_scales_from_each(
        self, coefficients: np.ndarray, horizon: int, later: str | None
    ) -> np.ndarray:
        """Shape (T, horizon): their effect on the log-variance after each day. What was unknown on
        that day is `PROJECTED` or `ACTUAL`, as `later` says."""
        given = self.columns(GIVEN, VARIANCE)
        _ask_for([x for x in given.values() if later is None and x.lag < horizon], horizon)
        ahead = self.projected().ahead(horizon, (VARIANCE,))
        whole = np.vstack([self.past, ahead])
        found = np.zeros((self.days, horizon))
        for j in range(self.means, len(self.terms)):
            rows = np.lib.stride_tricks.sliding_window_view(whole[1:, j], horizon).copy()
            lag = self.terms[j].lag
            if j in given and later == PROJECTED and lag < horizon:
                rows[:, lag:] = _projected(whole[: self.days + lag, j], horizon - lag)[lag:]
            found += coefficients[j] * rows
        return found

    def generated(self, coefficients: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """The returns that a plain model's returns become. NaN is a missing day."""
        lagged = self.columns(RETURNS)
        means, logs = self.effects(
            np.where(np.isin(np.arange(len(self.terms)), list(lagged)), 0, coefficients)
        )
        returns = (means + np.exp(logs / 2) * shocks).tolist()
        for day in range(self.days if lagged else 0):
            for j, term in lagged.items():
                if day >= term.lag and not math.isnan(returns[day - term.lag]):
                    returns[day] += coefficients[j] * returns[day - term.lag]
        return np.array(returns)

    def for_returns(self, returns: np.ndarray) -> Self:
        """A copy with other returns behind the lags."""
        values = self.values.copy()
        for j, term in self.columns(RETURNS).items():
            values[term.lag : term.lag + self.days, j] = np.nan_to_num(returns)
        return dataclasses.replace(self, values=values)

    def only(self, names: tuple[str, ...]) -> Self:
        """The terms with these labels."""
        kept = [j for j, name in enumerate(self.names) if name in names]
        return type(self)(
            tuple(self.terms[j] for j in kept), self.values[:, kept], self.days, self.labels
        )

    def fingerprint(self) -> list[str]:
        """What tells them from others, for a checkpoint."""
        return [repr(self.terms), hashlib.sha256(self.past.tobytes()).hexdigest()]

    def content(self) -> SavedRegressors:
        """The regressors as the plain content of an archive."""
        return {
            "terms": [cast("SavedTerm", term._asdict()) for term in self.terms],
            "values": self.values,
        }

    @classmethod
    def restored(cls, content: SavedRegressors | None, index: pd.Index) -> Self | None:
        """The inverse of `content`, for returns on this index."""
        if content is None:
            return None
        return cls(tuple(Term(**x) for x in content["terms"]), content["values"], len(index), index)

    def _rows(self, count: int) -> np.ndarray:
        rows = np.full((count, len(self.terms)), np.nan)
        rows[: len(self.values)] = self.values[:count]
        return rows


def past_by_name(table: Regressors | None, first: int = 0) -> dict[str, np.ndarray] | None:
    """The columns from the `first` day on, as a user's model reads them; None without a table."""
    return None if table is None else table.by_name(table.past[first:])


def _projected(values: np.ndarray, horizon: int) -> np.ndarray:
    """Shape (n, horizon): after each value, the forecasts of an AR(1) fitted to those so far."""
    x, counts = values - values[0], np.arange(1, len(values) + 1)
    mean = x.cumsum() / counts
    variance = (x * x).cumsum() / counts - mean**2
    changes = np.append(0, np.diff(x) ** 2).cumsum() / np.maximum(counts - 1, 1)
    memory = np.clip(1 - changes / np.maximum(2 * variance, 1e-300), 0, 1)
    decays = memory[:, None] ** np.arange(1, horizon + 1)
    return values[0] + mean[:, None] + (x - mean)[:, None] * decays


def _ask_for(terms: list[Term], horizon: int) -> None:
    if not terms:
        return
    wanted = []
    for part in (*PARTS, READ):
        names = [repr(term.name) for term in terms if term.part == part]
        if names:
            wanted.append(f"{', '.join(names)} in {keyword_of(part)}=")
    raise UnknownFutureError(
        f"A forecast of {horizon} period(s) needs coming values of {', and '.join(wanted)}. "
        f"Give a frame, numbers as in {{{terms[0].name!r}: 0.0}}, or {PROJECTED!r} to forecast "
        "them from their own past."
    )
