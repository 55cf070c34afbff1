"""Student-t errors."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import special

from svjax.models.arrays import Arrays
from svjax.models.distributions.base import StandardisedErrors, lambert_w
from svjax.models.distributions.gamma import log_gamma
from svjax.models.distributions.leverage import Link
from svjax.models.parameters import DefaultPrior, ScalarParameter
from svjax.runtime.elementary import inverse_root, log1p, reciprocal
from svjax.runtime.kernels import together

_NU = ScalarParameter(
    "nu",
    lower=2,
    cap=500,
    near_lower=(2.01, "the tails are too heavy for a variance; look for bad or stale prices"),
    near_upper=(450, "the tails are no heavier than normal, so errors='normal' fits as well"),
    prior=DefaultPrior("Exponential", (0.1,), shift=2.0),
    harmless=(False, True),
)


class StudentT(StandardisedErrors):
    """Student's t with nu > 2 degrees of freedom, scaled to unit variance."""

    nu: Array
    is_bounded: bool = eqx.field(default=False, static=True)
    parameters: ClassVar = (_NU,)
    start: ClassVar = (10.0,)
    typical: ClassVar = (8.0,)
    name_in_arch: ClassVar = "t"
    can_bound_leverage: ClassVar = True

    def driver(self, x: Arrays) -> Arrays:
        if not self.is_bounded:
            return x
        return x * inverse_root(self.nu - 2 + x * x)

    def link(self) -> Link:
        # eps = z sqrt(w), and given eps, (nu - 2 + eps^2) / w is chi-squared.
        return Link(freedom=self.nu + 1) if self.is_bounded else Link()

    def log_constant(self) -> Array:
        nu = self.nu
        return log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - jnp.log(math.pi * (nu - 2)) / 2

    def log_kernel(self, x: Array) -> Array:
        return -0.5 * (self.nu + 1) * log1p(x**2 * reciprocal(self.nu - 2))

    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        # The pull saturates at `limit`. Start from the normal-like solution, whose error is
        # known without another logarithm, and take one Newton step in logit(pull / limit).
        limit = 0.5 * (self.nu + 1) * variance
        light = lambert_w(limit * squared_return * reciprocal(self.nu - 2), 0.5 * variance - mean)
        light, limit = together((light, limit))
        total = limit + light
        light *= jnp.exp(light**2 * total * reciprocal(total**2 + light * limit**2))
        share = light * reciprocal(limit + light)
        return limit * share, limit * share * (1 - share)

    def log_absolute_moment(self, power: Array) -> Array:
        gammas = (
            log_gamma((power + 1) / 2) + log_gamma((self.nu - power) / 2) - log_gamma(self.nu / 2)
        )
        return power * jnp.log(self.nu - 2) / 2 + gammas - math.log(math.pi) / 2

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        # Bailey's polar form is exact and, unlike a gamma sampler, has no rejection loop.
        radial, angular = jax.random.uniform(key, (2, *shape), dtype)
        radius = jnp.sqrt((self.nu - 2) * jnp.expm1(-2 / self.nu * jnp.log1p(-radial)))
        return radius * jnp.cos(2 * math.pi * angular)

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        nu = np.asarray(self.nu)
        at_zero = -special.betaln(0.5, nu / 2) - np.log(nu - 2) / 2
        return at_zero - (nu + 1) / 2 * np.log1p(x * x / (nu - 2))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        nu = np.asarray(self.nu)
        return special.stdtr(nu, x * np.sqrt(nu / (nu - 2)))

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        nu = np.asarray(self.nu)
        at_zero = np.sqrt(nu - 2) / (nu - 1) / special.beta(0.5, nu / 2)
        return -at_zero * (1 + x * x / (nu - 2)) ** (-(nu - 1) / 2)
