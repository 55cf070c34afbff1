"""One day of the factor model by expectation propagation: accurate, if its sweeps settle.

A few sweeps give each row a Gaussian site for its part b' f. Then one quadrature over h, given the
other rows' sites, gives the row's new belief. A day costs p k^2.

All the rows move at once. So two that contradict each other, as share classes can, may both take
the blame, and then overshoot further in each sweep. The log-likelihood of such a day is no bound,
and can be far too high. `propagated_day` therefore says how far from settled it is.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svjax.filters.factor_rows import (
    DayPosterior,
    DayRows,
    FactorRegression,
    RowParams,
    first_precision,
    mode_given_square,
    stored,
    typical_variance,
)
from svjax.models.arrays import AnyArray
from svjax.runtime.elementary import inverse_root, log, log1p, reciprocal
from svjax.runtime.kernels import node_sums, on_nodes

SWEEPS = 2
NODES = 7
_LEAST_CAVITY = 1e-6
"""The share of a row's precision that is left to the others, if they say nothing."""


def propagated_day(
    rows: RowParams, today: DayRows, xp: ModuleType
) -> tuple[DayPosterior, AnyArray]:
    """The day's posterior, and roughly how many nats its log-likelihood may be off."""
    returns, observed, level, variance, width = today
    usual, tail_weight = typical_variance(rows, today, xp)
    sites = _Sites(
        first_precision(rows, today, xp), returns, usual, usual, tail_weight, 0 * level[0]
    )
    for _ in range(SWEEPS):
        sites = _swept(rows, today, sites, _cavities(rows, sites, returns, xp), xp)
    cavity = _cavities(rows, sites, returns, xp)
    level = level + rows.is_asset * sites.shift
    logs, fines, move, narrowed, *errors = _tilted(rows, level, variance, sites, cavity, xp)
    loglik = (observed * logs).sum() + cavity.log_constant
    unsettled = (observed * fines).sum()
    move = observed * move
    narrowed = variance + observed * (narrowed - variance)

    shift, left = sites.shift, 0 * sites.shift
    if rows.common is not None:
        # One Newton step from the sweeps' shift, on all the assets' slopes and curvatures.
        inverse = reciprocal(variance)
        slope = (rows.is_asset * move * inverse).sum() - shift / width
        lost = 1 - narrowed * inverse
        lost = rows.is_asset * observed * (lost + xp.sqrt(lost**2 + (0.01 * variance) ** 2)) / 2
        left = 1 / (1 / width + (lost * inverse).sum())
        step = slope * left
        loglik += (slope * step - shift**2 / width + xp.log(left / width)) / 2
        unsettled += slope * step**3 / 2  # a long step leaves the parabola that promised its gain
        move = move - lost * step
        narrowed = narrowed + lost**2 * left
        shift = shift + step

    error, error_variance, error_covariance = errors
    posterior = DayPosterior(
        loglik=loglik,
        move=move,
        variance=narrowed,
        error=error,
        error_variance=error_variance,
        error_covariance=error_covariance,
        common_move=shift,
        common_variance=left,
        factors=cavity.fit.factors,
        weights=observed * reciprocal(sites.own + cavity.variance),
        loading_scores=cavity.fit.loading_scores(rows.design, sites.precision),
        factor_variances=cavity.fit.factor_variances(),
    )
    return posterior, unsettled


class _Sites(NamedTuple):
    """In the sweeps, a row's own shock is taken as a t with 2 / `tail_weight` degrees of
    freedom."""

    precision: AnyArray
    centre: AnyArray
    own: AnyArray
    """The variance of the own shock, given what it seems to have been."""
    usual: AnyArray
    """The same before the day."""
    tail_weight: AnyArray
    shift: AnyArray
    """Of the common part."""


class _Cavities(NamedTuple):
    """For each row, what all the others say of its part b' f."""

    miss: AnyArray
    """Its return, less their mean."""
    variance: AnyArray
    """With the floor."""
    slope: AnyArray
    """Of the site's log-density in the cavity's mean."""
    stiffness: AnyArray
    """How far a unit more of that slope moves b' f, squared and in its own variances."""
    fit: FactorRegression
    log_constant: AnyArray
    """The day's log-likelihood, less the rows' log-densities given their cavities."""


def _cavities(rows: RowParams, sites: _Sites, returns: AnyArray, xp: ModuleType) -> _Cavities:
    precision, centre = sites[:2]
    fit = FactorRegression.of(rows.design, precision, centre, xp)
    gap = fit.residuals
    left = xp.maximum(1 - precision * fit.variances, _LEAST_CAVITY)
    inflation = reciprocal(left)
    terms = precision * gap**2 * (inflation - 1) - log(left)
    constant = (terms.sum() + len(fit.factors) * math.log(2 * math.pi) - fit.log_determinant) / 2
    spread = fit.variances * inflation
    miss, variance = stored(xp, returns - centre + gap * inflation, spread + rows.floor)
    return _Cavities(miss, variance, precision * gap, spread * inflation, fit, constant)


def _own_square(own: AnyArray, cavity: _Cavities) -> tuple[AnyArray, AnyArray]:
    """The expected square of each own shock, and its share of the miss."""
    share = own * reciprocal(own + cavity.variance)
    return (share * cavity.miss) ** 2 + share * cavity.variance, share


