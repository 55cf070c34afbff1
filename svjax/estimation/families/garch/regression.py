"""A GARCH model with regressors. arch has none in the variance, so its recursion and constraints
serve a joint search of our own."""

from collections.abc import Callable

import numpy as np
import scipy

from svjax.estimation.families.garch import arch_model
from svjax.estimation.families.garch.arch_model import Daily, GARCHEstimate
from svjax.estimation.sample import Sample
from svjax.models.garch import GARCH
from svjax.runtime.threads import alone_and_silent

_ROUNDS = 2
"""The second starts the recursion from the residuals that the first found."""


class _LocalLikelihood:
    """The likelihood near some `values`. A point holds the scaled GARCH parameters, and then moves
    of the free coefficients, which are uncorrelated and of unit size whatever the regressors
    are."""

    def __init__(self, model: GARCH, sample: Sample, values: np.ndarray, free: np.ndarray) -> None:
        regressors, own = sample.regressors, len(model.parameter_names)
        assert regressors is not None
        self.model, self.coefficients = model, values[own:]
        self.plain = sample.plain(self.coefficients)
        seen = ~np.isnan(sample.returns)
        logs = regressors.effects(self.coefficients)[1][seen]
        weights = np.exp(-logs / 2) / self.plain.scale
        is_mean = np.arange(len(free)) < regressors.means
        self.residuals = self.plain.returns[seen] / self.plain.scale
        self.of_mean = weights * sample.scale / np.sqrt(len(logs))
        self.constant = -np.log(self.plain.scale) - logs / 2

        rows = regressors.past[seen]
        self.centres = rows.mean(axis=0) * ~is_mean
        x = rows * is_mean * weights[:, None]
        z = (rows - self.centres) * ~is_mean
        self.axes = np.zeros((len(free), free.sum()))
        for part, columns in ((free & is_mean, x), (free & ~is_mean, z)):
            if part.any():
                upper = np.linalg.qr(columns[:, part], mode="r") / np.sqrt(len(logs))
                self.axes[np.ix_(part, part[free])] = np.linalg.inv(upper)
        self.x, self.z = x @ self.axes, z @ self.axes
        scaled = arch_model.rescaled(model, values[:own], -self.plain.log_variance)
        self.centre = np.append(scaled, np.zeros(free.sum()))

    def likelihood(self, shift: float) -> Daily:
        """The daily terms, with the sample mean off by this many standard errors."""
        own = len(self.model.parameter_names)
        daily = arch_model.log_densities(self.model, self.residuals)

        def terms(point: np.ndarray) -> np.ndarray:
            logs = self.z @ point[own:]
            residuals = self.residuals - shift * self.of_mean - self.x @ point[own:]
            return daily(point[:own], residuals * np.exp(-logs / 2)) - logs / 2 + self.constant

        return terms

    def values(self, point: np.ndarray) -> np.ndarray:
        """The parameters at a point, in the user's units."""
        own = len(self.model.parameter_names)
        moves = self.axes @ point[own:]
        scaled = arch_model.rescaled(
            self.model, point[:own], self.plain.log_variance - self.centres @ moves
        )
        return np.append(scaled, self.coefficients + moves)


def search(
    model: GARCH, sample: Sample, held: np.ndarray, start: np.ndarray | None
) -> GARCHEstimate:
    """Maximise over the GARCH parameters and the coefficients that are NaN in `held`."""
    own = len(model.parameter_names)
    free = np.isnan(held[own:])
    start = np.full(len(held), np.nan) if start is None else start
    given = np.where(free, start[own:], held[own:])
    coefficients = np.where(np.isnan(given), _least_squares(sample), given)
    first = None if np.isnan(start[:own]).any() else start[:own]
    found = arch_model.search(model, sample.plain(coefficients), first)
    found = found._replace(values=np.append(found.values, coefficients))
    if free.any():
        for _ in range(_ROUNDS):
            found = _maximise(_LocalLikelihood(model, sample, found.values, free))
    return found


def covariance(
    model: GARCH,
    sample: Sample,
    values: np.ndarray,
    moving: np.ndarray,
    invert: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray | None],
) -> np.ndarray | None:
    """The covariance of the `moving` values.

    `invert` takes the same flags for a point, the Hessian, the outer product of the scores and the
    effect of the mean, and gives the point's covariance.
    """
    own = len(model.parameter_names)
    local = _LocalLikelihood(model, sample, values, moving[own:])
    centre = local.centre
    kept = np.append(moving[:own], np.ones(moving[own:].sum(), bool))
    sizes = np.append(arch_model.step_sizes(model, centre[:own]), np.full(len(centre) - own, 1e-3))
    hessian, scores, mean_effect = arch_model.differences(local.likelihood, centre, sizes, kept)
    found = invert(kept, hessian, scores @ scores.T, mean_effect)
    if found is None:
        return None
    steps = np.diag(1e-3 * sizes)
    jacobian = np.array([local.values(centre + x) - local.values(centre - x) for x in steps])
    jacobian /= 2e-3 * sizes[:, None]
    return np.where(np.outer(moving, moving), jacobian.T @ np.nan_to_num(found) @ jacobian, np.nan)


def _maximise(local: _LocalLikelihood) -> GARCHEstimate:
    daily, size = local.likelihood(0), len(local.centre)
    bounds, matrix, floor = arch_model.limits(local.model, local.plain)
    matrix = np.pad(matrix, ((0, 0), (0, size - matrix.shape[1])))
    with np.errstate(all="ignore"), alone_and_silent():
        before = daily(local.centre).sum()
        found = scipy.optimize.minimize(
            lambda point: np.nan_to_num(before - daily(point).sum(), nan=1e10) / 100,
            local.centre,
            method="SLSQP",
            bounds=bounds + [(-10, 10)] * (size - len(bounds)),
            constraints={
                "type": "ineq",
                "fun": lambda x: matrix @ x - floor,
                "jac": lambda _: matrix,
            },
            options={"ftol": 1e-9, "maxiter": 300},
        )
    is_sound = bool(found.success and found.fun < 1e-4)
    point, gain = (found.x, -100 * found.fun) if found.fun < 0 else (local.centre, 0.0)
    return GARCHEstimate(is_sound, before + gain, local.values(point))


def _least_squares(sample: Sample) -> np.ndarray:
    """Starting coefficients, by regressing the returns for the mean and their log squares for the
    variance."""
    assert sample.regressors is not None
    seen = ~np.isnan(sample.returns)
    p = sample.regressors.means
    units = sample.coefficient_units()
    rows = sample.regressors.past[seen] * units
    returns = sample.returns[seen] - sample.mean
    of_mean = np.linalg.lstsq(rows[:, :p], returns, rcond=None)[0]
    squares = (returns - rows[:, :p] @ of_mean) ** 2
    centred = rows[:, p:] - rows[:, p:].mean(axis=0)
    logs = np.log(squares + 0.01 * squares.mean())
    return np.append(of_mean, np.linalg.lstsq(centred, logs, rcond=None)[0]) * units
