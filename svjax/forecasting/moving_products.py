"""A moving average of the outer products of shocks, as in DCC."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_BLOCK = 64
"""This many days are taken in by one matrix product."""


@dataclass(frozen=True, eq=False)
class MovingProducts:
    """Q_0 = target, and Q_{t+1} = (1 - a - b) target + a (z_t z_t' + diag(u_t)) + b Q_t.

    Q_t is known before day t. No array holds a matrix for every day.
    """

    shocks: np.ndarray
    """z, of shape (T, p), with its expected value where a shock is missing."""
    unknown: np.ndarray
    """u, in the same shape: the variance of a missing shock, and else 0."""
    target: np.ndarray
    a: float
    b: float

    def at(self, day: int) -> np.ndarray:
        """Q of one day, from 0 to T."""
        return self.last if day == len(self.shocks) else self._after(self.target, slice(day))

    @cached_property
    def last(self) -> np.ndarray:
        """Q of the day after the last shock."""
        return self._after(self.target, slice(None))

    def from_day(self, first: int) -> Iterator[np.ndarray]:
        """Q of each day from the `first` to T."""
        matrix = self.at(first)
        yield matrix
        for day in range(first, len(self.shocks)):
            matrix = self._after(matrix, slice(day, day + 1))
            yield matrix

    def ahead(self, days: int) -> np.ndarray:
        """For each of the coming days, the share of Q's distance from the target that is left."""
        return (self.a + self.b) ** np.arange(days)

    @cached_property
    def diagonals(self) -> np.ndarray:
        """Shape (T + 1, p)."""
        level = self.target.diagonal()
        found = np.vstack([0 * level, self.a * (self.shocks**2 + self.unknown - level)])
        for day in range(1, len(found)):
            found[day] += self.b * found[day - 1]
        return found + level

    def quadratic(self, vectors: np.ndarray) -> np.ndarray:
        """v_t' Q_t v_t, for the first days' vectors, of shape (at most T + 1, p)."""
        lags = np.subtract.outer(np.arange(_BLOCK), np.arange(_BLOCK)) - 1
        within = np.where(lags >= 0, self.a * self.b ** np.maximum(lags, 0), 0)
        matrix, found = self.target, []
        for first in range(0, len(vectors), _BLOCK):
            v = vectors[first : first + _BLOCK]
            days = slice(first, first + len(v) - 1)
            kept, usual = self.b ** np.arange(len(v)), ((v @ self.target) * v).sum(axis=1)
            news = (v @ self.shocks[days].T) ** 2 + v**2 @ self.unknown[days].T - usual[:, None]
            at_the_start = ((v @ matrix) * v).sum(axis=1) - usual
            found.append(
                usual + kept * at_the_start + (within[: len(v), : len(v) - 1] * news).sum(1)
            )
            matrix = self._after(matrix, slice(first, first + _BLOCK))
        return np.concatenate(found)

    def _after(self, matrix: np.ndarray, days: slice) -> np.ndarray:
        shocks = self.shocks[days]
        weights = self.a * self.b ** np.arange(len(shocks))[::-1]
        kept = self.b ** len(shocks)
        found = shocks.T * weights @ shocks + kept * matrix
        found += (1 - kept - weights.sum()) * self.target
        found[np.diag_indices_from(found)] += weights @ self.unknown[days]
        return found
