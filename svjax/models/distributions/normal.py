"""Normal errors."""

import math
from typing import ClassVar

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import special

from svjax.models.distributions.base import StandardisedErrors, lambert_w
from svjax.models.distributions.gamma import log_gamma


class Normal(StandardisedErrors):
    """The standard normal distribution."""

    name_in_arch: ClassVar = "normal"

    def log_constant(self) -> float:
        return -math.log(2 * math.pi) / 2

    def log_kernel(self, x: Array) -> Array:
        return -0.5 * x**2

    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        pull = lambert_w(0.5 * variance * squared_return, 0.5 * variance - mean)
        return pull, pull

    def log_absolute_moment(self, power: Array) -> Array:
        return power * math.log(2) / 2 + log_gamma((power + 1) / 2) - math.log(math.pi) / 2

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return jax.random.normal(key, shape, dtype)

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        return self.log_constant() - x * x / 2

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return special.ndtr(x)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        return -np.exp(self.log_pdf(x))
