"""Errors of which only the log-density is written down. All else is worked out from it."""

import abc
import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.models.custom.densities import Densities
from svjax.models.custom.integration import lower_tail
from svjax.models.custom.mode import posterior_mode
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.latent import Covariates, LatentModel
from svjax.models.parameters import Params
from svjax.runtime.arrays import on_arrays


class NumericalErrors(StandardisedErrors):
    """Errors that are integrated numerically.

    Their arrays broadcast against each other, and against the points at which it is asked.
    """

    sign: int = eqx.field(default=1, static=True, kw_only=True)
    """-1 mirrors it."""

    is_symmetric: ClassVar[bool] = False

    @abc.abstractmethod
    def scalar_log_density(self, x: Array) -> Array:
        """The log-density at one point, with every array a scalar, and before any mirroring."""

    def log_constant(self) -> float:
        return 0.0

    def log_kernel(self, x: Array) -> Array:
        leaves, structure = jax.tree.flatten(self)
        at = jnp.vectorize(lambda x, *each: _log_density(jax.tree.unflatten(structure, each), x))
        return at(x, *leaves)

    def square(self, returns: Array) -> Array:
        return returns  # with its sign

    def peak(self, returns: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        errors, deviation = jax.lax.stop_gradient((self, jnp.sqrt(variance)))
        central = jax.lax.stop_gradient(returns * jnp.exp(-mean / 2))

        def log_likelihood(z: Array) -> Array:
            return errors.log_kernel(central * jnp.exp(-deviation * z / 2)) - deviation * z / 2

        mode, precision = posterior_mode(
            log_likelihood, jnp.ones_like(central, bool), central.dtype
        )
        return mode * jnp.sqrt(variance) + variance / 2, precision - 1

    def mirrored(self) -> Self:
        return dataclasses.replace(self, sign=-self.sign)

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        return on_arrays(_log_density, self, np.asarray(x, float))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return on_arrays(_lower_tail, self, np.asarray(x, float))[0].clip(0, 1)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        return on_arrays(_lower_tail, self, np.asarray(x, float))[1]


class ObservationErrors(NumericalErrors):
    """The return of a `CustomSV` given h, less its `mean` and over its standard `deviation`."""

    model: LatentModel
    params: Params
    h: Array
    covariates: Covariates
    mean: Array
    deviation: Array

    def scalar_log_density(self, x: Array) -> Array:
        densities, returned = Densities.of(self.model, self.params), self.mean + self.deviation * x
        return densities.log_density(self.h, returned, self.covariates) + jnp.log(self.deviation)

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        raise NotImplementedError("The model draws a return together with the next log-variance.")


def _log_density(errors: NumericalErrors, x: Array) -> Array:
    return errors.scalar_log_density(errors.sign * x)


def _lower_tail(errors: NumericalErrors, x: Array) -> tuple[Array, Array]:
    return lower_tail(lambda each: _log_density(errors, each), x)
