"""What a backtest asks of a model."""

import abc
from typing import Any, NamedTuple

import numpy as np

STATUSES = ("ok", "retried", "boundary", "failed")
OK, RETRIED, BOUNDARY, FAILED = range(len(STATUSES))


class Forecast(NamedTuple):
    """The next H days, as seen from the end of T returns."""

    log_variance: np.ndarray
    """Shape (H,): the mean of h."""
    variance: np.ndarray
    """Shape (H,): the mean of exp(h)."""
    spread: float
    """The variance of tomorrow's h."""
    past: np.ndarray
    """Shape (T,): each past day's predicted h."""


class Forecaster(abc.ABC):
    """Follows one run of consecutive windows. It is only ever shown the past."""

    values: np.ndarray
    """The latest estimates, in the units of the returns."""
    mean: float

    @abc.abstractmethod
    def refit(self, window: np.ndarray) -> int:
        """Estimate, starting from the last window's estimates; the index of the status."""

    @abc.abstractmethod
    def forecast(self, returns: np.ndarray, horizon: int) -> Forecast:
        """From the last window and the days since."""


def parameter_names(model: Any, method: Any) -> list[str]:
    """The names of a forecaster's `values`."""
    return list(model.parameter_names if method is None else method.space(model).names)
