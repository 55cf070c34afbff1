"""What a backtest keeps of each day, and the predictive distributions that follow from it."""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from svjax.bayes.univariate.draws import DrawsTrack, track_at
from svjax.data.archive import Content
from svjax.data.files import FilePath
from svjax.data.regression.table import Regressors
from svjax.data.screening import closed_days, still_closed
from svjax.estimation import storage
from svjax.estimation.methods.base import Method
from svjax.estimation.record import space_of
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import ModelTrack, PlainTrack, Track
from svjax.estimation.tracks.choice import track
from svjax.estimation.tracks.pool import PoolTrack
from svjax.estimation.tracks.regressed import RegressedTrack, plain_of
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.laws import Law, ScaleMixture, Tail
from svjax.forecasting.outlook import RecordedOutlook
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.pooled import pooled_law
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.residuals import Counted
from svjax.forecasting.tail_fit import FittedTail
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.distributions.skew_t import SkewT
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import Values
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, SeriesModel, UnivariateModel
from svjax.runtime.checkpoints import Checkpoint, Rows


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


def row_of(found: Track, plan: Plan, model: AnyModel) -> dict[str, np.ndarray]:
    """What is kept of one day's forecast."""
    row = _plain_row(plain_of(found), plan, model)
    if not isinstance(found, RegressedTrack):
        return row
    effects, days = found.effects, max(plan.horizons)
    logs = effects.log_scales(days)
    row["mean"] = found.sample.mean + effects.means(1)[0]
    row["log_variance"], row["variance"] = (
        row["log_variance"] + logs,
        row["variance"] * np.exp(logs),
    )
    row["residual_tails"] *= np.exp(logs[0] / 2)
    if "mixture" in row:
        row["mixture"][1] *= np.exp(logs[0] / 2)
    return row | {"sum_variance": row["variance"] @ effects.sum_weights(days)}


def _plain_row(found: PlainTrack, plan: Plan, model: AnyModel) -> dict[str, np.ndarray]:
    residuals, days = found.history.rescaled(1), max(plan.horizons)
    tails = [[residuals.tail(level, side) for level in plan.levels] for side in SIDES]
    row = {
        "mean": np.array(found.sample.mean),
        "variance": found.ahead("model").variances(days),
        "residual_tails": np.swapaxes(tails, 1, 2),
        "nobs": np.array(found.history.nobs),
    }
    if isinstance(found, ModelTrack):
        log_variance, spread = found.outlook.moments(days)
        tail = np.array(found.tail)
        return row | {"log_variance": log_variance, "spread": spread[0], "tail": tail}
    assert isinstance(found, PoolTrack) and isinstance(model, Pool)
    # Every day has as many components. The last stands in for any member that was left out.
    kept = found.outlook.components()
    places = np.minimum(np.arange(len(model.listed())), kept.shape[1] - 1)
    mixture = kept[:, places]
    mixture[0] /= np.bincount(places)[places]
    return row | {"log_variance": found.outlook.log_scales(days), "mixture": mixture}


