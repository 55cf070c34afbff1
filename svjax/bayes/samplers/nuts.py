"""blackjax's NUTS, with its window adaptation, for a posterior without latent paths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import MassMatrixAdaptationState, mass_matrix_adaptation
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import hmc, nuts
from blackjax.mcmc.integrators import IntegratorState
from jax import Array

from svjax.bayes.samplers.chains import MOST_DOUBLINGS
from svjax.bayes.samplers.driver import Draw, Sampler, Stage
from svjax.bayes.samplers.target import (
    DRAWS,
    NUTS,
    GradientAt,
    LocationScale,
    Settings,
    Target,
    dispersed_start,
)
from svjax.models.simulation import random_key
from svjax.runtime.compilation import DeviceProgram
from svjax.runtime.devices import on_own_device
from svjax.runtime.precision import Tree, double_precision, fetched

_WARMUP, _SHORT_WARMUP = 150, 40
_USUAL_GAMMA, _STEADY_GAMMA = 0.05, 0.4
"""Of dual averaging. The usual one swings so widely that a short run ends on too small a step."""
_LONGEST_TURN = 1.5
"""Of an exact turn. A longer step than a quarter of the circle would begin to come back."""

_WINDOWS = (20, 40, 30)
"""The draws before and after the mass matrix adapts, and in its first window."""


class _NUTSState(NamedTuple):
    state: hmc.HMCState
    step_size: DualAveragingAdaptationState
    metric: MassMatrixAdaptationState


class NUTSSampler(Sampler):
    """It starts each chain from a point dispersed in `approximation`. Make it with float64 enabled.

    If the posterior `is_whitened` by the approximation, a short warm-up tunes the step size alone,
    and the steps are longer.
    """

    name = NUTS

    def __init__(
        self,
        target: Target,
        approximation: LocationScale,
        gradient_at: GradientAt,
        settings: Settings,
        is_whitened: bool = False,
    ) -> None:
        self._target, self._approximation, self._settings = target, approximation, settings
        self._is_whitened = is_whitened
        generator = np.random.default_rng(settings.seed)
        self._starts = [
            _start(target, approximation, gradient_at, generator, is_whitened)
            for _ in range(settings.chains)
        ]

    def stages(self) -> list[Stage]:
        usual = _SHORT_WARMUP if self._is_whitened else _WARMUP
        return [Stage(self._settings.warmup_or(usual), self._settings.draws_or(DRAWS))]

    def transitions(self, chain: int, stage: Stage) -> Iterator[Draw]:
        phases = np.zeros((sum(stage), 3), bool)  # in warm-up; in a window; at a window's end
        phases[: stage.warmup, 0] = True
        if stage.warmup >= sum(_WINDOWS) and not self._is_whitened:
            phases[: stage.warmup, 1:] = build_schedule(stage.warmup, *_WINDOWS)
        key = jax.random.fold_in(random_key(self._settings.seed), chain)
        tuning = (self._settings.target_accept, self._is_whitened)
        size = len(self._approximation.centre)
        fixed, state = on_own_device(
            ((self._target, self._approximation, key, tuning), self._starts[chain])
        )
        step = _STEP.compiled_for(*fixed, state, 0, phases[0])
        for iteration, phase in enumerate(phases):
            state, found = step(*fixed, state, iteration, phase)
            found = np.asarray(found)
            yield Draw(found[:size], found[size:])


def prepare(target: Target) -> None:
    """Compile for a target of this shape, which may be done while the pilot fit runs."""
    size = len(target.prior.free)
    with double_precision():
        approximation = LocationScale(np.zeros(size), np.eye(size))
        generator = np.random.default_rng(0)
        start = _start(target, approximation, lambda *at: (np.float64(0), *at), generator, True)
        arguments = on_own_device((target, approximation, random_key(0), (0.8, True), start))
        _STEP.compiled_for(*arguments, 0, np.zeros(3, bool))


def _start(
    target: Target,
    approximation: LocationScale,
    gradient_at: GradientAt,
    generator: np.random.Generator,
    is_whitened: bool,
) -> _NUTSState:
    size = len(approximation.centre)
    step_size = dual_averaging_adaptation(0.8)[0](0.5)
    if is_whitened:
        guess = np.log(min(2.0 * size**-0.25, _LONGEST_TURN)) + 0 * step_size.mu
        step_size = step_size._replace(log_step_size=guess, log_step_size_avg=guess, mu=guess)
    u, _, value, gradient = dispersed_start(target, approximation, gradient_at, generator)
    state = hmc.HMCState(u, np.asarray(value), gradient)
    return fetched(_NUTSState(state, step_size, _metric_adaptation()[0](size)))


def _metric_adaptation() -> tuple[Callable[..., MassMatrixAdaptationState], ...]:
    # The first guess at the curvature is good, so a short window does not replace it outright.
    return mass_matrix_adaptation(False, imm_shrinkage_to_previous=20.0)


def _step(
    target: Target,
    approximation: LocationScale,
    key: Array,
    options: tuple[Array, Array],
    chain: _NUTSState,
    iteration: Array,
    phase: Array,
) -> tuple[_NUTSState, Array]:
    """One draw: its position, followed by the statistics that `Chains.of` expects."""
    is_warmup, in_window, ends_window = phase
    aim, is_whitened = options
    gamma = jnp.where(is_whitened, _STEADY_GAMMA, _USUAL_GAMMA)
    restart_step, update_step, final_step = dual_averaging_adaptation(aim, gamma=gamma)
    _, update_metric, final_metric = _metric_adaptation()

    def log_density(x: Array) -> Array:
        return target.log_density(approximation.centre + approximation.axes @ x, x[:0])[0]

    tuning = chain.step_size
    step_size = jnp.where(is_warmup, jnp.exp(tuning.log_step_size), final_step(tuning))
    step_size = jnp.where(is_whitened, jnp.minimum(step_size, _LONGEST_TURN), step_size)
    state, info = nuts.build_kernel(partial(_integrator, is_whitened))(
        jax.random.fold_in(key, iteration),
        chain.state,
        log_density,
        step_size,
        chain.metric.inverse_mass_matrix,
        MOST_DOUBLINGS,
    )

    u = state.position
    tuning = _select(is_warmup, update_step(tuning, info.acceptance_rate), tuning)
    metric = _select(in_window, update_metric(chain.metric, u), chain.metric)
    tuning = _select(ends_window, restart_step(final_step(tuning)), tuning)
    metric = _select(ends_window, final_metric(metric), metric)
    statistics = info.is_divergent, info.num_integration_steps, info.energy, info.acceptance_rate
    found = jnp.hstack([approximation.centre + approximation.axes @ u, *statistics, step_size])
    return _NUTSState(state, tuning, metric), found


_STEP = DeviceProgram(_step)


def _integrator(
    is_whitened: Array, log_density: Callable[[Array], Array], kinetic: Callable[[Array], Array]
) -> Callable[[IntegratorState, Array], IntegratorState]:
    """The leapfrog; but if the density `is_whitened`, the part that is N(0, I) turns exactly."""

    def step(state: IntegratorState, time: Array) -> IntegratorState:
        x, pull = state.position, is_whitened.astype(time.dtype)
        momentum = state.momentum + time / 2 * (state.logdensity_grad + pull * x)
        cosine = jnp.cos(pull * time)
        sine = jnp.where(is_whitened, jnp.sin(time), time)
        moved = cosine * x + sine * jax.grad(kinetic)(momentum)
        value, slope = jax.value_and_grad(log_density)(moved)
        momentum = cosine * momentum - pull * sine * x + time / 2 * (slope + pull * moved)
        return IntegratorState(moved, momentum, value, slope)

    return step


def _select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), if_true, if_false)
