"""The GARCH rivals, estimated by the arch package."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from svjax.estimation.sample import Sample
from svjax.exceptions import check_choice
from svjax.models.distributions import DISTRIBUTIONS, ErrorDistribution
from svjax.studies.backtesting.forecaster import FAILED, OK, RETRIED, Forecast, Forecaster

KINDS = {"garch": "GARCH", "gjr": "GJR-GARCH", "egarch": "EGARCH"}
_LARGEST_SHOCK = 20.0
_LARGEST_LOG_VARIANCE = 14.0


@dataclass(frozen=True)
class GARCH:
    """A GARCH(1,1) model for `backtest` and `compare`. Its parameters are named as in arch.

    Args:
        kind: "garch", "gjr" or "egarch". The last two have leverage.
        errors: "normal", "t" or "ged".
    """

    kind: str = "garch"
    errors: str = "t"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        check_choice("errors", self.errors, ("normal", "t", "ged"))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's parameters."""
        leverage, tail = ("gamma",) * (self.kind != "garch"), ("nu",) * (self.errors != "normal")
        return ("omega", "alpha", *leverage, "beta", *tail)

    def describe(self) -> str:
        """The model in a few words."""
        return f"{KINDS[self.kind]}(1,1), {self.errors} errors"

    def distribution(self, params: Any) -> ErrorDistribution:
        """The distribution of the errors."""
        return DISTRIBUTIONS[self.errors](*(params[n] for n in self.parameter_names if n == "nu"))


@dataclass
class RollingGARCH(Forecaster):
    """It works on returns scaled to unit size, and passes over missing days."""

    model: GARCH
    demean: bool
    _scaled: np.ndarray | None = field(default=None, init=False)

    def refit(self, window: np.ndarray) -> int:
        from arch import arch_model

        sample, kind = Sample.of(window, self.demean), self.model.kind
        self.mean, self._scale = sample.mean, sample.scale
        options: dict[str, Any] = {"mean": "zero", "dist": self.model.errors, "rescale": False}
        options |= {"vol": "egarch" if kind == "egarch" else "garch", "o": int(kind != "garch")}
        rival = arch_model(self._residuals(window), **options)
        self._process, status = rival.volatility, OK
        for start in [None] if self._scaled is None else [self._scaled, None]:
            with warnings.catch_warnings(action="ignore"):
                found = rival.fit(disp="off", starting_values=start, show_warning=False)
            # arch's optimiser can report success far below a constant variance.
            if found.convergence_flag == 0 and found.loglikelihood > -1.43 * found.nobs:
                self._scaled = found.params.to_numpy()
                break
            status = RETRIED
        else:
            status = FAILED
            self._scaled = found.params.to_numpy() if self._scaled is None else self._scaled
        self.values = self._scaled.copy()
        if kind == "egarch":
            self.values[0] += (1 - self.values[3]) * sample.log_variance
        else:
            self.values[0] *= self._scale**2
        return status

    def forecast(self, returns: np.ndarray, horizon: int) -> Forecast:
        assert self._scaled is not None
        process, residuals = self._process, np.append(self._residuals(returns), 0.0)
        variances = process.compute_variance(
            self._scaled[: process.num_params],
            residuals,
            np.empty_like(residuals),
            process.backcast(residuals),
            process.variance_bounds(residuals),
        )
        p = {"gamma": 0.0} | dict(zip(self.model.parameter_names, self._scaled, strict=True))
        if self.model.kind == "egarch":
            logs, ahead = _egarch_path(p, residuals[:-1], variances, horizon)
        else:
            ahead = np.full(horizon, variances[-1])
            for day in range(1, horizon):
                ahead[day] = p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * ahead[day - 1]
            logs = np.log(ahead)
        shift, past = 2 * math.log(self._scale), np.zeros(len(returns))
        past[~np.isnan(returns)] = np.log(variances[:-1]) + shift
        return Forecast(logs + shift, ahead * self._scale**2, 0.0, past)

    def _residuals(self, returns: np.ndarray) -> np.ndarray:
        return (returns[~np.isnan(returns)] - self.mean) / self._scale


def _egarch_path(
    p: dict[str, float], residuals: np.ndarray, variances: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The means of h and exp(h) over the window's own shocks: with t errors exp(h) has none."""
    # With a negative alpha the filter can collapse, and its shocks then mean nothing.
    shocks = np.clip(residuals / np.sqrt(variances[:-1]), -_LARGEST_SHOCK, _LARGEST_SHOCK)
    news = p["omega"] + p["alpha"] * (np.abs(shocks) - math.sqrt(2 / math.pi)) + p["gamma"] * shocks
    decays = p["beta"] ** np.arange(horizon)
    start, effects = decays * np.log(variances[-1]), decays[:-1, None] * news
    logs = start + np.append(0, effects.mean(axis=1).cumsum())
    growth = np.append(0, (special.logsumexp(effects, axis=1) - math.log(len(news))).cumsum())
    return logs, np.exp(np.clip(start + growth, -_LARGEST_LOG_VARIANCE, _LARGEST_LOG_VARIANCE))
