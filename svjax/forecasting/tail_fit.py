"""A skewed t with a free scale, fitted to returns over their predicted volatility."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from svjax.forecasting.distributions import ContinuousDistribution, ScaleMixture
from svjax.models.distributions.skew_t import SkewT

_PRIOR_DAYS = 100
"""The model's own distribution counts as this many residuals, which steadies a short series."""
_RECENT_WEIGHT, _HALF_LIFE = 8.0, 125.0
"""The newest residual weighs this much more than an old one, which halves in this many days. Real
tails drift; but no residual is forgotten, so that a long series pins the far tail down."""
_FEWEST_DEGREES = 2.3
_LARGEST_SKEW = 0.9

# The residuals are shared out between neighbouring points, so a fit costs the same for any T.
_BEND, _SPACING, _SIDE = 0.1, 0.05, 240
_POINTS = _BEND * np.sinh(_SPACING * np.arange(-_SIDE, _SIDE + 1))
_NEAR = slice(_SIDE - 140, _SIDE + 141)
"""Up to 55 standard deviations. Few series have a residual beyond."""
_STEP = 1e-3
_STENCIL = _STEP * np.array(
    [(0, 0, 0), *np.eye(3), *-np.eye(3), *(a + b for a, b in itertools.combinations(np.eye(3), 2))]
)


class FittedTail(NamedTuple):
    """A residual is `scale` times a skewed t of unit variance. Arrays give a batch."""

    scale: np.ndarray
    nu: np.ndarray
    skew: np.ndarray

    def distribution(self, volatility: np.ndarray | float = 1.0) -> ScaleMixture:
        """The distribution of a return whose predicted volatility is this."""
        scale, nu, skew = (np.expand_dims(x, -1) for x in (self.scale * volatility, *self[1:]))
        return ScaleMixture(SkewT.of({"nu": nu, "skew": skew}), scale, 1.0)


def fit_tail(
    residuals: np.ndarray, expected: ContinuousDistribution, is_drifting: bool = True
) -> FittedTail:
    """Maximum likelihood, drawn a little towards the distribution that the model `expected` of
    them.

    The `residuals` run from oldest to newest, and if the tail `is_drifting` the recent ones weigh
    more.
    """
    return fit_tails(residual_histogram(residuals, expected, is_drifting)[None])[0]


def residual_histogram(
    residuals: np.ndarray, expected: ContinuousDistribution, is_drifting: bool = True
) -> np.ndarray:
    """All that `fit_tails` needs of the arguments of `fit_tail`."""
    seen = residuals[np.isfinite(residuals)]
    recency = _recency(len(seen)) if is_drifting else 1.0
    places = np.arcsinh(seen / _BEND) / _SPACING + _SIDE
    places = np.clip(places, 0, 2 * _SIDE - 1e-9)
    below = places.astype(int)
    upper = recency * (places - below)
    counts = np.bincount(below, recency - upper, len(_POINTS))
    counts += np.bincount(below + 1, upper, len(_POINTS))
    prior = np.zeros_like(_POINTS)
    usual = slice(_NEAR.start, _NEAR.stop, 4)
    prior[usual] = np.exp(expected.log_density(_POINTS[usual])) * np.hypot(_POINTS[usual], _BEND)
    return counts + _PRIOR_DAYS * prior / prior.sum()


def fit_tails(tallies: np.ndarray) -> list[FittedTail]:
    """A fit for each row, by Newton's method. No row affects another, even by rounding."""
    is_near = np.count_nonzero(tallies[:, _NEAR], axis=1) == np.count_nonzero(tallies, axis=1)
    positions = np.empty((len(tallies), 3))
    for rows, columns in ((is_near, _NEAR), (~is_near, slice(None))):
        if rows.any():
            positions[rows] = _best_positions(tallies[rows, columns], _POINTS[columns])
    return [_tail_at(each) for each in positions]


@functools.lru_cache(maxsize=4)
def _recency(count: int) -> np.ndarray:
    """The weights of this many residuals, with a mean of 1."""
    weights = 1 + _RECENT_WEIGHT * 0.5 ** (np.arange(count)[::-1] / _HALF_LIFE)
    return weights * count / max(weights.sum(), 1)


def _best_positions(tallies: np.ndarray, points: np.ndarray) -> np.ndarray:
    def values_around(position: np.ndarray, weights: np.ndarray) -> np.ndarray:
        positions = position[:, None] + _STENCIL
        scale, nu, skew = _tail_at(np.moveaxis(positions, -1, 0)[..., None])
        distribution = SkewT.of({"nu": nu, "skew": skew})
        logs = distribution.log_pdf(points / scale) - np.log(scale)
        # The penalty matters only where nu or skew would otherwise tend to a limit.
        return (logs * weights[:, None]).sum(-1) - 0.01 * (positions[..., 1:] ** 2).sum(-1)

    widths = (np.abs(points) * tallies).sum(axis=1) / tallies.sum(axis=1)
    position = np.log(widths)[:, None] * [1, 0, 0] + [0, -0.7, 0]
    step = np.zeros_like(position)
    best = np.full(len(position), -np.inf)
    open_rows = np.arange(len(position))
    for _ in range(100):
        values = values_around((position + step)[open_rows], tallies[open_rows])
        is_better = values[:, 0] > best[open_rows]
        moved = open_rows[is_better]
        position[moved] = (position + step)[moved]
        best[moved] = values[is_better, 0]
        step[open_rows] /= 3
        step[moved], gain = _newton_steps(values[is_better])
        done = moved[
            gain < 1e-4
        ]  # a hundredth of a standard error, of which the step leaves little
        position[done] += step[done]
        open_rows = np.setdiff1d(open_rows, done, assume_unique=True)
        if not len(open_rows):
            break
    return position


def _tail_at(position: np.ndarray) -> FittedTail:
    """The first coordinate is the centre's width, which unlike the scale hardly moves with nu."""
    nu = _FEWEST_DEGREES * (1 + np.exp(-position[1]))
    scale = np.exp(position[0]) * np.sqrt(nu / (nu - 2))
    return FittedTail(scale, nu, _LARGEST_SKEW * np.tanh(position[2]))


def _newton_steps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From rows of values on the stencil, uphill steps and twice the gains that they promise."""
    centre, up, down, across = np.split(values, [1, 4, 7], axis=1)
    gradient = (up - down) / (2 * _STEP)
    hessian = (up + down - 2 * centre)[..., None] * np.eye(3)
    i, j = np.triu_indices(3, 1)
    hessian[:, i, j] = hessian[:, j, i] = across - up[:, i] - up[:, j] + centre
    curvatures, axes = np.linalg.eigh(-hessian / _STEP**2)
    along = (gradient[..., None] * axes).sum(axis=1) / np.maximum(np.abs(curvatures), 0.01)
    step = (axes * along[:, None]).sum(axis=2)
    return step / np.maximum(np.abs(step).max(axis=1), 1)[:, None], (step * gradient).sum(axis=1)
