"""Latent paths summed up as they are drawn, so that memory does not grow with the draws."""

from dataclasses import dataclass

import numpy as np

from svjax.bayes.chains import Chains
from svjax.bayes.hmc import run_hmc
from svjax.bayes.nuts import run_chains
from svjax.bayes.target import DRAWS, HMC, Frame, Settings
from svjax.bayes.trajectory import Point, Traveller
from svjax.bayes.whitening import PathTarget
from svjax.runtime.precision import fetched

_KEPT_PATHS = 400
_WIDTH = 1e-5


@dataclass(frozen=True, eq=False)
class PathSummary:
    """The posterior of m log-variance paths over T days."""

    mean: np.ndarray
    """Shape (m, T): of h."""
    variance: np.ndarray
    mean_exponential: np.ndarray
    """Shape (m, T): of exp(h)."""
    tomorrow: np.ndarray
    """Shape (C D, m): every draw of h on the day after the data."""
    kept_draws: np.ndarray
    """The pooled numbers of the n draws in `kept_paths`."""
    kept_paths: np.ndarray
    """Shape (n, k, T), float32: thinned draws of the last k paths."""
    jumps: np.ndarray | None
    """Shape (p, T): the probability of a jump."""


def sample_paths(
    target: PathTarget, centre: np.ndarray, settings: Settings, days: int, kept: int = 0
) -> tuple[Chains, PathSummary]:
    """Sample, keeping a summary of all the paths and thinned draws of the last `kept`."""
    draws = settings.draws_or(DRAWS)
    count, total = len(target.guide.information), settings.chains * draws
    stride = -(-total // _KEPT_PATHS)
    # Each chain has its own sums, so the threads' timing cannot change the rounding.
    sums = np.zeros((settings.chains, 3, count, days))
    has_jumps = target.guide.jumps is not None
    jumps = np.zeros((settings.chains, count - kept, days * has_jumps))
    tomorrow, kept_draws = np.empty((total, count)), np.arange(0, total, stride)
    kept_paths = np.empty((len(kept_draws), kept, days), np.float32)
    traveller = Traveller(target)

    def observe(chain: int, draw: int, point: Point) -> None:
        paths, _, probabilities = fetched(point.reading)
        h, number = paths[:, :days], chain * draws + draw
        sums[chain] += h, h * h, np.exp(h)
        tomorrow[number] = paths[:, days]
        if has_jumps:
            jumps[chain] += probabilities[:, :days]
        if number % stride == 0:
            kept_paths[number // stride] = h[count - kept :]

    def observe_at(chain: int, draw: int, position: np.ndarray, latent: np.ndarray) -> None:
        observe(chain, draw, traveller.at(position, latent))

    latent = np.random.default_rng([settings.seed, 4]).standard_normal(target.latent_size)
    here, steps = traveller.at(centre, latent).slope, _WIDTH * np.eye(len(centre))
    rows = [(here - traveller.at(centre + step, latent).slope) / _WIDTH for step in steps]
    frame = Frame.of(centre, np.reshape(rows, steps.shape))
    if settings.sampler == HMC:
        chains = run_hmc(target, frame, settings, observe)
    else:
        chains = run_chains(target, frame, traveller.begin, settings, observe_at)
    mean, square, exponential = sums.sum(axis=0) / total
    probabilities = jumps.sum(axis=0) / total if has_jumps else None
    return chains, PathSummary(
        mean, square - mean**2, exponential, tomorrow, kept_draws, kept_paths, probabilities
    )