def _swept(
    rows: RowParams,
    today: DayRows,
    sites: _Sites,
    cavity: _Cavities,
    xp: ModuleType,
) -> _Sites:
    returns, observed, (usual, tail_weight, shift) = today.returns, today.observed, sites[3:]
    square, share = _own_square(sites.own, cavity)
    if rows.common is not None:
        counted, width = rows.is_asset * observed, today.common_variance
        slope = (
            counted
            * (square * (2 + tail_weight) * reciprocal(2 * usual + tail_weight * square) - 1)
        ).sum() / 2
        information = (counted * share**2 * reciprocal(2 + 3 * tail_weight)).sum() + 1 / width
        change = xp.arcsinh((slope - shift / width) / information)
        usual = usual * (1 + rows.is_asset * xp.expm1(change))
        shift = shift + change
    lightness = reciprocal(2 + tail_weight)
    own = (2 * usual + tail_weight * square) * lightness
    # The site has the t's slope, and a curvature that stays positive however large the residual.
    inverse = reciprocal(own + cavity.variance)
    excess = 2 * tail_weight * lightness * (own * inverse * cavity.miss) ** 2
    precision = observed * reciprocal(own + rows.floor + excess)
    centre = returns + cavity.miss * excess * inverse
    precision, centre, own = stored(xp, precision, centre, own)
    return _Sites(precision, centre, own, usual, tail_weight, shift)


def _tilted(
    rows: RowParams,
    level: AnyArray,
    variance: AnyArray,
    sites: _Sites,
    cavity: _Cavities,
    xp: ModuleType,
) -> tuple[AnyArray, ...]:
    """Each row's log-density, and the fine in it; the move of h and its new variance; and the mean
    and the variance of its error, and their covariance with h."""
    square, share = _own_square(sites.own, cavity)
    # The nodes go where the posterior would be if that were the square of the shock.
    centre, curvature = mode_given_square(rows, level, variance, square, xp)
    inverse = reciprocal(variance)
    width = inverse_root(inverse * (1 + share**2 * curvature))
    daily = stored(xp, centre, width, level, inverse, cavity.variance, cavity.miss)
    centre, width = daily[:2]

    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    z = nodes[:, None].astype(level.dtype)
    middle, spacing, base, sharpness, others, miss = _on_nodes(xp, *daily)
    moves = middle + spacing * z
    own = xp.exp(base + moves)
    scale = inverse_root(own + others)
    precision = scale**2
    log_weights = np.log(weights / weights.sum())[:, None].astype(z.dtype)
    prior = (log_weights + z**2 / 2) - moves**2 * sharpness / 2
    normal = prior - precision * miss**2 / 2
    if rows.tails is None:
        top = _constant(normal.max(axis=0), xp)
        mass = xp.exp(normal - top)
        pulled = mass * precision
    else:
        nu, constant = rows.tails
        # A t plus a normal is taken as a mixture of the two, with the sum's variance and tail.
        part = -nu / 2 * log1p(cavity.variance * xp.exp(-level)) - 700 * (1 - rows.is_asset)
        daily = stored(xp, part + constant, -xp.expm1(part), nu + 1, reciprocal(nu - 2))
        of_heavy, of_normal, power, spread = _on_nodes(xp, *daily)
        excess = precision * miss**2 * spread
        heavy = prior + of_heavy - power / 2 * log1p(excess)
        top = _constant(xp.maximum(normal, heavy).max(axis=0), xp)
        heavy = xp.exp(heavy - top)
        normal = of_normal * xp.exp(normal - top)
        mass = heavy + normal
        pulled = precision * (normal + heavy * power * spread * reciprocal(1 + excess))
    mass, pulled = stored(xp, mass * scale, pulled * scale)
    total, *sums = _node_sums(xp, mass, mass * z, mass * z**2, pulled)
    normaliser = reciprocal(total)
    first, second, pull = (normaliser * x for x in sums)

    # If two rows contradict each other and the sweeps have not settled which is wrong, each would
    # be excused. Then its own mean of b' f is far from the sites' mean, and it pays for that.
    unsettled = (pull * cavity.miss - cavity.slope) ** 2 * cavity.stiffness
    fine = unsettled**2 * reciprocal(unsettled + 1) / 2

    # Only the factors have leverage. Their residual is minus their mean.
    last = slice(-rows.design.factor_count, None)
    mass = mass[:, last] * normaliser[last]
    root = xp.exp((level[last] + centre[last] + width[last] * z) / 2)
    precision = reciprocal(root**2 + cavity.variance[last])
    errors = -cavity.miss[last] * root * precision
    error = (mass * errors).sum(axis=0)
    spread = (mass * (errors**2 + cavity.variance[last] * precision)).sum(axis=0) - error**2
    cross = width[last] * ((mass * z * errors).sum(axis=0) - first[last] * error)
    normal_constant = inverse_root(2 * math.pi * variance)
    logs = top + log(total * width * normal_constant) - fine
    return (
        *stored(xp, logs, fine, centre + width * first, width**2 * (second - first**2)),
        *(
            xp.concatenate([xp.zeros(len(level) - len(x), x.dtype), x])
            for x in (error, spread, cross)
        ),
    )


def _on_nodes(xp: ModuleType, *arrays: AnyArray) -> Sequence[AnyArray]:
    return on_nodes(arrays, NODES, arrays[0].shape) if xp is jnp else arrays


def _node_sums(xp: ModuleType, *terms: AnyArray) -> Sequence[AnyArray]:
    return node_sums(*map(jnp.asarray, terms)) if xp is jnp else [x.sum(axis=0) for x in terms]


def _constant(value: AnyArray, xp: ModuleType) -> AnyArray:
    return jax.lax.stop_gradient(value) if xp is jnp else value
