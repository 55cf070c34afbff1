"""Estimating and filtering a GARCH model, through the arch package.

arch sees returns of unit size, from which the missing days have been taken out.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from svjax.estimation.sample import Sample
from svjax.exceptions import NO_ACTION
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.garch import GARCH
from svjax.runtime.threads import alone_and_silent

if TYPE_CHECKING:
    from arch.univariate.base import ARCHModel
    from arch.univariate.volatility import VolatilityProcess

Daily = Callable[[np.ndarray], np.ndarray]

_MARGIN = 1e-4
_MOST_PERSISTENCE, _HIGHEST_LEVEL = 0.9995, 4.0
"""Of a stationary model. The second bounds its long-run variance, in the sample's."""
_CONSTANT_VARIANCE = -1.43
"""Just under the mean log-density of normal returns of unit size."""


class GARCHEstimate(NamedTuple):
    """Where one of arch's searches ended. The values are in the units of the returns."""

    converged: bool
    loglik: float
    values: np.ndarray


def search(
    model: GARCH,
    sample: Sample,
    start: np.ndarray | None = None,
    constraints: tuple[np.ndarray, np.ndarray] | None = None,
) -> GARCHEstimate:
    """Maximise the likelihood from `start`, or from arch's own starting values.

    `constraints` replace arch's A and b; see `limits`.
    """
    scaled = None if start is None else rescaled(model, start, -sample.log_variance)
    problem = _arch_model(model, sample)
    if constraints is not None:
        problem.volatility.constraints = lambda: constraints  # type: ignore[method-assign]
    with alone_and_silent():
        found = problem.fit(disp="off", starting_values=scaled, show_warning=False)
    # arch's optimiser can report success far below a constant variance.
    is_sound = found.convergence_flag == 0 and found.loglikelihood > _CONSTANT_VARIANCE * found.nobs
    values = rescaled(model, found.params.to_numpy(), sample.log_variance)
    return GARCHEstimate(bool(is_sound), np.nan_to_num(found.loglikelihood, nan=-np.inf), values)


def stationary(model: GARCH, sample: Sample, found: GARCHEstimate) -> GARCHEstimate:
    """`found`; or if its distant forecasts run away, the maximum among the estimates whose do not.

    arch allows a persistence of 1. It also takes the errors as symmetric, so that under skew the
    true persistence can be above 1.
    """
    if model.kind == "egarch" or _slack(model, sample, found.values) >= 0:
        return found
    start = _made_stationary(model, sample, found.values)
    params = dict(zip(model.parameter_names, start, strict=True))
    matrix, floor = _process(model).constraints()
    names = model.parameter_names[: matrix.shape[1]]
    shares = [model.persistence(params | dict.fromkeys(names, 0.0) | {x: 1.0}) for x in names]
    level = np.eye(len(names))[0] / _HIGHEST_LEVEL + shares
    constraints = (
        np.vstack([matrix, -np.array(shares), -level]),
        np.append(floor, [-_MOST_PERSISTENCE, -1]),
    )
    again = search(model, sample, start, constraints)
    # The skew has moved a little since the constraints were set.
    values = _made_stationary(model, sample, again.values) if again.converged else start
    return GARCHEstimate(found.converged or again.converged, again.loglik, values)


def _slack(model: GARCH, sample: Sample, values: np.ndarray) -> float:
    """How much more persistence a stationary model could have."""
    params = dict(zip(model.parameter_names, values, strict=True))
    most = min(_MOST_PERSISTENCE, 1 - params["omega"] / sample.scale**2 / _HIGHEST_LEVEL)
    return most - model.persistence(params)


def _made_stationary(model: GARCH, sample: Sample, values: np.ndarray) -> np.ndarray:
    """The values with alpha, gamma and beta scaled onto the constraint, if they are beyond or near
    it."""
    slack = _slack(model, sample, values) - 1e-9
    persistence = model.persistence(dict(zip(model.parameter_names, values, strict=True)))
    if slack > 5 * _MARGIN or not persistence:
        return values
    is_scaled = np.isin(model.parameter_names, ("alpha", "gamma", "beta"))
    return np.where(is_scaled, values * max(1 + slack / persistence, 0), values)


def best(*searches: GARCHEstimate) -> GARCHEstimate:
    """The highest maximum; and only if none converged, the highest point."""
    return max(searches, key=lambda each: (each.converged, each.loglik))


def log_variances(model: GARCH, sample: Sample, values: np.ndarray, fitted_days: int) -> np.ndarray:
    """Shape (T + 1,): each day's, and tomorrow's. A missing day changes nothing."""
    seen = ~np.isnan(sample.returns)
    residuals = _residuals(sample)
    recursion = _recursion(model, residuals, int(seen[:fitted_days].sum()))
    variances = recursion(rescaled(model, values, -sample.log_variance), residuals)
    return np.log(variances)[np.append(0, seen.cumsum())] + sample.log_variance


