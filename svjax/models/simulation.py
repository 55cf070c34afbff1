"""Simulated series, and the random keys behind them."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from svjax.exceptions import check_seed
from svjax.runtime.forks import check_process


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series: float64 NumPy arrays of shape (n,), in the units that `mu` sets."""

    returns: np.ndarray
    log_variance: np.ndarray
    """h_t, the log-variance of the return of the same day."""
    measure: np.ndarray | None = field(default=None, kw_only=True)
    """The daily measure of variance, if the parameters include those of a measure."""


@dataclass(frozen=True, eq=False)
class FactorSimulation(Simulation):
    """A simulated panel: `returns` has shape (n, p) and `log_variance` (n, p + k)."""

    factors: np.ndarray
    """Shape (n, k)."""
    jumps: np.ndarray
    """Shape (n, p): the size of each jump, and zero where there was none."""


def random_key(seed: int) -> Array:
    """The random key of a user's seed, whatever generator JAX has been set to prefer."""
    check_seed(seed)
    check_process()
    return jax.random.key(int(seed), impl="threefry2x32")
