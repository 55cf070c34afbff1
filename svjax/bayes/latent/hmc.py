"""Hamiltonian Monte Carlo for whitened paths, with trajectories of random length.

Such paths all swing with one period, so the length that NUTS would search for is known. The end of
a trajectory is twice as far as NUTS's pick along it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from svjax.bayes.latent.integrator import STAGES, PathState, SplitIntegrator
from svjax.bayes.latent.whitening import LatentPaths, PathTarget
from svjax.bayes.samplers.driver import Draw, Sampler, Stage
from svjax.bayes.samplers.target import DRAWS, HMC, LocationScale, Settings, dispersed_start

_WARMUP = 120
_DURATIONS = (1.5, 3.8)
"""The range of a trajectory's time, of which a whole swing takes 2 pi."""
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.3, 1.5, 21
_DIVERGENCE = 1000.0


class HMCSampler(Sampler):
    """It starts each chain from a point dispersed in `approximation`. Two thirds into the warm-up,
    the approximation's axes adapt to the draws of all the chains."""

    name: ClassVar = HMC

    def __init__(
        self, target: PathTarget, approximation: LocationScale, settings: Settings
    ) -> None:
        self._target, self._approximation, self._settings = target, approximation, settings
        self._axes = approximation.axes
        self._chains: dict[int, _Chain] = {}

    def stages(self) -> list[Stage]:
        warmup = self._settings.warmup_or(_WARMUP)
        return [Stage(warmup - warmup // 3, 0), Stage(warmup // 3, self._settings.draws_or(DRAWS))]

    def transitions(self, chain: int, stage: Stage) -> Iterator[Draw]:
        integrator = SplitIntegrator(self._target)
        if chain not in self._chains:
            generator = np.random.default_rng([self._settings.seed, 6, chain])
            u, latent = dispersed_start(
                self._target, self._approximation, integrator.gradient_at, generator
            )[:2]
            start = integrator.at(self._approximation.centre + self._approximation.axes @ u, latent)
            self._chains[chain] = _Chain(start, generator)
        own, steps = self._chains[chain], []
        for iteration in range(stage.warmup):
            draw, acceptance = own.move(integrator, self._axes)
            excess = acceptance - self._settings.target_accept
            own.step = min(
                own.step * math.exp(excess * 1.5 / math.sqrt(iteration + 4)), _LONGEST_STEP
            )
            steps.append(own.step)
            yield draw
        if steps:
            own.step = float(np.mean(steps[len(steps) // 3 :]))
        for _ in range(stage.draws):
            yield own.move(integrator, self._axes)[0]

    def adapt(self, runs: list[np.ndarray]) -> None:
        self._axes = _adapted_axes(self._axes, [run[len(run) // 4 :] for run in runs])

    def implied(self, chain: int) -> LatentPaths:
        """The paths at a chain's latest draw, which its trajectory has worked out."""
        return self._chains[chain].point.implied


@dataclass
class _Chain:
    """One chain's state. Its own generator keeps the draws free of the threads' timing."""

    point: PathState
    generator: np.random.Generator
    step: float = _FIRST_STEP

    def move(self, integrator: SplitIntegrator, axes: np.ndarray) -> tuple[Draw, float]:
        """One transition, and its probability of acceptance."""
        generator, start = self.generator, self.point
        momenta = generator.normal(size=len(axes)), generator.normal(size=len(start.latent))
        duration = generator.uniform(*_DURATIONS)
        # Now and then a shorter step gets a chain out of a place that is too narrow for its own.
        step = self.step * generator.uniform(0.75, 1.25)
        steps = min(max(round(duration / step), 1), _MOST_STEPS)
        end, left = integrator.integrate(start, momenta, axes, step, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                float(sum(np.square(p).sum() for p in each) / 2 - point.value)
                for point, each in ((start, momenta), (end, left))
            )
        error = after - before if math.isfinite(after) else math.inf
        acceptance = math.exp(min(-error, 0))
        self.point, energy = (end, after) if generator.random() < acceptance else (start, before)
        statistics = error > _DIVERGENCE, STAGES * steps, energy, acceptance, self.step
        return Draw(self.point.position, statistics, self.point.latent), acceptance


def _adapted_axes(axes: np.ndarray, runs: list[np.ndarray]) -> np.ndarray:
    """Axes for the covariance within these runs, shrunk towards the old ones."""
    whitened = np.vstack([np.linalg.solve(axes, (x - x.mean(axis=0)).T).T for x in runs])
    count, size = whitened.shape
    products = whitened.T @ whitened
    variances = (np.diag(products) + 20) / (count + 20)
    doubt = 4 * size
    return axes @ np.linalg.cholesky((products + doubt * np.diag(variances)) / (count + doubt))
