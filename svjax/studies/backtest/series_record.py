"""What a backtest keeps of each day, and the predictive distributions that follow from it."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from svjax.bayes.series.draws import PosteriorFilterResult, filter_at
from svjax.data.files import FilePath
from svjax.data.regression.table import Regressors
from svjax.estimation.families.base import SeriesFamily
from svjax.estimation.families.filtering import FilterResult
from svjax.estimation.families.regression import with_regressors
from svjax.estimation.families.storage import method_content, model_content
from svjax.estimation.families.sv.family import SVFamily
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture, Tail
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.pooled import pooled_distribution
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import RecordedProcess
from svjax.forecasting.residuals import ResidualDistribution
from svjax.forecasting.tail_fit import FittedTail
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.error_choice import error_family
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import Values
from svjax.models.sv_model import as_sv_model
from svjax.runtime.checkpoints import Checkpoint, Rows
from svjax.studies.backtest.result import BacktestRecord


@dataclass(frozen=True, eq=False)
class SeriesBacktestRecord(BacktestRecord):
    """The design and the rows of a backtest of one series."""

    family: SeriesFamily
    fixed: Values
    returns: np.ndarray
    closed: np.ndarray
    """The positions of the days on which, in hindsight, the market was closed. None is scored."""
    measure: np.ndarray | None = None
    regressors: Regressors | None = None
    covariates: Regressors | None = None
    """The regressors that a user's model reads itself."""
    sampling: Mapping[str, object] | None = None
    """For a posterior: its draws, its seed, and its priors in words."""
    _predictives: dict[str, Predictive[np.ndarray]] = field(default_factory=dict, init=False)
    length: int | None = None
    """What the windows are padded to, if that saves compiling."""

    @cached_property
    def regression(self) -> SeriesFamily:
        """The family with its regressors, if it has any."""
        return with_regressors(self.family, self.regressors)

    @property
    def sv_family(self) -> SVFamily:
        """The SV family behind a rolling posterior."""
        return cast("SVFamily", self.family)

    @property
    def method(self) -> Method | None:
        """The one that the user chose, in a family that offers a choice."""
        return self.sv_family.method if self.family.offers_methods else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of each day's `values`."""
        return self.regression.space.names

    @cached_property
    def errors(self) -> StandardisedErrors:
        """Each day's distribution of the errors, in one model."""
        params = dict(zip(self.names, self.rows["values"].T, strict=True))
        return self.family.model.distribution(params)

    def window(self, day: int) -> Sample:
        """The days that are fitted on the eve of `day`. A measure that is too short is left out."""
        returns, fitted = self.schedule.window_before(self.returns, day)
        measure = None if self.measure is None else self.measure[day - fitted : day]
        if measure is not None and np.count_nonzero(~np.isnan(measure + returns)) < FEWEST_MEASURES:
            measure = np.full(fitted, np.nan)
        tables = self._regressors(day - fitted, day)
        return Sample.of(returns, self.schedule.demean, self._padded_length(), measure, *tables)

    def grown(self, window: Sample, day: int) -> Sample:
        """The last `window`, with the days from then until the eve of `day`."""
        returns = self.schedule.window_before(self.returns, day)[0]
        measure = np.full(len(returns), np.nan)
        if self.measure is not None and window.measured_days:
            measure = self.measure[day - len(returns) : day]
        return window.with_days(returns, measure, *self._regressors(day - len(returns), day))

    def seen(self, row: int) -> Sample:
        """All the days behind one forecast."""
        day = self.schedule.window + row
        return self.grown(self.window(day - row % self.schedule.refit_every), day)

    def checkpoint(self, path: FilePath | None) -> Checkpoint:
        """The file of this design and these data."""
        design = self.design() | {"returns": hashlib.sha256(self.returns.tobytes()).hexdigest()}
        design |= self.family.search.fingerprint()
        if self.measure is not None:
            design["measure"] = hashlib.sha256(self.measure.tobytes()).hexdigest()
        if self.regressors is not None:
            design["regressors"] = self.regressors.fingerprint()
        if self.covariates is not None:
            design["covariates"] = self.covariates.fingerprint()
        # Format version 1 lacks the key, and kept all zeros. That matters only if there are halts.
        if design.pop("keep_zeros") is False and len(self.closed):
            design["closed days"] = len(self.closed)
        return Checkpoint(path, design, upgrade=self._with_tails)

    def design(self) -> dict[str, object]:
        return {
            "model": model_content(self.family.model),
            "method": self.method and method_content(self.method),
            "fixed": dict(self.fixed),
            **dataclasses.asdict(self.schedule),
            **({"sampling": self.sampling} if self.sampling else {}),
        }

    def predictive(self, rule: str) -> Predictive[np.ndarray]:
        """Every day's distribution at once, as far as the rows tell it."""
        check_choice("rule", rule, RULES)
        if rule not in self._predictives:
            mean, variances = self.rows["mean"], self.rows["variance"]
            explained = mean if self.regressors and self.regressors.means else np.zeros_like(mean)
            sums = self.rows.get("sum_variance", variances.cumsum(axis=1))
            process = RecordedProcess(self._distribution(rule), variances.T, sums.T, explained)
            self._predictives[rule] = Predictive(process, mean - explained, self._plausibility)
        return self._predictives[rule]

    def filtered(self, row: int) -> FilterResult:
        """One day's filter, run again at that day's estimates."""
        seen = self.seen(row)
        if self.sampling:
            each = [filter_at(self.sv_family, seen, x, False) for x in self.rows["draws"][row]]
            return PosteriorFilterResult(seen, len(seen.returns), each)
        fitted = len(seen.returns) - row % self.schedule.refit_every
        return self.regression.filter(seen, self.rows["values"][row], fitted)

    def _regressors(self, first: int, day: int) -> list[Regressors | None]:
        """What enters the return of `day` is known on its eve. What enters later ones is not."""
        tables = self.regressors, self.covariates
        return [x and x.between(first, day, in_advance=1).projected() for x in tables]

    def _padded_length(self) -> int:
        """One for all the windows, so that nothing is compiled twice."""
        if self.length is not None:
            return self.length
        schedule = self.schedule
        longest = schedule.window
        if (
            self.sampling or not self.family.can_resume
        ):  # the days up to the next fit are filtered too
            longest += schedule.refit_every - 1
        return len(self.returns) if schedule.expanding else min(longest, len(self.returns))

    def _with_tails(self, rows: Rows) -> Rows:
        """A checkpoint of format version 1 kept no fitted tails."""
        if not rows or "tail" in rows or "mixture" in rows or self.sampling:
            return rows
        kept = dataclasses.replace(self, rows=rows)
        days = len(rows["mean"])
        filter_results = map(kept.filtered, range(0, days, self.schedule.refit_every))
        tails = [model.tail for each in filter_results for model in each.plain.models]
        return rows | {"tail": np.repeat(tails, self.schedule.refit_every, axis=0)[:days]}

    def _distribution(self, rule: str) -> ForecastDistribution:
        rows = self.rows
        if self.sampling:
            check_posterior_rule(rule)
            return self._of_strata()
        residuals = _RecordedTails(self.schedule.levels, rows["residual_tails"])
        if rule == "residuals":
            return ResidualDistribution(residuals, rows["nobs"].min() - 1)
        if "mixture" in rows:
            return pooled_distribution(*rows["mixture"].swapaxes(0, 1))
        if rule == "model" or "tail" not in rows:
            model = self.family.recorded_distribution(rows, self.covariates)
            return model if rule == "model" else _FirstAutomatic(model, residuals, rows["nobs"])
        return FittedTail(*rows["tail"].T).distribution(np.sqrt(rows["variance"][:, 0]))

    def _of_strata(self) -> ForecastDistribution:
        model = as_sv_model(self.family.model)
        mean, variance, *shapes = self.rows["strata"].swapaxes(0, 1)
        names = (each.name for each in error_family(model.errors).parameters)
        errors = model.distribution(dict(zip(names, shapes, strict=True)))
        return ScaleMixture.lognormal(errors, mean, variance).pooled(batch_axes=1)

    @cached_property
    def _plausibility(self) -> PlausibilityCheck:
        left, window = self.returns, self.schedule.window
        if self.regressors is not None and self.regressors.means:
            first = self.regressors.effects(self.rows["values"][0, -len(self.regressors.terms) :])[
                0
            ]
            left = left - np.append(first[:window], self.rows["mean"])
        return PlausibilityCheck.of(left, np.arange(window, len(left)))


def check_posterior_rule(rule: str) -> None:
    """Raise unless a posterior has this rule."""
    if rule == "residuals":
        raise InputError("A posterior's risk comes from the model. Use rule='model', or a fit.")


@dataclass(frozen=True, eq=False)
class _FirstAutomatic(ForecastDistribution):
    """The rule "auto" of a backtest in format version 1, which kept no fitted tail.

    From 1,000 returns on it is the residuals' tail, or the model's if that is the more extreme
    and under ten residuals lie in it.
    """

    model: ForecastDistribution
    residuals: ForecastDistribution
    count: np.ndarray

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        return (self.model if self.count.max() < 1000 else self.residuals).beyond(level, side)

    def tail(self, level: float, side: str) -> Tail:
        if self.count.max() < 1000:
            return self.model.tail(level, side)
        ours, theirs = (
            np.array(distribution.tail(level, side))
            for distribution in (self.model, self.residuals)
        )
        reaches = (self.count * level >= 10) | (np.abs(theirs) > np.abs(ours))
        return Tail(*np.where((self.count >= 1000) & reaches, theirs, ours))


@dataclass(frozen=True, eq=False)
class _RecordedTails(ForecastDistribution):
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
