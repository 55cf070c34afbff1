"""The factor model's deterministic filter: expectation propagation within each day.

Each of the n = p + k log-variances has its own Gaussian belief. A factor counts as one more row,
with a return of 0 and a loading of 1 on itself. A few sweeps give each row a Gaussian site for its
part b' f; and then one quadrature over h, given the other rows' sites, gives its new belief. A day
costs p k^2.

`step` runs in JAX, for derivatives, and in NumPy, which needs no compiling for a new day.
"""

import math
from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models.distributions.leverage import library_of
from svjax.models.factor import FactorParams
from svjax.runtime.precision import PyTree

SWEEPS = 2
NODES = 7
_LEAST_CAVITY = 1e-6
"""The share of a row's precision that is left to the others, if they say nothing."""


class Belief(NamedTuple):
    """The means and variances of h - mu without the common part, and of that part."""

    mean: PyTree
    variance: PyTree
    common_mean: PyTree
    common_variance: PyTree


class Seen(NamedTuple):
    """What one day's returns showed."""

    loglik: PyTree
    filtered: Belief
    cross: PyTree
    """The covariance of each h with the next day's."""
    transient: PyTree
    """The mean of the common part that lasts for this day alone."""
    factors: PyTree
    weights: PyTree
    """The precision of each row's miss."""
    loading_steps: PyTree = None
    """With a drift: how far the day moves each row's loadings."""


class Rows(NamedTuple):
    """The parameters by row, as `step` needs them."""

    design: PyTree
    mu: PyTree
    phi: PyTree
    noise: PyTree
    push: PyTree
    floor: PyTree
    is_asset: PyTree
    tails: PyTree = None
    """nu, and the log of the t's constant over the normal's."""
    common: PyTree = None

    @classmethod
    def of(cls, params: FactorParams) -> "Rows":
        """In the library of the parameters."""
        (xp, log_gamma), (assets, count) = library_of(params.mu), params.loadings.shape
        dtype, tails = params.mu.dtype, None
        if params.nu is not None:
            nu = xp.pad(params.nu, (0, count), constant_values=1e4)
            constant = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - xp.log(nu / 2 - 1) / 2
            tails = nu, constant
        floor = xp.zeros(assets, dtype) if params.floor is None else params.floor
        return cls(
            xp.vstack([params.loadings, xp.eye(count, dtype=dtype)]),
            params.mu,
            params.phi,
            params.sigma**2,
            xp.pad(-params.gamma, (assets, 0)),
            xp.pad(floor, (0, count)),
            (np.arange(assets + count) < assets).astype(dtype),
            tails,
            params.common,
        )

    def start(self) -> Belief:
        """The stationary belief."""
        zero = self.noise[0] * 0
        common = zero if self.common is None else self.common.sigma**2 / (1 - self.common.phi**2)
        return Belief(0 * self.mu, (self.noise + self.push**2) / (1 - self.phi**2), zero, common)


def scan_panel(params: FactorParams, returns: Array) -> tuple[Belief, Seen]:
    """The belief after each day, and what the day showed; for demeaned returns of shape (T, p),
    with NaN where there is none."""
    rows = Rows.of(params)

    # The derivative works each day out again, so memory holds one belief a day.
    @partial(jax.checkpoint, prevent_cse=False)
    def body(belief: Belief, day: tuple[Array, Array]) -> tuple[Belief, tuple[Belief, Seen]]:
        belief, seen = step(rows, belief, *day, jnp)
        return belief, (belief, seen)

    return jax.lax.scan(body, rows.start(), as_rows(returns, params.loadings.shape[1], jnp))[1]


def as_rows(returns: PyTree, factors: int, xp: ModuleType) -> tuple[PyTree, PyTree]:
    """Each row's return, and 1 where it is observed."""
    padded = xp.pad(returns, ((0, 0), (0, factors)))
    return xp.nan_to_num(padded), (~xp.isnan(padded)).astype(padded.dtype)


