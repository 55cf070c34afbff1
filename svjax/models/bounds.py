"""The one map between valid parameters and the real numbers. Searches and samplers both use it.

`xp` is numpy or jax.numpy. `held` has the values of fixed parameters, and NaN for free ones.
"""

import math
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models import autoregression
from svjax.models.arrays import Arrays, Numbers

_Range = tuple[Numbers, Numbers]
_BEYOND_THE_SINE = (-1 - 1e-7, 1 + 1e-7)


def to_interval(position: Arrays, lower: Numbers, upper: Numbers, xp: ModuleType) -> Arrays:
    """Map the real line onto (lower, upper): by tanh, or by exp if one end is infinite."""
    has_lower, has_upper = xp.isfinite(lower), xp.isfinite(upper)
    low = xp.where(has_lower, lower, 0)
    high = xp.where(has_upper, upper, 0)
    between = (low + high) / 2 + (high - low) / 2 * xp.tanh(position / 2)
    distance = xp.exp(_log_distance(position, has_lower, has_upper, xp))
    one_sided = xp.where(has_lower, low + distance, high - distance)
    bounded = xp.where(has_lower & has_upper, between, one_sided)
    return xp.where(has_lower | has_upper, bounded, position)


def from_interval(value: Arrays, lower: Numbers, upper: Numbers, xp: ModuleType) -> Arrays:
    """The inverse of `to_interval`."""
    has_lower, has_upper = xp.isfinite(lower), xp.isfinite(upper)
    above = xp.log(xp.where(has_lower, value - lower, 1))
    below = xp.log(xp.where(has_upper, upper - value, 1))
    return xp.where(has_lower | has_upper, above - below, value)


