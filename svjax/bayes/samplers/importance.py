"""Adaptive importance sampling from multivariate t distributions. NumPy."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from svjax.bayes.samplers.laplace import LogDensity
from svjax.bayes.samplers.target import LocationScale

_LEAST_FREEDOM = 7
_MOST_ROUNDS = 4
_EXTRA_COMPONENTS, _EXTRA_SHARE, _WIDER = 3, 0.08, 1.8
_GOOD_SHARE, _LEAST_SHARE = 0.4, 0.1
_LARGEST_PARETO_K = 0.7
"""Beyond it, no feasible number of draws gives reliable estimates (Vehtari and others, 2024)."""
_SHORTEST_TAIL = 5


class WeightedDraws(NamedTuple):
    """Proposals, shape (n, k), each with its log of density / proposal density."""

    positions: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """They sum to 1."""
        return special.softmax(np.maximum(self.log_weights, -1e300))

    @property
    def share(self) -> float:
        """The effective size, over n."""
        weights = self.weights
        is_empty = np.isneginf(self.log_weights).all()
        return 0.0 if is_empty else float(1 / (weights @ weights) / len(weights))

    @property
    def is_good(self) -> bool:
        """Whether the density is close to the t."""
        return self.share >= _GOOD_SHARE

    def flaw(self, counts_tail: bool = True) -> str | None:
        """Why these weights cannot be trusted, if they cannot."""
        if self.share < _LEAST_SHARE:
            return f"its draws were worth {self.share:.1%} of their number"
        shape = pareto_k(self.log_weights) if counts_tail else 0.0
        if math.isnan(shape):
            return "there are too few draws to judge its weights"
        if shape > _LARGEST_PARETO_K:
            return f"Pareto's k was {shape:.2f}, and should be under {_LARGEST_PARETO_K}"
        return None

    def resampled(self, generator: np.random.Generator) -> np.ndarray:
        """n equally weighted positions, by systematic resampling.

        Copies lie side by side, as in a Metropolis chain, so the usual effective sizes apply.
        """
        count = len(self.positions)
        places = (np.arange(count) + generator.random()) / count
        return self.positions[np.searchsorted(self.weights.cumsum(), places).clip(max=count - 1)]


class Proposal(NamedTuple):
    """A mixture of multivariate t distributions."""

    components: tuple[LocationScale, ...]
    shares: tuple[float, ...] = (1.0,)

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Shape (count, k)."""
        centres, axes = map(np.array, zip(*self.components, strict=True))
        parts = generator.choice(len(centres), count, p=self.shares)
        freedom = self._freedom
        u = generator.standard_normal((count, centres.shape[1]))
        u /= np.sqrt(generator.chisquare(freedom, (count, 1)) / freedom)
        return centres[parts] + np.einsum("nij,nj->ni", axes[parts], u)

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Shape (n,)."""
        size, freedom, logs = positions.shape[1], self._freedom, []
        power = (freedom + size) / 2
        constant = math.lgamma(power) - math.lgamma(freedom / 2)
        constant -= size / 2 * math.log(freedom * math.pi)
        for (centre, axes), share in zip(self.components, self.shares, strict=True):
            squares = (((positions - centre) @ np.linalg.inv(axes).T) ** 2).sum(axis=1)
            height = constant + math.log(share) - np.linalg.slogdet(axes)[1]
            logs.append(height - power * np.log1p(squares / freedom))
        return special.logsumexp(logs, axis=0)

    @property
    def _freedom(self) -> int:
        return max(_LEAST_FREEDOM, len(self.components[0].centre))


def weigh(
    log_density: LogDensity, proposal: Proposal, count: int, generator: np.random.Generator
) -> WeightedDraws:
    """This many draws from the proposal."""
    positions = proposal.draw(count, generator)
    return WeightedDraws(positions, log_density(positions) - proposal.log_density(positions))


def adapt(
    log_density: LogDensity, approximation: LocationScale, generator: np.random.Generator
) -> tuple[LocationScale, WeightedDraws]:
    """An approximation with the density's mean and covariance, and the last trial on the way to
    it."""
    for _ in range(_MOST_ROUNDS):
        trial = weigh(
            log_density,
            Proposal((approximation,)),
            64 * max(len(approximation.centre), 8),
            generator,
        )
        approximation = (
            _matched(approximation, trial.positions, trial.weights)
            if trial.share
            else approximation
        )
        if trial.is_good:
            break
    return approximation, trial


def defensive_mixture(
    log_density: LogDensity, approximation: LocationScale, generator: np.random.Generator
) -> Proposal:
    """The t in this approximation, and further ones where a skewed or bent density reaches beyond
    it."""
    wide = Proposal(
        (approximation, approximation._replace(axes=_WIDER * approximation.axes)), (0.5, 0.5)
    )
    trial = weigh(log_density, wide, 256 * max(len(approximation.centre), 6), generator)
    log_density_there = trial.log_weights + wide.log_density(trial.positions)
    proposal = Proposal((approximation,))
    if not trial.share:
        return proposal
    for count in range(1, 1 + _EXTRA_COMPONENTS):
        # The draws that the proposal so far covers worst count most.
        excess = log_density_there - proposal.log_density(trial.positions)
        weights = special.softmax(trial.log_weights + 2 * excess)
        components = *proposal.components, _matched(approximation, trial.positions, weights)
        proposal = Proposal(components, (1 - count * _EXTRA_SHARE, *[_EXTRA_SHARE] * count))
    return proposal


def _matched(
    approximation: LocationScale, positions: np.ndarray, weights: np.ndarray
) -> LocationScale:
    """Moved towards the weighted mean and covariance. A few dominant draws must not collapse it."""
    trust = 1 / (1 + 2 * len(approximation.centre) * (weights @ weights))
    centre = approximation.centre + trust * (weights @ positions - approximation.centre)
    offsets = positions - centre
    covariance = (
        trust * (weights * offsets.T) @ offsets
        + (1 - trust) * approximation.axes @ approximation.axes.T
    )
    return LocationScale(centre, np.linalg.cholesky(covariance))


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of a generalised Pareto fitted to the largest weights; NaN if they are too few.

    The estimator is Zhang and Stephens's (2009), with the weak prior of Vehtari and others (2024).
    """
    count = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    if count < _SHORTEST_TAIL:
        return math.nan
    largest = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    points = 30 + math.isqrt(count)
    quartile = max(excess[int(count / 4 + 0.5) - 1], 1e-100)
    rates = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    rates += 1 / max(excess[-1], 1e-100)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ special.softmax(count * (np.log(-rates / shapes) - shapes))
    return float((np.log1p(-rate * excess).sum() + 5) / (count + 10))
