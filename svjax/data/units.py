"""Guessing the units of returns."""

import math


def unit_of(volatility: float) -> float:
    """What 100% is in returns of this typical size: 1 for decimals, 100 for percent."""
    return 100.0 ** round(math.log(volatility / 0.01, 100))


def hundred_percent(is_in_percent: bool) -> float:
    """What a return of 100% is."""
    return 100.0 if is_in_percent else 1.0
