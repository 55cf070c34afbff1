"""Value-at-risk and expected shortfall of demeaned returns. NumPy."""

from typing import Any, NamedTuple

import numpy as np

from svjax.exceptions import InputError, check_choice, check_count, check_tail_probability
from svjax.models.distributions import ErrorDistribution

RULES = ("auto", "model", "residuals")
DAYS_FOR_RESIDUALS = 1000
_RESIDUALS_IN_THE_TAIL = 10


class Tail(NamedTuple):
    """A return quantile, and the mean of the returns beyond it."""

    value_at_risk: Any
    expected_shortfall: Any


def check_request(level: float, side: str, horizon: int = 1) -> None:
    """Raise unless these describe a value-at-risk."""
    check_tail_probability(level)
    check_choice("side", side, ("long", "short"))
    check_count("horizon", horizon)


def automatic_tail(model: Tail, residuals: Tail, count: Any, level: float) -> Tail:
    """The one-day tail of `count` returns: that of the residuals if they reach well into it.

    Further out it is the more extreme of the two, so that a lower level never gives less risk.
    """
    ours, theirs = np.array(model), np.array(residuals)
    is_reached = (count * level >= _RESIDUALS_IN_THE_TAIL) | (np.abs(theirs) > np.abs(ours))
    return Tail(*np.where((count >= DAYS_FOR_RESIDUALS) & is_reached, theirs, ours))


def scale_mixture_tail(
    errors: ErrorDistribution, scales: np.ndarray, weights: np.ndarray, level: float, side: str
) -> Tail:
    """The tail of scale * eps, where the scale takes the values along the first axis."""

    def excess(log_loss: np.ndarray) -> np.ndarray:
        return (weights * errors.cdf(-np.exp(log_loss) / scales)).sum(axis=0) - level

    centre = (weights * np.log(scales)).sum(axis=0)
    low, high = centre - 20, centre + 20
    for _ in range(18):
        middle = (low + high) / 2
        below = excess(middle) > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    # The bracket is now so narrow that a straight line is exact to nine digits.
    at_low, at_high = excess(low), excess(high)
    share = np.clip(at_low / np.maximum(at_low - at_high, 1e-300), 0, 1)
    loss = np.exp(low + share * (high - low))
    beyond = -(weights * scales * errors.partial_mean(-loss / scales)).sum(axis=0) / level
    return Tail(-loss, -beyond) if side == "long" else Tail(loss, beyond)


def empirical_tail(draws: np.ndarray, level: Any, side: str) -> Tail:
    """The linearly interpolated quantile of `draws`, and the mean of those at or beyond it.

    `level` may be an array.
    """
    sign = 1 if side == "long" else -1
    outcomes = np.sort(sign * draws)
    quantile = np.interp(level * (len(draws) - 1), np.arange(len(draws)), outcomes)
    count = np.searchsorted(outcomes, quantile, side="right")
    return Tail(sign * quantile, sign * np.cumsum(outcomes)[count - 1] / count)


def simulated_tail(draws: np.ndarray, level: float, side: str) -> Tail:
    """`empirical_tail`, if enough of the draws fall in the tail to trust it."""
    if len(draws) * level < 20:
        raise InputError(
            f"A level of {level:g} is too far out for {len(draws):,} simulated paths. "
            f"Use at least {20 / len(draws):g}."
        )
    return empirical_tail(draws, level, side)


def residual_tail(returns: np.ndarray, log_variances: np.ndarray, level: Any, side: str) -> Tail:
    """The rule of Abbara and Zevallos (2023, section 2.2), extended to sums over H days.

    Each past H-day return is divided by the volatility that was predicted for it, and the tail of
    those ratios is multiplied by the volatility that is predicted now.

    Args:
        returns: Shape (T,), demeaned, with NaN for a missing day.
        log_variances: Shape (T + 1, H). Row t has the predictions of h for days t to t + H - 1,
            made before day t.
    """
    horizon = log_variances.shape[1]
    scales = np.sqrt(np.exp(log_variances).sum(axis=1))
    sums = np.convolve(returns, np.ones(horizon))[horizon - 1 : len(returns)]
    # The first day has only the filter's start for a prediction.
    residuals = (sums / scales[: len(sums)])[1:]
    residuals = residuals[~np.isnan(residuals)]
    if len(residuals) == 0:
        check_residual_count(0, level)
    return Tail(*(scales[-1] * x for x in empirical_tail(residuals, level, side)))


def check_residual_count(count: int, level: float) -> None:
    """Raise unless so many residuals reach into the tail."""
    if count * level < 1:
        raise InputError(
            f"A level of {level:g} lies beyond the {count} residuals of this series. "
            "Use rule='model', a higher level, or a longer series."
        )
