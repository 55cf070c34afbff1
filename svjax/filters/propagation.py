"""One day of the factor model by expectation propagation: accurate, if its sweeps settle.

A few sweeps give each row a Gaussian site for its part b' f. Then one quadrature over h, given the
other rows' sites, gives the row's new belief. A day costs p k^2.

All the rows move at once. So two that contradict each other, as share classes can, may both take
the blame, and then overshoot further in each sweep. The log-likelihood of such a day is no bound,
and can be far too high. `propagated_day` therefore says how far from settled it is.
"""

import math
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
    typical_variance,
)
from svjax.models.arrays import AnyArray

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
        slope = (rows.is_asset * move / variance).sum() - shift / width
        lost = 1 - narrowed / variance
        lost = rows.is_asset * observed * (lost + xp.sqrt(lost**2 + (0.01 * variance) ** 2)) / 2
        left = 1 / (1 / width + (lost / variance).sum())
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
        weights=observed / (sites.own + cavity.variance),
        loading_scores=cavity.fit.loading_scores(sites.precision),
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
    terms = precision * gap**2 * (1 / left - 1) - xp.log(left)
    constant = (terms.sum() + len(fit.factors) * math.log(2 * math.pi) - fit.log_determinant) / 2
    miss = returns - centre + gap / left
    tail_weight = fit.variances / left
    return _Cavities(
        miss, tail_weight + rows.floor, precision * gap, tail_weight / left, fit, constant
    )


def _own_square(own: AnyArray, cavity: _Cavities) -> tuple[AnyArray, AnyArray]:
    """The expected square of each own shock, and its share of the miss."""
    share = own / (own + cavity.variance)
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
            counted * (square * (2 + tail_weight) / (2 * usual + tail_weight * square) - 1)
        ).sum() / 2
        information = (counted * share**2 / (2 + 3 * tail_weight)).sum() + 1 / width
        change = xp.arcsinh((slope - shift / width) / information)
        usual = usual * (1 + rows.is_asset * xp.expm1(change))
        shift = shift + change
    own = (2 * usual + tail_weight * square) / (2 + tail_weight)
    # The site has the t's slope, and a curvature that stays positive however large the miss.
    inverse = 1 / (own + cavity.variance)
    excess = 2 * tail_weight / (2 + tail_weight) * (own * inverse * cavity.miss) ** 2
    precision = observed / (own + rows.floor + excess)
    return _Sites(
        precision, returns + cavity.miss * excess * inverse, own, usual, tail_weight, shift
    )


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
    narrowing = 1 / (1 + share**2 * curvature)
    width = xp.sqrt(variance * narrowing)

    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    z = nodes[:, None].astype(level.dtype)
    moves = centre + width * z
    root = xp.exp((level + moves) / 2)
    precision = 1 / (root**2 + cavity.variance)
    prior = (np.log(weights / weights.sum())[:, None].astype(z.dtype) + z**2 / 2) - moves**2 / (
        2 * variance
    )
    normal = prior - precision * cavity.miss**2 / 2
    if rows.tails is None:
        top = _constant(normal.max(axis=0), xp)
        mass = xp.exp(normal - top)
        pulled = mass * precision
    else:
        nu, constant = rows.tails
        # A t plus a normal is taken as a mixture of the two, with the sum's variance and tail.
        part = -nu / 2 * xp.log1p(cavity.variance * xp.exp(-level)) - 700 * (1 - rows.is_asset)
        heavy = (
            prior + part + constant - (nu + 1) / 2 * xp.log1p(precision * cavity.miss**2 / (nu - 2))
        )
        top = _constant(xp.maximum(normal, heavy).max(axis=0), xp)
        heavy = xp.exp(heavy - top)
        normal = -xp.expm1(part) * xp.exp(normal - top)
        mass = heavy + normal
        pulled = precision * (normal + heavy * (nu + 1) / (nu - 2 + precision * cavity.miss**2))
    mass = mass * xp.sqrt(precision)
    pulled = pulled * xp.sqrt(precision)
    total, first, second = np.vander(nodes, 3, True).T.astype(z.dtype) @ mass
    first, second = first / total, second / total

    # If two rows contradict each other and the sweeps have not settled which is wrong, each would
    # be excused. Then its own mean of b' f is far from the sites' mean, and it pays for that.
    slope = np.ones(NODES, z.dtype) @ pulled / total * cavity.miss
    unsettled = (slope - cavity.slope) ** 2 * cavity.stiffness
    fine = unsettled**2 / (unsettled + 1) / 2

    # Only the factors have leverage. Their miss is minus their mean.
    last = slice(-rows.design.shape[1], None)
    mass = mass[:, last] / total[last]
    precision = precision[:, last]
    errors = -cavity.miss[last] * root[:, last] * precision
    error = (mass * errors).sum(axis=0)
    spread = (mass * (errors**2 + cavity.variance[last] * precision)).sum(axis=0) - error**2
    cross = width[last] * ((mass * z * errors).sum(axis=0) - first[last] * error)
    return (
        top + xp.log(total * xp.sqrt(narrowing / (2 * math.pi))) - fine,
        fine,
        centre + width * first,
        width**2 * (second - first**2),
        *(
            xp.concatenate([xp.zeros(len(level) - len(x), x.dtype), x])
            for x in (error, spread, cross)
        ),
    )


def _constant(value: AnyArray, xp: ModuleType) -> AnyArray:
    return jax.lax.stop_gradient(value) if xp is jnp else value
