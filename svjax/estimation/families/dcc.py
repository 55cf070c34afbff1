"""Engle's (2002) dynamic conditional correlations, on arch's GJR-GARCH-t margins."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypedDict

import numpy as np
import scipy

from svjax.data.options import DataOptions
from svjax.estimation.families.base import FitOptions
from svjax.estimation.families.lookup import series_family
from svjax.exceptions import InputError
from svjax.forecasting.moving_products import MovingProducts
from svjax.keywords import select
from svjax.models.garch import GARCH
from svjax.runtime.threads import stop_if_cancelled

_USUAL_MARGIN = np.array([0.02, 0.05, 0.0, 0.93, 1.0])
"""For returns of unit variance that are too few to estimate one."""


class SavedDCC(TypedDict):
    """The estimates of a `DCC`."""

    margins: np.ndarray
    target: np.ndarray
    gap_slopes: np.ndarray
    a: float
    b: float


@dataclass(frozen=True, eq=False)
class DCC:
    """The estimates, and the demeaned returns of shape (T, p) that they filter."""

    returns: np.ndarray
    margins: np.ndarray
    """Shape (5, p): omega, alpha, gamma, beta, and the first day's variance."""
    target: np.ndarray
    gap_slopes: np.ndarray
    """Shape (2, p): each error's slope on the mean of the others, and the variance that is left.
    They stand in for a missing error."""
    a: float
    b: float

    @classmethod
    def fit(cls, returns: np.ndarray, is_stationary: bool = False) -> Self:
        """Estimate the model, with Ledoit and Wolf's estimate as the target."""
        margins = np.column_stack([_margin(column, is_stationary) for column in returns.T])
        errors = returns / np.sqrt(_variances(margins, returns)[:-1])
        others = _mean_of_the_others(errors) * ~np.isnan(errors)
        squares = np.maximum((others**2).sum(axis=0), 1e-12)
        slopes = (np.nan_to_num(errors) * others).sum(axis=0) / squares
        explained = slopes**2 * squares / (~np.isnan(errors)).sum(axis=0)
        gap_slopes = np.array([slopes, np.maximum(1 - explained, 0.05)])
        filled, unknown = _filled(errors, gap_slopes)
        target = correlation(ledoit_wolf(filled) + np.diag(unknown.mean(axis=0)))
        return cls(returns, margins, target, gap_slopes, *_weights(filled, target))

    def content(self) -> SavedDCC:
        """All but the returns."""
        return {
            "margins": self.margins,
            "target": self.target,
            "gap_slopes": self.gap_slopes,
            "a": self.a,
            "b": self.b,
        }

    def filtering(self, returns: np.ndarray) -> Self:
        """The same estimates, with other days."""
        return dataclasses.replace(self, returns=returns)

    def from_day(self, first: int) -> Iterator[np.ndarray]:
        """The covariance that was predicted for each day from the `first`, and for day T."""
        days = zip(self._products.from_day(first), self._sizes[first:], strict=True)
        return (correlation(matrix) * np.outer(sizes, sizes) for matrix, sizes in days)

    def past_variances(self, weights: np.ndarray) -> np.ndarray:
        """The variances predicted for the first days' portfolios, of shape (days, p)."""
        factors = self._sizes / np.sqrt(self._products.diagonals)
        return self._products.quadratic(weights * factors[: len(weights)])

    def covariance(self, day: int, horizon: int, cumulative: bool) -> np.ndarray:
        """The covariance of the returns `horizon` days after this `day`, or of their sum up
        to then."""
        days = slice(None) if cumulative else slice(-1, None)
        sizes, kept = (x[days] for x in self._ahead(day, horizon))
        away = correlation(self._products.at(day)) - self.target
        return sizes.T @ sizes * self.target + sizes.T * kept @ sizes * away

    def variances_ahead(self, day: int, horizon: int, weights: np.ndarray) -> np.ndarray:
        """A portfolio's on each of those days."""
        sizes, kept = self._ahead(day, horizon)
        risks, away = sizes * weights, correlation(self._products.at(day)) - self.target
        return ((risks @ self.target + kept[:, None] * (risks @ away)) * risks).sum(axis=1)

    def _ahead(self, day: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        omega, alpha, gamma, beta, _ = self.margins
        powers = (alpha + gamma / 2 + beta) ** np.arange(horizon)[:, None]
        variances = powers * self._sizes[day] ** 2 + omega * (powers.cumsum(axis=0) - powers)
        return np.sqrt(variances), self._products.ahead(horizon)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.sqrt(_variances(self.margins, self.returns))

    @cached_property
    def _products(self) -> MovingProducts:
        filled = _filled(self.returns / self._sizes[:-1], self.gap_slopes)
        return MovingProducts(*filled, self.target, self.a, self.b)


def ledoit_wolf(returns: np.ndarray) -> np.ndarray:
    """Ledoit and Wolf's (2004). A missing return counts as 0, and the variances make up for
    that."""
    from sklearn import covariance

    shares = np.maximum((~np.isnan(returns)).mean(axis=0), 1 / len(returns))
    return covariance.ledoit_wolf(np.nan_to_num(returns) / np.sqrt(shares), assume_centered=True)[0]


def correlation(matrix: np.ndarray) -> np.ndarray:
    """The correlation matrix of a covariance matrix."""
    sizes = np.sqrt(matrix.diagonal())
    return matrix / np.outer(sizes, sizes)


def _margin(returns: np.ndarray, is_stationary: bool) -> np.ndarray:
    stop_if_cancelled()
    data = select(DataOptions, {"demean": False, "keep_zeros": True})
    options = FitOptions(defers_errors=True, is_in_pool=is_stationary)
    with contextlib.suppress(InputError):
        record = series_family(GARCH("gjr")).fit(returns, data, options)[1]
        if record.converged:
            return np.append(record.values[:4], record.filtered.plain.volatilities[0] ** 2)
    variance = np.nanmean(returns**2)
    return _USUAL_MARGIN * [variance, 1, 1, 1, variance]


def _variances(margins: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Shape (T + 1, p): the recursion of all the margins at once. A missing day changes nothing."""
    omega, alpha, gamma, beta, first = margins
    is_missing = np.isnan(returns)
    # arch keeps to its constraints only up to rounding.
    news = omega + np.maximum(alpha + gamma * (returns < 0), 0) * returns**2
    found, kept = np.vstack([first, np.where(is_missing, 0, news)]), np.where(is_missing, 1, beta)
    for day in range(len(returns)):
        found[day + 1] += kept[day] * found[day]
    return found


def _mean_of_the_others(errors: np.ndarray) -> np.ndarray:
    known, seen = np.nan_to_num(errors), ~np.isnan(errors)
    counts = seen.sum(axis=1, keepdims=True) - seen
    return (known.sum(axis=1, keepdims=True) - known) / np.maximum(counts, 1)


def _filled(errors: np.ndarray, gap_slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors with a guess for each missing one, and the variances of those guesses."""
    is_missing = np.isnan(errors)
    guesses = gap_slopes[0] * _mean_of_the_others(errors)
    return np.where(is_missing, guesses, errors), is_missing * gap_slopes[1]


def _weights(errors: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """DCC's two weights, by the composite likelihood of neighbouring pairs (Pakel, Shephard,
    Sheppard and Engle)."""
    x, y, level = errors[:, :-1], errors[:, 1:], np.diagonal(target, 1)

    def weights(point: np.ndarray) -> tuple[float, float]:
        a, b = np.exp(point) / (1 + np.exp(point).sum())
        return float(a), float(b)

    def misfit(point: np.ndarray) -> float:
        a, b = weights(point)
        variances = 1 + scipy.signal.lfilter([0, a], [1, -b], errors**2 - 1, axis=0)
        products = level + scipy.signal.lfilter([0, a], [1, -b], x * y - level, axis=0)
        rho = np.clip(products / np.sqrt(variances[:, :-1] * variances[:, 1:]), -0.9999, 0.9999)
        return np.mean(np.log(1 - rho**2) + (x**2 + y**2 - 2 * rho * x * y) / (1 - rho**2))

    options = {"xatol": 0.02, "fatol": 1e-6}
    found = scipy.optimize.minimize(
        misfit, [-0.7, 4.0], method="Nelder-Mead", bounds=[(-6, 4), (-2, 7)], options=options
    )
    return weights(found.x)
