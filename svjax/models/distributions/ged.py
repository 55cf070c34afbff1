"""Generalised error distribution (GED) errors."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import special

from svjax.models.distributions.base import StandardisedErrors, lambert_w
from svjax.models.distributions.gamma import log_gamma
from svjax.models.parameters import DefaultPrior, ScalarParameter
from svjax.runtime.elementary import log

_NU = ScalarParameter(
    "nu",
    lower=0,
    cap=10,
    near_lower=(0.2, "the density has become a spike; look for stale prices or many zero returns"),
    near_upper=(9.9, "the errors look uniform; check that the returns are not capped or rounded"),
    prior=DefaultPrior("LogNormal", (math.log(1.6), 0.5)),
)


class GED(StandardisedErrors):
    """The density proportional to exp(-|x / width|^nu): normal at nu = 2, Laplace at nu = 1."""

    nu: Array
    parameters: ClassVar = (_NU,)
    start: ClassVar = (1.6,)
    typical: ClassVar = (1.5,)
    name_in_arch: ClassVar = "ged"

    def log_constant(self) -> Array:
        return jnp.log(self.nu / 2) - self._log_width() - log_gamma(1 / self.nu)

    def log_kernel(self, x: Array) -> Array:
        return self._of_square(x**2)

    def _of_square(self, squared: Array) -> Array:
        # A zero return must not put log(0) into the derivatives.
        log_squared = log(squared + jnp.finfo(squared.dtype).tiny ** 0.4)
        return -jnp.exp(self.nu * (log_squared / 2 - self._log_width()))

    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        half = self.nu / 2
        factor = -variance * half**2 * self._of_square(squared_return)
        curvature = lambert_w(factor, half * (variance / 2 - mean))
        return curvature / half, curvature

    def log_absolute_moment(self, power: Array) -> Array:
        return power * self._log_width() + log_gamma((power + 1) / self.nu) - log_gamma(1 / self.nu)

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        draws = jax.random.generalized_normal(key, self.nu, shape, dtype)  # type: ignore[arg-type]
        return jnp.exp(self._log_width()) * draws

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        nu = np.asarray(self.nu)
        gammas = (special.gammaln(3 / nu) - 3 * special.gammaln(1 / nu)) / 2
        return np.log(nu / 2) + gammas - self._reduced(x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        tail = special.gammaincc(1 / np.asarray(self.nu), self._reduced(x)) / 2
        return np.where(x < 0, tail, 1 - tail)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        nu = np.asarray(self.nu)
        log_mean = special.gammaln(2 / nu) - (special.gammaln(1 / nu) + special.gammaln(3 / nu)) / 2
        return -np.exp(log_mean) / 2 * special.gammaincc(2 / nu, self._reduced(x))

    def _log_width(self) -> Array:
        return (log_gamma(1 / self.nu) - log_gamma(3 / self.nu)) / 2

    def _reduced(self, x: np.ndarray) -> np.ndarray:
        """|x / width|^nu, which has a gamma distribution."""
        nu = np.asarray(self.nu)
        return (np.abs(x) * np.exp((special.gammaln(3 / nu) - special.gammaln(1 / nu)) / 2)) ** nu
