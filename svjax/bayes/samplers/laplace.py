"""The mode of a density and the curvature there, from its values alone. NumPy.

A gradient would take longer to compile than these differences take to run.
"""

from collections.abc import Callable

import numpy as np

from svjax.bayes.samplers.target import LocationScale

LogDensity = Callable[[np.ndarray], np.ndarray]
"""At n positions, shape (n, k): -inf where it cannot be computed."""

_WIDTH = 0.02
"""Of the differences: wide enough to step over the tiny kinks of skewed errors."""
_STEPS = 2.0 ** np.arange(1, -9, -1)
_LONGEST_STEP = 2.0
_LEAST_GAIN = 1e-2
_MOST_ITERATIONS = 50


def find_mode(log_density: LogDensity, start: np.ndarray) -> tuple[float, LocationScale]:
    """Search for the mode by Newton's method.

    Gives the highest value found, and the normal approximation there.
    """
    position = start
    for _ in range(_MOST_ITERATIONS):
        value, gradient, hessian = _derivatives(log_density, position)
        approximation = LocationScale.of(position, -hessian)
        direction = approximation.axes @ approximation.axes @ gradient
        if not gradient @ direction > _LEAST_GAIN:
            break
        direction /= max(1, np.abs(direction).max() / _LONGEST_STEP)
        trials = position + _STEPS[:, None] * direction
        found = log_density(trials)
        if not found.max() > value + _LEAST_GAIN / 10:
            break
        position = trials[found.argmax()]
    return value, approximation


def _derivatives(log_density: LogDensity, at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    size, units = len(at), _WIDTH * np.eye(len(at))
    rows, columns = np.triu_indices(size, 1)
    steps = np.vstack([units, units[rows] + units[columns]])
    found = log_density(at + np.vstack([0 * at, steps, -steps]))
    above, below = np.split(found[1:], 2)
    with np.errstate(invalid="ignore"):  # a point outside the support says nothing
        slopes = (above - below) / (2 * _WIDTH)
        bends = (above + below - 2 * found[0]) / _WIDTH**2
        hessian = np.diag(bends[:size])
        hessian[rows, columns] = (bends[size:] - bends[rows] - bends[columns]) / 2
    hessian[columns, rows] = hessian[rows, columns]
    gradient, hessian = (np.where(np.isfinite(x), x, 0) for x in (slopes[:size], hessian))
    return float(found[0]), gradient, hessian
