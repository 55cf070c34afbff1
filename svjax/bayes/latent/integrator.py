"""Hamiltonian trajectories through whitened paths, and the gradient as their shortest case.

The paths are near N(0, I), whose motion is a rotation. That part is solved exactly (Shahbaba and
others, 2014), and only the rest is integrated, in the three stages of Blanes, Casas and Sanz-Serna
(2014). One program with one copy of the density serves the pilot fit and plain HMC.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.bayes.latent.whitening import LatentPaths, PathTarget
from svjax.models.arrays import AnyArray
from svjax.runtime.compilation import DeviceProgram
from svjax.runtime.devices import on_own_device
from svjax.runtime.precision import fetched

STAGES = 3
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126
_DRIFTS = np.array([_DRIFT, 1 - 2 * _DRIFT, _DRIFT])
_KICKS_BEFORE = np.array([_KICK, 0.5 - _KICK, 0])
_KICKS_AFTER = np.array([0, 0.5 - _KICK, _KICK])


class PathState(NamedTuple):
    """A place, with the log-density and its gradient there."""

    position: np.ndarray
    latent: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    latent_slope: np.ndarray
    implied: LatentPaths


Momenta = tuple[AnyArray, AnyArray]
"""Along the axes of an approximation, and along the latent variables."""


class SplitIntegrator:
    """A target on the device of the worker that makes this. Use it with float64 enabled."""

    def __init__(self, target: PathTarget) -> None:
        self._target = on_own_device(target)
        blank = blank_state(target)
        self._idle = on_own_device((blank, blank[:2], np.zeros((len(blank.position),) * 2)))
        self._integrate = _INTEGRATE.compiled_for(self._target, *self._idle, 0.0, 1)

    def retune(self, target: PathTarget) -> None:
        """Go on with a target that differs in its numbers alone."""
        self._target = target

    def at(self, position: np.ndarray, latent: np.ndarray) -> PathState:
        """The point there."""
        start = self._idle[0]._replace(position=position, latent=latent)
        found = self._integrate(self._target, start, *self._idle[1:], 0.0, 1)[0]
        return fetched(found)

    def gradient_at(
        self, position: np.ndarray, latent: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """`at`, as a `GradientAt`."""
        point = self.at(position, latent)
        return float(point.value), point.slope, point.latent_slope

    def integrate(
        self, start: PathState, momenta: Momenta, axes: np.ndarray, step: float, steps: int
    ) -> tuple[PathState, Momenta]:
        """The end of this many steps, each of `STAGES` gradients."""
        start = start._replace(implied=self._idle[0].implied)
        found = self._integrate(self._target, start, momenta, axes, float(step), STAGES * steps)
        return fetched(found)


def blank_state(target: PathTarget) -> PathState:
    """Zeros in the shapes of a state."""
    shape = target.guide.log_variance.shape
    position, latent = np.zeros(len(target.prior.free)), np.zeros(target.latent_size)
    jumps = None if target.guide.jumps is None else np.zeros(target.guide.jumps.shape)
    implied = LatentPaths._make((np.zeros(shape), np.zeros(shape), jumps))
    return PathState(position, latent, np.zeros(()), position, latent, implied)


def integrate(
    target: PathTarget,
    start: PathState,
    momenta: Momenta,
    axes: Array,
    step: Array,
    stages: Array | int,
) -> tuple[PathState, Momenta]:
    """The end of a trajectory of this many `stages`.

    One step is `STAGES` stages. It runs in JAX.
    """

    def kicked(point: PathState, momenta: Momenta, time: Array) -> Momenta:
        pushes = point.slope @ axes, point.latent_slope + point.latent
        return jax.tree.map(lambda p, push: p + time * push, momenta, pushes)

    def stage(number: Array, state: tuple[PathState, Momenta]) -> tuple[PathState, Momenta]:
        times = jnp.array([_KICKS_BEFORE, _DRIFTS, _KICKS_AFTER])[:, number % STAGES]
        (before, drift, after), point = step * times, state[0]
        own, of_latent = kicked(*state, before)
        position = point.position + drift * (axes @ own)
        latent = jnp.cos(drift) * point.latent + jnp.sin(drift) * of_latent
        turned = jnp.cos(drift) * of_latent - jnp.sin(drift) * point.latent
        both = jax.value_and_grad(target.log_density, (0, 1), has_aux=True)
        (value, implied), slopes = both(position, latent)
        point = PathState._make((position, latent, value, *slopes, implied))
        return point, kicked(point, (own, turned), after)

    return jax.lax.fori_loop(0, stages, stage, (start, momenta))


_INTEGRATE = DeviceProgram(integrate)
