"""Distributions of one demeaned return, or of a sum of them."""

import abc
import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import jax
import numpy as np
from scipy import special

from svjax.exceptions import InputError
from svjax.models.distributions.base import StandardisedErrors

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
HERMITE_RULE = _NODES, _WEIGHTS / _WEIGHTS.sum()
"""Nodes and weights for a standard normal."""
_FEWEST_IN_THE_TAIL = 20
_CELLS = 0.3 * np.sinh(np.linspace(0, 11, 56))
"""How far beyond a quantile each part of a tail starts, in units of a typical return."""
_TABULATED = 0.3 * np.sinh(np.linspace(-8, 8, 801))
_WIDEST = 60.0
"""Quantiles are sought between -sinh and sinh of this, in units of a typical return."""


class Tail(NamedTuple):
    """A quantile, and the mean of the returns beyond it."""

    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray


class ForecastDistribution(abc.ABC):
    """The distribution of one number, or of each of a batch. Some distributions know only their
    tails."""

    @abc.abstractmethod
    def tail(self, level: float, side: str) -> Tail:
        """The lower tail of probability `level` for the side "long", and else the upper one."""

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        """Outcomes that stand for that tail, along a first axis; and weights that sum to 1."""
        raise only_tails("shortfall in money")

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """P(X <= x)."""
        raise only_tails("probabilities")

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """The log-density at x."""
        raise only_tails("densities")

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """One distribution's quantiles at the probabilities of these standard normal ones."""
        raise only_tails("quantiles")


class ContinuousDistribution(ForecastDistribution):
    """A distribution with a density. It need not be symmetric."""

    @abc.abstractmethod
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """E[X; X <= x]."""

    @abc.abstractmethod
    def mirrored(self) -> Self:
        """The distribution of -X. An upper tail found from it keeps its precision."""

    @abc.abstractmethod
    def typical_size(self) -> np.ndarray:
        """Roughly the standard deviation."""

    def tail(self, level: float, side: str) -> Tail:
        sign, distribution = (1, self) if side == "long" else (-1, self.mirrored())
        quantile = _quantile(distribution, level)
        return Tail(sign * quantile, sign * distribution.partial_mean(quantile) / level)

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        sign, distribution = (1, self) if side == "long" else (-1, self.mirrored())
        edges = _quantile(distribution, level) - np.multiply.outer(
            _CELLS, distribution.typical_size()
        )
        mass, sums = (
            -np.diff(x, axis=0, append=0)
            for x in (distribution.cdf(edges), distribution.partial_mean(edges))
        )
        lowest = np.concatenate([edges[1:], 10 * edges[-1:]])
        return sign * np.clip(sums / np.maximum(mass, 1e-300), lowest, edges), mass / level

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        x = self.typical_size() * _TABULATED
        return np.interp(scores, self.tabulated_scores(x), x)

    def normal_scores(self, x: np.ndarray) -> np.ndarray:
        """The probability of x as a standard normal quantile."""
        below, above = self.cdf(x), self.mirrored().cdf(-x)
        return np.sign(above - below) * special.ndtri(np.maximum(np.minimum(below, above), 1e-300))

    def tabulated_scores(self, x: np.ndarray) -> np.ndarray:
        """`normal_scores` of one distribution on a rising grid about its centre, in half the
        time."""
        tails = self.cdf(x[x < 0]), self.mirrored().cdf(-x[x >= 0])
        return special.ndtri(np.maximum(np.concatenate(tails), 1e-300)) * np.where(x < 0, 1, -1)


@dataclass(frozen=True, eq=False)
class ScaleMixture(ContinuousDistribution):
    """centre + scale * eps. The components run along the last axis, also in `errors`."""

    errors: StandardisedErrors
    scales: np.ndarray
    weights: np.ndarray | float
    centres: np.ndarray | float = 0.0

    @classmethod
    def lognormal(cls, errors: StandardisedErrors, mean: np.ndarray, variance: np.ndarray) -> Self:
        """exp(h / 2) eps for h ~ N(mean, variance), by quadrature. Arrays give a batch of
        distributions."""
        h, weights = lognormal_nodes(mean, variance)
        by_node = jax.tree.map(lambda x: np.expand_dims(np.asarray(x), -1), errors)
        return cls(by_node, np.exp(h / 2), weights)

    def scaled(self, factors: np.ndarray) -> Self:
        """Times positive numbers, which broadcast against the `scales`."""
        return dataclasses.replace(
            self, scales=factors * self.scales, centres=factors * self.centres
        )

    def pooled(self, batch_axes: int = 0) -> Self:
        """A batch of equally likely distributions as one, but for this many first axes."""
        shape = self.scales.shape

        def flat(x: np.ndarray | float) -> np.ndarray:
            return (
                np.broadcast_to(x, shape).reshape(*shape[:batch_axes], -1)
                if np.size(x) > 1
                else np.ravel(x)
            )

        weights = flat(np.broadcast_to(self.weights, shape))
        weights = weights / weights.sum(axis=-1, keepdims=True)
        return type(self)(
            jax.tree.map(flat, self.errors), flat(self.scales), weights, flat(self.centres)
        )

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return (self.weights * self.errors.cdf(self._errors_at(x))).sum(axis=-1)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        logs = self.errors.log_pdf(self._errors_at(x)) + np.log(self.weights / self.scales)
        largest = np.maximum(logs.max(axis=-1, keepdims=True), -1e300)
        with np.errstate(divide="ignore"):
            return largest[..., 0] + np.log(np.exp(logs - largest).sum(axis=-1))

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        errors = self._errors_at(x)
        parts = self.scales * self.errors.partial_mean(errors)
        if np.any(self.centres):
            parts += self.centres * self.errors.cdf(errors)
        return (self.weights * parts).sum(axis=-1)

    def mirrored(self) -> Self:
        return dataclasses.replace(self, errors=self.errors.mirrored(), centres=-self.centres)

    def typical_size(self) -> np.ndarray:
        return np.exp((self.weights * np.log(self.scales)).sum(axis=-1))

    def _errors_at(self, x: np.ndarray) -> np.ndarray:
        return (np.expand_dims(x, -1) - self.centres) / self.scales


