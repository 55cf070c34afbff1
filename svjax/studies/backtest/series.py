"""The backtest of one series."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from svjax.data.regression import MEAN
from svjax.data.regression.checks import check_columns, look_ahead_warnings
from svjax.data.returns import ReturnsLike, describe_label
from svjax.estimation.families import short_names
from svjax.estimation.families.base import Refitter
from svjax.estimation.families.filtering import FilterResult, fit_tails_together
from svjax.estimation.families.lookup import family_class, named_model, series_family
from svjax.estimation.families.regression import with_regressors
from svjax.estimation.families.sv.rolling import WINDOWS_AT_ONCE
from svjax.estimation.methods import DEFAULT_METHOD
from svjax.estimation.methods.base import Method
from svjax.estimation.optimize.options import Search
from svjax.estimation.sample import Sample, read_series
from svjax.exceptions import InputError, check_choice, check_seed
from svjax.forecasting import RULES
from svjax.limits import check_size
from svjax.models import GARCH_KINDS
from svjax.models.base import Model
from svjax.models.parameters import Values
from svjax.models.sv_model import as_sv_model
from svjax.runtime.checkpoints import Rows
from svjax.runtime.precision import double_precision
from svjax.studies.backtest import POSTERIOR
from svjax.studies.backtest.comparison import Comparison
from svjax.studies.backtest.design import BacktestDesign, Job, ModelWithMethod
from svjax.studies.backtest.options import BacktestOptions
from svjax.studies.backtest.schedule import checked_window, make_schedule
from svjax.studies.backtest.series_record import SeriesBacktestRecord, check_posterior_rule
from svjax.studies.backtest.series_result import Backtest, wrap_backtest

_DAYS_PER_RUN = 125
_POSTERIOR_GROWTH = 125
"""A posterior's window moves on each time that it has grown by one part in this many."""
_CHAINS, _DRAWS = 4, 1000


