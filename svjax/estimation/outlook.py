"""The distribution of the days ahead, from a Gaussian belief about tomorrow's state. NumPy."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from svjax.models.distributions import ErrorDistribution
from svjax.models.simulation import random_key

SIMULATED_PATHS = 200_000
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True, eq=False)
class Outlook:
    """h = level + loading' x and x' = transition x + shock eta, with x ~ N(mean, covariance)."""

    level: float
    transition: np.ndarray
    loading: np.ndarray
    shock: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    rho: float
    errors: ErrorDistribution

    def loadings(self, horizon: int) -> np.ndarray:
        """Shape (horizon, n): row j maps tomorrow's state to the mean of h, j days later."""
        rows = [self.loading]
        for _ in range(horizon - 1):
            rows.append(rows[-1] @ self.transition)
        return np.array(rows)

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of h on each of the next days, each of shape (horizon,)."""
        loadings = self.loadings(horizon)
        from_shocks = np.append(0, np.cumsum((loadings[:-1] @ self.shock) ** 2))
        from_state = ((loadings @ self.covariance) * loadings).sum(axis=1)
        return self.level + loadings @ self.mean, from_state + from_shocks

    def simulate_sums(self, horizon: int, seed: int) -> np.ndarray:
        """Draws of the demeaned return summed over the next `horizon` days."""
        key, generator = random_key(seed), np.random.default_rng(seed)
        # Only the state's effect on these few days matters, however large the state is.
        loadings = self.loadings(horizon)
        variances, axes = np.linalg.eigh(loadings @ self.covariance @ loadings.T)
        kept = variances > 1e-12 * variances.max()
        factors = generator.standard_normal((kept.sum(), SIMULATED_PATHS))
        exposures = axes[:, kept] * np.sqrt(variances[kept])
        centres, responses = self.level + loadings @ self.mean, loadings @ self.shock

        shocks = np.empty((horizon, SIMULATED_PATHS), np.float32)
        total = np.zeros(SIMULATED_PATHS)
        for day in range(horizon):
            with jax.enable_x64(True):
                errors = np.asarray(_draw_errors(self.errors, key, day))
            from_shocks = responses[:day][::-1].astype(np.float32) @ shocks[:day]
            total += np.exp((centres[day] + exposures[day] @ factors + from_shocks) / 2) * errors
            noise = generator.standard_normal(SIMULATED_PATHS)
            shocks[day] = self.rho * errors + np.sqrt(1 - self.rho**2) * noise
        return total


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


@jax.jit
def _draw_errors(errors: ErrorDistribution, key: Array, day: int) -> Array:
    return errors.sample(jax.random.fold_in(key, day), (SIMULATED_PATHS,), jnp.float64)