def at_bounds(model: GARCH, sample: Sample, values: np.ndarray) -> dict[str, str]:
    """For each estimate at one of arch's constraints, what that means for the user."""
    scaled = rescaled(model, values, -sample.log_variance).tolist()
    params = dict(zip(model.parameter_names, scaled, strict=True))
    found = model.space().at_bounds(params)
    distribution = _arch_model(model, sample).distribution
    shape = DISTRIBUTIONS[model.errors].parameters
    for each, ends in zip(shape, distribution.bounds(_residuals(sample)), strict=True):
        if min(abs(params[each.name] - end) for end in ends) < 10 * _MARGIN:
            found.setdefault(each.name, "arch allows no more extreme shape; look for stale prices")
    if model.kind != "egarch":
        if params["omega"] < _MARGIN**1.5:
            found["omega"] = "the variance has no level to return to, so distant forecasts are poor"
        if params["alpha"] < _MARGIN:
            moves = "rises" if model.kind == "gjr" else "returns"
            found["alpha"] = f"{moves} do not raise the variance"
            if model.kind == "gjr":
                found["alpha"] += f", which is usual for a stock index. {NO_ACTION}"
        if model.kind == "gjr" and params["alpha"] + params["gamma"] < _MARGIN:
            found["gamma"] = "falls do not raise the variance"
    if params["beta"] < _MARGIN:
        found["beta"] = "the variance has no memory beyond the last return"
    if model.kind != "egarch" and abs(_slack(model, sample, values)) < 1e-6:
        found["beta"] = "any more persistence would let distant forecasts run away"
    # arch's constraint takes the errors as symmetric.
    if max(x.persistence(params) for x in (model, GARCH(model.kind, "normal"))) > 1 - _MARGIN:
        found["beta"] = "shocks to the variance never fade, so distant forecasts grow without limit"
    return found


def curvature(
    model: GARCH, sample: Sample, values: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian, the outer product of the scores, and how far one standard error of the mean
    moves the gradient; by central differences.

    Only the entries of the parameters that are `moving` mean anything.
    """
    residuals = _residuals(sample)
    centre = rescaled(model, values, -sample.log_variance)

    def likelihood(shift: float) -> Daily:
        moved = residuals - shift / np.sqrt(len(residuals))
        daily = log_densities(model, moved)
        return lambda at: daily(at, moved)

    hessian, scores, mean_effect = differences(
        likelihood, centre, step_sizes(model, centre), moving
    )
    # The change of units is linear.
    origin, units = np.zeros(len(centre)), np.eye(len(centre))
    images = np.array([rescaled(model, x, -sample.log_variance) for x in (origin, *units)])
    jacobian = (images[1:] - images[0]) * moving
    scores = jacobian @ scores
    return jacobian @ hessian @ jacobian.T, scores @ scores.T, jacobian @ mean_effect


def step_sizes(model: GARCH, scaled: np.ndarray) -> np.ndarray:
    """The steps for `differences` at these scaled parameters."""
    return 1e-4 * np.maximum(np.abs(scaled), 0.01 if model.kind == "egarch" else 1e-3)


def differences(
    likelihood: Callable[[float], Daily], centre: np.ndarray, sizes: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian, the daily scores, and the gradient's slope in the argument of `likelihood`."""
    steps = np.diag(sizes * moving)

    def slopes(function: Daily, at: np.ndarray) -> np.ndarray:
        return np.array([function(at + x) - function(at - x) for x in steps]) / (2 * sizes[:, None])

    with np.errstate(invalid="ignore"):  # a step beyond a bound gives NaN, and no standard errors
        daily = likelihood(0)
        below, above = (slopes(likelihood(x), centre).sum(axis=1) for x in (-1, 1))
        hessian = slopes(lambda at: slopes(daily, at).sum(axis=1), centre)
        return hessian, slopes(daily, centre), (above - below) / 2


def log_densities(model: GARCH, like: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from scaled parameters, and residuals `like` these, to each one's log-density."""
    recursion = _recursion(model, like, len(like))

    def daily(at: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        variances = recursion(at, residuals)[:-1]
        errors = model.distribution(dict(zip(model.parameter_names, at, strict=True)))
        return errors.log_pdf(residuals / np.sqrt(variances)) - np.log(variances) / 2

    return daily


def limits(
    model: GARCH, sample: Sample
) -> tuple[list[tuple[float, float]], np.ndarray, np.ndarray]:
    """arch's bounds on the scaled parameters; and its A and b, for A x >= b on the first of
    them."""
    found = _arch_model(model, sample)
    residuals = _residuals(sample)
    bounds = [*found.volatility.bounds(residuals), *found.distribution.bounds(residuals)]
    return bounds, *found.volatility.constraints()


def _residuals(sample: Sample) -> np.ndarray:
    return (sample.returns[~np.isnan(sample.returns)] - sample.mean) / sample.scale


def rescaled(model: GARCH, values: np.ndarray, log_factor: float) -> np.ndarray:
    """The parameters of returns whose variance is exp(log_factor) times as large."""
    omega = values[0]
    beta = values[model.parameter_names.index("beta")]
    moved = (
        omega + (1 - beta) * log_factor if model.kind == "egarch" else omega * np.exp(log_factor)
    )
    return np.append(moved, values[1:])


def _process(model: GARCH) -> "VolatilityProcess":
    from arch import univariate  # which takes longer to import than an SV model takes to fit

    family = univariate.EGARCH if model.kind == "egarch" else univariate.GARCH
    return family(p=1, o=int(model.kind != "garch"), q=1)


def _arch_model(model: GARCH, sample: Sample) -> "ARCHModel":
    from arch import arch_model

    errors = DISTRIBUTIONS[model.errors].name_in_arch
    found = arch_model(_residuals(sample), mean="Zero", dist=errors, rescale=False)  # type: ignore[arg-type]
    found.volatility = _process(model)
    return found


def _recursion(
    model: GARCH, like: np.ndarray, fitted: int
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from scaled parameters, and residuals `like` these, to each day's variance and the
    next day's."""
    process = _process(model)
    start = process.backcast(like[:fitted])
    bounds = process.variance_bounds(np.append(like, 0.0))
    return lambda values, residuals: process.compute_variance(
        values[: process.num_params],
        np.append(residuals, 0.0),
        np.empty(len(bounds)),
        start,
        bounds,
    )