@dataclass(frozen=True, eq=False)
class SeriesDesign(BacktestDesign[Backtest]):
    """One series, with any measure and regressors."""

    sample: Sample
    """Of all the days. Each window has a mean and a scale of its own."""
    length: int | None = None
    """What the windows are padded to, if that saves compiling."""

    comparison: ClassVar = Comparison
    refit_in_comparisons: ClassVar = 20

    @classmethod
    def of(cls, returns: ReturnsLike, window: int | None, options: BacktestOptions) -> Self:
        if options["weights"] is not None:
            raise InputError("weights= needs a panel and a FactorSV. Leave it out.")
        series, sample = read_series(returns, options)
        is_posterior = options["method"] == POSTERIOR
        if not is_posterior and (options["draws"] is not None or options["priors"] is not None):
            raise InputError(f"draws= and priors= need method={POSTERIOR!r}.")
        window = checked_window(window, len(series))
        usual_refit = max(window // _POSTERIOR_GROWTH, 1) if is_posterior else 1
        return cls(series, make_schedule(series, window, usual_refit, options), sample)

    @classmethod
    def entry(cls, given: object) -> tuple[str, ModelWithMethod]:
        if isinstance(given, str):
            name, _, chosen = given.partition(":")
            check_choice("A model's name", name, short_names())
            return given, (named_model(name), chosen or None)
        model, method = given if isinstance(given, tuple) else (given, None)
        name = POSTERIOR
        if method != POSTERIOR:
            family = series_family(model, method)
            name = family.method.name if family.offers_methods else DEFAULT_METHOD
        return model.label() + ("" if name == DEFAULT_METHOD else f", {name}"), (model, method)

    @classmethod
    def rivals(
        cls, asked: Sequence[str] | None, models: list[Model], has_measure: bool
    ) -> list[str]:
        if asked is not None:
            for name in asked:
                check_choice("Each rival", name, short_names(rivals_only=True))
            return list(asked)
        usual = list(GARCH_KINDS)
        if has_measure or any(family_class(model).result == "pool" for model in models):
            usual.append("gjr-skew-t")
        if has_measure:
            usual.append("har")
        return usual

    @property
    def scored_days(self) -> int:
        return self.returns.iloc[self.schedule.window :].count()

    def job(self, model: Model, options: BacktestOptions) -> Job[Backtest]:
        check_choice("rule", options["rule"], RULES)
        is_posterior = options["method"] == POSTERIOR
        if is_posterior:
            if not model.is_scale_free:
                raise InputError(
                    "A backtest cannot follow the posterior of a CustomSV. Leave out method=, to "
                    "refit it by maximum likelihood."
                )
            as_sv_model(model)
            check_posterior_rule(options["rule"])
        search = Search.of(options)
        if is_posterior and not search.is_default:
            raise InputError(
                "A posterior takes no optimizer=, max_steps= or tolerance=. Leave it out."
            )
        method = None if is_posterior else options["method"]
        record = self._record(model, method, search, options["fixed"])
        every = self.schedule.refit_every
        if is_posterior:  # it spreads the draws over the cores, and not the days
            record, work = _rolling_posterior(record, options)
            chunk, is_parallel = every, False
        else:
            work = _rolling_fits(record)
            chunk = math.ceil(_DAYS_PER_RUN / every) * every
            is_parallel = record.family.is_compiled

        def result(rows: Rows) -> Backtest:
            finished = dataclasses.replace(record, rows=rows, family=record.family.after_search())
            return wrap_backtest(self.returns, options["rule"], finished)

        return Job(work, chunk, record.checkpoint(options["checkpoint"]), is_parallel, result)

    def _record(
        self, model: Model, method: str | Method | None, search: Search, fixed: Values | None
    ) -> SeriesBacktestRecord:
        """The record without its rows."""
        schedule = self.schedule
        sample = self.sample
        returns = self.returns.to_numpy()
        has_measure = sample.measure is not None
        family = series_family(model.given(has_measure), method).searching(search)
        regressors = None if family.ignores_regressors else sample.regressors
        held = with_regressors(family, regressors).space.some(fixed)
        family, warnings = family.for_windows(schedule.window, has_measure, held)
        if regressors is not None:
            warnings += look_ahead_warnings(regressors, returns, MEAN)
            for day in range(schedule.window, len(returns), schedule.refit_every):
                first = schedule.first_day(day)
                where = f" in the window before {describe_label(self.returns.index[day])}"
                check_columns(regressors.between(first, day), returns[first:day], where)
        return SeriesBacktestRecord(
            schedule=schedule,
            rows={},
            about_data=(*sample.warnings, *warnings),
            family=family,
            fixed=held,
            returns=returns,
            closed=sample.closed_days(self.returns),
            measure=sample.measure if family.model.uses_measure else None,
            regressors=regressors,
            covariates=sample.covariates if model.reads_regressors else None,
            length=self.length,
        )


def _rolling_fits(record: SeriesBacktestRecord) -> Callable[[int, int], Iterator[Rows]]:
    schedule, family = record.schedule, record.regression
    like = record.window(schedule.window)
    start_run = partial(family.rolling, like, record.fixed, schedule.refit_every)
    start_run().compile_for_groups(like)
    # Fits that take milliseconds share the work on their tails.
    group_size = WINDOWS_AT_ONCE if record.family.offers_methods and record.family.can_resume else 1

    def refitted(refitter: Refitter, days: range) -> Iterator[tuple[Rows, FilterResult]]:
        windows = [record.window(day) for day in days]
        for window, refit in zip(windows, refitter.refit_group(windows), strict=True):
            filtered = refit.filtered or family.filter(window, refit.values, len(window.returns))
            yield {"status": np.array(refit.status), "values": refit.values}, filtered

    def work(start: int, stop: int) -> Iterator[Rows]:
        refitter, end = start_run(), schedule.window + stop
        refits = range(schedule.window + start, end, schedule.refit_every)
        for group in (refits[i : i + group_size] for i in range(0, len(refits), group_size)):
            fits = list(refitted(refitter, group))
            fit_tails_together(filtered.plain for _, filtered in fits)
            for first, (estimates, filtered) in zip(group, fits, strict=True):
                window = filtered.sample
                for day in range(first, min(first + schedule.refit_every, end)):
                    if day > first:
                        filtered = filtered.extended(record.grown(window, day))
                    row = filtered.forecast_row(schedule.levels, max(schedule.horizons)) | estimates
                    yield {name: np.array([value]) for name, value in row.items()}

    return work


def _rolling_posterior(
    record: SeriesBacktestRecord, options: BacktestOptions
) -> tuple[SeriesBacktestRecord, Callable[[int, int], Iterator[Rows]]]:
    # The samplers take seconds to import.
    from svjax.bayes.samplers.target import Settings
    from svjax.bayes.series.priors import described, regression_prior
    from svjax.studies.backtest.rolling_posterior import RollingPosterior

    draws = _DRAWS if options["draws"] is None else options["draws"]
    seed, priors, window = options["seed"], options["priors"], record.schedule.window
    check_size("draws", draws, "draws", minimum=100)
    check_seed(seed)
    family = record.sv_family
    with double_precision():
        prior = regression_prior(
            family.model, family.method, record.window(window), priors, record.fixed
        )
    sampling = {"draws": draws, "seed": seed, "priors": described(priors)}
    record = dataclasses.replace(record, sampling=sampling)
    settings = Settings(_CHAINS, math.ceil(draws / _CHAINS), None, 0.85, seed, False)
    done = record.checkpoint(options["checkpoint"]).read()
    sampled_for = int(done.get("sampled_for", [window])[-1])
    return record, RollingPosterior(record, prior, settings, sampled_for).rows