def step(
    rows: Rows,
    belief: Belief,
    returns: PyTree,
    observed: PyTree,
    xp: ModuleType,
    drift: float = 0.0,
) -> tuple[Belief, Seen]:
    """The next day's belief. `xp` is numpy or jax.numpy."""
    level, variance = rows.mu + belief.mean + rows.is_asset * belief.common_mean, belief.variance
    sites = _first_sites(rows, level, variance, returns, observed, xp)
    for _ in range(SWEEPS):
        sites = _swept(
            rows, belief, sites, _cavities(rows, sites, returns, xp), returns, observed, xp
        )
    cavity = _cavities(rows, sites, returns, xp)
    level = level + rows.is_asset * sites.shift
    logs, move, narrowed, error, spread, cross = _tilted(rows, level, variance, sites, cavity, xp)
    loglik = (observed * logs).sum() + cavity.log_constant
    move, narrowed = observed * move, variance + observed * (narrowed - variance)

    common, transient = belief[2:], belief.common_mean * 0
    following = common
    if rows.common is not None:
        # One Newton step from the sweeps' shift, on all the assets' slopes and curvatures.
        width = belief.common_variance + rows.common.tau**2
        slope = (rows.is_asset * move / variance).sum() - sites.shift / width
        lost = 1 - narrowed / variance
        lost = rows.is_asset * observed * (lost + xp.sqrt(lost**2 + (0.01 * variance) ** 2)) / 2
        left = 1 / (1 / width + (lost / variance).sum())
        loglik += (slope**2 * left - sites.shift**2 / width + xp.log(left / width)) / 2
        move, narrowed = move - lost * slope * left, narrowed + lost**2 * left
        shift, share = sites.shift + slope * left, belief.common_variance / width
        common = belief.common_mean + share * shift, share * (width + share * (left - width))
        transient = (1 - share) * shift
        following = (
            rows.common.phi * common[0],
            rows.common.phi**2 * common[1] + rows.common.sigma**2,
        )

    filtered = Belief(belief.mean + move, narrowed, *common)
    onward = rows.phi * narrowed + rows.push * cross
    ahead = Belief(
        rows.phi * filtered.mean + rows.push * error,
        rows.phi * onward + rows.push * (rows.phi * cross + rows.push * spread) + rows.noise,
        *following,
    )
    weights = observed / (sites.own + cavity.variance)
    seen = Seen(loglik, filtered, onward, transient, cavity.factors, weights)
    if drift:
        expected = xp.exp(level - rows.is_asset * sites.shift + variance / 2)
        seen = seen._replace(loading_steps=_loading_steps(rows, expected, sites, cavity, drift))
    return ahead, seen


class _Sites(NamedTuple):
    """In the sweeps, a row's own shock is taken as a t with 2 / `doubt` degrees of freedom."""

    precision: PyTree
    centre: PyTree
    own: PyTree
    """The variance of the own shock, given what it seems to have been."""
    usual: PyTree
    """The same before the day."""
    doubt: PyTree
    shift: PyTree
    """Of the common part."""


class _Cavities(NamedTuple):
    """For each row, what all the others say of its part b' f."""

    miss: PyTree
    """Its return, less their mean."""
    variance: PyTree
    """With the floor."""
    slope: PyTree
    """Of the site's log-density in the cavity's mean."""
    stiffness: PyTree
    """How far a unit more of that slope moves b' f, squared and in its own variances."""
    factors: PyTree
    gains: PyTree
    """The design times the factors' covariance."""
    log_constant: PyTree
    """The day's log-likelihood, less the rows' log-densities given their cavities."""


