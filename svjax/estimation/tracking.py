"""A filter's output at the estimates, as NumPy arrays in the user's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from svjax.estimation import garch, programs
from svjax.estimation.garch import Arch
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES
from svjax.forecasting.garch import GARCHOutlook
from svjax.forecasting.laws import ScaleMixture
from svjax.forecasting.outlook import Outlook, expected_volatility
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.refitted import RefittedOutlook
from svjax.forecasting.residuals import History, ResidualOutlook
from svjax.forecasting.stochastic import StateOutlook
from svjax.forecasting.tail_fit import FittedTail, fit_tail
from svjax.models.garch import GARCH
from svjax.models.univariate import SeriesModel, UnivariateModel

KINDS = ("smoothed", "filtered", "predicted")


@dataclass(frozen=True, eq=False)
class Track:
    """The log-variance over the T days of a sample, and beyond."""

    loglik: float
    moments: Mapping[str, tuple[np.ndarray, np.ndarray]]
    """For each of `KINDS`, the mean and the variance of h, each of shape (T,)."""
    outlook: StateOutlook | GARCHOutlook
    history: History
    sample: Sample
    fitted_days: int

    @cached_property
    def volatilities(self) -> np.ndarray:
        """Shape (T + 1,): each day's predicted volatility, and tomorrow's."""
        past = expected_volatility(*self.moments["predicted"])
        return np.append(past, np.sqrt(self.outlook.variances(1)))

    @cached_property
    def tail(self) -> FittedTail:
        """The distribution of the returns over their predicted volatility, on the fitted days."""
        days = slice(1, self.fitted_days)  # the first has only the filter's start for a prediction
        variance = np.median(self.moments["predicted"][1][: self.fitted_days])
        expected = ScaleMixture.lognormal(self.outlook.errors, -variance / 2, variance)
        return fit_tail(self.history.returns[days] / self.volatilities[days], expected)

    def predictive(self, rule: str) -> Predictive[float]:
        """The distribution of the returns after the sample, by one of `RULES`."""
        check_choice("rule", rule, RULES)
        outlook: Outlook = self.outlook
        if rule == "auto":
            outlook = RefittedOutlook(self.outlook, self.tail)
        elif rule == "residuals":
            outlook = ResidualOutlook(self.outlook, self.history)
        returns = self.sample.returns
        yardstick = Yardstick.of(returns, len(returns))
        yardstick = yardstick.after_jumps(self.history.returns, self.volatilities)
        return Predictive(outlook, self.sample.mean, yardstick)


def track(
    model: SeriesModel, method: Method | Arch, sample: Sample, values: np.ndarray, fitted_days: int
) -> Track:
    """Filter and smooth `sample` at `values`, which came from its first `fitted_days` days."""
    if isinstance(model, GARCH):
        return _track_garch(model, sample, values, fitted_days)
    assert isinstance(method, Method)
    return _track_states(model, method, sample, values, fitted_days)


def _track_states(
    model: UnivariateModel, method: Method, sample: Sample, values: np.ndarray, fitted_days: int
) -> Track:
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
        shift += math.log(_mean_square(residuals**2 / np.exp(mean + variance / 2)))

    params = space.named(scaled)
    outlook = StateOutlook(
        params["mu"] + shift,
        **dynamics._asdict(),
        mean=paths.tomorrow.mean,
        covariance=paths.tomorrow.variance,
        rho=model.rho(params),
        errors=model.distribution(params),
    )
    moments = {kind: getattr(paths, kind) for kind in KINDS}
    states = np.vstack([paths.states[:days], paths.tomorrow.mean])
    return Track(
        float(paths.loglik.sum()) + sample.log_jacobian,
        {k: (m.mean[:days] + shift, m.variance[:days]) for k, m in moments.items()},
        outlook,
        History(sample.returns - sample.mean, partial(outlook.predictions, states)),
        sample,
        fitted_days,
    )


def _mean_square(squares: np.ndarray) -> float:
    """The mean, in which one jump counts for no more than ten standard deviations."""
    level = np.inf
    for _ in range(8):
        level = np.nanmean(np.minimum(squares, 100 * level))
    return float(level)


def _track_garch(model: GARCH, sample: Sample, values: np.ndarray, fitted_days: int) -> Track:
    """Each day's variance is known the evening before, so later days add nothing to it."""
    returns, params = (
        sample.returns - sample.mean,
        dict(zip(model.parameter_names, values.tolist(), strict=True)),
    )
    h, seen = garch.log_variances(model, sample, values, fitted_days), ~np.isnan(returns)
    errors = (returns * np.exp(-h[:-1] / 2))[seen]
    outlook = GARCHOutlook(model, params, h[-1], errors, sample.log_variance)
    return Track(
        float((outlook.errors.log_pdf(errors) - h[:-1][seen] / 2).sum()),
        dict.fromkeys(KINDS, (h[:-1], np.zeros(len(returns)))),
        outlook,
        History(returns, partial(outlook.predictions, h)),
        sample,
        fitted_days,
    )
