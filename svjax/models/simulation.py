"""Simulated series, and the random keys behind them."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from svjax.exceptions import check_seed
from svjax.runtime.forks import check_process


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series. `simulate` makes it.

    Each attribute is a float64 NumPy array of shape (n,), in the units that `mu` sets.

    Attributes:
        returns: The log returns.
        log_variance: h_t, the log-variance of the same day's return.
        measure: The daily measure of variance, or None if the parameters include none.

    Examples:
        >>> import svjax as sv
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> simulation = sv.simulate(sv.SV(), params, n=2500)
        >>> print(f"{simulation.log_variance.mean():.1f}")
        -9.0
    """

    returns: np.ndarray
    log_variance: np.ndarray
    measure: np.ndarray | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class FactorSimulation(Simulation):
    """A simulated panel of p assets and k factors. `simulate` makes it from a `FactorSV`.

    Attributes:
        returns: The log returns, of shape (n, p).
        log_variance: Of shape (n, p + k). The assets' own shocks come first, and then the factors.
        factors: The factors' returns, of shape (n, k).
        jumps: The size of each jump, of shape (n, p). It is zero where there was none.

    Examples:
        >>> import svjax as sv
        >>> params = {"loadings": [1, 0.8], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0.1}
        >>> panel = sv.simulate(sv.FactorSV(factors=1), params, n=300)
        >>> panel.returns.shape, panel.factors.shape
        ((300, 2), (300, 1))
    """

    factors: np.ndarray
    jumps: np.ndarray


def random_key(seed: int) -> Array:
    """The random key of a user's seed, whatever generator JAX has been set to prefer."""
    check_seed(seed)
    check_process()
    return jax.random.key(int(seed), impl="threefry2x32")
