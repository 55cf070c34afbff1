"""The backtest of a panel's covariance forecasts."""

import dataclasses
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from svjax.data.panel import FEWEST_IN_A_PANEL, still_traded, weight_vector
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, describe_label
from svjax.data.screening import closed_on_the_day, screen_panel, without_closed
from svjax.estimation.families import short_names
from svjax.estimation.families.base import PanelFamily
from svjax.estimation.families.factor.inputs import (
    check_panel_options,
    with_observed,
)
from svjax.estimation.families.lookup import family_of, named_model
from svjax.estimation.optimize.options import Search
from svjax.estimation.sample import padded_length
from svjax.exceptions import InputError, check_choice
from svjax.forecasting.book_tail import BookHistory, fit_book_tail, residuals_of
from svjax.models.base import Model
from svjax.runtime.checkpoints import Checkpoint, Rows
from svjax.studies.backtest.comparison import PanelComparison
from svjax.studies.backtest.design import BacktestDesign, Job, ModelWithMethod
from svjax.studies.backtest.options import BacktestOptions
from svjax.studies.backtest.panel_result import PanelBacktest, PanelBacktestRecord, resumed_rows
from svjax.studies.backtest.schedule import checked_window, make_schedule

_REFIT_EVERY = 250


@dataclass(frozen=True, eq=False)
class PanelDesign(BacktestDesign[PanelBacktest]):
    """A panel, and the portfolio whose risk is tested."""

    weights: np.ndarray
    known: np.ndarray
    """With NaN for the days that were known to be closed when they came."""
    scored: np.ndarray
    """With NaN for those that were closed in hindsight."""
    about_data: tuple[str, ...]

    comparison: ClassVar = PanelComparison
    refit_in_comparisons: ClassVar = _REFIT_EVERY

    @classmethod
    def of(cls, returns: ReturnsLike, window: int | None, options: BacktestOptions) -> Self:
        check_panel_options(
            options,
            rule=None if options["rule"] in ("auto", "model") else options["rule"],
            fixed=options["fixed"] or None,
            draws=options["draws"],
            priors=options["priors"],
        )
        frame = with_observed(returns, None)[0]
        closed, about_data = screen_panel(frame, options["keep_zeros"], FEWEST_IN_A_PANEL)
        weights = np.full(frame.shape[1], 1 / frame.shape[1])
        if options["weights"] is not None:
            weights = weight_vector(options["weights"], frame.columns)
        window = checked_window(window, len(frame))
        moves = frame.abs().sum(axis=1)
        schedule = make_schedule(moves, window, _REFIT_EVERY, {**options, "horizons": [1]})
        known = frame.to_numpy()
        if not options["keep_zeros"]:
            known = np.where(closed_on_the_day(known, 0), np.nan, known)
        return cls(
            frame, schedule, weights, known, without_closed(frame, closed), tuple(about_data)
        )

    @classmethod
    def entry(cls, given: object) -> tuple[str, ModelWithMethod]:
        if isinstance(given, Model) and given.is_panel:
            return given.label(), (given, None)
        check_choice(
            "A panel's model, unless it is a Pool or a FactorSV,", given, short_names(is_panel=True)
        )
        return str(given), (named_model(str(given)), None)

    @classmethod
    def rivals(
        cls, asked: Sequence[str] | None, models: list[Model], has_measure: bool
    ) -> list[str]:
        known = short_names(is_panel=True, rivals_only=True)
        for name in asked or ():
            check_choice("Each rival of a panel", name, known)
        return known if asked is None else list(asked)

    def job(self, model: Model, options: BacktestOptions) -> Job[PanelBacktest]:
        family = cast("PanelFamily", family_of(model, options["method"]))
        family = family.searching(Search.of(options))
        record = PanelBacktestRecord(self.schedule, {}, self.about_data, family, options["rule"])
        data = {"returns": self.returns.to_numpy(), "weights": self.weights}
        digests = {name: hashlib.sha256(x.tobytes()).hexdigest() for name, x in data.items()}
        design = record.design() | digests | family.search.fingerprint()
        checkpoint = Checkpoint(options["checkpoint"], design, upgrade=resumed_rows)

        def result(rows: Rows) -> PanelBacktest:
            weights = pd.Series(self.weights, self.returns.columns, name="weight")
            return PanelBacktest(
                family.shown_model,
                self.returns,
                weights,
                record=dataclasses.replace(record, rows=rows, family=family.after_search()),
            )

        work = partial(self._rows, family)
        return Job(work, self.schedule.refit_every, checkpoint, family.is_compiled, result)

    def _rows(self, family: PanelFamily, start: int, stop: int) -> Iterator[Rows]:
        """The rows of one window's days.

        It leaves out the assets that have too few returns in it.
        """
        schedule = self.schedule
        first = self.schedule.window + start
        end = self.schedule.window + stop
        past = self.known[schedule.first_day(first) : first]
        is_in = (np.nan_to_num(past) != 0).sum(axis=0) >= MINIMUM_RETURNS // 2
        is_in &= (~np.isnan(past)).sum(axis=0) >= MINIMUM_RETURNS
        if is_in.sum() < 2:
            raise InputError(
                f"Fewer than two assets have {MINIMUM_RETURNS} returns in the window before "
                f"{describe_label(self.returns.index[first])}. Use a longer one, or start later."
            )
        known, weights = self.known[:, is_in], self.weights[is_in]
        past = past[:, is_in]
        mean = np.nanmean(past, axis=0) if schedule.demean else np.zeros(len(weights))
        length = padded_length(first) if schedule.expanding else 0
        rolled = family.roll(past - mean, known[first:end] - mean, weights, length)
        residuals = None
        if rolled.past_variances:
            residuals = BookHistory.of(past - mean, weights, rolled.past_variances).residuals
        for day, (covariance, scales, outcomes) in enumerate(rolled.forecasts, first):
            today, least = self.scored[day, is_in], np.zeros(len(is_in))
            is_traded = still_traded(known[:day])
            least[is_in] = covariance.least_variance(is_traded | ~is_traded.any())
            row = {
                "log_score": covariance.log_score(today - mean),
                "weights": least,
                "realized": np.nan
                if np.isnan(today[weights != 0]).all()
                else np.nansum(today * weights),
                "mean": mean @ weights,
                "variance": weights @ covariance.times(weights),
                "scales": scales,
                "converged": rolled.converged,
                "is_simpler": rolled.is_simpler,
                "left_out": np.nan_to_num(self.scored[day] * self.weights)[~is_in].any(),
            }
            if residuals is None:
                row["outcomes"] = np.asarray(outcomes)[-schedule.window :]  # also if windows grow
            else:
                row["tail"] = fit_book_tail(residuals)
                seen = np.where(np.isnan(known[day]), 0, weights)
                returned = np.nansum((known[day] - mean) * weights)
                latest = residuals_of(returned, seen @ covariance.times(seen), row["variance"])
                residuals = np.append(residuals, latest)
            yield {name: np.array([value]) for name, value in row.items()}
