"""The posterior of a factor model."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from svjax.bayes.evidence import LogEstimate
from svjax.bayes.factor.likelihood import filter_runs
from svjax.bayes.factor.record import PanelRecord
from svjax.bayes.posterior import BasePosterior
from svjax.data.archive import Content, write_archive
from svjax.data.calendar import periods_to_scale
from svjax.data.files import FilePath
from svjax.data.returns import position_of
from svjax.estimation import storage
from svjax.exceptions import InputError, check_choice, check_count
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.panel import PortfolioOutlook, jump_variance
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.models.factor import FactorParams, FactorSV
from svjax.runtime.cores import limited

Weights: TypeAlias = Mapping[Hashable, float] | pd.Series | ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class FactorPosterior(BasePosterior):
    """Draws from the posterior of a `FactorSV`. `svjax.sample` makes it.

    Quantities by date are posterior means given all the returns. Everything is per period, in
    the units of the returns. A portfolio's return is the weighted sum of the assets' log returns.
    """

    model: FactorSV
    returns: pd.DataFrame
    mean: pd.Series
    record: PanelRecord = field(kw_only=True)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The posterior means by name, as `simulate` and `particle_loglik` take them."""
        return self.record.named(self.record.table["mean"].to_numpy(copy=True))

    @property
    def loadings(self) -> pd.DataFrame:
        """The posterior mean of the loadings: one row an asset, one column a factor."""
        return pd.DataFrame(self.params["loadings"], self.returns.columns, self.record.factor_names)

    def volatility(
        self, kind: str = "total", *, annualize: bool = False, periods_per_year: float | None = None
    ) -> pd.DataFrame:
        """Standard deviations by date.

        Args:
            kind: "total" is each asset's, jumps included; "idiosyncratic" is that of its own
                shock, without jumps; "factor" has one column a factor.
            annualize: As for `Fit.forecast`, as is `periods_per_year`.
        """
        check_choice("kind", kind, ("total", "idiosyncratic", "factor"))
        periods = periods_to_scale(self.returns.index, annualize, periods_per_year)
        own, common = np.split(self.record.paths.mean_exponential, [self.returns.shape[1]])
        if kind == "total":
            own = (
                own
                + jump_variance(self.record.outlook.params)[:, None]
                + self.record.explained().sum(axis=0)
            )
        variances, names = (
            (common, self.record.factor_names) if kind == "factor" else (own, self.returns.columns)
        )
        table = pd.DataFrame(np.sqrt(variances.T * (periods or 1)), self.returns.index, names)
        table.attrs = {"periods_per_year": periods} if periods else {}
        return table

    def variance_shares(self) -> pd.DataFrame:
        """The share of each asset's variance that is due to each factor, and to itself (`own`)."""
        explained = (
            self.record.explained().mean(axis=-1) / (self.volatility() ** 2).mean().to_numpy()
        )
        shares = pd.DataFrame(explained.T, self.returns.columns, self.record.factor_names)
        return shares.assign(own=1 - shares.sum(axis=1))

    def covariance(self, date: Hashable = None) -> pd.DataFrame:
        """The covariance matrix of the returns on one `date`.

        Without a date, those of all days are stacked under an index of (date, asset), as by
        pandas' `rolling().cov()`.
        """
        return self._by_date(self._covariances(date), date)

    def correlation(self, date: Hashable = None) -> pd.DataFrame:
        """The correlations that `covariance` implies, in the same layout."""
        matrices = self._covariances(date)
        deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        return self._by_date(matrices / (deviations[:, None] * deviations[..., None]), date)

    def jump_probabilities(self) -> pd.DataFrame:
        """The probability that each asset jumped on each day; NaN where it has no return."""
        if self.record.paths.jumps is None:
            raise InputError("This model has no jumps. Sample FactorSV(jumps=True).")
        table = pd.DataFrame(self.record.paths.jumps.T, self.returns.index, self.returns.columns)
        return table.where(self.record.traded(self.returns).notna())

    def forecast_covariance(self, horizon: int = 1, cumulative: bool = False) -> pd.DataFrame:
        """The covariance of the returns `horizon` days ahead, or of their sum up to then."""
        check_count("horizon", horizon)
        days = self.record.outlook.covariances(horizon)
        matrix = days.sum(axis=0) if cumulative else days[-1]
        return pd.DataFrame(matrix, self.returns.columns, self.returns.columns)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon, assets): simulated returns on the days after the data."""
        check_count("horizon", horizon)
        check_count("draws", draws)
        batches = self.record.outlook.simulate(horizon, seed, draws)
        paths = np.concatenate([np.stack([day.returns for day in x], axis=1) for x in batches])
        return np.random.default_rng(seed).permutation(paths)[:draws] + self.mean.to_numpy()

    def predictive_distribution(self, weights: Weights) -> Predictive[float]:
        """The distribution of a portfolio's coming returns.

        `weights` has one number an asset, or maps some of the assets' names to numbers.
        """
        vector = _weight_vector(weights, self.returns.columns)
        outlook = PortfolioOutlook(self.record.outlook, vector)
        # Only days with every holding's return show the portfolio's size.
        past = self.record.traded(self.returns).to_numpy()[:, vector != 0] @ vector[vector != 0]
        yardstick = Yardstick.of(past, len(past))
        return Predictive(outlook, float(self.mean.to_numpy() @ vector), yardstick)

    def value_at_risk(
        self,
        weights: Weights,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> float:
        """A quantile of a portfolio's predictive return; see `Fit.value_at_risk`.

        `weights` has one number an asset, or maps some of the assets' names to numbers.
        """
        ahead, percent = self.predictive_distribution(weights), self._is_in_percent(value, percent)
        return ahead.value_at_risk(level, side, horizon, seed, value=value, percent=percent)

    def expected_shortfall(
        self,
        weights: Weights,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> float:
        """The mean return beyond `value_at_risk`, with the same arguments and sign."""
        ahead, percent = self.predictive_distribution(weights), self._is_in_percent(value, percent)
        return ahead.expected_shortfall(level, side, horizon, seed, value=value, percent=percent)

    def minimum_variance_weights(self, horizon: int = 1, long_only: bool = False) -> pd.Series:
        """The weights, summing to 1, with the least variance over the next `horizon` days."""
        covariance = self.forecast_covariance(horizon, cumulative=True).to_numpy()
        root = np.linalg.cholesky(covariance / covariance.trace())
        target = np.linalg.solve(root, np.ones(len(root)))
        # Least squares here minimises w' C w - 2 sum(w), whose solution has the same direction.
        weights = optimize.nnls(root.T, target)[0] if long_only else np.linalg.solve(root.T, target)
        return pd.Series(weights / weights.sum(), self.returns.columns, name="weight")

    def log_marginal_likelihood(
        self, particles: int = 4000, runs: int = 8, seed: int = 0, *, workers: int | None = None
    ) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out.

        This is Chib's identity at the posterior median. The likelihood there comes from
        `particle_loglik`, with these arguments, and the posterior density from the draws.
        """
        record = self.record
        record.check_evidence()
        params = FactorParams.of(record.named(record.prior_record.points[0]), record.unit)
        with limited(workers):
            found = filter_runs(
                params, record.traded(self.returns) - self.mean, particles, runs, seed
            )
        value = found.value + float(record.prior_record.log_weights[0])
        return record.evidence(dataclasses.replace(found, value=value), bool(self.warnings))

    def save(self, path: FilePath) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads."""
        frame = self.returns
        content = {
            "model": storage.model_content(self.model),
            "warnings": list(self.warnings),
            "returns": {"data": frame.to_numpy(), "index": frame.index, "columns": frame.columns},
            "mean": self.mean.to_numpy(),
            "unit": self.record.unit,
        }
        write_archive(path, "factor_posterior", content | self.record.content())

    def _is_in_percent(self, value: float | None, said: bool | None) -> bool:
        sizes = self.returns.std().to_numpy()
        return value is not None and is_in_percent(
            self.returns.iloc[:, sizes.argsort()[len(sizes) // 2]], said
        )

    def _covariances(self, date: Hashable) -> np.ndarray:
        if date is None:
            return self.record.covariances(slice(None))
        day = position_of(self.returns.index, date)
        return self.record.covariances(slice(day, day + 1))

    def _by_date(self, matrices: np.ndarray, date: Hashable) -> pd.DataFrame:
        assets = self.returns.columns
        if date is not None:
            return pd.DataFrame(matrices[0], assets, assets)
        index = pd.MultiIndex.from_product([self.returns.index, assets])
        return pd.DataFrame(matrices.reshape(-1, len(assets)), index, assets)


def restore_posterior(content: Content) -> FactorPosterior:
    """The posterior that `save` wrote."""
    model, frame = storage.restore_model(content["model"]), pd.DataFrame(**content["returns"])
    record = PanelRecord(
        **PanelRecord.restored(content),
        model=model,
        assets=frame.columns,
        unit=float(content["unit"]),
    )
    mean = pd.Series(content["mean"], frame.columns)
    return FactorPosterior(model, frame, mean, tuple(content["warnings"]), record=record)


def _weight_vector(weights: Weights, assets: pd.Index) -> np.ndarray:
    if isinstance(weights, Mapping | pd.Series):
        for name in set(weights.keys()) - set(assets):
            raise InputError(f"weights names {name!r}, which is not a column of the returns.")
        weights = [weights.get(name, 0.0) for name in assets]
    vector = np.asarray(pd.to_numeric(np.ravel(weights), errors="coerce"), float)
    if vector.shape != assets.shape or not np.isfinite(vector).all():
        raise InputError(
            f"weights must be {len(assets)} numbers, one for each asset, or map names to numbers."
        )
    return vector
