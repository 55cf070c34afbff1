"""What a backtest keeps of each day, and the predictive distributions that follow from it."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from svjax.data.archive import Content
from svjax.data.screening import closed_days, still_closed
from svjax.estimation import storage
from svjax.estimation.garch import Arch
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.estimation.tracking import Track, track
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.laws import Law, ScaleMixture, Tail
from svjax.forecasting.outlook import Day, Outlook
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.residuals import Counted
from svjax.forecasting.tail_fit import FittedTail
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
    keep_zeros: bool = False

    def first_day(self, day: int) -> int:
        """Where the window that ends before `day` starts."""
        return 0 if self.expanding else day - self.window

    def window_before(self, returns: np.ndarray, day: int) -> tuple[np.ndarray, int]:
        """The returns behind the forecast of `day`, and how many of them were fitted.

        Days on which the market was closed are NaN, as far as that was known on the eve.
        """
        fitted_on = day - (day - self.window) % self.refit_every
        first = self.first_day(fitted_on)
        past, fitted = returns[first:day], fitted_on - first
        if self.keep_zeros:
            return past, fitted
        closed = closed_days(past[:fitted])
        closed = still_closed(closed, past) if day > fitted_on else closed
        return np.where(closed, np.nan, past), fitted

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
        "mean": np.array(found.sample.mean),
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
    returns: np.ndarray
    rows: Rows
    closed: np.ndarray
    """The positions of the days on which, in hindsight, the market was closed. None is scored."""
    about_data: tuple[str, ...]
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
            self._predictives[rule] = Predictive(outlook, self.rows["mean"], self._yardstick)
        return self._predictives[rule]

    def track(self, row: int) -> Track:
        """One day's filter, run again at that day's estimates."""
        day = self.plan.window + row
        past, fitted = self.plan.window_before(self.returns, day)
        window = self.plan.window_before(self.returns, day - row % self.plan.refit_every)[0]
        sample = dataclasses.replace(Sample.of(window, self.plan.demean), returns=past)
        values = self.rows["values"][row]
        return track(self.model, self.method or Arch(), sample, values, fitted)

    def _law(self, rule: str) -> Law:
        rows = self.rows
        model = ScaleMixture.lognormal(self.errors, rows["log_variance"][:, 0], rows["spread"])
        residuals = _RecordedTails(self.plan.levels, rows["residual_tails"])
        if rule == "residuals":
            return Counted(residuals, rows["nobs"].min() - 1)
        if rule == "model":
            return model
        if "tail" not in rows:
            return _FirstAutomatic(model, residuals, rows["nobs"])
        return FittedTail(*rows["tail"].T).law(np.sqrt(rows["variance"][:, 0]))

    @cached_property
    def _yardstick(self) -> Yardstick:
        return Yardstick.of(self.returns, np.arange(self.plan.window, len(self.returns)))


@dataclass(frozen=True, eq=False)
class _FirstAutomatic(Law):
    """The rule "auto" of a backtest in format version 1, which kept no fitted tail.

    From 1,000 returns on it is the residuals' tail, or the model's if that is the more extreme
    and under ten residuals lie in it.
    """

    model: Law
    residuals: Law
    count: np.ndarray

    def tail(self, level: float, side: str) -> Tail:
        if self.count.max() < 1000:
            return self.model.tail(level, side)
        ours, theirs = (np.array(law.tail(level, side)) for law in (self.model, self.residuals))
        reaches = (self.count * level >= 10) | (np.abs(theirs) > np.abs(ours))
        return Tail(*np.where((self.count >= 1000) & reaches, theirs, ours))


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
