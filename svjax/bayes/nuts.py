"""blackjax's NUTS with its window adaptation, one chain to a thread.

Each draw is a call of its own, so that progress shows, an interrupt is prompt, and latent paths
can be summed up as they come. On a CPU, threads beat `vmap`, under which every chain would wait
for the longest trajectory.
"""

from collections.abc import Callable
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

from svjax.bayes.chains import MOST_DOUBLINGS, Chains
from svjax.bayes.prior import constrain
from svjax.bayes.target import DRAWS, Beginning, Frame, Settings, Target, dispersed_start
from svjax.models.simulation import random_key
from svjax.runtime.compilation import Kernel
from svjax.runtime.devices import device_workers, on_own_device
from svjax.runtime.precision import PyTree, double_precision, fetched
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread, stop_if_cancelled

Observer = Callable[[int, int, np.ndarray, np.ndarray], None]
"""Called with the chain, the draw, the position and the latent variables, after warm-up."""

_WARMUP, _SHORT_WARMUP = 150, 40
_USUAL_GAMMA, _STEADY_GAMMA = 0.05, 0.4
"""Of dual averaging. The usual one swings so widely that a short run ends on too small a step."""
_LONGEST_TURN = 1.5
"""Of an exact turn. A longer step than a quarter of the circle would begin to come back."""

# Whitened paths all swing with one period. A trajectory that doubles from just under half of it
# to a whole one never seems to turn, and would run on for hundreds of steps.
_LATENT_DOUBLINGS = 6
_WINDOWS = (20, 40, 30)
"""The draws before and after the mass matrix adapts, and in its first window."""


class _Chain(NamedTuple):
    state: hmc.HMCState
    step_size: DualAveragingAdaptationState
    metric: MassMatrixAdaptationState


def run_chains(
    target: Target,
    frame: Frame,
    begin: Beginning,
    settings: Settings,
    observe: Observer | None = None,
    *,
    is_whitened: bool = False,
) -> Chains:
    """Sample from starts dispersed in `frame`. Call it with float64 enabled.

    If the posterior `is_whitened` by the frame, a short warm-up tunes the step size alone, and
    the steps are longer.
    """
    generator, size = np.random.default_rng(settings.seed), len(frame.centre)
    starts = [_start(target, frame, begin, generator, is_whitened) for _ in range(settings.chains)]
    usual = _SHORT_WARMUP if is_whitened else _WARMUP
    warmup, draws = usual if settings.warmup is None else settings.warmup, settings.draws_or(DRAWS)
    phases = np.zeros((warmup + draws, 3), bool)
    phases[:warmup, 0] = True
    if warmup >= sum(_WINDOWS) and not is_whitened:
        phases[:warmup, 1:] = build_schedule(warmup, *_WINDOWS)
    tuning = settings.target_accept, is_whitened

    def run(number: int) -> tuple[np.ndarray, np.ndarray]:
        positions, statistics = np.empty((draws, size)), np.empty((draws, 5))
        with double_precision():
            key = jax.random.fold_in(random_key(settings.seed), number)
            fixed, chain = on_own_device(((target, frame, key, tuning), starts[number]))
            step = _STEP.compiled_for(*fixed, chain, 0, phases[0])
            for iteration, phase in enumerate(phases):
                stop_if_cancelled()
                chain, found = step(*fixed, chain, iteration, phase)
                found, draw = np.asarray(found), iteration - warmup
                if draw >= 0:
                    positions[draw], statistics[draw] = found[:size], found[size:]
                    if observe:
                        latent = np.asarray(chain.state.position)[size:]
                        observe(number, draw, positions[draw], latent)
                bar.update()
        return positions, statistics

    with (
        progress_bar(settings.chains * len(phases), "Sampling", "draw", settings.progress) as bar,
        spread(run, range(settings.chains), device_workers()) as chains,
    ):
        results = list(chains)
    positions, statistics = (np.array(x) for x in zip(*results, strict=True))
    values = constrain(target.prior, positions)[0]
    return Chains.of(values, positions, target.prior.free, statistics)


def prepare(target: Target) -> None:
    """Compile for a target of this shape, which may be done while the pilot fit runs."""
    size = len(target.prior.free)
    with double_precision():
        frame, generator = Frame(np.zeros(size), np.eye(size)), np.random.default_rng(0)
        start = _start(target, frame, lambda *at: (np.float64(0), *at), generator, True)
        arguments = on_own_device((target, frame, random_key(0), (0.8, True), start))
        _STEP.compiled_for(*arguments, 0, np.zeros(3, bool))


