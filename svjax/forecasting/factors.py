"""The days ahead of a factor model's fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from svjax.filters.factor_rows import Belief
from svjax.forecasting.book import BookProcess, Profits
from svjax.forecasting.covariance import Factored
from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture
from svjax.forecasting.money import LARGEST_RISE
from svjax.forecasting.process import SIMULATED_PATHS, Day
from svjax.models.arrays import AnyArray
from svjax.models.distributions.normal import Normal
from svjax.models.factor import Common, FactorParams

_ONE_BY_ONE = 16
"""Of a portfolio's own shocks, this many of the largest are drawn. The rest are as good as
normal."""
_POINTS = 8192
_EDGES = np.unique((special.ndtr(np.linspace(-2.5, 3.6, 50)) * _POINTS).astype(int))
STRATA = np.diff(_EDGES, prepend=0, append=_POINTS) / _POINTS
"""The probabilities of the scales that stand for a portfolio's next day."""
_NO_COMMON_PART = Common(*np.zeros(3))


class Shocks(NamedTuple):
    """One day of many paths; each array has the paths along its first axis."""

    log_variance: np.ndarray
    """Of the assets' own shocks, and then of the factors."""
    common: np.ndarray
    own_variance: np.ndarray
    """Given the scales of t errors too."""
    factors: np.ndarray


