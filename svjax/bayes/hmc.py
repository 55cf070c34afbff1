"""Hamiltonian Monte Carlo for whitened paths, with trajectories of random length.

Such paths all swing with one period, so the length that NUTS would search for is known. The end of
a trajectory is twice as far as NUTS's pick along it.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from svjax.bayes.chains import Chains
from svjax.bayes.prior import constrain
from svjax.bayes.target import DRAWS, HMC, Frame, Settings, dispersed_start
from svjax.bayes.trajectory import STAGES, Point, Traveller
from svjax.bayes.whitening import PathTarget
from svjax.runtime.devices import device_workers
from svjax.runtime.precision import double_precision
from svjax.runtime.progress import Bar, progress_bar
from svjax.runtime.threads import spread, stop_if_cancelled

_WARMUP = 120
_DURATIONS = (1.5, 3.8)
"""The range of a trajectory's time, of which a whole swing takes 2 pi."""
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.3, 1.5, 21
_DIVERGENCE = 1000.0

Found = TypeVar("Found")


class _Chain:
    """One chain's state. Its own generator keeps the draws free of the threads' timing."""

    def __init__(self, target: PathTarget, frame: Frame, settings: Settings, number: int) -> None:
        self._generator = np.random.default_rng([settings.seed, 6, number])
        self._target, self._aim, self._step = target, settings.target_accept, _FIRST_STEP
        traveller = Traveller(target)
        u, latent = dispersed_start(target, frame, traveller.begin, self._generator)[:2]
        self.point = traveller.at(frame.centre + frame.axes @ u, latent)

    def warm_up(self, axes: np.ndarray, count: int, bar: Bar) -> np.ndarray:
        """Tune the step over so many draws. It returns the positions of the later ones."""
        traveller, positions, steps = Traveller(self._target), [], []
        for iteration in range(count):
            acceptance = self._move(traveller, axes)[3]
            self._step *= math.exp((acceptance - self._aim) * 1.5 / math.sqrt(iteration + 4))
            self._step = min(self._step, _LONGEST_STEP)
            positions.append(self.point.position)
            steps.append(self._step)
            bar.update()
        self._step = float(np.mean(steps[count // 3 :])) if count else self._step
        return np.reshape(positions, (count, len(axes)))[count // 4 :]

    def draw(
        self, axes: np.ndarray, count: int, bar: Bar, observe: Callable[[int, Point], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions, and the statistics that `Chains.of` expects."""
        traveller = Traveller(self._target)
        positions, statistics = np.empty((count, len(axes))), np.empty((count, 5))
        for draw in range(count):
            statistics[draw] = self._move(traveller, axes)
            positions[draw] = self.point.position
            observe(draw, self.point)
            bar.update()
        return positions, statistics

    def _move(self, traveller: Traveller, axes: np.ndarray) -> tuple[float, ...]:
        stop_if_cancelled()
        generator, start = self._generator, self.point
        momenta = generator.normal(size=len(axes)), generator.normal(size=len(start.latent))
        duration = generator.uniform(*_DURATIONS)
        # Now and then a shorter step gets a chain out of a place that is too narrow for its own.
        step = self._step * generator.uniform(0.75, 1.25)
        steps = min(max(round(duration / step), 1), _MOST_STEPS)
        end, left = traveller.travel(start, momenta, axes, step, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                float(sum(np.square(p).sum() for p in each) / 2 - point.value)
                for point, each in ((start, momenta), (end, left))
            )
        error = after - before if math.isfinite(after) else math.inf
        acceptance = math.exp(min(-error, 0))
        self.point, energy = (end, after) if generator.random() < acceptance else (start, before)
        return error > _DIVERGENCE, STAGES * steps, energy, acceptance, self._step


def run_hmc(
    target: PathTarget, frame: Frame, settings: Settings, observe: Callable[[int, int, Point], None]
) -> Chains:
    """Sample from starts dispersed in `frame`. `observe` gets the chain, the draw and its point."""
    warmup = _WARMUP if settings.warmup is None else settings.warmup
    draws, numbers = settings.draws_or(DRAWS), range(settings.chains)

    def each(work: Callable[[int], Found]) -> list[Found]:
        with spread(double_precision()(work), numbers, device_workers()) as found:
            return list(found)

    with progress_bar(
        len(numbers) * (warmup + draws), "Sampling", "draw", settings.progress
    ) as bar:
        chains, later = each(partial(_Chain, target, frame, settings)), warmup // 3
        axes = _learnt(
            frame.axes, each(lambda i: chains[i].warm_up(frame.axes, warmup - later, bar))
        )
        each(lambda i: chains[i].warm_up(axes, later, bar))
        results = each(lambda i: chains[i].draw(axes, draws, bar, partial(observe, i)))
    positions, statistics = (np.array(x) for x in zip(*results, strict=True))
    values = constrain(target.prior, positions)[0]
    return dataclasses.replace(
        Chains.of(values, positions, target.prior.free, statistics), sampler=HMC
    )


def _learnt(axes: np.ndarray, runs: list[np.ndarray]) -> np.ndarray:
    """Axes for the covariance within these runs, shrunk towards the old ones."""
    whitened = np.vstack([np.linalg.solve(axes, (x - x.mean(axis=0)).T).T for x in runs])
    count, size = whitened.shape
    products = whitened.T @ whitened
    variances = (np.diag(products) + 20) / (count + 20)
    doubt = 4 * size
    return axes @ np.linalg.cholesky((products + doubt * np.diag(variances)) / (count + doubt))