def _start(
    target: Target,
    frame: Frame,
    begin: Beginning,
    generator: np.random.Generator,
    is_whitened: bool,
) -> _Chain:
    size, is_latent = len(frame.centre), target.latent_size > 0
    step_size = dual_averaging_adaptation(0.8)[0](0.05 if is_latent else 0.5)
    if is_whitened:
        guess = np.log(min(2.0 * size**-0.25, _LONGEST_TURN)) + 0 * step_size.mu
        step_size = step_size._replace(log_step_size=guess, log_step_size_avg=guess, mu=guess)
    u, latent, value, gradient = dispersed_start(target, frame, begin, generator)
    state = hmc.HMCState(np.append(u, latent), np.asarray(value), gradient)
    return fetched(_Chain(state, step_size, _metric_adaptation(target)[0](size)))


def _metric_adaptation(target: Target) -> tuple[Callable[..., MassMatrixAdaptationState], ...]:
    # The first guess at the curvature is good, so a short window does not replace it outright.
    return mass_matrix_adaptation(target.latent_size > 0, imm_shrinkage_to_previous=20.0)


def _step(
    target: Target,
    frame: Frame,
    key: Array,
    options: tuple[Array, Array],
    chain: _Chain,
    iteration: Array,
    phase: Array,
) -> tuple[_Chain, Array]:
    """One draw: its position, followed by the statistics that `Chains.of` expects."""
    size, (is_warmup, in_window, ends_window) = len(frame.centre), phase
    aim, is_whitened = options
    gamma = jnp.where(is_whitened, _STEADY_GAMMA, _USUAL_GAMMA)
    restart_step, update_step, final_step = dual_averaging_adaptation(aim, gamma=gamma)
    _, update_metric, final_metric = _metric_adaptation(target)

    def log_density(x: Array) -> Array:
        return target.log_density(frame.centre + frame.axes @ x[:size], x[size:])[0]

    inverse_mass = chain.metric.inverse_mass_matrix
    if target.latent_size:  # whitening knows their scale better than a short window could
        inverse_mass = jnp.append(inverse_mass, jnp.ones(target.latent_size))
    tuning = chain.step_size
    step_size = jnp.where(is_warmup, jnp.exp(tuning.log_step_size), final_step(tuning))
    step_size = jnp.where(is_whitened, jnp.minimum(step_size, _LONGEST_TURN), step_size)
    state, info = nuts.build_kernel(partial(_integrator, is_whitened))(
        jax.random.fold_in(key, iteration),
        chain.state,
        log_density,
        step_size,
        inverse_mass,
        _LATENT_DOUBLINGS if target.latent_size else MOST_DOUBLINGS,
    )

    u = state.position[:size]
    tuning = _select(is_warmup, update_step(tuning, info.acceptance_rate), tuning)
    metric = _select(in_window, update_metric(chain.metric, u), chain.metric)
    tuning = _select(ends_window, restart_step(final_step(tuning)), tuning)
    metric = _select(ends_window, final_metric(metric), metric)
    statistics = info.is_divergent, info.num_integration_steps, info.energy, info.acceptance_rate
    found = jnp.hstack([frame.centre + frame.axes @ u, *statistics, step_size])
    return _Chain(state, tuning, metric), found


_STEP = Kernel(_step)


def _integrator(
    is_whitened: Array, log_density: Callable[[Array], Array], kinetic: Callable[[Array], Array]
) -> Callable[[IntegratorState, Array], IntegratorState]:
    """The leapfrog; but if the density `is_whitened`, the part that is N(0, I) turns exactly."""

    def step(state: IntegratorState, time: Array) -> IntegratorState:
        x, pull = state.position, is_whitened.astype(time.dtype)
        momentum = state.momentum + time / 2 * (state.logdensity_grad + pull * x)
        cosine, sine = jnp.cos(pull * time), jnp.where(is_whitened, jnp.sin(time), time)
        moved = cosine * x + sine * jax.grad(kinetic)(momentum)
        value, slope = jax.value_and_grad(log_density)(moved)
        momentum = cosine * momentum - pull * sine * x + time / 2 * (slope + pull * moved)
        return IntegratorState(moved, momentum, value, slope)

    return step


def _select(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), if_true, if_false)
