"""The fit of a factor model."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.calendar import periods_to_scale
from svjax.data.files import FilePath
from svjax.data.panel import Weights
from svjax.data.returns import ReturnsLike, position_of
from svjax.data.screening import check_given, gap_warnings
from svjax.estimation.families.factor.inputs import checked_news, omissions
from svjax.estimation.families.factor.record import FactorRecord, SavedFactorFit
from svjax.estimation.families.factor.standard_errors import hessian, standard_errors
from svjax.estimation.families.filtering import KINDS
from svjax.estimation.inference.covariance import FLAT
from svjax.estimation.results.book import BookResult
from svjax.estimation.results.factor_summary import factor_summary
from svjax.estimation.results.series import days_until
from svjax.estimation.results.summary import Summary
from svjax.exceptions import InputError, check_choice, check_flag, warn
from svjax.forecasting.book_tail import BookHistory
from svjax.forecasting.covariance import Covariance
from svjax.forecasting.factors import FactorProcess, HoldingProcess
from svjax.forecasting.process import ForecastProcess
from svjax.forecasting.scenarios import PanelScenarios
from svjax.limits import check_cells, check_horizon
from svjax.models.factor import FactorSV


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(BookResult):
    """An estimated `FactorSV`, with its data. `fit` and `load` make it.

    All figures are per period, and in the units of the returns. They treat the estimates as the
    true parameters. A portfolio's return is the weighted sum of its assets' log returns.

    Attributes:
        model: The model, with the number of factors and the kind of loadings that were used.
        returns: The returns as they were given, before their means were subtracted.
        mean: The mean that was subtracted from each asset.
        converged: Whether the search ended at a maximum.
        warnings: What you should act on. Empty if there is nothing.
        observed_factors: Their returns by date. It has no columns if there are none.
        selection: With `factors="auto"`, the score of each number of factors. `gain` is a static
            model's log score on held-out days, per 1,000 returns, less that of the best. It comes
            with its `std_error`.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
        >>> fit.correlation("2018-12-28").round(2)
                SP500  NASDAQ   OIL
        SP500    1.00    0.97  0.24
        NASDAQ   0.97    1.00  0.24
        OIL      0.24    0.24  1.00

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            equation (72).
    """

    model: FactorSV
    returns: pd.DataFrame
    mean: pd.Series
    converged: bool
    warnings: tuple[str, ...]
    observed_factors: pd.DataFrame
    selection: pd.DataFrame | None
    record: FactorRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The estimates by name, as `simulate` and `particle_loglik` take them."""
        return self.record.problem.of_assets(self.record.values)

    @property
    def std_errors(self) -> dict[str, np.ndarray]:
        """The standard errors, in the layout of `params`, with NaN for what is held. They are
        worked out on first use, which takes a few times as long as the fit, and take the means as
        known.

        They come from the exact Hessian of the likelihood with its weak penalties. Beyond 400
        estimates they are approximate. Exact Hessian-vector products then give each asset's own
        block and the directions that move all the assets at once, and other covariances are left
        out.
        """
        return self.record.problem.of_assets(self._errors)

    @cached_property
    def hessian(self) -> pd.DataFrame:
        """The second derivatives of the log-likelihood at `params`, by automatic differentiation.

        It has a row and a column for every entry of `params`, such as "phi[AAPL]", and each takes a
        pass over the days that gave the estimates. It leaves out the penalties and any drift of
        the loadings. The factors' scale is arbitrary, so the matrix is singular.
        """
        problem, values = self.record.problem, self.record.values
        labels = self._model.labels(list(self.returns.columns), self._factor_names)
        check_cells(rows=len(labels), columns=len(labels))
        found = hessian(problem, {name: values[name] for name in self._model.parameter_names})
        return pd.DataFrame(found, labels, labels)

    @property
    def loglik(self) -> float:
        """The filter's approximate log-density of the returns, and of any observed factors."""
        return self.record.filtered.loglik

    @property
    def nobs(self) -> int:
        """The number of days that have a return."""
        return int((~np.isnan(self.record.demeaned)).any(axis=1).sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.record.estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the log of `nobs`."""
        return math.log(self.nobs) * self.record.estimated - 2 * self.loglik

    @property
    def loadings(self) -> pd.DataFrame:
        """One row an asset, one column a factor; with a `drift`, as they are after the last day.

        Observed factors come first. Free ones follow in the order of what they explain, and their
        loadings have a mean square of 1 and a positive sum.
        """
        latest = self._process.params.loadings
        return pd.DataFrame(latest.copy(), self.returns.columns, self._factor_names)

    def triangular_loadings(self) -> pd.DataFrame:
        """The `loadings` in the thesis's rotation: ones on the diagonal, and zeros above it.

        Its factors are uncorrelated over the sample, though not on every day. For a fit that has
        this pattern itself, use `FactorSV(loadings="triangular")`.
        """
        sizes = np.sqrt(self.record.filtered.variances("smoothed")[1].mean(axis=0))
        axes = self.loadings.to_numpy() * sizes
        count = self._model.factors
        axes = np.tril(axes @ np.linalg.qr(axes[:count].T).Q)
        names = [f"factor{number}" for number in range(1, count + 1)]
        return pd.DataFrame(axes / axes.diagonal() + 0.0, self.returns.columns, names)

    def factor_returns(self) -> pd.DataFrame:
        """The demeaned factors by date, given the returns up to that day."""
        return pd.DataFrame(
            self.record.filtered.days.factors.copy(), self.returns.index, self._factor_names
        )

    def volatility(
        self,
        kind: str = "total",
        *,
        given: str = "smoothed",
        annualize: bool = False,
        periods_per_year: float | None = None,
    ) -> pd.DataFrame:
        """The standard deviations of the returns, by date.

        Args:
            kind: "total" gives each asset's volatility, and "idiosyncratic" that of its own shock.
                "factor" has one column for each factor.
            given: Which returns each day's figure uses: all of them ("smoothed"), those up to that
                day ("filtered"), or those before it ("predicted").
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.
        """
        check_choice("kind", kind, ("total", "idiosyncratic", "factor"))
        periods = periods_to_scale(self.returns.index, annualize, periods_per_year)
        _, own, factors = self._parts(given)
        if kind == "total":
            own = self._total_variances(given)
        variances, names = (
            (factors, self._factor_names) if kind == "factor" else (own, self.returns.columns)
        )
        table = pd.DataFrame(np.sqrt(variances * (periods or 1)), self.returns.index, names)
        table.attrs = {"periods_per_year": periods} if periods else {}
        return table

    def portfolio_volatility(self, weights: Weights, *, given: str = "smoothed") -> pd.Series:
        """The standard deviation of a portfolio's return, by date.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            given: Which returns each day's figure uses: all of them ("smoothed"), those up to that
                day ("filtered"), or those before it ("predicted").
        """
        check_choice("given", given, KINDS)
        by_day = np.broadcast_to(self._vector(weights), self.returns.shape)
        variances = self._past_variances(by_day, given)
        return pd.Series(np.sqrt(variances), self.returns.index, name="volatility")

    def variance_shares(self) -> pd.DataFrame:
        """The share of each asset's variance that is due to each factor, and to itself (`own`)."""
        shares = self.record.variance_shares()
        return pd.DataFrame(shares, self.returns.columns, [*self._factor_names, "own"])

    def covariance(self, date: Hashable = None, *, given: str = "smoothed") -> pd.DataFrame:
        """The covariance matrix of the returns on one day, in their squared units.

        Args:
            date: The day. Without it, all days' matrices are stacked under an index of (date,
                asset). For T days and p assets that takes 8 T p^2 bytes.
            given: Which returns each day's figure uses: all of them ("smoothed"), those up to that
                day ("filtered"), or those before it ("predicted").
        """
        return self._by_date(self._covariances(date, given), date)

    def correlation(self, date: Hashable = None, *, given: str = "smoothed") -> pd.DataFrame:
        """The correlation matrix of the returns on one day.

        Args:
            date: The day. Without it, all days' matrices are stacked, as for `covariance`.
            given: Which returns each day's figure uses: all of them ("smoothed"), those up to that
                day ("filtered"), or those before it ("predicted").
        """
        return self._by_date(self._covariances(date, given), date, scaled=True)

    def forecast_covariance(
        self, horizon: int = 1, cumulative: bool = False, *, origin: Hashable = None
    ) -> pd.DataFrame:
        """Forecast the covariance matrix of the returns, in their squared units.

        Args:
            horizon: The day ahead to forecast. 1 is the next day.
            cumulative: Whether to give the covariance of the returns summed up to that day.
            origin: The last day whose returns the forecast uses. The parameters still come from the
                whole sample.
        """
        if origin is None:
            return super().forecast_covariance(horizon, cumulative)
        check_horizon(horizon)
        days = days_until(self.returns.index, origin)
        then = partial(self._ahead, day=days)
        matrix = self._checked(then, self._traded()[:days], horizon, cumulative).matrix()
        return pd.DataFrame(matrix, self.returns.columns, self.returns.columns)

    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: int = 0,
        *,
        given: ReturnsLike | None = None,
    ) -> PanelScenarios:
        """Simulate the coming days of all the assets.

        Args:
            horizon: The number of days in each path, with the given ones.
            paths: The number of paths.
            seed: The random seed. The same seed gives the same result.
            given: For a stress test, the returns of the first days, in a form that `update` takes.
                It may name only some assets or observed factors. The others then move as the
                factors imply.
        """
        if given is None:
            return super().simulate(horizon, paths, seed)
        self._check_paths(horizon, paths, seed)
        first = (
            checked_news(self._columns, given, None, True, True)[0].to_numpy() - self.record.mean
        )
        for day in first:
            check_given(day + self.record.mean, self._columns.std().to_numpy())
        if len(first) > horizon:
            raise InputError(f"given holds {len(first)} days, more than the horizon's {horizon}.")
        return self._scenarios(*self._paths_after(first, horizon, paths, seed))

    def update(
        self,
        new_days: ReturnsLike,
        *,
        force: bool = False,
        observed_factors: ReturnsLike | None = None,
    ) -> Self:
        """A new fit that has also seen `new_days`, with the same parameters and means.

        Args:
            new_days: A frame, matched by name; a Series or a dictionary of one day; or an array.
                NaN is a missing return. Days without labels get those that come next. A whole
                newer table will do too: its earlier days are checked to be unchanged.
            force: Take values that look like prices, or like returns in other units.
            observed_factors: Their values on those days, unless `new_days` holds them too.
        """
        check_flag("force", force)
        record, old = self.record, self._columns
        added, traded, news = checked_news(
            old, new_days, observed_factors, force, record.keep_zeros
        )
        news += omissions(old, added, new_days) + gap_warnings(
            old.index.append(added.index), len(old)
        )
        for message in news:
            warn(message)
        whole = pd.DataFrame(
            np.vstack([old, added]), old.index.append(added.index), old.columns, copy=False
        )
        longer = record.extended(traded - record.mean)
        return self._with(
            whole, longer.with_warnings(dict.fromkeys([*record.warnings, *news])), news
        )

    def describe(self) -> str:
        """The model in a few words."""
        return self._model.describe()

    def summary(self) -> Summary:
        """The factors, the median asset, and all warnings, for a terminal or a notebook."""
        return factor_summary(self, self.describe(), [])

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_archive(path, "factor_fit", self.record.content(self._columns))

    def __repr__(self) -> str:
        flags = ("; NOT CONVERGED") if not self.converged else ""
        if self.warnings:
            flags += f"; {len(self.warnings)} warning(s)"
        return f"<Fit of {self.describe()} to {len(self._places):,} assets{flags}>"

    @property
    def _model(self) -> FactorSV:
        return self.record.problem.model

    @property
    def _places(self) -> np.ndarray:
        return np.arange(self.returns.shape[1])

    @property
    def _columns(self) -> pd.DataFrame:
        """The returns, and then the observed factors."""
        extra = self.observed_factors
        return pd.concat([self.returns, extra], axis=1) if extra.shape[1] else self.returns

    @property
    def _factor_names(self) -> list[Hashable]:
        observed = list(self.observed_factors.columns)
        return observed + [f"factor{j + 1}" for j in range(len(observed), self._model.factors)]

    @cached_property
    def _process(self) -> FactorProcess:
        return self.record.filtered.process.among(self._places)

    @cached_property
    def _errors(self) -> dict[str, np.ndarray]:
        problem, values = self.record.problem, self.record.values
        found = None if problem.is_given else standard_errors(problem, values)
        if found is None and not problem.is_given:
            warn(FLAT)
        return found or {name: np.nan * x for name, x in values.items()}

    def _parts(self, given: str, days: slice = slice(None)) -> tuple[np.ndarray, ...]:
        """The loadings, the own variances and the factors' variances on these days."""
        check_choice("given", given, KINDS)
        filtered, assets = self.record.filtered, len(self._places)
        own, factors = filtered.variances(given)
        return filtered.loadings(days)[:, :assets], own[days, :assets], factors[days]

    def _with(self, frame: pd.DataFrame, record: FactorRecord, news: list[str]) -> Self:
        """The same estimates after more days, with the warnings about those."""
        return cast("Self", wrap_factor_fit(frame, record))

    def _paths_after(
        self, first: np.ndarray, horizon: int, paths: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`_paths` that start with these demeaned days."""
        eve, assets = self, len(self._places)
        returns, logs = (np.empty((paths, horizon, n)) for n in (assets, sum(self.loadings.shape)))
        for step, day in enumerate(first):
            after = eve.record.extended(day[None])
            returns[:, step] = eve._implied(day, after)
            logs[:, step] = np.log(np.hstack(eve._process.variances(1)[:2]))
            eve = self._with(self._columns, after, [])
        later = eve._paths(horizon - len(first), paths, seed)  # noqa: SLF001 (of this class)
        returns[:, len(first) :], logs[:, len(first) :] = later
        return returns, logs

    def _implied(self, day: np.ndarray, after: FactorRecord) -> np.ndarray:
        """The next day's demeaned returns, with a guess at the missing ones."""
        returns = day[: len(self._places)]
        implied = self._process.params.loadings @ after.filtered.pieces[-1].factors[0]
        return np.where(np.isnan(returns), implied, returns)

    def _total_variances(self, given: str) -> np.ndarray:
        loadings, own, factors = self._parts(given)
        return own + (loadings**2 @ factors[..., None])[..., 0]

    def _past_variances(self, weights: np.ndarray, given: str = "predicted") -> np.ndarray:
        return self.record.past_variances(weights, given)

    def _history(self, weights: np.ndarray) -> BookHistory:
        demeaned = self.record.demeaned[:, : len(self._places)]
        return BookHistory.of(demeaned, weights, self._past_variances)

    def _covariances(self, date: Hashable, given: str) -> np.ndarray:
        check_choice("given", given, KINDS)
        self._check_matrices(date)
        return self._matrices(
            None if date is None else position_of(self.returns.index, date), given
        )

    def _matrices(self, day: int | None, given: str) -> np.ndarray:
        loadings, own, factors = self._parts(given, slice(day, None if day is None else day + 1))
        matrices = loadings * factors[:, None] @ loadings.swapaxes(1, 2)
        matrices[:, self._places, self._places] += own
        return matrices

    def _ahead(self, horizon: int, cumulative: bool, day: int | None = None) -> Covariance:
        if day is None:
            return self._process.covariance(horizon, cumulative)
        then = self.record.filtered.process_after(day).among(self._places)
        return then.covariance(horizon, cumulative)

    def _holding(self, weights: np.ndarray) -> ForecastProcess:
        return HoldingProcess(self._process, weights)

    def _paths(self, horizon: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        return self._process.paths(horizon, paths, seed)

    def _traded(self) -> np.ndarray:
        is_closed = np.isnan(self.record.demeaned[:, : len(self._places)])
        return np.where(is_closed, np.nan, self.returns.to_numpy())


def wrap_factor_fit(frame: pd.DataFrame, record: FactorRecord) -> FactorFit:
    """The result that shows a record of this `frame`, which ends with the observed factors."""
    assets = record.problem.assets
    return FactorFit(
        record.problem.model,
        frame.iloc[:, :assets],
        pd.Series(record.mean[:assets], frame.columns[:assets]),
        record.converged,
        record.warnings,
        frame.iloc[:, assets:],
        record.selection,
        record=record,
    )


def restore_fit(content: SavedFactorFit) -> FactorFit:
    """The fit that `save` wrote."""
    frame = pd.DataFrame(**content["returns"])
    return wrap_factor_fit(frame, FactorRecord.restored(content, frame.to_numpy()))