def _first_sites(
    rows: Rows, level: PyTree, variance: PyTree, returns: PyTree, observed: PyTree, xp: ModuleType
) -> _Sites:
    heaviness = 0 if rows.tails is None else 2 / rows.tails[0]
    usual = xp.exp(level - variance / 2) * (1 - heaviness)
    # A return far beyond its whole variance starts with little weight, and so does the factors'
    # prior. Then neither one asset's jump nor a crash makes the other rows look like outliers.
    doubt, count = variance + heaviness, rows.design.shape[1]
    excess = doubt * returns**2 / (usual + rows.floor + rows.design**2 @ usual[-count:])
    trust, counted = 1 / (1 + excess**2 / (4 + excess)), observed * rows.is_asset
    of_factors = 0.2 * ((counted * trust).sum() + 1e-3) / (counted.sum() + 1e-3)
    precision = (counted + (1 - rows.is_asset) * of_factors) / (usual / trust + rows.floor)
    return _Sites(precision, returns, usual, usual, doubt, 0 * level[0])


def _cavities(rows: Rows, sites: _Sites, returns: PyTree, xp: ModuleType) -> _Cavities:
    design, (precision, centre) = rows.design, sites[:2]
    weighted = design * precision[:, None]
    covariance, log_determinant = (_invert if xp is jnp else _invert_numpy)(weighted.T @ design)
    gains = design @ covariance
    factors = (centre * precision) @ gains
    variance, gap = (gains * design).sum(axis=1), centre - design @ factors
    left = xp.maximum(1 - precision * variance, _LEAST_CAVITY)
    terms = precision * gap**2 * (1 / left - 1) - xp.log(left)
    constant = (terms.sum() + len(factors) * math.log(2 * math.pi) - log_determinant) / 2
    miss, doubt = returns - centre + gap / left, variance / left
    return _Cavities(
        miss, doubt + rows.floor, precision * gap, doubt / left, factors, gains, constant
    )


def _own_square(own: PyTree, cavity: _Cavities) -> tuple[PyTree, PyTree]:
    """The expected square of each own shock, and its share of the miss."""
    share = own / (own + cavity.variance)
    return (share * cavity.miss) ** 2 + share * cavity.variance, share


def _swept(
    rows: Rows,
    belief: Belief,
    sites: _Sites,
    cavity: _Cavities,
    returns: PyTree,
    observed: PyTree,
    xp: ModuleType,
) -> _Sites:
    usual, doubt, shift = sites[3:]
    square, share = _own_square(sites.own, cavity)
    if rows.common is not None:
        counted, width = rows.is_asset * observed, belief.common_variance + rows.common.tau**2
        slope = (counted * (square * (2 + doubt) / (2 * usual + doubt * square) - 1)).sum() / 2
        information = (counted * share**2 / (2 + 3 * doubt)).sum() + 1 / width
        change = xp.arcsinh((slope - shift / width) / information)
        usual, shift = usual * (1 + rows.is_asset * xp.expm1(change)), shift + change
    own = (2 * usual + doubt * square) / (2 + doubt)
    # The site has the t's slope, and a curvature that stays positive however large the miss.
    inverse = 1 / (own + cavity.variance)
    excess = 2 * doubt / (2 + doubt) * (own * inverse * cavity.miss) ** 2
    precision = observed / (own + rows.floor + excess)
    return _Sites(precision, returns + cavity.miss * excess * inverse, own, usual, doubt, shift)


