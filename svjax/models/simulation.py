"""Simulating a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError, check_count
from svjax.models.parameters import Params
from svjax.models.univariate import UnivariateModel, check_model


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series: float64 NumPy arrays of shape (n,), in the units that `mu` sets."""

    returns: np.ndarray
    log_variance: np.ndarray
    """h_t, the log-variance of the return of the same day."""


def simulate(
    model: UnivariateModel, params: Mapping[str, Any], n: int = 2500, seed: int = 0
) -> Simulation:
    """Simulate `n` days of a model.

    Args:
        model: A model, such as `SV()`.
        params: A value for each of `model.parameter_names`; a fit's `params` will do.
        n: The number of days.
        seed: The same seed gives the same series.
    """
    check_model(model)
    check_count("n", n)
    values = model_values(model, params)
    with jax.enable_x64(True):
        returns, log_variance = map(np.array, _draw(model, values, random_key(seed), n))
    if not np.isfinite(returns).all():
        raise InputError(
            f"The simulated log-variance reached {np.nanmax(log_variance):.0f}, and the returns "
            "overflowed. Use a smaller mu or sigma, or less persistence."
        )
    return Simulation(returns, log_variance)


def model_values(model: UnivariateModel, params: Any) -> dict[str, float]:
    """The model's own parameters, checked. Those that a mixture fit adds are passed over."""
    if hasattr(params, "items"):
        params = {k: v for k, v in params.items() if not str(k).startswith("mix_")}
    return model.space().check(params)


def random_key(seed: int) -> Array:
    """The random key of a user's seed, whatever generator JAX has been set to prefer."""
    check_count("seed", seed, minimum=0)
    if seed >= 2**63:
        raise InputError(f"seed must be below 2**63; got {seed}.")
    return jax.random.key(int(seed), impl="threefry2x32")


def replicate(function: Callable[[Array], Any], key: Array, count: int, days: int) -> Any:
    """`function` of `count` keys split from `key`, vmapped in batches of bounded memory."""
    cells = 2**18 if jax.default_backend() == "cpu" else 2**25
    batches = -(-count // max(cells // days, 1))
    size = -(-count // batches)
    # Whole batches, so that the program holds no second copy for a remainder.
    numbers = np.arange(batches * size, dtype=np.uint32)
    found = jax.lax.map(lambda i: function(jax.random.fold_in(key, i)), numbers, batch_size=size)
    return jax.tree.map(lambda x: x[:count], found)


@jax.jit(static_argnums=3)
def _draw(model: UnivariateModel, params: Params, key: Array, n: int) -> tuple[Array, Array]:
    return model.draw({k: jnp.asarray(v, jnp.float64) for k, v in params.items()}, key, n)
