"""Hansen's (1994) skewed t errors."""

import dataclasses
import math
from functools import cached_property
from typing import ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import special

from svjax.models.arrays import AnyArray, Arrays
from svjax.models.distributions.base import DensityKernel, StandardisedErrors
from svjax.models.distributions.leverage import Link, library_of
from svjax.models.distributions.student_t import StudentT
from svjax.models.parameters import ScalarParameter, beta_between_ones
from svjax.runtime.elementary import reciprocal

_ONE_SIDED = "the returns have almost no tail on one side; check that they are not capped"
_NU = dataclasses.replace(
    StudentT.parameters[0], near_upper=(450, "the tails are no heavier than a skewed normal's")
)
_SKEW = ScalarParameter(
    "skew",
    -1,
    1,
    near_lower=(-0.99, _ONE_SIDED),
    near_upper=(0.99, _ONE_SIDED),
    prior=beta_between_ones(4.0, 4.0),
)


class _Halves(DensityKernel):
    """eps = ((1 +- skew) u - shift) / stretch, where u is `base` and has the sign that is +-."""

    base: StudentT
    skew: AnyArray
    shift: AnyArray
    stretch: AnyArray

    def unskewed(self, x: Arrays) -> Arrays:
        """u."""
        moved = self.stretch * x + self.shift
        return cast("Arrays", moved * self._narrowing(moved))

    def log_kernel(self, x: Array) -> Array:
        return self.base.log_kernel(self.unskewed(x))

    def square(self, returns: Array) -> Array:
        # The shift matters only for small returns, which hardly move the peak.
        return (self.stretch * returns * self._narrowing(returns)) ** 2

    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self.base.peak(squared_return, mean, variance)

    def driver(self, x: Arrays) -> Arrays:
        return self.base.driver(self.unskewed(x)) if self.base.is_bounded else x

    def _narrowing(self, x: Arrays) -> Arrays:
        xp = library_of(x)[0]
        return xp.where(x < 0, reciprocal(1 - self.skew), reciprocal(1 + self.skew))


class SkewT(StandardisedErrors):
    """A t whose upper half is stretched by 1 + skew and its lower by 1 - skew, standardised.

    A negative `skew` makes large falls likelier than large rises. It is arch's `lambda`.
    """

    nu: Array
    skew: Array
    is_bounded: bool = eqx.field(default=False, static=True)

    parameters: ClassVar = (_NU, _SKEW)
    start: ClassVar = (10.0, 0.0)
    typical: ClassVar = (8.0, -0.2)
    name_in_arch: ClassVar = "skewt"
    is_symmetric: ClassVar = False
    can_bound_leverage: ClassVar = True

    def kernel(self) -> _Halves:
        nu, (xp, log_gamma) = self.nu, library_of(self.nu)
        gammas = xp.exp(log_gamma((nu - 1) / 2) - log_gamma(nu / 2))
        shift = 2 * self.skew * gammas * xp.sqrt((nu - 2) / math.pi)
        stretch = xp.sqrt(1 + 3 * self.skew**2 - shift**2)
        return _Halves(StudentT(nu, self.is_bounded), self.skew, shift, stretch)

    def link(self) -> Link:
        if not self.is_bounded:
            return Link()
        # The normal behind u has u's sign, so it must be standardised.
        mean = self.skew * math.sqrt(2 / math.pi)
        scale = (1 - mean**2) ** -0.5
        return Link(-mean * scale, scale, self.nu + 1)

    def mirrored(self) -> Self:
        return dataclasses.replace(self, skew=-self.skew)

    def log_constant(self) -> Array:
        halves = self.kernel()
        return halves.base.log_constant() + jnp.log(halves.stretch)

    def log_kernel(self, x: Array) -> Array:
        return self.kernel().log_kernel(x)

    def square(self, returns: Array) -> Array:
        return self.kernel().square(returns)

    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self.kernel().peak(squared_return, mean, variance)

    def driver(self, x: Arrays) -> Arrays:
        return self.kernel().driver(x)

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        halves = self.kernel()
        size_key, sign_key = jax.random.split(key)
        size = jnp.abs(halves.base.sample(size_key, shape, dtype))
        is_up = jax.random.uniform(sign_key, shape, dtype) < (1 + self.skew) / 2
        return (size * (self.skew + jnp.where(is_up, 1, -1)) - halves.shift) / halves.stretch

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        halves = self._in_numpy
        return halves.base.log_pdf(halves.unskewed(x)) + np.log(halves.stretch)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        halves = self._in_numpy
        u = halves.unskewed(x)
        return _across(halves.skew, u, 1, halves.base.cdf(u), 0.5)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        halves = self._in_numpy
        u, base = halves.unskewed(x), halves.base
        first = _across(halves.skew, u, 2, base.partial_mean(u), base.partial_mean(np.zeros(())))
        return (first - halves.shift * self.cdf(x)) / halves.stretch

    def lower_share(self) -> float:
        halves, zero = self._in_numpy, np.zeros(())
        u = halves.unskewed(zero)
        shift = halves.shift
        stretch = halves.stretch
        squares = u * halves.base.partial_mean(u) + special.stdtr(halves.base.nu - 2, u)
        second = _across(halves.skew, u, 3, squares, 0.5)
        below = second - 2 * shift * stretch * self.partial_mean(zero) - shift**2 * self.cdf(zero)
        return float(below / stretch**2)

    @cached_property
    def _in_numpy(self) -> _Halves:
        is_jax = isinstance(self.nu, Array) or isinstance(self.skew, Array)
        return (jax.tree.map(np.asarray, self) if is_jax else self).kernel()


def _across(
    skew: AnyArray, u: np.ndarray, power: int, upto: np.ndarray, lower_half: np.ndarray | float
) -> np.ndarray:
    """An integral up to u, in which each half of the t counts (1 +- skew)^power times."""
    lower, upper = (1 - skew) ** power, (1 + skew) ** power
    return np.where(u < 0, lower * upto, lower * lower_half + upper * (upto - lower_half))