class Bounds(NamedTuple):
    """The constraints on a vector of k parameters."""

    lower: np.ndarray
    upper: np.ndarray
    polynomials: tuple[tuple[slice, int], ...] = ()
    """The places and the sign of each stationary lag polynomial. It is mapped through its partial
    autocorrelations, unless one of its coefficients is held."""
    ordered: tuple[tuple[int, int], ...] = ()
    """Pairs of places, of which the first has the smaller value."""
    reachable: tuple[int, ...] = ()
    """The places that a sine maps. A search then reaches their bounds in a few steps, where tanh
    would creep up to them."""

    def constrain(self, position: Array, held: Array) -> Array:
        """The parameter vector at an unconstrained position."""
        lower = jnp.asarray(self.lower, position.dtype)
        upper = jnp.asarray(self.upper, position.dtype)
        values = to_interval(position, lower, upper, jnp)
        for i in self.reachable:
            sine = jnp.sin(position[i] / 2)
            values = values.at[i].set(_moved(sine, _BEYOND_THE_SINE, self._whole(i)))
        for at, sign in self.polynomials:
            stable = autoregression.coefficients_from_partials(jnp.tanh(position[at] / 2))
            all_free = jnp.isnan(held[at]).all()
            values = values.at[at].set(jnp.where(all_free, sign * stable, values[at]))
        for i, narrowed in self.narrowed_ranges(values, held, jnp):
            values = values.at[i].set(_moved(values[i], self._whole(i), narrowed))
        return jnp.where(jnp.isnan(held), values, held)

    def unconstrain(self, values: Arrays, held: Arrays, xp: ModuleType = jnp) -> Arrays:
        """The inverse of `constrain`, with zero for the held parameters."""
        places = np.arange(len(values))
        for i, narrowed in self.narrowed_ranges(values, held, xp):
            values = xp.where(places == i, _moved(values[i], narrowed, self._whole(i)), values)
        lower = xp.asarray(self.lower, values.dtype)
        upper = xp.asarray(self.upper, values.dtype)
        position = from_interval(values, lower, upper, xp)
        for i in self.reachable:  # it keeps off the bound, where the sine has no slope
            sine = xp.clip(_moved(values[i], self._whole(i), _BEYOND_THE_SINE), -0.999, 0.999)
            position = xp.where(places == i, 2 * xp.arcsin(sine), position)
        for at, sign in self.polynomials:
            partials = autoregression.partials_from_coefficients(sign * values[at])
            all_free = xp.isnan(held[at]).all()
            own = xp.where(all_free, 2 * xp.arctanh(xp.where(all_free, partials, 0)), position[at])
            position = xp.concatenate([position[: at.start], own, position[at.stop :]])
        return xp.where(xp.isnan(held), position, 0.0)

    def log_slopes(self, position: Array, values: Array, held: Array) -> Array:
        """Shape (k,): terms whose sum over the free parameters is the log-determinant of
        `constrain`, which gave these `values`. A sine has none."""
        has_lower = jnp.isfinite(self.lower)
        has_upper = jnp.isfinite(self.upper)
        width = jnp.where(has_lower & has_upper, self.upper - self.lower, 1)
        between = jnp.log(width) + position - 2 * jax.nn.softplus(position)
        one_sided = _log_distance(position, has_lower, has_upper, jnp)
        slopes = jnp.where(has_lower & has_upper, between, one_sided)
        for at, _ in self.polynomials:
            partials = jnp.tanh(position[at] / 2)
            lags = np.arange(1, at.stop - at.start + 1)
            # Monahan (1984) gives the determinant; one more of each factor comes from tanh.
            logs = (lags // 2 + 1) * jnp.log1p(-partials) + (lags + 1) // 2 * jnp.log1p(partials)
            all_free = jnp.isnan(held[at]).all()
            slopes = slopes.at[at].set(jnp.where(all_free, logs - math.log(2), slopes[at]))
        for i, (floor, ceiling) in self.narrowed_ranges(values, held, jnp):
            slopes = slopes.at[i].add(jnp.log((ceiling - floor) / width[i]))
        return slopes

    def pulled_inside(
        self, values: np.ndarray, held: np.ndarray, margin: float = 1e-3
    ) -> np.ndarray:
        """The nearest values that keep this share of its range from every bound."""
        inside = _with_margin(values, self.lower, self.upper, margin)
        for i, (floor, ceiling) in self.narrowed_ranges(inside, held, np):
            inside[i] = _with_margin(values[i], floor, ceiling, margin)
        for at, sign in self.polynomials:
            if np.isnan(held[at]).all():
                partials = autoregression.partials_from_coefficients(sign * inside[at])
                stable = jnp.clip(partials, -0.999, 0.999)
                inside[at] = sign * autoregression.coefficients_from_partials(stable)
        return inside

    def narrowed_ranges(
        self, values: Arrays, held: Arrays, xp: ModuleType
    ) -> list[tuple[int, _Range]]:
        """The place and the range of each parameter in an ordered pair.

        The smaller lies below the larger, and the larger above the smaller if that is held. So one
        at most is narrowed by a free value, which is itself not narrowed.
        """
        ranges: list[tuple[int, _Range]] = []
        for first, second in self.ordered:
            larger = xp.where(xp.isnan(held[second]), values[second], held[second])
            low, high = self._whole(first)
            second_low, second_high = self._whole(second)
            ranges.append((first, (low, xp.minimum(high, larger))))
            ranges.append((second, (xp.fmax(second_low, held[first]), second_high)))
        return ranges

    def _whole(self, i: int) -> _Range:
        if isinstance(self.lower, np.ndarray):  # a Python float keeps the values' precision
            return float(self.lower[i]), float(self.upper[i])
        return self.lower[i], self.upper[i]


def _log_distance(position: Arrays, has_lower: Arrays, has_upper: Arrays, xp: ModuleType) -> Arrays:
    """The log of the distance from the only finite end, and 0 where there are two or none."""
    return xp.where(has_lower == has_upper, 0, xp.where(has_lower, position, -position))


def _with_margin(values: np.ndarray, lower: Numbers, upper: Numbers, share: float) -> np.ndarray:
    width = np.asarray(upper - lower)
    margin = share * np.where(np.isfinite(width), width, 1e-3)
    return np.clip(values, lower + margin, upper - margin)


def _moved(value: Numbers, source: _Range, target: _Range) -> Numbers:
    """The value that lies as far along `target` as this one does along `source`."""
    return target[0] + (value - source[0]) * (target[1] - target[0]) / (source[1] - source[0])
