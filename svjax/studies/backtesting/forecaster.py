"""What a backtest asks of a model."""

import abc

import numpy as np

from svjax.estimation.tracking import Track

STATUSES = ("ok", "retried", "boundary", "failed")
OK, RETRIED, BOUNDARY, FAILED = range(len(STATUSES))


class Forecaster(abc.ABC):
    """Follows one run of consecutive windows. It is only ever shown the past."""

    values: np.ndarray
    """The latest estimates, in the units of the returns."""

    @abc.abstractmethod
    def refit(self, window: np.ndarray) -> int:
        """Estimate, starting from the last window's estimates; the index of the status."""

    @abc.abstractmethod
    def track(self, returns: np.ndarray) -> Track:
        """Filter the last window and the days since."""
