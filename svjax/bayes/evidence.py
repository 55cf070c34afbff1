"""Marginal likelihoods and Bayes factors, each with its Monte Carlo error.

Both ways of finding one average likelihood * prior / q over some points. Importance sampling
draws many from q. Chib's identity takes one, and q is the posterior density there.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

_PROPOSALS = 1000
_DEGREES_OF_FREEDOM = 7
_JACKKNIFE_BLOCKS = 8


@dataclass(frozen=True, repr=False)
class LogEstimate:
    """The natural logarithm of a likelihood or of a Bayes factor, estimated by simulation.

    Attributes:
        value: The estimate.
        std_error: Its Monte Carlo standard error.
        warnings: What you should act on. Empty if there is nothing.

    Examples:
        >>> import svjax as sv
        >>> posterior = sv.sample(sv.SV(), sv.datasets.sp500()[:2500], sampler="importance")
        >>> evidence = posterior.log_marginal_likelihood()
        >>> round(evidence.value), evidence.std_error < 0.1
        (7874, True)
    """

    value: float
    std_error: float
    warnings: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        notes = "".join(f"\nWarning: {message}" for message in self.warnings)
        return f"{self.value:.2f} (Monte Carlo error {self.std_error:.2f}){notes}"


class EvaluationPoints(NamedTuple):
    """Where to evaluate the likelihood."""

    positions: np.ndarray
    log_density: np.ndarray
    """log q at each."""
    error: float
    """The Monte Carlo error of log q."""


def log_mean(logs: np.ndarray) -> tuple[float, float]:
    """The log of the mean of exp(logs), and its standard error by the delta method."""
    value = float(special.logsumexp(logs) - math.log(len(logs)))
    spread = np.exp(logs - value).std(ddof=1) if len(logs) > 1 else 0.0
    return value, float(spread / math.sqrt(len(logs)))


def importance_points(positions: np.ndarray, seed: int) -> EvaluationPoints:
    """Draws of a multivariate t that is fitted to positions of shape (C, D, n)."""
    size = positions.shape[-1]
    if size == 0:
        return EvaluationPoints(np.empty((1, 0)), np.zeros(1), 0.0)
    pooled = positions.reshape(-1, size)
    shape = np.cov(pooled, rowvar=False) + 1e-8 * np.eye(size)
    proposal = stats.multivariate_t(pooled.mean(axis=0), shape, _DEGREES_OF_FREEDOM)
    points = proposal.rvs(_PROPOSALS, np.random.default_rng([seed, 2])).reshape(-1, size)
    return EvaluationPoints(points, proposal.logpdf(points), 0.0)


def chib_point(positions: np.ndarray) -> EvaluationPoints:
    """The median of positions of shape (C, D, n), with the posterior density there.

    A jackknife over blocks of draws gives the error, and removes the bias that comes from
    estimating n^2 correlations. The error is NaN if the draws are too few for that.
    """
    size = positions.shape[-1]
    if size == 0:
        return EvaluationPoints(np.empty((1, 0)), np.zeros(1), 0.0)
    pooled = positions.reshape(-1, size)
    centre, count = np.median(pooled, axis=0), _JACKKNIFE_BLOCKS
    if len(pooled) < max(4 * size, 10 * count):
        return EvaluationPoints(centre[None], np.zeros(1), math.nan)
    block = np.arange(len(pooled)) * count // len(pooled)
    parts = np.array([_log_ordinate(pooled[block != left], centre) for left in range(count)])
    corrected = count * _log_ordinate(pooled, centre) - (count - 1) * parts.mean()
    return EvaluationPoints(
        centre[None], np.array([corrected]), math.sqrt((count - 1) * parts.var())
    )


def _log_ordinate(draws: np.ndarray, centre: np.ndarray) -> float:
    """The log-density at the median, as a Gaussian copula with kernel-smoothed margins."""
    spread = stats.iqr(draws, axis=0, scale="normal") + 1e-12
    width = 0.4
    kernel = stats.norm.pdf(draws, centre, width * spread).mean(axis=0)
    # Smoothing lowers the peak of a normal density by just this factor.
    margins = np.log(kernel * math.sqrt(1 + width**2) + 1e-300).sum()
    scores = special.ndtri(stats.rankdata(draws, axis=0) / (len(draws) + 1))
    correlation = np.atleast_2d(np.corrcoef(scores, rowvar=False))
    return float(margins - np.linalg.slogdet(correlation)[1] / 2)