@dataclass(frozen=True, eq=False)
class FactorProcess:
    """The parameters in NumPy, with the latest loadings; and the belief about the next day."""

    params: FactorParams
    belief: Belief

    @property
    def floor(self) -> np.ndarray:
        """What is added to each asset's own variance."""
        return np.asarray(self.params.floor)

    def variances(self, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On each of the next days: of the own shocks without their floor, of the factors, and the
        mean of exp(common part)."""
        params = self.params
        belief = self.belief
        steps = np.arange(horizon)[:, None]

        def expected(
            phi: AnyArray, mean: AnyArray, variance: AnyArray, settled: AnyArray
        ) -> np.ndarray:
            return np.exp(
                phi**steps * mean + (settled + phi ** (2 * steps) * (variance - settled)) / 2
            )

        (phi, sigma, tau), assets = self._common, len(params.loadings)
        common = expected(phi, *belief[2:], sigma**2 / (1 - phi**2)) * np.exp(tau**2 / 2)
        settled = (params.sigma**2 + np.pad(params.gamma, (assets, 0)) ** 2) / (1 - params.phi**2)
        each = np.exp(params.mu) * expected(params.phi, *belief[:2], settled)
        return each[:, :assets] * common, each[:, assets:], common[:, 0]

    def covariance(self, horizon: int = 1, cumulative: bool = False) -> Factored:
        """The covariance of the returns `horizon` days ahead, or of their sum up to then."""
        own, factors, _ = self.variances(horizon)
        days = slice(None) if cumulative else slice(-1, None)
        axes = self.params.loadings * np.sqrt(factors[days].sum(axis=0))
        return Factored(axes, (own[days] + self.floor).sum(axis=0))

    def among(self, assets: np.ndarray) -> Self:
        """The process of the assets at these places."""
        params, count = self.params, len(self.params.loadings)
        rows = np.append(assets, np.arange(count, len(params.mu)))
        kept = FactorParams(
            params.loadings[assets], params.mu[rows], params.phi[rows], params.sigma[rows],
            params.gamma, None, None if params.nu is None else params.nu[assets], params.common,
            self.floor[assets],
        )  # fmt: skip
        belief = self.belief._replace(
            mean=self.belief.mean[rows], variance=self.belief.variance[rows]
        )
        return type(self)(kept, belief)

    def shocks(self, horizon: int, generator: np.random.Generator, paths: int) -> Iterator[Shocks]:
        """Each of the next days in turn."""
        params = self.params
        belief = self.belief
        assets = len(self.params.loadings)
        (phi, sigma, tau), shape = self._common, (paths, len(params.mu))
        x = generator.normal(belief.mean, np.sqrt(belief.variance), shape)
        lasting = generator.normal(belief.common_mean, np.sqrt(belief.common_variance), paths)
        for _ in range(horizon):
            common, h = generator.normal(lasting, tau), np.add(params.mu, x)
            h[:, :assets] += common[:, None]
            own, factors = np.hsplit(np.exp(h), [assets])
            if params.nu is not None:
                own = own * (params.nu - 2) / generator.chisquare(params.nu, own.shape)
            errors = generator.standard_normal(factors.shape)
            yield Shocks(h, common, own + self.floor, np.sqrt(factors) * errors)
            x = np.add(params.phi * x, params.sigma * generator.standard_normal(shape))
            x[:, assets:] -= params.gamma * errors
            lasting = generator.normal(phi * lasting, sigma)

    def paths(self, horizon: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Demeaned returns and log-variances, with shapes (paths, horizon, p) and (..., p + k)."""
        generator = np.random.default_rng(seed)
        loadings = self.params.loadings
        returns, logs = (np.empty((paths, horizon, len(x))) for x in (loadings, self.params.mu))
        for step, day in enumerate(self.shocks(horizon, generator, paths)):
            returns[:, step] = generator.normal(day.factors @ loadings.T, np.sqrt(day.own_variance))
            logs[:, step] = day.log_variance
        return returns, logs

    def even_shocks(self) -> Shocks:
        """The next day at Sobol's points, which need no seed. Its `factors` are their variances."""
        params = self.params
        belief = self.belief
        assets = len(self.params.loadings)
        count = params.loadings.shape[1]
        of_common, of_factors, of_own, of_tails = np.hsplit(
            _even_normals(count), np.cumsum([1, count, _ONE_BY_ONE])
        )
        spread = np.sqrt(belief.common_variance + self._common.tau**2)
        common = belief.common_mean + spread * of_common[:, 0]
        normals = [of_own[:, :assets], of_factors]
        h = params.mu + belief.mean + np.sqrt(belief.variance) * np.hstack(normals)
        h[:, :assets] += common[:, None]
        own, factors = np.hsplit(np.exp(h), [assets])
        if params.nu is not None:
            grid = np.linspace(-4, 4, 33)
            for j, nu in enumerate(params.nu):
                logs = np.log((nu - 2) / special.chdtri(nu, special.ndtr(grid)))
                own[:, j] *= np.exp(np.interp(of_tails[:, j], grid, logs))
        return Shocks(h, common, own + self.floor, factors)

    @property
    def _common(self) -> Common:
        return self.params.common or _NO_COMMON_PART


@dataclass(frozen=True, eq=False)
class HoldingProcess(BookProcess):
    """The weighted sum of the returns. It is normal, given the variances and the scales."""

    panel: FactorProcess
    weights: np.ndarray

    def variances(self, horizon: int) -> np.ndarray:
        own, factors, _ = self.panel.variances(horizon)
        return (own + self.panel.params.floor) @ self.weights**2 + factors @ self._exposures**2

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        return (
            ScaleMixture(Normal(), self.scales, STRATA)
            if horizon == 1
            else super().distribution(horizon, seed)
        )

    @cached_property
    def scales(self) -> np.ndarray:
        """The next day's standard deviation in each of the `STRATA`."""
        day = self.panel.among(self._largest).even_shocks()
        variances = self._own_variance(day, *self._rest(1)[0]) + day.factors @ self._exposures**2
        return np.sqrt(np.add.reduceat(np.sort(variances), [0, *_EDGES]) / (STRATA * _POINTS))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        generator = np.random.default_rng(seed)
        count = len(self._exposures)
        days = self.panel.among(self._largest).shocks(horizon, generator, paths)
        for day, rest in zip(days, self._rest(horizon), strict=True):
            own = self._own_variance(day, *rest)
            whole = own + np.exp(day.log_variance[:, -count:]) @ self._exposures**2
            returns = generator.normal(day.factors @ self._exposures, np.sqrt(own))
            yield Day(returns, np.log(whole), Normal())

    def profits(self, horizon: int, seed: int, means: np.ndarray, unit: float) -> Profits:
        generator = np.random.default_rng(seed)
        params = self.panel.params
        largest = self._largest
        factors, own, common = np.zeros(()), np.zeros(()), np.zeros(())
        for day in self.panel.among(largest).shocks(horizon, generator, SIMULATED_PATHS):
            factors, own = factors + day.factors, own + day.own_variance
            common = common + np.exp(day.common)
        centres = horizon * means[largest] + factors @ params.loadings[largest].T
        returns = generator.normal(centres, np.sqrt(own)) / unit
        revalued, first_order, is_capped = Profits.of(returns, self.weights[largest])

        # Each other position is revalued at its mean given the factors. Their own shocks are small
        # and many, so one normal stands for them all.
        sizes, _, usual_common = self.panel.variances(horizon)
        stress = common / usual_common.sum()
        spread, first_order_spread = np.zeros((2, SIMULATED_PATHS))
        for asset in np.setdiff1d(np.flatnonzero(self.weights), largest):
            weight = self.weights[asset]
            variance = (
                stress * sizes[:, asset].sum() + horizon * self.panel.floor[asset]
            ) / unit**2
            centre = (horizon * means[asset] + factors @ params.loadings[asset]) / unit
            worth = weight * np.exp(np.minimum(centre + variance / 2, LARGEST_RISE))
            revalued = revalued + worth - weight
            first_order = first_order + weight * centre
            spread += worth**2 * variance
            first_order_spread += weight**2 * variance
        normals = generator.standard_normal(SIMULATED_PATHS)
        revalued = revalued + np.sqrt(spread) * normals
        return Profits(revalued, first_order + np.sqrt(first_order_spread) * normals, is_capped)

    @cached_property
    def _exposures(self) -> np.ndarray:
        return self.weights @ self.panel.params.loadings

    @cached_property
    def _largest(self) -> np.ndarray:
        sizes = self.panel.variances(1)[0][0] * self.weights**2
        return np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _ONE_BY_ONE)]

    def _rest(self, horizon: int) -> list[tuple[float, float]]:
        """For each day: the other assets' variance if the common part is 0, and their floor."""
        own, _, common = self.panel.variances(horizon)
        squares = np.where(np.isin(np.arange(own.shape[1]), self._largest), 0, self.weights**2)
        floor = max(float(self.panel.floor @ squares), np.finfo(float).tiny)  # weights may all be 0
        return [(x, floor) for x in own @ squares / common]

    def _own_variance(self, day: Shocks, rest: float, floor: float) -> np.ndarray:
        return (
            day.own_variance @ self.weights[self._largest] ** 2 + rest * np.exp(day.common) + floor
        )


@cache
def _even_normals(factors: int) -> np.ndarray:
    from scipy.stats import qmc

    points = qmc.Sobol(1 + factors + 2 * _ONE_BY_ONE, scramble=False).random(_POINTS)
    return special.ndtri(points + 0.5 / _POINTS)
