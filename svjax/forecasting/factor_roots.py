"""A square root of a factor model's covariance, whose cost is linear in the number of assets."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class FactorRoot:
    """R = D^(1/2) (I + A A')^(1/2), where R R' = axes axes' + D and A = D^(-1/2) axes.

    The second factor is the symmetric root, so each asset keeps its own coordinate, and neither
    the assets' order nor their units matter. Arrays may have a first axis over days.
    """

    sizes: np.ndarray
    """The root of D's diagonal, of shape (..., p)."""
    directions: np.ndarray
    """Shape (..., p, k): A, turned so that its columns are orthogonal."""
    stretches: np.ndarray
    """Shape (..., k): the factor by which the symmetric root stretches each of those."""

    @classmethod
    def of(cls, axes: np.ndarray, own: np.ndarray) -> Self:
        """Build the root from the parts of a `Factored` covariance."""
        sizes = np.sqrt(own)
        scaled = axes / sizes[..., None]
        squares, turns = np.linalg.eigh(scaled.swapaxes(-1, -2) @ scaled)
        return cls(sizes, scaled @ turns, np.sqrt(1 + np.maximum(squares, 0)))

    def on(self, days: int | slice) -> Self:
        """The roots of some days."""
        return type(self)(self.sizes[days], self.directions[days], self.stretches[days])

    def whitened(self, returns: np.ndarray) -> np.ndarray:
        """The inverse of R, times the returns."""
        return self._power(returns / self.sizes, -1 / (self.stretches * (1 + self.stretches)))

    def exposures(self, weights: np.ndarray) -> np.ndarray:
        """R' w: how a portfolio moves with each whitened shock."""
        return self._power(weights * self.sizes, 1 / (1 + self.stretches))

    def around(self, middle: np.ndarray) -> np.ndarray:
        """R M R' of one day, for a symmetric M."""
        bent = self.directions / (1 + self.stretches)
        half = middle + bent @ (self.directions.T @ middle)
        whole = half + (half @ self.directions) @ bent.T
        return (whole + whole.T) * np.outer(self.sizes / 2, self.sizes)

    def _power(self, vectors: np.ndarray, factors: np.ndarray) -> np.ndarray:
        along = (vectors[..., None, :] @ self.directions)[..., 0, :] * factors
        return vectors + (self.directions @ along[..., None])[..., 0]
