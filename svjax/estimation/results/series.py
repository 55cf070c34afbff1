"""What a fit and a posterior of one series both offer: volatility paths, forecasts and
scenarios."""

import abc
import dataclasses
import datetime
import math
from collections.abc import Hashable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data import calendar
from svjax.data.options import ForecastOptions
from svjax.data.regression import ACTUAL, PROJECTED, READ
from svjax.data.regression.future import FutureLike, with_future
from svjax.data.returns import as_series, is_dated, position_of
from svjax.data.screening import check_given
from svjax.estimation.families.filtering import KINDS, DailyMoments, FilterResult
from svjax.exceptions import (
    InputError,
    check_choice,
    check_coverage,
    check_flag,
    check_seed,
    warn,
)
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import volatility_table
from svjax.forecasting.scenarios import Scenarios
from svjax.keywords import takes
from svjax.limits import check_cells, check_horizon, check_paths

_SIZES = ["volatility", "lower", "upper"]


class SeriesResult(abc.ABC):
    """The methods that `Fit` and `Posterior` share."""

    returns: pd.Series

    @property
    def periods_per_year(self) -> float:
        """The number of periods in a year, judged from the dates.

        It is 252 for trading days, 365 for a market that never closes, 52 for weeks and 12 for
        months. For intraday returns it is the number in a usual day, times the days. Without dates
        it is 252.
        """
        return calendar.periods_per_year(self.returns.index)

    def volatility(
        self,
        kind: str = "smoothed",
        *,
        annualize: bool = False,
        periods_per_year: float | None = None,
    ) -> pd.Series:
        """The standard deviation of each day's return, sqrt(E[exp(h_t)]).

        Args:
            kind: Which returns each day's figure uses: all of them ("smoothed"), those up to that
                day ("filtered"), or those before it ("predicted").
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.

        Returns:
            A Series with the index of the returns, and in their units.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> print(f"{fit.volatility(annualize=True)['2008-10-10']:.0%}")
            89%
        """
        bands = self.volatility_bands(kind, annualize=annualize, periods_per_year=periods_per_year)
        return bands["volatility"]

    def volatility_bands(
        self,
        kind: str = "smoothed",
        level: float = 0.9,
        *,
        annualize: bool = False,
        periods_per_year: float | None = None,
    ) -> pd.DataFrame:
        """Each day's `volatility`, with a central interval for exp(h_t / 2).

        Args:
            kind: "smoothed", "filtered" or "predicted", as for `volatility`.
            level: The coverage of the interval.
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.

        Returns:
            The columns `volatility`, `lower`, `upper`, `log_variance` and `log_variance_sd`, by
            date.
        """
        check_choice("kind", kind, KINDS)
        check_coverage(level)
        periods = calendar.periods_to_scale(self.returns.index, annualize, periods_per_year)
        return _annual(volatility_table(*self._moments(kind), level, self.returns.index), periods)

    @takes(ForecastOptions)
    def forecast(
        self,
        horizon: int = 10,
        level: float = 0.9,
        *,
        annualize: bool = False,
        periods_per_year: float | None = None,
        **view: Unpack[ForecastOptions],
    ) -> pd.DataFrame:
        """Forecast the volatility of each of the next days.

        Args:
            horizon: The number of days ahead.
            level: The coverage of the interval from `lower` to `upper`.
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.

        Returns:
            One row for each step ahead, from 1, with the columns of `volatility_bands`.
            `cumulative_volatility` is the standard deviation of the return summed up to that step.
            If annualised, it is the annual rate over those steps, and `attrs["periods_per_year"]`
            has the count that was used. Dated returns also give a `date`, which takes no account of
            future holidays.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> fit.forecast(3)[["volatility", "cumulative_volatility"]].round(4)
                  volatility  cumulative_volatility
            step
            1         0.0176                 0.0176
            2         0.0175                 0.0249
            3         0.0174                 0.0304
        """
        periods = calendar.periods_to_scale(self.returns.index, annualize, periods_per_year)
        table = self._predictive_at("model", view).forecast(horizon, level)
        if periods is not None:
            table["cumulative_volatility"] *= np.sqrt(periods / table.index.to_numpy())
        if (dates := self._dates(horizon, view)) is not None:
            table["date"] = dates
        return _annual(table, periods)

    def forecasts(
        self,
        horizon: int = 10,
        *,
        cumulative: bool = False,
        annualize: bool = False,
        periods_per_year: float | None = None,
        variance_regressors: str | None = None,
    ) -> pd.DataFrame:
        """The volatility forecasts that would have been made on each past day.

        The parameters come from the whole sample. For forecasts out of sample, use `backtest`.

        Args:
            horizon: The number of days ahead.
            cumulative: Whether to give the volatility of the return summed up to each step.
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.
            variance_regressors: What stands for values that were unknown at the origin. "projected"
                forecasts them. "actual" takes the sample's values, and forecasts those beyond it.

        Returns:
            One row for each origin, and one column for each step ahead.
        """
        check_horizon(horizon)
        check_cells(origins=len(self.returns), steps=horizon)
        check_flag("cumulative", cumulative)
        if variance_regressors is not None:
            check_choice("Here variance_regressors", variance_regressors, (PROJECTED, ACTUAL))
        periods = calendar.periods_to_scale(self.returns.index, annualize, periods_per_year)
        filtered = self._filtered()
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        variances = filtered.variances_from_each(horizon, variance_regressors)
        ends = np.sqrt(np.nanmedian(variances[:, [0, -1]], axis=0))
        for message in PlausibilityCheck.after(self.returns.to_numpy()).growth_warnings(
            ends, horizon
        ):
            warn(message)
        if cumulative:
            variances = (
                variances @ filtered.sum_weights(horizon) / (steps.to_numpy() if periods else 1)
            )
        table = pd.DataFrame(np.sqrt(variances * (periods or 1)), self.returns.index, steps)
        table = table if table.index.nlevels > 1 else table.rename_axis("origin")
        table.attrs = {"periods_per_year": periods} if periods else {}
        return table

    @abc.abstractmethod
    def _filtered(self) -> FilterResult:
        """Over all the returns."""

    def _moments(self, kind: str) -> DailyMoments:
        return self._filtered().moments(kind)

    @abc.abstractmethod
    def _latest(self, rule: str) -> Predictive[float]:
        """The predictive distribution after the last return, with no coming values given."""

    def _seen(self, view: ForecastOptions) -> FilterResult:
        filtered = self._filtered()
        days = days_until(self.returns.index, view["origin"])
        if days < len(self.returns):
            filtered = filtered.cut(days)
        if view["regressors"] is not None:
            known = with_future(filtered.sample.covariates, view["regressors"], parts=(READ,))
            filtered = filtered.extended(dataclasses.replace(filtered.sample, covariates=known))
        return filtered.given(with_future(filtered.sample.regressors, *_future(view)))

    def _predictive_at(self, rule: str, view: ForecastOptions) -> Predictive[float]:
        is_latest = days_until(self.returns.index, view["origin"]) == len(self.returns)
        if is_latest and all(x is None for x in (*_future(view), view["regressors"])):
            return self._latest(rule)
        return self._seen(view).predictive(rule)

    def _dates(self, horizon: int, view: ForecastOptions) -> pd.Index | None:
        labels = self.returns.index
        days = days_until(labels, view["origin"])
        if not is_dated(labels):
            return None
        if any(x is not None for x in _future(view)):  # their dates show the holidays
            regressors = self._filtered().sample.regressors
            regressors = with_future(regressors and regressors.between(0, days), *_future(view))
            labels = labels if regressors is None else regressors.labels
        return calendar.coming_labels(labels, days, horizon)

    def _components(self, results: Sequence[FilterResult], kind: str) -> pd.DataFrame:
        """Each component's mean over `results` that are of equally likely parameters."""
        check_choice("kind", kind, KINDS)
        each = [result.plain.components(kind) for result in results]
        means = {name: np.mean([parts[name] for parts in each], axis=0) for name in each[0]}
        return pd.DataFrame(means, self.returns.index)

    def _simulate(
        self,
        rule: str,
        horizon: int,
        paths: int,
        seed: int,
        given: ArrayLike | None,
        view: ForecastOptions,
    ) -> Scenarios:
        check_paths(horizon, paths)
        check_seed(seed)
        first = self._first_returns(given, horizon)
        found = np.empty((2, paths, horizon))
        ahead = self._predictive_at(rule, view)
        filtered = self._seen(view) if len(first) else None
        for step, value in enumerate(first):
            assert filtered is not None
            found[0, :, step] = value
            found[1, :, step] = math.log(ahead.variance())
            filtered = filtered.extended(filtered.sample.followed_by(np.array([value])))
            ahead = filtered.predictive(rule)
        if len(first) < horizon:
            found[:, :, len(first) :] = ahead.simulate(horizon - len(first), paths, seed)
        past = self.returns.iloc[: days_until(self.returns.index, view["origin"])]
        dates = self._dates(horizon, view)
        return Scenarios(found[0], found[1], dates=dates, past=past)

    def _first_returns(self, given: ArrayLike | None, horizon: int) -> np.ndarray:
        first = as_series(np.ravel([] if given is None else given)).to_numpy()
        if np.isnan(first).any() or len(first) > horizon:
            raise InputError(
                "given holds the returns of the first days, without NaN, and at most the "
                f"horizon's {horizon}; got {len(first)}."
            )
        check_given(first, np.full(len(first), self.returns.std()))
        return first


def days_until(index: pd.Index, origin: Hashable) -> int:
    """The number of returns up to and with `origin`. A date between two returns stands for the
    earlier, and a day for its last time."""
    if origin is None:
        return len(index)
    dates = calendar.instants(index)
    if dates is not None and isinstance(origin, str | datetime.date | np.datetime64):
        try:
            moment = pd.Timestamp(origin)
        except ValueError:
            moment = pd.NaT
        if moment.tz is None or dates.tz is None:
            moment = moment.tz_localize(None)
            dates = dates.tz_localize(None)
        is_day = moment is not pd.NaT and moment == moment.normalize()
        if is_day and not (isinstance(origin, datetime.datetime) and moment in dates):
            dates = dates.normalize()
        if dates[0] <= moment <= dates[-1]:
            return int((dates <= moment).sum())
    return position_of(index, origin) + 1


def _future(view: ForecastOptions) -> tuple[FutureLike, FutureLike]:
    return view["mean_regressors"], view["variance_regressors"]


def _annual(table: pd.DataFrame, periods: float | None) -> pd.DataFrame:
    if periods is not None:
        table[_SIZES] *= periods**0.5
        table["log_variance"] += math.log(periods)
        table.attrs["periods_per_year"] = periods
    return table
