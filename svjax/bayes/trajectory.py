"""Hamiltonian trajectories through whitened paths, and the gradient as their shortest case.

The paths are near N(0, I), whose motion is a rotation. That part is solved exactly (Shahbaba and
others, 2014), and only the rest is integrated, in the three stages of Blanes, Casas and Sanz-Serna
(2014). One program with one copy of the density serves the pilot fit and the sampler.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.bayes.whitening import PathTarget, Reading
from svjax.runtime.compilation import Kernel
from svjax.runtime.devices import on_own_device
from svjax.runtime.precision import PyTree, fetched

STAGES = 3
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126
_DRIFTS = np.array([_DRIFT, 1 - 2 * _DRIFT, _DRIFT])
_KICKS_BEFORE = np.array([_KICK, 0.5 - _KICK, 0])
_KICKS_AFTER = np.array([0, 0.5 - _KICK, _KICK])


class Point(NamedTuple):
    """A place, with the log-density and its gradient there."""

    position: np.ndarray
    latent: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    latent_slope: np.ndarray
    reading: Reading


Momenta = tuple[np.ndarray, np.ndarray]
"""Along the axes of a frame, and along the latent variables."""


class Traveller:
    """A target on the device of the worker that makes this. Use it with float64 enabled."""

    def __init__(self, target: PathTarget) -> None:
        self._target, size = on_own_device(target), len(target.prior.free)
        shape = target.guide.log_variance.shape
        position, latent = np.zeros(size), np.zeros(target.latent_size)
        jumps = None if target.guide.jumps is None else np.zeros(target.guide.jumps.shape)
        reading = Reading._make((np.zeros(shape), np.zeros(shape), jumps))
        blank = Point(position, latent, np.zeros(()), position, latent, reading)
        self._idle = on_own_device((blank, (position, latent), np.zeros((size, size))))
        self._travel = _TRAVEL.compiled_for(self._target, *self._idle, 0.0, 1)

    def retune(self, target: PathTarget) -> None:
        """Go on with a target that differs in its numbers alone."""
        self._target = target

    def at(self, position: np.ndarray, latent: np.ndarray) -> Point:
        """The point there."""
        start = self._idle[0]._replace(position=position, latent=latent)
        found = self._travel(self._target, start, *self._idle[1:], 0.0, 1)[0]
        return fetched(found)

    def begin(
        self, position: np.ndarray, latent: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """`at`, as a `Beginning`."""
        point = self.at(position, latent)
        return float(point.value), point.slope, point.latent_slope

    def travel(
        self, start: Point, momenta: Momenta, axes: np.ndarray, step: float, steps: int
    ) -> tuple[Point, Momenta]:
        """The end of so many steps, each of `STAGES` gradients."""
        start = start._replace(reading=self._idle[0].reading)
        found = self._travel(self._target, start, momenta, axes, float(step), STAGES * steps)
        return fetched(found)


def _travel(
    target: PathTarget, start: Point, momenta: Momenta, axes: Array, step: Array, stages: Array
) -> tuple[Point, Momenta]:
    def kicked(point: Point, momenta: Momenta, time: Array) -> Momenta:
        pushes = point.slope @ axes, point.latent_slope + point.latent
        return jax.tree.map(lambda p, push: p + time * push, momenta, pushes)

    def stage(number: Array, state: tuple[Point, Momenta]) -> tuple[Point, Momenta]:
        times = jnp.array([_KICKS_BEFORE, _DRIFTS, _KICKS_AFTER])[:, number % STAGES]
        (before, drift, after), point = step * times, state[0]
        own, of_latent = kicked(*state, before)
        position = point.position + drift * (axes @ own)
        latent = jnp.cos(drift) * point.latent + jnp.sin(drift) * of_latent
        turned: PyTree = jnp.cos(drift) * of_latent - jnp.sin(drift) * point.latent
        both = jax.value_and_grad(target.log_density, (0, 1), has_aux=True)
        (value, reading), slopes = both(position, latent)
        point = Point._make((position, latent, value, *slopes, reading))
        return point, kicked(point, (own, turned), after)

    return jax.lax.fori_loop(0, stages, stage, (start, momenta))


_TRAVEL = Kernel(_travel)