@dataclass(frozen=True, eq=False)
class Empirical(ForecastDistribution):
    """Equally likely outcomes."""

    outcomes: np.ndarray

    def tail(self, level: float, side: str) -> Tail:
        """The linearly interpolated quantile, and the mean of the outcomes at or beyond it."""
        sign, count = 1 if side == "long" else -1, len(self.outcomes)
        ordered = sign * self._ordered[::sign]
        place = level * (count - 1)
        below = ordered[int(place)]
        above = ordered[min(int(place) + 1, count - 1)]
        quantile = below + place % 1 * (above - below)
        beyond = ordered[: np.searchsorted(ordered, quantile, side="right")]
        return Tail(sign * quantile, sign * beyond.mean())

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        excess = self.outcomes - self.tail(level, side).value_at_risk
        found = self.outcomes[excess <= 0 if side == "long" else excess >= 0]
        return found, np.full(len(found), 1 / len(found))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._ordered, x, side="right") / len(self.outcomes)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        count = len(self.outcomes)
        return np.interp(special.ndtr(scores) * (count - 1), np.arange(count), self._ordered)

    @cached_property
    def _ordered(self) -> np.ndarray:
        return np.sort(self.outcomes)


@dataclass(frozen=True, eq=False)
class EmpiricalBatch(ForecastDistribution):
    """Equally likely outcomes along the last axis."""

    outcomes: np.ndarray

    def tail(self, level: float, side: str) -> Tail:
        return Tail(*np.transpose([Empirical(x).tail(level, side) for x in self.outcomes]))

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        excess = self.outcomes.T - self.tail(level, side).value_at_risk
        is_beyond = excess <= 0 if side == "long" else excess >= 0
        return self.outcomes.T, is_beyond / is_beyond.sum(axis=0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return (self.outcomes <= np.expand_dims(x, -1)).mean(axis=-1)


@dataclass(frozen=True, eq=False)
class Simulated(Empirical):
    """The sums of simulated paths."""

    last_day: ContinuousDistribution
    """The same distribution with each path's last error integrated out, which gives it a
    density."""

    def tail(self, level: float, side: str) -> Tail:
        check_enough_paths(len(self.outcomes), level)
        return super().tail(level, side)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        # One x at a time, since each meets every path.
        return np.reshape([self.last_day.log_density(each) for each in np.ravel(x)], np.shape(x))


@dataclass(frozen=True, eq=False)
class Scaled(ForecastDistribution):
    """A distribution times a positive number."""

    distribution: ForecastDistribution
    factor: float

    def tail(self, level: float, side: str) -> Tail:
        return Tail(*(self.factor * x for x in self.distribution.tail(level, side)))

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        outcomes, weights = self.distribution.beyond(level, side)
        return self.factor * outcomes, weights

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.distribution.cdf(x / self.factor)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self.distribution.log_density(x / self.factor) - np.log(self.factor)


def lognormal_nodes(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values of h ~ N(mean, variance) along a further last axis, and their weights."""
    nodes, weights = HERMITE_RULE if np.any(variance) else (np.zeros(1), np.ones(1))
    h = np.expand_dims(mean, -1) + np.sqrt(np.expand_dims(variance, -1)) * nodes
    return h, weights


def check_enough_paths(count: int, level: float) -> None:
    """Raise unless this many simulated paths can show a tail of this probability."""
    if count * level < _FEWEST_IN_THE_TAIL:
        raise InputError(
            f"A level of {level:g} is too far out for {count:,} simulated paths. "
            f"Use at least {_FEWEST_IN_THE_TAIL / count:g}."
        )


def only_tails(wanted: str) -> InputError:
    """The error for asking more than tails of a rule that is made of past residuals."""
    return InputError(f"Past residuals give tails, but no {wanted}. Use rule='auto' or 'model'.")


def _quantile(distribution: ContinuousDistribution, level: float) -> np.ndarray:
    """Newton's method for log P against asinh(x), which is nearly straight for heavy tails; and
    bisection wherever it leaves the bracket. No entry of a batch affects another."""
    size = distribution.typical_size()
    u = np.full(size.shape, np.arcsinh(special.ndtri(level)))
    low = u * 0 - _WIDEST
    high = u * 0 + _WIDEST
    done = np.zeros(size.shape, bool)
    with np.errstate(all="ignore"):
        for _ in range(100):
            x = size * np.sinh(u)
            log_below = np.log(distribution.cdf(x))
            excess = log_below - np.log(level)
            low = np.where(excess < 0, u, low)
            high = np.where(excess < 0, high, u)
            step = excess / (np.exp(distribution.log_density(x) - log_below) * size * np.cosh(u))
            is_inside = (u - step >= low) & (u - step <= high)
            u = np.where(done, u, np.where(is_inside, u - step, (low + high) / 2))
            done |= is_inside & (np.abs(step) < 1e-7)  # the error left is its square
            if done.all():
                break
    return size * np.sinh(u)
