"""`svjax.backtest` of a panel."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.panel import Weights, still_traded, weight_vector
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, describe_label
from svjax.data.screening import closed_on_the_day, screen_panel, without_closed
from svjax.estimation.factors.fitting import check_no_jumps
from svjax.estimation.factors.inputs import FEWEST_RETURNS, with_observed
from svjax.estimation.inputs import Inputs
from svjax.estimation.sample import padded_length
from svjax.exceptions import InputError, check_choice
from svjax.models.factor import FactorSV
from svjax.runtime.checkpoints import Checkpoint, Rows, collect
from svjax.runtime.cores import worker_count
from svjax.studies.backtesting.plan import make_plan
from svjax.studies.backtesting.record import Plan
from svjax.studies.portfolios import RIVALS
from svjax.studies.portfolios.forecasters import factor_forecasts, rival_forecasts
from svjax.studies.portfolios.result import PanelBacktest, PanelRows, completed_rows, design_content

REFIT_EVERY = 250


class PanelDesign(NamedTuple):
    """A panel and its windows, checked."""

    returns: pd.DataFrame
    weights: np.ndarray
    plan: Plan
    known: np.ndarray
    """With NaN for the days that were known to be closed when they came."""
    scored: np.ndarray
    """With NaN for those that were closed in hindsight."""
    about_data: tuple[str, ...]

    @classmethod
    def of(
        cls,
        returns: ReturnsLike,
        weights: Weights | None,
        window: int | None,
        expanding: bool,
        refit_every: int | None,
        levels: Sequence[float],
        demean: bool,
        keep_zeros: bool,
    ) -> Self:
        """From a user's arguments."""
        frame = with_observed(returns, None)[0]
        closed, about_data = screen_panel(frame, keep_zeros, FEWEST_RETURNS)
        assets, values = frame.shape[1], frame.to_numpy()
        vector = (
            np.full(assets, 1 / assets)
            if weights is None
            else weight_vector(weights, frame.columns)
        )
        inputs = Inputs(frame.abs().sum(axis=1), None, closed, keep_zeros, ())
        every = REFIT_EVERY if refit_every is None else refit_every
        plan = make_plan(inputs, window, expanding, every, levels, [1], demean)
        known = values if keep_zeros else np.where(closed_on_the_day(values, 0), np.nan, values)
        return cls(frame, vector, plan, known, without_closed(frame, closed), tuple(about_data))

    def run(
        self,
        model: FactorSV | str,
        checkpoint: FilePath | None = None,
        progress: bool = True,
        label: str = "Backtest",
    ) -> PanelBacktest:
        """The backtest, whose warnings are left to the caller."""
        if isinstance(model, FactorSV):
            check_no_jumps(model)
        else:
            check_choice("A panel's model, unless it is a FactorSV,", model, RIVALS)
        data = {"returns": self.returns.to_numpy(), "weights": self.weights}
        digests = {name: hashlib.sha256(x.tobytes()).hexdigest() for name, x in data.items()}
        rows = collect(
            partial(self._rows, model),
            len(self.known) - self.plan.window,
            self.plan.refit_every,
            checkpoint=Checkpoint(
                checkpoint, design_content(model, self.plan) | digests, upgrade=completed_rows
            ),
            workers=worker_count() if isinstance(model, FactorSV) else 1,  # rivals run in Python
            label=label,
            unit="day",
            show=progress,
        )
        weights = pd.Series(self.weights, self.returns.columns, name="weight")
        return PanelBacktest(
            model, self.returns, weights, record=PanelRows(self.plan, rows, self.about_data)
        )

    def _rows(self, model: FactorSV | str, start: int, stop: int) -> Iterator[Rows]:
        """Of one window's days. It leaves out the assets that have too few returns in it."""
        plan, first, end = self.plan, self.plan.window + start, self.plan.window + stop
        past = self.known[plan.first_day(first) : first]
        is_in = (np.nan_to_num(past) != 0).sum(axis=0) >= MINIMUM_RETURNS // 2
        is_in &= (~np.isnan(past)).sum(axis=0) >= MINIMUM_RETURNS
        if is_in.sum() < 2:
            raise InputError(
                f"Fewer than two assets have {MINIMUM_RETURNS} returns in the window before "
                f"{describe_label(self.returns.index[first])}. Use a longer one, or start later."
            )
        known, weights = self.known[:, is_in], self.weights[is_in]
        mean = np.nanmean(past[:, is_in], axis=0) * plan.demean
        data = past[:, is_in] - mean, known[first:end] - mean, weights
        if isinstance(model, FactorSV):
            forecasts = factor_forecasts(model, padded_length(first) * plan.expanding, *data)
        else:
            forecasts = rival_forecasts(model, *data)
        for day, (covariance, scales, converged, is_simpler) in enumerate(forecasts, first):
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
                "converged": converged,
                "is_simpler": is_simpler,
                "left_out": np.nan_to_num(self.scored[day] * self.weights)[~is_in].any(),
            }
            yield {name: np.array([value]) for name, value in row.items()}
