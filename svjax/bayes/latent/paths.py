"""Latent paths summed up as they are drawn, so that memory does not grow with the draws."""

from dataclasses import dataclass

import numpy as np

from svjax.bayes.latent.integrator import SplitIntegrator
from svjax.bayes.latent.sampler import PathSampler
from svjax.bayes.latent.whitening import PathTarget
from svjax.bayes.samplers.chains import Chains
from svjax.bayes.samplers.driver import run_chains
from svjax.bayes.samplers.target import DRAWS, LocationScale, Settings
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
    count = len(target.guide.information)
    total = settings.chains * draws
    stride = -(-total // _KEPT_PATHS)
    # Each chain has its own sums, so the threads' timing cannot change the rounding.
    sums = np.zeros((settings.chains, 3, count, days))
    has_jumps = target.guide.jumps is not None
    jumps = np.zeros((settings.chains, count - kept, days if has_jumps else 0))
    tomorrow = np.empty((total, count))
    kept_draws = np.arange(0, total, stride)
    kept_paths = np.empty((len(kept_draws), kept, days), np.float32)
    integrator = SplitIntegrator(target)

    def add_up(chain: int, draw: int) -> None:
        paths, _, probabilities = fetched(sampler.implied(chain))
        h, number = paths[:, :days], chain * draws + draw
        sums[chain] += h, h * h, np.exp(h)
        tomorrow[number] = paths[:, days]
        if probabilities is not None:
            jumps[chain] += probabilities[:, :days]
        if number % stride == 0:
            kept_paths[number // stride] = h[count - kept :]

    latent = np.random.default_rng([settings.seed, 4]).standard_normal(target.latent_size)
    here = integrator.at(centre, latent).slope
    steps = _WIDTH * np.eye(len(centre))
    rows = [(here - integrator.at(centre + step, latent).slope) / _WIDTH for step in steps]
    approximation = LocationScale.of(centre, np.reshape(rows, steps.shape))
    sampler = PathSampler(target, approximation, settings)
    chains = run_chains(sampler, target.prior, settings, add_up)
    mean, square, exponential = sums.sum(axis=0) / total
    probabilities = jumps.sum(axis=0) / total if has_jumps else None
    return chains, PathSummary(
        mean, square - mean**2, exponential, tomorrow, kept_draws, kept_paths, probabilities
    )
