"""What a backtest asks of a model."""

import abc

import numpy as np

from svjax.estimation.sample import Sample

STATUSES = ("ok", "retried", "boundary", "failed")
OK, RETRIED, BOUNDARY, FAILED = range(len(STATUSES))


class Forecaster(abc.ABC):
    """Follows one run of consecutive windows. It is only ever shown the past."""

    values: np.ndarray
    """The latest estimates, in the units of the returns."""

    @abc.abstractmethod
    def refit(self, window: Sample) -> int:
        """Estimate, starting from the last window's estimates; the index of the status."""

    def compile(self, like: Sample) -> None:  # noqa: B027 (most models compile nothing)
        """Start compiling for windows like this one, before any worker needs to."""
