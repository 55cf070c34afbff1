"""The distribution of the days ahead, from a Gaussian belief about tomorrow's state. NumPy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from svjax.exceptions import check_count, check_coverage
from svjax.models.distributions import ErrorDistribution
from svjax.models.simulation import random_key

SIMULATED_PATHS = 200_000
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True, eq=False)
class Outlook:
    """h = level + loading' x and x' = transition x + shock eta, with x ~ N(mean, covariance).

    Every field may have a first axis over equally likely draws of the parameters. That axis comes
    last in the results.
    """

    level: Any
    transition: np.ndarray
    loading: np.ndarray
    shock: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    rho: Any
    errors: ErrorDistribution

    @classmethod
    def stack(cls, outlooks: Sequence[Self]) -> Self:
        """The outlooks of several draws as one."""
        return cls(**jax.tree.map(lambda *x: np.array(x), *map(vars, outlooks)))

    def loadings(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ..., n): row j maps tomorrow's state to the mean of h, j days later."""
        rows = [self.loading]
        for _ in range(horizon - 1):
            rows.append(np.einsum("...i,...ij->...j", rows[-1], self.transition))
        return np.array(rows)

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of h on each of the next days, each of shape (horizon, ...)."""
        loadings = self.loadings(horizon)
        responses = (loadings * self.shock).sum(axis=-1) ** 2
        from_shocks = np.cumsum(responses, axis=0) - responses
        from_state = np.einsum("h...i,...ij,h...j->h...", loadings, self.covariance, loadings)
        return self.level + (loadings * self.mean).sum(axis=-1), from_state + from_shocks

    def forecast(self, horizon: int, level: float) -> pd.DataFrame:
        """The table of `Fit.forecast`."""
        check_count("horizon", horizon)
        check_coverage(level)
        mean, variance = (x.reshape(horizon, -1) for x in self.moments(horizon))
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        pooled = mean.mean(axis=1), variance.mean(axis=1) + mean.var(axis=1)
        table = volatility_table(*pooled, level, steps)
        return table.assign(cumulative_volatility=np.sqrt((table["volatility"] ** 2).cumsum()))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[np.ndarray]:
        """At least `paths` draws of the demeaned return of each of the next days, in turn."""
        key, generator = random_key(seed), np.random.default_rng(seed)
        shape = (-(-paths // np.size(self.level)), *np.shape(self.level))
        # Only the state's effect on these few days matters, however large the state is.
        loadings = self.loadings(horizon)
        by_draw = np.moveaxis(loadings, 0, -2)
        variances, axes = np.linalg.eigh(by_draw @ self.covariance @ by_draw.swapaxes(-1, -2))
        kept = (variances > 1e-12 * variances.max()).reshape(-1, horizon).any(axis=0)
        factors = generator.standard_normal((kept.sum(), *shape))
        exposures = axes[..., kept] * np.sqrt(np.maximum(variances[..., None, kept], 0))
        centres = self.level + (loadings * self.mean).sum(axis=-1)
        responses = (loadings * self.shock).sum(axis=-1).astype(np.float32)

        shocks = np.empty((horizon, *shape), np.float32)
        for day in range(horizon):
            with jax.enable_x64(True):
                errors = np.asarray(_draw_errors(self.errors, key, day, shape))
            from_state = np.einsum("...k,kp...->p...", exposures[..., day, :], factors)
            from_shocks = np.einsum("d...,dp...->p...", responses[:day][::-1], shocks[:day])
            yield np.exp((centres[day] + from_state + from_shocks) / 2) * errors
            noise = generator.standard_normal(shape)
            shocks[day] = self.rho * errors + np.sqrt(1 - self.rho**2) * noise

    def simulate_sums(self, horizon: int, seed: int) -> np.ndarray:
        """Draws of the demeaned return summed over the next `horizon` days."""
        return np.ravel(sum(self.simulate(horizon, seed, SIMULATED_PATHS)))


def expected_volatility(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """sqrt(E[exp(h)]) for h ~ N(mean, variance): the standard deviation of the return."""
    return np.exp(mean / 2 + variance / 4)


def volatility_table(
    mean: np.ndarray, variance: np.ndarray, level: float, index: pd.Index
) -> pd.DataFrame:
    """The volatility, a central interval for exp(h / 2), and the moments of h."""
    deviation = np.sqrt(np.maximum(variance, 0))
    reach = special.ndtri((1 + level) / 2) * deviation
    columns = {
        "volatility": expected_volatility(mean, variance),
        "lower": np.exp((mean - reach) / 2),
        "upper": np.exp((mean + reach) / 2),
        "log_variance": mean,
        "log_variance_sd": deviation,
    }
    return pd.DataFrame(columns, index=index)


def volatility_nodes(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature over exp(h / 2) for h ~ N(mean, variance): the nodes along a new first axis,
    and their weights."""
    shape = (-1, *[1] * np.ndim(mean))
    nodes = np.exp((mean + np.sqrt(variance) * _NODES.reshape(shape)) / 2)
    return nodes, (_WEIGHTS / _WEIGHTS.sum()).reshape(shape)


@jax.jit(static_argnums=3)
def _draw_errors(errors: ErrorDistribution, key: Array, day: int, shape: tuple[int, ...]) -> Array:
    return errors.sample(jax.random.fold_in(key, day), shape, jnp.float64)
