"""What a backtest keeps of each day, and the predictive distributions that follow from it."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from svjax.data.archive import Content
from svjax.estimation import storage
from svjax.estimation.garch import Arch
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.estimation.tracking import Track, track
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.laws import Law, ScaleMixture, Tail
from svjax.forecasting.outlook import Day, Outlook
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.rules import Counted, ResidualsIfMany
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.parameters import Values
from svjax.models.univariate import SeriesModel
from svjax.runtime.checkpoints import Rows


@dataclass(frozen=True)
class Plan:
    """The windows of a backtest, and what it keeps of each."""

    window: int
    expanding: bool
    refit_every: int
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    demean: bool

    def first_day(self, day: int) -> int:
        """Where the window that ends before `day` starts."""
        return 0 if self.expanding else day - self.window

    def describe(self) -> str:
        """The windows in a few words."""
        kind = "expanding from" if self.expanding else "rolling,"
        every = "day" if self.refit_every == 1 else f"{self.refit_every:,} days"
        return f"{kind} {self.window:,} days, refitted every {every}"


def row_of(found: Track, plan: Plan) -> dict[str, np.ndarray]:
    """What is kept of one day's forecast."""
    log_variance, spread = found.outlook.moments(max(plan.horizons))
    residuals = found.history.rescaled(1)
    tails = [[residuals.tail(level, side) for level in plan.levels] for side in SIDES]
    return {
        "mean": np.array(found.mean),
        "log_variance": log_variance,
        "variance": found.outlook.variances(max(plan.horizons)),
        "spread": spread[0],
        "residual_tails": np.swapaxes(tails, 1, 2),
        "nobs": np.array(found.history.nobs),
    }


@dataclass(frozen=True, eq=False)
class BacktestRecord:
    """The design of a backtest, and the rows of its days."""

    model: SeriesModel
    method: Method | None
    fixed: Values
    plan: Plan
    rows: Rows
    _predictives: dict[str, Predictive[np.ndarray]] = field(default_factory=dict, init=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of each day's `values`."""
        if self.method is None:
            return self.model.parameter_names
        return self.method.space(self.model).names  # type: ignore[arg-type]

    @cached_property
    def errors(self) -> ErrorDistribution:
        """Each day's distribution of the errors."""
        return self.model.distribution(dict(zip(self.names, self.rows["values"].T, strict=True)))

    def design(self) -> Content:
        """All but the data that decides the rows."""
        return {
            "model": storage.model_content(self.model),
            "method": self.method and storage.method_content(self.method),
            "fixed": dict(self.fixed),
            **dataclasses.asdict(self.plan),
        }

    def predictive(self, rule: str) -> Predictive[np.ndarray]:
        """Every day's distribution at once, as far as the rows tell it."""
        check_choice("rule", rule, RULES)
        if rule not in self._predictives:
            outlook = _Recorded(self._law(rule), self.rows["variance"].T)
            self._predictives[rule] = Predictive(outlook, self.rows["mean"])
        return self._predictives[rule]

    def track(self, returns: np.ndarray, row: int) -> Track:
        """One day's filter, run again at that day's estimates."""
        day = self.plan.window + row
        fitted_on = day - row % self.plan.refit_every
        first = self.plan.first_day(fitted_on)
        window = Sample.of(returns[first:fitted_on], self.plan.demean)
        sample = dataclasses.replace(window, returns=returns[first:day])
        values = self.rows["values"][row]
        return track(self.model, self.method or Arch(), sample, values, fitted_on - first)

    def _law(self, rule: str) -> Law:
        rows = self.rows
        model = ScaleMixture.lognormal(self.errors, rows["log_variance"][:, 0], rows["spread"])
        residuals = _RecordedTails(self.plan.levels, rows["residual_tails"])
        if rule == "residuals":
            return Counted(residuals, rows["nobs"].min() - 1)
        return model if rule == "model" else ResidualsIfMany(model, residuals, rows["nobs"])


@dataclass(frozen=True, eq=False)
class _RecordedTails(Law):
    levels: tuple[float, ...]
    tails: np.ndarray
    """Shape (days, sides, 2, levels)."""

    def tail(self, level: float, side: str) -> Tail:
        if level not in self.levels:
            raise InputError(
                f"This backtest kept no residual quantile at {level}. Add it to levels=, or use "
                "rule='model'."
            )
        return Tail(*self.tails[:, SIDES.index(side), :, self.levels.index(level)].T)


@dataclass(frozen=True, eq=False)
class _Recorded(Outlook):
    one_day: Law
    kept_variances: np.ndarray

    def variances(self, horizon: int) -> np.ndarray:
        if horizon > len(self.kept_variances):
            raise InputError(f"This backtest stops short of {horizon} days. Add it to horizons=.")
        return self.kept_variances[:horizon]

    def law(self, horizon: int, seed: int) -> Law:
        return self.one_day if horizon == 1 else super().law(horizon, seed)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        raise InputError("Paths start from one day. Use predictive_distribution(day).")
