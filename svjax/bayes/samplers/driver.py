"""The one driver of Markov chains: threads, warm-up, progress, and gathering the draws.

Each draw is a call of its own, so that progress shows, an interrupt is prompt, and latent paths
can be summed up as they come. On a CPU, threads beat `vmap`, under which every chain would wait
for the longest trajectory.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svjax.bayes.prior import Prior, constrain
from svjax.bayes.samplers.chains import STATISTICS, Chains
from svjax.bayes.samplers.target import Settings
from svjax.runtime.devices import device_workers
from svjax.runtime.precision import double_precision
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread, stop_if_cancelled

Observer = Callable[[int, int], None]
"""Called after warm-up, with the numbers of the chain and of the draw."""


class Stage(NamedTuple):
    """This many transitions that tune the sampler, and then this many that are kept."""

    warmup: int
    draws: int


class Draw(NamedTuple):
    """Where one transition ended."""

    position: np.ndarray
    statistics: ArrayLike
    """In the order of `chains.STATISTICS`."""


class Sampler(abc.ABC):
    """A Markov kernel with its tuning. It keeps the state of each chain."""

    name: str

    @abc.abstractmethod
    def stages(self) -> list[Stage]:
        """All chains finish one before any starts the next. Only the last keeps draws."""

    @abc.abstractmethod
    def transitions(self, chain: int, stage: Stage) -> Iterator[Draw]:
        """Move one chain through a stage, on the calling thread's device."""

    def adapt(self, runs: list[np.ndarray]) -> None:  # noqa: B027 (a lone stage needs none)
        """Between two stages, learn from every chain's positions in the earlier one."""


def run_chains(
    sampler: Sampler, prior: Prior, settings: Settings, observe: Observer | None = None
) -> Chains:
    """The draws of the parameters. Call it with float64 enabled."""
    stages, size = sampler.stages(), len(prior.free)

    def run(stage: Stage, chain: int) -> tuple[np.ndarray, np.ndarray]:
        positions = np.empty((sum(stage), size))
        statistics = np.empty((sum(stage), len(STATISTICS)))
        with double_precision():
            for iteration, draw in enumerate(sampler.transitions(chain, stage)):
                positions[iteration], statistics[iteration] = draw.position, draw.statistics
                if observe and iteration >= stage.warmup:
                    observe(chain, iteration - stage.warmup)
                bar.update()
                stop_if_cancelled()
        return positions, statistics

    total = settings.chains * sum(map(sum, stages))
    with progress_bar(total, "Sampling", "draw", settings.progress) as bar:
        for number, stage in enumerate(stages, 1):
            with spread(partial(run, stage), range(settings.chains), device_workers()) as results:
                positions, statistics = map(np.array, zip(*results, strict=True))
            if number < len(stages):
                sampler.adapt(list(positions))
    positions, statistics = positions[:, stage.warmup :], statistics[:, stage.warmup :]
    chains = Chains.of(constrain(prior, positions)[0], positions, prior.free, statistics)
    return dataclasses.replace(chains, sampler=sampler.name)
