"""One day of the factor model by mean-field variational Bayes: cruder than `propagation`, but safe.

The shocks, each log-variance, each t's scale and the common part get independent posteriors. The
day's log-likelihood is the evidence lower bound. It is below the true one whether or not the sweeps
have converged, so a search gains nothing by making them fail. Each sweep is a weighted least
squares fit of the returns themselves, so the factors cannot run away from the data.
"""

import math
from types import ModuleType
from typing import NamedTuple

from svjax.filters.factor_rows import (
    DayPosterior,
    DayRows,
    FactorRegression,
    RowParams,
    first_precision,
    mode_given_square,
    repeat,
)
from svjax.models.arrays import AnyArray

SWEEPS = 8


class _Sweep(NamedTuple):
    own: AnyArray
    """One over the expected precision of each row's own shock."""
    common_width: AnyArray
    """The variance of the common part."""
    posterior: DayPosterior


def variational_day(
    rows: RowParams, today: DayRows, like: DayPosterior, xp: ModuleType
) -> DayPosterior:
    """The day's posterior, with the shapes of `like`."""
    precision = first_precision(rows, today, xp)
    own = 1 / (precision + (1 - today.observed))
    nothing = DayPosterior(*(xp.zeros_like(x) for x in like))
    first = _Sweep(own, nothing.common_variance, nothing)
    return repeat(lambda last: _swept(rows, today, last, xp), first, SWEEPS, xp).posterior


def _swept(rows: RowParams, today: DayRows, last: _Sweep, xp: ModuleType) -> _Sweep:
    observed, variance, own = today.observed, today.variance, last.own
    precision = observed / (own + rows.floor)
    above_floor = own / (own + rows.floor)
    fit = FactorRegression.of(rows.design, precision, today.returns, xp)
    square = above_floor**2 * (fit.residuals**2 + fit.variances) + above_floor * rows.floor

    shift, width, divergence = last.posterior.common_move, last.common_width, 0.0
    if rows.common is not None:
        shift, width = _common_part(rows, today, square, shift, xp)
        ratio = width / today.common_variance
        divergence = (shift**2 / today.common_variance + ratio - 1 - xp.log(ratio)) / 2
    level = today.level + rows.is_asset * shift
    move, curvature = mode_given_square(rows, level, variance, square, xp)
    narrowing = 1 / (1 + curvature)
    inverse = xp.exp((variance * narrowing + rows.is_asset * width) / 2 - level - move)

    # Each row's expected log-density replaces the normal one under which the factors were fitted.
    if rows.tails is None:
        density, following = -square * inverse / 2, 1 / inverse
    else:
        nu, constant = rows.tails
        density = constant - (nu + 1) / 2 * xp.log1p(square * inverse / (nu - 2))
        following = ((nu - 2) / inverse + square) / (nu + 1)
    density += (square / own + xp.log(above_floor) - level - move) / 2
    density -= (move**2 / variance + narrowing - 1 - xp.log(narrowing)) / 2
    density -= (precision * fit.residuals**2 + math.log(2 * math.pi)) / 2
    constant = xp.asarray(len(fit.factors) * math.log(2 * math.pi) - fit.log_determinant) / 2

    # The mean-field step treats each shock as observed, but only its share of the row's residual
    # is.
    share = 1 - precision * fit.variances
    narrowed = variance / (1 + observed * (above_floor * share) ** 2 * curvature)
    error = -fit.residuals * xp.exp(-(level + move) / 2)
    posterior = DayPosterior(
        loglik=(observed * density).sum() + constant - divergence,
        move=observed * move,
        variance=narrowed,
        error=error,
        error_variance=fit.variances * xp.exp(-level - move) + error**2 * narrowed / 4,
        error_covariance=-error * narrowed / 2,
        common_move=shift,
        common_variance=width,
        factors=fit.factors,
        weights=precision * share,
        loading_scores=fit.loading_scores(rows.design, precision),
        factor_variances=fit.factor_variances(),
    )
    return _Sweep(following, width, posterior)


def _common_part(
    rows: RowParams, today: DayRows, square: AnyArray, shift: AnyArray, xp: ModuleType
) -> tuple[AnyArray, AnyArray]:
    """Its mean after one damped Newton step from `shift`, and its variance."""
    counted = rows.is_asset * today.observed
    variance = today.variance
    move, curvature = mode_given_square(rows, today.level + shift, variance, square, xp)
    slope = (counted * move / variance).sum() - shift / today.common_variance
    # A jump has almost no curvature under t errors, and would ask for a step without bound.
    information = (counted * (curvature / (1 + curvature) / variance + 0.1)).sum()
    step = xp.arcsinh(slope / (information + 1 / today.common_variance))
    return shift + step, 1 / ((counted * curvature / variance).sum() + 1 / today.common_variance)
