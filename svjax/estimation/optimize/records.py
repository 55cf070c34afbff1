"""What a search is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from svjax.filters.scan import WarmStart

RIDGE = 0.1
"""Added to the diagonal of the scores' outer product, which vanishes on the way to a bound."""
PROBE_STEP = 1e-7
"""On the searched scale. The Hessian then has about six digits."""


class Objective(NamedTuple):
    """A likelihood over the positions that are searched."""

    values: Callable[[Array], Array]
    """The parameter vector at a position."""
    daily: Callable[[Array, Array, WarmStart | None], tuple[Array, Array]]
    """(values, a shift of the mean, a guess) -> the daily terms, and a path, which may be
    empty."""
    is_reversed: bool = False
    """Whether a gradient is much cheaper than all the daily scores."""
    shifts: tuple[float, ...] = ()
    """Of the mean, in its standard errors: the last probes."""


class Probes(NamedTuple):
    """The optimum, then a step along each of its k axes, and then each of the shifts."""

    gradients: Array
    """Shape (probes + 1, k), along the position."""
    jacobians: Array
    """Shape (probes + 1, k, k): row i is the slope of the values along axis i."""
    outer_product: Array
    """Of the scores at the optimum."""


class Estimate(NamedTuple):
    """What a search or another estimator returns, in the units of the data that it was given."""

    values: Array
    """Shape (k,), in the order of the method's `space`."""
    loglik: Array
    converged: Array
    evaluations: Array
    flags: Array | int = 0
    """Bit i stands for the method's `flag_messages[i]`."""
    probes: Probes | None = None


def daily_scores(daily: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """The daily terms, shape (T,), and their derivatives, shape (k, T)."""
    along = jax.vmap(lambda direction: jax.jvp(daily, (at,), (direction,)), out_axes=(None, 0))
    return along(np.eye(len(at), dtype=at.dtype))
