"""How fast a shock to the volatility fades, and the level that the volatility returns to. NumPy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

RESPONSE_STEPS = 20_000


class LongRun(NamedTuple):
    """A figure is inf where the model has none."""

    half_lives: dict[str, float]
    """In periods, by the names that results show."""
    log_variance: float
    """The log of the returns' unconditional variance."""


def geometric_half_life(decay: float) -> float:
    """The half-life of a shock of which the share `decay` is left after each period."""
    if abs(decay) >= 1:
        return math.inf
    return math.log(0.5) / math.log(max(abs(decay), 1e-300))


def impulse_response(ar: Sequence[float], ma: Sequence[float] = (), d: float = 0.0) -> np.ndarray:
    """The first `RESPONSE_STEPS` weights of an ARFIMA process."""
    steps = np.arange(1, RESPONSE_STEPS)
    fractional = np.append(1, np.cumprod((steps - 1 + d) / steps))
    return scipy.signal.lfilter([1, *ma], np.append(1, -np.array(ar)), fractional)


def half_life_of(response: np.ndarray) -> float:
    """When a response that starts at 1 falls below a half for good."""
    sizes = np.abs(response)
    last = np.flatnonzero(sizes >= 0.5)[-1]
    if last == len(sizes) - 1:
        return math.inf
    return last + math.log(2 * sizes[last]) / math.log(sizes[last] / max(sizes[last + 1], 1e-300))
