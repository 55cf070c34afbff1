"""A user's options for the windows of a backtest, checked."""

from collections.abc import Sequence

import numpy as np

from svjax.data.returns import MINIMUM_RETURNS, describe_label
from svjax.estimation.inputs import Inputs
from svjax.exceptions import InputError, check_count, check_flag, check_tail_probability
from svjax.limits import check_cells, check_size
from svjax.studies.backtesting.record import Plan

LONGEST_USUAL_WINDOW = 2500
_FEWEST_FORECASTS = 30


def make_plan(
    inputs: Inputs,
    window: int | None,
    expanding: bool,
    refit_every: int,
    levels: Sequence[float],
    horizons: Sequence[int],
    demean: bool,
) -> Plan:
    """The user's options, checked against the series."""
    series, keep_zeros = inputs.returns, inputs.keep_zeros
    window = min(len(series) // 2, LONGEST_USUAL_WINDOW) if window is None else window
    check_count("window", window, minimum=MINIMUM_RETURNS)
    check_count("refit_every", refit_every)
    check_flag("expanding", expanding)
    check_flag("demean", demean)
    levels, horizons = np.ravel(levels).tolist(), np.ravel(horizons).tolist()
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
    plan = Plan(
        int(window), expanding, int(refit_every), tuple(levels), tuple(horizons), demean, keep_zeros
    )
    moves = np.append(0, np.cumsum(series.fillna(0).to_numpy() != 0))
    for day in range(window, len(series), refit_every):
        if moves[day] - moves[plan.first_day(day)] < MINIMUM_RETURNS // 2:
            raise InputError(
                f"The window before {describe_label(series.index[day])} holds next to no returns "
                "that are neither missing nor zero. Use a longer window, or cut that stretch."
            )
    return plan


def check_enough_to_compare(forecasts: int) -> None:
    """Raise if so few forecasts cannot rank models."""
    if forecasts < _FEWEST_FORECASTS:
        raise InputError(f"A comparison needs {_FEWEST_FORECASTS} forecasts. Use a shorter window.")
