"""The windows of a backtest."""

from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from svjax.data.returns import MINIMUM_RETURNS, describe_label
from svjax.data.screening import closed_days, still_closed
from svjax.exceptions import InputError, check_count, check_flag, check_tail_probability
from svjax.limits import check_cells, check_size
from svjax.studies.backtest.options import BacktestOptions

_LONGEST_USUAL_WINDOW = 2500


@dataclass(frozen=True)
class Schedule:
    """The windows of a backtest, and what it keeps of each."""

    window: int
    expanding: bool
    refit_every: int
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    demean: bool
    keep_zeros: bool = False

    def first_day(self, day: int) -> int:
        """Where the window that ends before `day` starts."""
        return 0 if self.expanding else day - self.window

    def window_before(self, returns: np.ndarray, day: int) -> tuple[np.ndarray, int]:
        """The returns behind the forecast of `day`, and how many of them were fitted.

        Days on which the market was closed are NaN, as far as that was known on the eve.
        """
        fitted_on = day - (day - self.window) % self.refit_every
        first = self.first_day(fitted_on)
        past, fitted = returns[first:day], fitted_on - first
        if self.keep_zeros:
            return past, fitted
        closed = closed_days(past[:fitted])
        closed = still_closed(closed, past) if day > fitted_on else closed
        return np.where(closed, np.nan, past), fitted

    def describe(self) -> str:
        """The windows in a few words."""
        kind = "expanding from" if self.expanding else "rolling,"
        every = "day" if self.refit_every == 1 else f"{self.refit_every:,} days"
        return f"{kind} {self.window:,} days, refitted every {every}"


class SavedSchedule(TypedDict):
    """A `Schedule` in a file."""

    window: int
    expanding: bool
    refit_every: int
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    demean: bool
    keep_zeros: NotRequired[bool]


def restore_schedule(content: SavedSchedule) -> Schedule:
    """Format version 1 kept all zeros."""
    return Schedule(
        content["window"],
        content["expanding"],
        content["refit_every"],
        content["levels"],
        content["horizons"],
        content["demean"],
        content.get("keep_zeros", True),
    )


def checked_window(window: int | None, days: int) -> int:
    """A user's window, or the usual one for this many days."""
    window = min(days // 2, _LONGEST_USUAL_WINDOW) if window is None else window
    check_count("window", window, minimum=MINIMUM_RETURNS)
    return int(window)


def make_schedule(
    series: pd.Series, window: int, usual_refit: int, options: BacktestOptions
) -> Schedule:
    """The user's options, checked against the series."""
    refit_every = usual_refit if options["refit_every"] is None else options["refit_every"]
    expanding, demean, keep_zeros = options["expanding"], options["demean"], options["keep_zeros"]
    check_count("refit_every", refit_every)
    check_flag("expanding", expanding)
    check_flag("demean", demean)
    levels = np.ravel(options["levels"]).tolist()
    horizons = np.ravel(options["horizons"]).tolist()
    for level in levels or [None]:
        check_tail_probability(level)
    for horizon in horizons or [None]:
        check_size("Each horizon", horizon, "horizon")
    check_cells(days=len(series), steps=max(horizons))
    if window >= len(series):
        raise InputError(
            f"A window of {window:,} days leaves none of the {len(series):,} returns to forecast. "
            "Use a shorter window."
        )
    schedule = Schedule(
        int(window), expanding, int(refit_every), tuple(levels), tuple(horizons), demean, keep_zeros
    )
    moves = np.append(0, np.cumsum(series.fillna(0).to_numpy() != 0))
    for day in range(window, len(series), refit_every):
        if moves[day] - moves[schedule.first_day(day)] < MINIMUM_RETURNS // 2:
            raise InputError(
                f"The window before {describe_label(series.index[day])} holds almost no returns "
                "that are neither missing nor zero. Use a longer window, or cut that stretch."
            )
    return schedule