@dataclass(frozen=True, eq=False)
class BacktestRecord:
    """The design of a backtest, and the rows of its days."""

    model: AnyModel
    method: Method | None
    fixed: Values
    plan: Plan
    returns: np.ndarray
    rows: Rows
    closed: np.ndarray
    """The positions of the days on which, in hindsight, the market was closed. None is scored."""
    about_data: tuple[str, ...]
    measure: np.ndarray | None = None
    regressors: Regressors | None = None
    sampling: Content | None = None
    """For a posterior: its draws, its seed, and its priors in words."""
    _predictives: dict[str, Predictive[np.ndarray]] = field(default_factory=dict, init=False)
    length: int | None = None
    """What the windows are padded to, if that saves compiling."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of each day's `values`."""
        return space_of(self.model, self.method).names + (
            self.regressors.names if self.regressors else ()
        )

    @cached_property
    def errors(self) -> ErrorDistribution:
        """Each day's distribution of the errors, in one model."""
        params = dict(zip(self.names, self.rows["values"].T, strict=True))
        if isinstance(self.model, SeriesModel):
            return self.model.distribution(params)
        return SkewT.of(params)

    def window(self, day: int) -> Sample:
        """The days that are fitted on the eve of `day`. A measure that is too short is left out."""
        returns, fitted = self.plan.window_before(self.returns, day)
        measure = None if self.measure is None else self.measure[day - fitted : day]
        if measure is not None and np.count_nonzero(~np.isnan(measure + returns)) < FEWEST_MEASURES:
            measure = np.full(fitted, np.nan)
        regressors = self._regressors(day - fitted, day)
        return Sample.of(returns, self.plan.demean, self._padded_length(), measure, regressors)

    def grown(self, window: Sample, day: int) -> Sample:
        """The last `window`, with the days from then until the eve of `day`."""
        returns = self.plan.window_before(self.returns, day)[0]
        measure = np.full(len(returns), np.nan)
        if self.measure is not None and window.measured_days:
            measure = self.measure[day - len(returns) : day]
        return window.with_days(returns, measure, self._regressors(day - len(returns), day))

    def seen(self, row: int) -> Sample:
        """All the days behind one forecast."""
        day = self.plan.window + row
        return self.grown(self.window(day - row % self.plan.refit_every), day)

    def checkpoint(self, path: FilePath | None) -> Checkpoint:
        """The file of this design and these data."""
        design = self.design() | {"returns": hashlib.sha256(self.returns.tobytes()).hexdigest()}
        if self.measure is not None:
            design["measure"] = hashlib.sha256(self.measure.tobytes()).hexdigest()
        if self.regressors is not None:
            design["regressors"] = self.regressors.fingerprint()
        # Format version 1 lacks the key, and kept all zeros. That matters only if there are halts.
        if design.pop("keep_zeros") is False and len(self.closed):
            design["closed days"] = len(self.closed)
        return Checkpoint(path, design, upgrade=self._with_tails)

    def design(self) -> Content:
        """All but the data that decides the rows."""
        return {
            "model": storage.model_content(self.model),
            "method": self.method and storage.method_content(self.method),
            "fixed": dict(self.fixed),
            **dataclasses.asdict(self.plan),
            **({"sampling": self.sampling} if self.sampling else {}),
        }

    def predictive(self, rule: str) -> Predictive[np.ndarray]:
        """Every day's distribution at once, as far as the rows tell it."""
        check_choice("rule", rule, RULES)
        if rule not in self._predictives:
            mean, variances = self.rows["mean"], self.rows["variance"]
            explained = mean * bool(self.regressors and self.regressors.means)
            sums = self.rows.get("sum_variance", variances.cumsum(axis=1))
            outlook = RecordedOutlook(self._law(rule), variances.T, sums.T, explained)
            self._predictives[rule] = Predictive(outlook, mean - explained, self._yardstick)
        return self._predictives[rule]

    def track(self, row: int) -> Track:
        """One day's filter, run again at that day's estimates."""
        seen = self.seen(row)
        if self.sampling:
            assert isinstance(self.model, UnivariateModel) and self.method is not None
            each = [
                track_at(self.model, self.method, seen, x, False) for x in self.rows["draws"][row]
            ]
            return DrawsTrack(seen, len(seen.returns), each)
        fitted = len(seen.returns) - row % self.plan.refit_every
        return track(self.model, self.method, seen, self.rows["values"][row], fitted)

    def _regressors(self, first: int, day: int) -> Regressors | None:
        """What enters the return of `day` is known on its eve. What enters later ones is not."""
        return self.regressors and self.regressors.between(first, day, in_advance=1).projected()

    def _padded_length(self) -> int:
        """One for all the windows, so that nothing is compiled twice."""
        if self.length is not None:
            return self.length
        plan, is_refiltered = self.plan, self.method is not None and not self.method.can_resume
        longest = plan.window + (is_refiltered or bool(self.sampling)) * (plan.refit_every - 1)
        return len(self.returns) if plan.expanding else min(longest, len(self.returns))

    def _with_tails(self, rows: Rows) -> Rows:
        """A checkpoint of format version 1 kept no fitted tails."""
        if not rows or "tail" in rows or "mixture" in rows or self.sampling:
            return rows
        kept, days = dataclasses.replace(self, rows=rows), len(rows["mean"])
        tracks = map(kept.track, range(0, days, self.plan.refit_every))
        tails = [each.tail for each in tracks if isinstance(each, ModelTrack)]
        return rows | {"tail": np.repeat(tails, self.plan.refit_every, axis=0)[:days]}

    def _law(self, rule: str) -> Law:
        rows = self.rows
        if self.sampling:
            check_posterior_rule(rule)
            return self._of_strata()
        residuals = _RecordedTails(self.plan.levels, rows["residual_tails"])
        if rule == "residuals":
            return Counted(residuals, rows["nobs"].min() - 1)
        if "mixture" in rows:
            return pooled_law(*rows["mixture"].swapaxes(0, 1))
        model = ScaleMixture.lognormal(self.errors, rows["log_variance"][:, 0], rows["spread"])
        if rule == "model":
            return model
        if "tail" not in rows:
            return _FirstAutomatic(model, residuals, rows["nobs"])
        return FittedTail(*rows["tail"].T).law(np.sqrt(rows["variance"][:, 0]))

    def _of_strata(self) -> Law:
        assert isinstance(self.model, UnivariateModel)
        mean, variance, *shapes = self.rows["strata"].swapaxes(0, 1)
        names = (each.name for each in DISTRIBUTIONS[self.model.errors].parameters)
        errors = self.model.distribution(dict(zip(names, shapes, strict=True)))
        return ScaleMixture.lognormal(errors, mean, variance).pooled(batch_axes=1)

    @cached_property
    def _yardstick(self) -> Yardstick:
        left, window = self.returns, self.plan.window
        if self.regressors is not None and self.regressors.means:
            first = self.regressors.effects(self.rows["values"][0, -len(self.regressors.terms) :])[
                0
            ]
            left = left - np.append(first[:window], self.rows["mean"])
        return Yardstick.of(left, np.arange(window, len(left)))


def check_posterior_rule(rule: str) -> None:
    """Raise unless a posterior has this rule."""
    if rule == "residuals":
        raise InputError("A posterior's risk comes from the model. Use rule='model', or a fit.")


@dataclass(frozen=True, eq=False)
class _FirstAutomatic(Law):
    """The rule "auto" of a backtest in format version 1, which kept no fitted tail.

    From 1,000 returns on it is the residuals' tail, or the model's if that is the more extreme
    and under ten residuals lie in it.
    """

    model: Law
    residuals: Law
    count: np.ndarray

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        return (self.model if self.count.max() < 1000 else self.residuals).beyond(level, side)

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