def _tilted(
    rows: Rows, level: PyTree, variance: PyTree, sites: _Sites, cavity: _Cavities, xp: ModuleType
) -> tuple[PyTree, ...]:
    """Each row's log-density; the move of h and its new variance; and the mean and the variance of
    its error, and their covariance with h."""
    square, share = _own_square(sites.own, cavity)
    # The nodes go where the posterior would be if that were the square of the shock.
    size = variance / 2 * square * xp.exp(variance / 2 - level)
    if rows.tails is not None:
        nu, constant = rows.tails
        size *= (nu + 1) / (nu - 2)
    logarithm = xp.log1p(size)
    pull = curvature = logarithm * (1 - xp.log1p(logarithm) / (2 + logarithm))  # Lambert's W
    if rows.tails is not None:
        room = 1 / (1 + 2 * pull / ((nu + 1) * variance))
        pull, curvature = pull * room, pull * room**2
    centre, narrowing = pull - variance / 2, 1 / (1 + share**2 * curvature)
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
        # A t plus a normal is taken as a mixture of the two, with the sum's variance and tail.
        part = -nu / 2 * xp.log1p(cavity.variance * xp.exp(-level)) - 700 * (1 - rows.is_asset)
        heavy = (
            prior + part + constant - (nu + 1) / 2 * xp.log1p(precision * cavity.miss**2 / (nu - 2))
        )
        top = _constant(xp.maximum(normal, heavy).max(axis=0), xp)
        heavy, normal = xp.exp(heavy - top), -xp.expm1(part) * xp.exp(normal - top)
        mass = heavy + normal
        pulled = precision * (normal + heavy * (nu + 1) / (nu - 2 + precision * cavity.miss**2))
    mass, pulled = mass * xp.sqrt(precision), pulled * xp.sqrt(precision)
    total, first, second = np.vander(nodes, 3, True).T.astype(z.dtype) @ mass
    first, second = first / total, second / total

    # If two rows contradict each other and the sweeps have not settled which is wrong, each would
    # be excused. Then its own mean of b' f is far from the sites' mean, and it pays for that.
    slope = np.ones(NODES, z.dtype) @ pulled / total * cavity.miss
    unsettled = (slope - cavity.slope) ** 2 * cavity.stiffness
    fine = unsettled**2 / (unsettled + 1) / 2

    # Only the factors have leverage. Their miss is minus their mean.
    last = slice(-rows.design.shape[1], None)
    mass, precision = mass[:, last] / total[last], precision[:, last]
    errors = -cavity.miss[last] * root[:, last] * precision
    error = (mass * errors).sum(axis=0)
    spread = (mass * (errors**2 + cavity.variance[last] * precision)).sum(axis=0) - error**2
    cross = width[last] * ((mass * z * errors).sum(axis=0) - first[last] * error)
    return (
        top + xp.log(total * xp.sqrt(narrowing / (2 * math.pi))) - fine,
        centre + width * first,
        width**2 * (second - first**2),
        *(
            xp.concatenate([xp.zeros(len(level) - len(x), x.dtype), x])
            for x in (error, spread, cross)
        ),
    )


def _loading_steps(
    rows: Rows, expected: PyTree, sites: _Sites, cavity: _Cavities, drift: float
) -> PyTree:
    """A step of normalised least mean squares, in which a jump counts as little as in the sites."""
    count = len(cavity.factors)
    sizes = expected[-count:] + cavity.gains[-count:].diagonal()
    scores = cavity.slope[:, None] * cavity.factors - sites.precision[:, None] * cavity.gains
    rate = drift / (1 + drift * (cavity.factors**2 / sizes).sum())
    return rate * scores * (rows.is_asset * expected)[:, None] / sizes


def _constant(value: PyTree, xp: ModuleType) -> PyTree:
    return jax.lax.stop_gradient(value) if xp is jnp else value


def _invert_numpy(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]


@jax.custom_jvp
def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log-determinant of a small positive definite matrix, by Gauss-Jordan."""
    places = np.arange(len(matrix))

    def eliminate(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        matrix, log_determinant = state
        is_pivot = places == j
        row = jnp.where(is_pivot, -1, matrix[j])
        swept = (
            jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - row[:, None] * row / matrix[j, j]
        )
        return (swept, log_determinant + jnp.log(matrix[j, j])), None

    swept, log_determinant = jax.lax.scan(
        eliminate, (matrix, 0 * matrix[0, 0]), jnp.asarray(places)
    )[0]
    return -swept, log_determinant


@_invert.defjvp
def _invert_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    inverse, log_determinant = _invert(*primals)
    slopes = -inverse @ tangents[0] @ inverse, (inverse * tangents[0]).sum()
    return (inverse, log_determinant), slopes
