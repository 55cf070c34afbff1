"""A filter's output at the estimates, as NumPy arrays in the user's units."""

import math
from dataclasses import dataclass

import numpy as np

from svjax.estimation import programs
from svjax.estimation.methods import Method
from svjax.estimation.outlook import Outlook
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.models.univariate import UnivariateModel

KINDS = ("smoothed", "filtered", "predicted")


@dataclass(frozen=True, eq=False)
class Track:
    """The log-variance over the T days of a sample, and beyond."""

    loglik: float
    moments: dict[str, tuple[np.ndarray, np.ndarray]]
    """For each of `KINDS`, the mean and the variance of h, each of shape (T,)."""
    states: np.ndarray
    """Shape (T + 1, n): each day's predicted state, tomorrow's included."""
    outlook: Outlook

    def predictions(self, horizon: int) -> np.ndarray:
        """Shape (T + 1, horizon): row t predicts h from day t on, given the days before t."""
        return self.outlook.level + self.states @ self.outlook.loadings(horizon).T


def track(
    model: UnivariateModel, method: Method, sample: Sample, values: np.ndarray, fitted_days: int
) -> Track:
    """Filter and smooth `sample` at `values`, which came from its first `fitted_days` days."""
    space, days = method.space(model), len(sample.returns)
    scaled = values - sample.offsets(space)
    paths, dynamics = programs.paths(model, method, sample.observations, scaled, np.array(days))
    if not all(np.isfinite(x).all() for x in (paths.tomorrow.mean, paths.smoothed.mean[:days])):
        raise InputError(
            "The filter overflowed: these parameters are far from anything that fits the returns. "
            "Check that mu is in the units of the returns (about -9 for daily decimals, 0 for "
            "percent), and that the returns have no error such as a misplaced decimal point."
        )

    shift = sample.log_variance
    if not method.has_true_level:
        # Set the level so that the standardised residuals have a mean square of 1.
        mean, variance = (x[:fitted_days] for x in paths.predicted)
        residuals = (sample.returns[:fitted_days] - sample.mean) / sample.scale
        shift += math.log(np.nanmean(residuals**2 / np.exp(mean + variance / 2)))

    params = space.named(scaled)
    outlook = Outlook(
        params["mu"] + shift,
        **dynamics._asdict(),
        mean=paths.tomorrow.mean,
        covariance=paths.tomorrow.variance,
        rho=model.rho(params),
        errors=model.distribution(params),
    )
    moments = {kind: getattr(paths, kind) for kind in KINDS}
    return Track(
        loglik=float(paths.loglik.sum()) + sample.log_jacobian,
        moments={k: (m.mean[:days] + shift, m.variance[:days]) for k, m in moments.items()},
        states=np.vstack([paths.states[:days], paths.tomorrow.mean]),
        outlook=outlook,
    )
