"""What the rest of the data say about each log-variance: the guide of the particle filter.

Each day's density is replaced by a Gaussian site in each x = h - mu. The sites are refitted to
samples from the smoother that they imply. Any guide leaves the particle filter unbiased.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.factors import Panel, condition
from svjax.models.arrays import AnyArray
from svjax.models.factor import FactorParams

_Arrays = tuple[AnyArray, ...]
_ROUNDS = 50
_SAMPLES = 6


class Lookahead(NamedTuple):
    """The returns from day t on weigh x by about exp(slope x - curvature x^2 / 2)."""

    slope: Array
    """Shape (T, p + k)."""
    curvature: Array
    squares: Array
    """Shape (T, p): the square of what the other assets leave unexplained in each return."""
    spread: Array
    """Shape (T, p): the variance that doubt about the factors adds to that residual."""


class _LookaheadSites(NamedTuple):
    """Each has shape (T, p + k), and the last three (T, p)."""

    slope: Array
    curvature: Array
    errors: Array
    error_variance: Array
    jumps: Array
    squares: Array
    spread: Array


def look_ahead(params: FactorParams, data: Panel, key: Array) -> Lookahead:
    """Fit the guide."""
    assets, days = data.returns.shape
    zeros = jnp.zeros((days, len(params.mu)), data.returns.dtype)

    def refit(
        state: tuple[_LookaheadSites, Array], step: tuple[Array, Array]
    ) -> tuple[tuple[_LookaheadSites, Array], None]:
        (sites, centre), (round_key, progress) = state, step
        _, centre, variance = _smooth(params, sites, centre)
        draws = jax.vmap(lambda k: _read(params, data, centre, variance, sites.jumps, k))(
            jax.random.split(round_key, _SAMPLES)
        )
        found = jax.tree.map(lambda x: x.mean(axis=0), draws)
        # A floor under the curvature keeps the early Newton steps short.
        curvature = jnp.maximum(found.curvature, 0.5 * jnp.maximum(1 - 2 * progress, 0) ** 2)
        found = found._replace(slope=found.slope + curvature * centre, curvature=curvature)
        rate = jnp.minimum(0.6, 1.1 - progress)
        return (jax.tree.map(lambda a, b: a + rate * (b - a), sites, found), centre), None

    first = _LookaheadSites(zeros, zeros + 0.5, zeros, zeros, *[zeros[:, :assets]] * 3)
    steps = jax.random.split(key, _ROUNDS), jnp.linspace(0, 1, _ROUNDS, dtype=zeros.dtype)
    sites, centre = jax.lax.scan(refit, (first, zeros), steps)[0]
    return _smooth(params, sites, centre)[0]


def _smooth(
    params: FactorParams, sites: _LookaheadSites, centre: Array
) -> tuple[Lookahead, Array, Array]:
    """The guide, and the mean and variance of x, with leverage made linear around `centre`."""
    push = params.leverage() * sites.errors
    noise = params.sigma**2 + params.leverage() ** 2 * sites.error_variance
    moves = push * (1 + centre / 2), params.phi - push / 2, noise

    def backward(later: _Arrays, day: _Arrays) -> tuple[_Arrays, _Arrays]:
        (slope, curvature), (own_slope, own_curvature, shift, decay, noise) = later, day
        kept = decay / (1 + curvature * noise)
        now = (
            own_slope + kept * (slope - curvature * shift),
            own_curvature + kept * decay * curvature,
        )
        return now, now

    def forward(prior: _Arrays, day: _Arrays) -> tuple[_Arrays, _Arrays]:
        (mean, inherited, fresh), (slope, curvature, shift, decay, noise) = prior, day
        kept = 1 / (1 + curvature * fresh)
        mean = kept * (mean + fresh * slope)
        variance = kept * (fresh + kept * inherited)
        return (shift + decay * mean, decay**2 * variance, noise), (mean, variance)

    zero = jnp.zeros_like(params.mu)
    end: _Arrays = zero, zero
    guide = jax.lax.scan(backward, end, (*sites[:2], *moves), reverse=True)[1]
    start: _Arrays = zero, zero, params.stationary_variance()
    moments = jax.lax.scan(forward, start, (*guide, *moves))[1]
    return (
        Lookahead(jnp.asarray(guide[0]), jnp.asarray(guide[1]), sites.squares, sites.spread),
        jnp.asarray(moments[0]),
        jnp.asarray(moments[1]),
    )


def jump_chances(params: FactorParams, calm: Array, squares: Array) -> Array:
    """The probability of a jump given squared residuals whose variance is otherwise `calm`."""
    assert params.jumps is not None
    wild = calm + params.jumps.delta[:, None] ** 2
    odds_against = jnp.sqrt(wild / calm) * jnp.exp(squares * (1 / wild - 1 / calm) / 2)
    return jnp.reciprocal(1 + (1 / params.jumps.kappa[:, None] - 1) * odds_against)


def _read(
    params: FactorParams, data: Panel, centre: Array, variance: Array, jumps: Array, key: Array
) -> _LookaheadSites:
    """The slope and curvature of each day's log-density at one sample of h and of the jumps."""
    assets, count = params.loadings.shape
    path_key, jump_key = jax.random.split(key)
    noise = jax.random.normal(path_key, centre.shape, centre.dtype)
    own, common = jnp.split(jnp.exp(params.mu + centre + jnp.sqrt(variance) * noise).T, [assets])
    extra = 0.0 if params.jumps is None else params.jumps.delta[:, None] ** 2
    weights = data.observed / (own + jax.random.bernoulli(jump_key, jumps.T) * extra)
    factors = condition(params.loadings, data.returns, weights, 1 / common)

    errors = factors.mean / jnp.sqrt(common)
    messages = factors.variances(jnp.eye(count, dtype=centre.dtype)) / common
    factor_slope = (errors**2 + messages - 1) / 2
    factor_curvature = (errors**2 + messages) / 2 - messages * (messages / 2 + errors**2)

    # Each asset's residual and its variance, had the factors been found without it.
    spread = factors.variances(params.loadings)
    inflation = 1 / jnp.maximum(1 - spread * weights, 1e-9)
    squares = ((data.returns - params.loadings @ factors.mean) * inflation) ** 2
    spread *= inflation

    def derivatives(total: Array) -> tuple[Array, Array]:
        slope = own / total * (squares / total - 1) / 2
        return slope, (own / total) ** 2 * (squares / total - 0.5) - slope

    (slope, curvature), chances = derivatives(own + spread), 0 * own
    if params.jumps is not None:
        chances = jump_chances(params, own + spread, squares)
        wild_slope, wild_curvature = derivatives(own + spread + extra)
        curvature += chances * (
            wild_curvature - curvature - (1 - chances) * (wild_slope - slope) ** 2
        )
        slope += chances * (wild_slope - slope)
    found = _LookaheadSites(
        jnp.vstack([data.observed * slope, factor_slope]),
        jnp.vstack([data.observed * curvature, factor_curvature]),
        jnp.pad(errors, ((assets, 0), (0, 0))),
        jnp.pad(messages, ((assets, 0), (0, 0))),
        chances,
        squares,
        spread,
    )
    return jax.tree.map(jnp.transpose, found)
