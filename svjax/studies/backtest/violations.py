"""The statistics of the tests of violations, for many series of violations at once.

The real series and the simulated ones go through the same code, so that ties are exact.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse, special

WEIBULL_SHAPES = (1e-3, 10.0)


@dataclass(frozen=True, eq=False)
class Violations:
    """Each statistic has one entry for each row of `hits`, which is NaN if it does not exist."""

    hits: sparse.csr_array
    """Shape (series, days), with ones for the violations."""
    level: float
    lags: int

    @cached_property
    def kupiec(self) -> np.ndarray:
        """The likelihood ratio for the rate of violations."""
        count, days = self._count(0, self._days), self._days
        return 2 * (_bernoulli(count, days) - _bernoulli(count, days, self.level))

    @cached_property
    def independence(self) -> np.ndarray:
        """Christoffersen's likelihood ratio against a Markov chain."""
        pairs, twice = self._days - 1, self._coincidences(0, 1, first=1)
        before = self._count(0, pairs)
        after = self._count(1, self._days)
        apart = _bernoulli(twice, before) + _bernoulli(after - twice, pairs - before)
        return 2 * (apart - _bernoulli(after, pairs))

    @cached_property
    def duration(self) -> tuple[np.ndarray, np.ndarray]:
        """Christoffersen and Pelletier's likelihood ratio, and the Weibull shape."""
        spells, whole_logs = self._spells()
        whole = np.maximum(np.diff(self.hits.indptr) - 1, 1)
        lengths = np.log(np.maximum(np.arange(spells.shape[1]), 1))[spells.indices]

        def loglik(shape: np.ndarray) -> tuple[np.ndarray, ...]:
            """The Weibull log-likelihood without constants, at the best scale, and its two
            derivatives."""
            mass = spells.data * np.exp(np.repeat(shape, np.diff(spells.indptr)) * lengths)
            total, first, second = (
                np.add.reduceat(mass * lengths**k, spells.indptr[:-1]) for k in range(3)
            )
            mean = first / total
            variance = second / total - (first / total) ** 2
            value = whole * np.log(shape / total) + (shape - 1) * whole_logs
            return value, whole * (1 / shape - mean) + whole_logs, -whole * (shape**-2 + variance)

        shape = np.ones(len(whole))
        null, slope, bend = loglik(shape)
        for _ in range(50):
            moved = np.clip(np.clip(shape - slope / bend, shape / 2, 2 * shape), *WEIBULL_SHAPES)
            is_settled, shape = np.abs(moved - shape).max() < 1e-7, moved
            value, slope, bend = loglik(shape)
            if is_settled:
                break
        return np.where(np.diff(self.hits.indptr) < 2, np.nan, 2 * (value - null)), shape

    def dynamic_quantile(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Engle and Manganelli's statistic, and the number of regressors that differ."""
        rows, size = self._days - self.lags, self.lags + 1
        forecast = limits[self.lags :] / (np.abs(limits).max() or 1)
        forecast = forecast - forecast.mean()
        lagged = np.column_stack([np.pad(forecast, (self.lags - j, j)) for j in range(size)])
        # The centred products of today's violation, its lags, and the forecast.
        products = np.pad(self._products[0], ((0, 0), (0, 1), (0, 1)))
        products[:, -1, :-1] = products[:, :-1, -1] = self.hits @ lagged
        products[:, -1, -1] = forecast @ forecast
        variances, axes = np.linalg.eigh(products[:, 1:, 1:])
        differs = variances > 1e-9
        along = np.einsum("ni,nij->nj", products[:, 0, 1:], axes) * differs
        explained = (along**2 / np.maximum(variances, 1e-9)).sum(axis=1)
        explained += (self._products[1] - rows * self.level) ** 2 / rows
        return explained / (self.level * (1 - self.level)), 1 + differs.sum(axis=1)

    @property
    def _days(self) -> int:
        return self.hits.shape[1]

    def _count(self, start: int, stop: int) -> np.ndarray:
        return self.hits @ ((np.arange(self._days) >= start) & (np.arange(self._days) < stop))

    def _coincidences(self, lag: int, further: int, first: int) -> np.ndarray:
        """On how many days from `first` on there was a violation both this many days earlier."""
        one, other = (self.hits[:, first - x : self._days - x] for x in (lag, further))
        return one.multiply(other).sum(axis=1)

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        """The centred products of today's violation and its lags; and the number of today's."""
        size = self.lags + 1
        products = np.empty((self.hits.shape[0], size, size))
        for i, j in combinations_with_replacement(range(size), 2):
            products[:, i, j] = products[:, j, i] = self._coincidences(i, j, self.lags)
        sums = np.diagonal(products, axis1=1, axis2=2)
        return products - sums[:, None] * sums[..., None] / (self._days - self.lags), sums[:, 0]

    def _spells(self) -> tuple[sparse.csr_array, np.ndarray]:
        """How many spells each series has of each length, the two censored ones included; and the
        sum of the logs of the whole ones. A spell of length 0 stands in where there is none."""
        count = self.hits.shape[0]
        starts, days = (self.hits.indptr, self.hits.indices + 1)
        series = np.repeat(np.arange(count), np.diff(starts))
        is_first = np.diff(series, prepend=-1) > 0
        is_last = np.diff(series, append=count) > 0
        lengths = np.where(is_first, days, np.diff(days, prepend=0))
        whole_logs = np.bincount(series[~is_first], np.log(lengths[~is_first]), count)
        kept = ~is_first | (days > 1)
        ends = is_last & (days < self._days)
        few = np.flatnonzero(np.diff(starts) < 2)
        rows = np.concatenate([series[kept], series[ends], few])
        columns = np.concatenate([lengths[kept], self._days - days[ends], 0 * few])
        shape = count, self._days + 1
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape), whole_logs


def observed(hits: np.ndarray, level: float, lags: int) -> Violations:
    """One series, from whether each day had a violation."""
    return Violations(sparse.csr_array(hits[None].astype(float)), level, lags)


@lru_cache(maxsize=4)
def simulated(days: int, level: float, lags: int, count: int, seed: int) -> Violations:
    """`count` series of a correct value-at-risk, whose violations are independent."""
    generator, cells = np.random.default_rng(seed), days * count
    expected = cells * level
    places = generator.geometric(level, int(expected + 10 * expected**0.5 + 10)).cumsum() - 1
    series, day = np.divmod(places[places < cells], days)
    return Violations(
        sparse.csr_array((np.ones(len(day)), (series, day)), (count, days)), level, lags
    )


def _bernoulli(
    count: np.ndarray, days: np.ndarray | int, chance: float | None = None
) -> np.ndarray:
    """The log-likelihood at `chance`, or at its maximum."""
    rate = count / np.maximum(days, 1) if chance is None else chance
    return special.xlogy(count, rate) + special.xlog1py(days - count, -rate)
