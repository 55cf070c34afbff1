"""The auxiliary particle filter of the factor models, at O(p k^2) a particle and day.

The thesis weighs each particle by the next day's returns before it resamples. Here that weight
stands for all the later returns (the twisted filter of Guarniero, Johansen and Lee, 2017), and
the proposals lean the same way, so far fewer particles do.
"""

import jax
import jax.numpy as jnp
from blackjax.smc.resampling import systematic
from jax import Array

from svjax.filters.factors import LOG_TWO_PI, Factors, Panel, integrate
from svjax.filters.lookahead import Lookahead, jump_chances
from svjax.models.factor import FactorParams

_Pair = tuple[Array, Array]


def particle_filter(
    params: FactorParams, data: Panel, guide: Lookahead, key: Array, particles: int
) -> tuple[Array, Array]:
    """The log of an unbiased estimate of the likelihood, and each day's effective particles."""
    (assets, days), dtype = data.returns.shape, data.returns.dtype
    phi = params.phi[:, None]
    gamma = params.gamma[:, None]
    size = len(params.mu)
    variances = jnp.tile(params.sigma**2, (days, 1)).at[0].set(params.stationary_variance())

    def step(
        state: _Pair, day: tuple[Array, tuple[Panel, Lookahead, Array]]
    ) -> tuple[_Pair, _Pair]:
        centres, log_weights = state
        day_key, (today, ahead, variance) = day
        slope, curvature = ahead.slope, ahead.curvature
        resample_key, normal_key, jump_key = jax.random.split(day_key, 3)
        kept = 1 / (1 + curvature * variance)
        promise = centres * (slope - curvature * centres / 2) + variance * slope**2 / 2
        log_weights += (kept * promise + jnp.log(kept) / 2).sum(axis=0)
        gain = jax.nn.logsumexp(log_weights)
        weights = jnp.exp(log_weights - gain)
        effective = 1 / (weights**2).sum()
        centres, log_weights = jax.lax.cond(
            effective < particles / 2,
            lambda: (
                centres[:, systematic(resample_key, weights, particles)],
                jnp.full_like(weights, -jnp.log(particles)),
            ),
            lambda: (centres, log_weights - gain),
        )

        # Single precision is ample for noise, and twice as quick to draw.
        normals = jax.random.normal(normal_key, (2 * size - assets, particles), jnp.float32)
        normals = normals.astype(dtype)
        x = kept * (centres + variance * slope) + jnp.sqrt(kept * variance) * normals[:size]
        h = x + params.mu[:, None]
        log_density, factors = _observe(params, today, h, ahead, jump_key)
        log_weights += log_density - (x * (slope - curvature * x / 2)).sum(axis=0)
        errors = factors.at(normals[size:]) * jnp.exp(-h[assets:] / 2)
        return ((phi * x).at[assets:].add(-gamma * errors), log_weights), (gain, effective)

    by_day = Panel(data.returns.T, data.observed.T), guide, variances
    columns: tuple[Panel, Lookahead, Array] = jax.tree.map(lambda x: x[..., None], by_day)
    start = jnp.zeros((size, particles), dtype), jnp.full(particles, -jnp.log(particles), dtype)
    found: tuple[_Pair, _Pair] = jax.lax.scan(step, start, (jax.random.split(key, days), columns))
    last, (gains, effective) = found
    return gains.sum() + jax.nn.logsumexp(last[1]), effective


def _observe(
    params: FactorParams, today: Panel, h: Array, ahead: Lookahead, key: Array
) -> tuple[Array, Factors]:
    """The log-density of one day's returns for each particle, and the factors given them."""
    own, common = jnp.split(h, [len(params.loadings)])
    returns = today.returns
    precisions = jnp.exp(-own)
    log_odds = jnp.zeros(())
    if params.jumps is not None:
        kappa = params.jumps.kappa[:, None]
        chances = jump_chances(params, 1 / precisions + ahead.spread, ahead.squares)
        proposal = 0.95 * chances + 0.05 * kappa  # so that no outcome is ruled out
        jumped = jax.random.uniform(key, own.shape, jnp.float32) < proposal
        log_odds = jnp.where(
            jumped, jnp.log(kappa / proposal), jnp.log((1 - kappa) / (1 - proposal))
        )
        widening = 1 + jumped * precisions * params.jumps.delta[:, None] ** 2
        returns -= jumped * params.jumps.mean[:, None]
        own, precisions = own + jnp.log(widening), precisions / widening
    weights = jnp.where(today.observed, precisions, 0)
    integral, factors = integrate(params.loadings, returns, weights, jnp.exp(-common))
    scales = jnp.where(today.observed, log_odds - (own + LOG_TWO_PI) / 2, 0).sum(axis=0)
    return integral + scales - common.sum(axis=0) / 2, factors
