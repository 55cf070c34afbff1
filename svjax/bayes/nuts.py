"""blackjax's NUTS with its window adaptation, one chain to a thread.

Each draw is a call of its own, so that progress shows, an interrupt is prompt, and latent paths
can be summed up as they come. On a CPU, threads beat `vmap`, under which every chain would wait
for the longest trajectory.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import MassMatrixAdaptationState, mass_matrix_adaptation
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import hmc, nuts
from jax import Array

from svjax.bayes.chains import MOST_DOUBLINGS, Chains
from svjax.bayes.prior import Prior, constrain
from svjax.exceptions import InputError
from svjax.models.simulation import random_key
from svjax.runtime.compilation import Kernel
from svjax.runtime.devices import device_workers, on_own_device
from svjax.runtime.precision import PyTree, double_precision
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread, stop_if_cancelled

Observer = Callable[[int, int, np.ndarray, np.ndarray], None]
"""Called with the chain, the draw, the position and the latent variables, after warm-up."""

# Whitened paths all swing with one period. A trajectory that doubles from just under half of it
# to a whole one never seems to turn, and would run on for hundreds of steps.
_LATENT_DOUBLINGS = 6
_WINDOWS = (20, 40, 30)
"""The draws before and after the mass matrix adapts, and in its first window."""


class Target(eqx.Module):
    """A posterior of parameters and of latent variables that are near N(0, I)."""

    prior: Prior

    @abc.abstractmethod
    def log_density(self, position: Array, latent: Array) -> tuple[Array, PyTree]:
        """The log-density up to a constant, and whatever else was found on the way."""

    @property
    def latent_size(self) -> int:
        """The number of latent variables."""
        return 0


@dataclass(frozen=True)
class Settings:
    """How long to run."""

    chains: int
    draws: int
    warmup: int
    target_accept: float
    seed: int
    progress: bool


class _Frame(NamedTuple):
    """position = centre + axes u, in which u starts out near N(0, I)."""

    centre: np.ndarray
    axes: np.ndarray


class _Chain(NamedTuple):
    state: hmc.HMCState
    step_size: DualAveragingAdaptationState
    metric: MassMatrixAdaptationState


@jax.jit
def evaluate(
    target: Target, position: Array, latent: Array
) -> tuple[tuple[Array, PyTree], tuple[Array, Array]]:
    """((log-density, by-products), (gradient in the position, gradient in the latents))."""
    return jax.value_and_grad(target.log_density, (0, 1), has_aux=True)(position, latent)


def run_chains(
    target: Target, centre: np.ndarray, settings: Settings, observe: Observer | None = None
) -> Chains:
    """Sample from starts dispersed around `centre`. Call it with float64 enabled."""
    generator = np.random.default_rng(settings.seed)
    frame = _Frame(centre, _axes(target, centre, generator.standard_normal(target.latent_size)))
    starts = [_start(target, frame, generator) for _ in range(settings.chains)]
    phases = np.zeros((settings.warmup + settings.draws, 3), bool)
    phases[: settings.warmup, 0] = True
    # A shorter warm-up is better spent on the step size alone.
    if settings.warmup >= sum(_WINDOWS):
        phases[: settings.warmup, 1:] = build_schedule(settings.warmup, *_WINDOWS)
    size = len(centre)

    def run(number: int) -> tuple[np.ndarray, np.ndarray]:
        positions, statistics = np.empty((settings.draws, size)), np.empty((settings.draws, 5))
        with double_precision():
            key = jax.random.fold_in(random_key(settings.seed), number)
            fixed, chain = on_own_device(
                ((target, frame, key, settings.target_accept), starts[number])
            )
            step = _STEP.compiled_for(*fixed, chain, 0, phases[0])
            for iteration, phase in enumerate(phases):
                stop_if_cancelled()
                chain, found = step(*fixed, chain, iteration, phase)
                found, draw = np.asarray(found), iteration - settings.warmup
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
    values = np.array([constrain(target.prior, chain) for chain in positions])
    return Chains.of(values, positions, target.prior.free, statistics)


def _axes(target: Target, centre: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """The inverse square root of the curvature, by differences of the gradient."""

    def gradient(position: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate(target, position, latent)[1][0])

    size, width, here = len(centre), 1e-5, gradient(centre)
    rows = [(here - gradient(centre + width * unit)) / width for unit in np.eye(size)]
    curvature = np.nan_to_num(np.reshape(rows, (size, size)))
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 0.5)) @ vectors.T


def _start(target: Target, frame: _Frame, generator: np.random.Generator) -> _Chain:
    size, is_latent = len(frame.centre), target.latent_size > 0
    for dispersion in 1.5 * 0.7 ** np.arange(20):
        u = dispersion * generator.standard_normal(size)
        latent = min(dispersion, 0.8) * generator.standard_normal(target.latent_size)
        (value, _), slopes = evaluate(target, frame.centre + frame.axes @ u, latent)
        gradient = np.append(frame.axes.T @ np.asarray(slopes[0]), slopes[1])
        if np.isfinite(value + gradient.sum()):
            state = hmc.HMCState(np.append(u, latent), np.asarray(value), gradient)
            step_size = dual_averaging_adaptation(0.8)[0](0.05 if is_latent else 0.5)
            chain = _Chain(state, step_size, _metric_adaptation(target)[0](size))
            return jax.tree.map(np.asarray, chain)
    raise InputError(
        "The posterior could not be computed at any starting value. Check that priors= and "
        "fixed= are stationary and in the units of the returns."
    )


def _metric_adaptation(target: Target) -> tuple[Callable[..., MassMatrixAdaptationState], ...]:
    # The first guess at the curvature is good, so a short window does not replace it outright.
    return mass_matrix_adaptation(target.latent_size > 0, imm_shrinkage_to_previous=20.0)


def _step(
    target: Target,
    frame: _Frame,
    key: Array,
    target_accept: Array,
    chain: _Chain,
    iteration: Array,
    phase: Array,
) -> tuple[_Chain, Array]:
    """One draw: its position, followed by the statistics that `Chains.of` expects."""
    size, (is_warmup, in_window, ends_window) = len(frame.centre), phase
    restart_step, update_step, final_step = dual_averaging_adaptation(target_accept)
    _, update_metric, final_metric = _metric_adaptation(target)

    def log_density(x: Array) -> Array:
        return target.log_density(frame.centre + frame.axes @ x[:size], x[size:])[0]

    inverse_mass = chain.metric.inverse_mass_matrix
    if target.latent_size:  # whitening knows their scale better than a short window could
        inverse_mass = jnp.append(inverse_mass, jnp.ones(target.latent_size))
    tuning = chain.step_size
    step_size = jnp.where(is_warmup, jnp.exp(tuning.log_step_size), final_step(tuning))
    state, info = nuts.build_kernel()(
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


def _select(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), if_true, if_false)
