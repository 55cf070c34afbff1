"""The Hamiltonian samplers of whitened paths: their tuning, and their two kernels.

Both follow the trajectories of the `SplitIntegrator`. NUTS is blackjax's. Plain HMC draws each
trajectory's length at random instead: whitened paths all swing with one period, so the length that
NUTS searches for is known. It needs no program but the pilot fit's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from blackjax.mcmc import hmc, nuts
from blackjax.mcmc.integrators import IntegratorState
from jax import Array

from svjax.bayes.latent.integrator import STAGES, PathState, SplitIntegrator, blank_state, integrate
from svjax.bayes.latent.whitening import LatentPaths, PathTarget
from svjax.bayes.samplers.driver import Draw, Sampler, Stage
from svjax.bayes.samplers.target import DRAWS, HMC, LocationScale, Settings, dispersed_start
from svjax.runtime.compilation import DeviceProgram
from svjax.runtime.devices import on_own_device
from svjax.runtime.precision import double_precision, fetched

_WARMUP = 120
_DURATIONS = (1.5, 3.8)
"""The range of the time of an HMC trajectory, of which a whole swing takes 2 pi."""
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.3, 1.5, 21
_MOST_DOUBLINGS = 5
"""A trajectory that doubles from just under half a swing to a whole one never seems to turn, and
would run on for hundreds of steps."""
_MISSED_TURN = (0.87, 1.07)
"""The steps with which that happens between three steps and seven. NUTS takes a shorter one."""
_DIVERGENCE = 1000.0


class _Transition(NamedTuple):
    point: PathState
    is_divergent: Array | bool
    steps: Array | int
    energy: Array | float
    acceptance: Array | float


@dataclass
class _Chain:
    """One chain's state. Its own generator keeps the draws free of the threads' timing."""

    point: PathState
    generator: np.random.Generator
    step: float = _FIRST_STEP


class PathSampler(Sampler):
    """It starts each chain from a point dispersed in `approximation`. Two thirds into the warm-up,
    the approximation's axes adapt to the draws of all the chains."""

    def __init__(
        self, target: PathTarget, approximation: LocationScale, settings: Settings
    ) -> None:
        self.name = settings.sampler
        self._target, self._approximation, self._settings = target, approximation, settings
        self._axes = approximation.axes
        self._chains: dict[int, _Chain] = {}

    def stages(self) -> list[Stage]:
        warmup = self._settings.warmup_or(_WARMUP)
        return [Stage(warmup - warmup // 3, 0), Stage(warmup // 3, self._settings.draws_or(DRAWS))]

    def transitions(self, chain: int, stage: Stage) -> Iterator[Draw]:
        integrator = SplitIntegrator(self._target)
        kernel = _HMCKernel(integrator) if self.name == HMC else _NUTSKernel(self._target)
        if chain not in self._chains:
            generator = np.random.default_rng([self._settings.seed, 6, chain])
            u, latent = dispersed_start(
                self._target, self._approximation, integrator.gradient_at, generator
            )[:2]
            start = integrator.at(self._approximation.centre + self._approximation.axes @ u, latent)
            self._chains[chain] = _Chain(start, generator)
        own, steps = self._chains[chain], []
        for iteration in range(sum(stage)):
            # An occasional shorter step frees a chain from a region that is too narrow for its
            # usual step.
            step = own.step * own.generator.uniform(0.75, 1.25)
            own.point, is_divergent, count, energy, acceptance = kernel(own, self._axes, step)
            statistics = is_divergent, STAGES * count, energy, acceptance, own.step
            yield Draw(own.point.position, np.array(statistics))
            if iteration < stage.warmup:
                excess = acceptance - self._settings.target_accept
                growth = math.exp(excess * 1.5 / math.sqrt(iteration + 4))
                steps.append(min(own.step * growth, _LONGEST_STEP))
                is_last = iteration == stage.warmup - 1
                own.step = float(np.mean(steps[len(steps) // 3 :])) if is_last else steps[-1]

    def adapt(self, runs: list[np.ndarray]) -> None:
        self._axes = _adapted_axes(self._axes, [run[len(run) // 4 :] for run in runs])

    def implied(self, chain: int) -> LatentPaths:
        """The paths at a chain's latest draw, which its trajectory has worked out."""
        return self._chains[chain].point.implied


def compile_sampler(target: PathTarget, settings: Settings) -> None:
    """Compile the sampler for a target of this shape, which may be done while an earlier fit
    runs."""
    with double_precision():
        SplitIntegrator(target)
        if settings.sampler != HMC:
            _NUTSKernel(target)


class _NUTSKernel:
    """NUTS for a target on the device of the worker that makes this. Making one compiles it."""

    def __init__(self, target: PathTarget) -> None:
        self._target, like = on_own_device((target, blank_state(target)))
        axes = np.eye(len(like.position))
        self._move = _NUTS.compiled_for(self._target, like, axes, 0.1, np.zeros(2, np.uint32))

    def __call__(self, chain: _Chain, axes: np.ndarray, step: float) -> _Transition:
        step = _MISSED_TURN[0] if _MISSED_TURN[0] < step < _MISSED_TURN[1] else step
        key = chain.generator.integers(2**32, size=2, dtype=np.uint32)
        return fetched(self._move(self._target, chain.point, axes, float(step), key))


def nuts_transition(
    target: PathTarget, start: PathState, axes: Array, step: Array, key: Array
) -> _Transition:
    """One NUTS transition, in JAX.

    The momenta lie along the `axes`, so their mass is the identity.
    """

    # blackjax only hands the gradient back to the integrator, so the implied paths travel with it.
    def point_of(state: IntegratorState | hmc.HMCState) -> PathState:
        return PathState._make((*state.position, state.logdensity, *state.logdensity_grad))

    def one_step(state: IntegratorState, time: Array) -> IntegratorState:
        end, momenta = integrate(target, point_of(state), state.momentum, axes, time, STAGES)
        return IntegratorState(end[:2], momenta, end.value, end[3:])

    state, info = nuts.build_kernel(lambda *_: one_step, _DIVERGENCE)(
        jax.random.wrap_key_data(key, impl="threefry2x32"),
        hmc.HMCState(start[:2], start.value, start[3:]),
        None,
        step,
        np.ones(len(axes) + target.latent_size),
        _MOST_DOUBLINGS,
    )
    statistics = info.is_divergent, info.num_integration_steps, info.energy, info.acceptance_rate
    return _Transition(point_of(state), *statistics)


_NUTS = DeviceProgram(nuts_transition)


class _HMCKernel(NamedTuple):
    integrator: SplitIntegrator

    def __call__(self, chain: _Chain, axes: np.ndarray, step: float) -> _Transition:
        generator, start = chain.generator, chain.point
        momenta = generator.normal(size=len(axes)), generator.normal(size=len(start.latent))
        steps = min(max(round(generator.uniform(*_DURATIONS) / step), 1), _MOST_STEPS)
        end, left = self.integrator.integrate(start, momenta, axes, step, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                float(sum(np.square(p).sum() for p in each) / 2 - point.value)
                for point, each in ((start, momenta), (end, left))
            )
        error = after - before if math.isfinite(after) else math.inf
        acceptance = math.exp(min(-error, 0))
        point, energy = (end, after) if generator.random() < acceptance else (start, before)
        return _Transition(point, error > _DIVERGENCE, steps, energy, acceptance)


def _adapted_axes(axes: np.ndarray, runs: list[np.ndarray]) -> np.ndarray:
    """Axes for the covariance within these runs, shrunk towards the old ones."""
    whitened = np.vstack([np.linalg.solve(axes, (x - x.mean(axis=0)).T).T for x in runs])
    count, size = whitened.shape
    products = whitened.T @ whitened
    variances = (np.diag(products) + 20) / (count + 20)
    doubt = 4 * size
    return axes @ np.linalg.cholesky((products + doubt * np.diag(variances)) / (count + doubt))
