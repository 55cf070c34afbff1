"""One day ahead of a user's model, from a Gaussian belief about h. Pure JAX, for scalars."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.custom import CustomMeasurement
from svjax.filters.records import Moments
from svjax.models.custom.densities import Densities
from svjax.models.custom.numerical import ObservationErrors
from svjax.models.latent import Covariates, LatentModel

_NODES = 11


class ReturnMoments(NamedTuple):
    """What a belief says of the day's return.

    Given h the return has a variance v(h), which is exp(h) in the usual model. The last two fields
    describe the normal that has the variance of log v, and whose exponential has the mean of v.
    """

    mean: Array
    log_variance: Array
    spread: Array


class CustomDay(NamedTuple):
    """A model with its parameters, and the day's regressors."""

    model: LatentModel
    params: Mapping[str, Any]
    covariates: Covariates

    @property
    def densities(self) -> Densities:
        """The user's methods."""
        return Densities.of(self.model, self.params)


def return_moments(day: CustomDay, belief: Moments) -> ReturnMoments:
    """The mean and variance of the day's return."""
    h, weights = _nodes(belief)
    means, variances = jax.vmap(partial(given_log_variance, day))(h)
    logs = jnp.log(variances)
    spread = weights @ (logs - weights @ logs) ** 2
    return ReturnMoments(weights @ means, jnp.log(weights @ variances) - spread / 2, spread)


def given_log_variance(day: CustomDay, h: Array) -> tuple[Array, Array]:
    """The mean and the variance of the return at this h."""
    return day.densities.return_moments(h, day.covariates)


def observation_errors(day: CustomDay, h: Array, mean: Array, variance: Array) -> ObservationErrors:
    """The standardised return, from what `given_log_variance` gave. It takes NumPy arrays too."""
    return ObservationErrors(day.model, day.params, h, day.covariates, mean, variance**0.5)


def unseen_step(day: CustomDay, belief: Moments) -> Moments:
    """The next day's belief, with today's return integrated out."""
    densities, x = day.densities, day.covariates

    def powers(h: Array) -> Array:
        returns, weights = densities.return_nodes(h, x)
        means, variances = jax.vmap(lambda r: densities.next_moments(h, r, x))(returns)
        moves = means - belief.mean
        return jnp.stack([moves, moves**2 + variances]) @ weights

    h, weights = _nodes(belief)
    move, square = weights @ jax.vmap(powers)(h)
    return Moments(belief.mean + move, square - move**2)


def seen_step(day: CustomDay, belief: Moments, returned: Array) -> tuple[Array, Moments]:
    """The log-density of a return, and the next day's belief after it."""
    measurement = CustomMeasurement(day.densities, _NODES)
    update = measurement(*belief, (returned, jnp.array(True), day.covariates))
    loglik, mean, variance = map(
        jnp.asarray, (update.loglik, update.shock_mean, update.shock_variance)
    )
    return loglik, Moments(mean, variance)


def drawn_step(
    day: CustomDay, h: Array, key: tuple[Array, Array], path: Array
) -> tuple[Array, ...]:
    """On one path: the return, the next h, and what `given_log_variance` gives. The two words of
    the `key` are the same on all paths."""
    shared = jax.random.wrap_key_data(jnp.stack(key).astype(np.uint32), impl="threefry2x32")
    drawn = day.densities.draw_day(jax.random.fold_in(shared, path), h, day.covariates)
    return *drawn, *given_log_variance(day, h)


def _nodes(belief: Moments) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    z, weights = jnp.asarray(np.stack([nodes, weights / weights.sum()]), belief.mean.dtype)
    return belief.mean + jnp.sqrt(belief.variance) * z, weights
