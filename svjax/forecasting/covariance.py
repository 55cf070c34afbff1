"""A covariance matrix, whole or as factors, and what portfolios need of it."""

import abc
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg


class Covariance(abc.ABC):
    """The covariance matrix of p assets."""

    @abc.abstractmethod
    def matrix(self) -> np.ndarray:
        """Shape (p, p)."""

    @abc.abstractmethod
    def diagonal(self) -> np.ndarray:
        """The variances."""

    @abc.abstractmethod
    def times(self, vector: np.ndarray) -> np.ndarray:
        """The matrix times a vector."""

    @abc.abstractmethod
    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The matrix's inverse times a vector."""

    @abc.abstractmethod
    def log_determinant(self) -> float:
        """The log of the matrix's determinant."""

    @abc.abstractmethod
    def among(self, kept: np.ndarray) -> "Covariance":
        """The covariance of the assets for which `kept` is true."""

    def log_score(self, returns: np.ndarray) -> float:
        """The Gaussian log-density of the demeaned returns that are not NaN, for each of them and
        without its constant."""
        seen = ~np.isnan(returns)
        if not seen.any():
            return np.nan
        part, known = self.among(seen), returns[seen]
        return -(part.log_determinant() + known @ part.solve(known)) / (2 * len(known))

    def least_variance(self, allowed: np.ndarray, long_only: bool = False) -> np.ndarray:
        """The weights that sum to 1, and are 0 where not `allowed`."""
        part = self.among(allowed)
        weights = np.zeros(len(allowed))
        ones = np.ones(allowed.sum())
        if long_only:
            from scipy import optimize

            # Least squares here minimises w' C w - 2 sum(w), whose solution has the same direction.
            matrix = part.matrix()
            root = np.linalg.cholesky(matrix / matrix.trace())
            weights[allowed] = optimize.nnls(root.T, np.linalg.solve(root, ones))[0]
        else:
            weights[allowed] = part.solve(ones)
        return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Dense(Covariance):
    """Any positive definite matrix."""

    entries: np.ndarray

    def matrix(self) -> np.ndarray:
        return self.entries

    def diagonal(self) -> np.ndarray:
        return self.entries.diagonal()

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.entries @ vector

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self._root, True), vector)

    def log_determinant(self) -> float:
        return 2 * np.log(self._root.diagonal()).sum()

    def among(self, kept: np.ndarray) -> Covariance:
        return self if kept.all() else Dense(self.entries[np.ix_(kept, kept)])

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self.entries)


@dataclass(frozen=True, eq=False)
class Factored(Covariance):
    """axes axes' + diag(own), with axes of shape (p, k). Only `matrix` takes p^2 memory."""

    axes: np.ndarray
    own: np.ndarray

    def matrix(self) -> np.ndarray:
        return self.axes @ self.axes.T + np.diag(self.own)

    def diagonal(self) -> np.ndarray:
        return (self.axes**2).sum(axis=1) + self.own

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.axes @ (vector @ self.axes) + self.own * vector

    def solve(self, vector: np.ndarray) -> np.ndarray:
        factors = np.linalg.solve(self._precision, vector / self.own @ self.axes)
        return (vector - self.axes @ factors) / self.own

    def log_determinant(self) -> float:
        return np.linalg.slogdet(self._precision)[1] + np.log(self.own).sum()

    def among(self, kept: np.ndarray) -> Covariance:
        return self if kept.all() else Factored(self.axes[kept], self.own[kept])

    @cached_property
    def _precision(self) -> np.ndarray:
        return self.axes.T / self.own @ self.axes + np.eye(self.axes.shape[1])
