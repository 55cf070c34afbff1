"""The posterior of a factor model."""

import dataclasses
import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd

from svjax.bayes.evidence import LogEstimate
from svjax.bayes.factor.likelihood import filter_runs
from svjax.bayes.factor.record import PanelRecord
from svjax.bayes.posterior import BasePosterior
from svjax.bayes.record import SavedRun
from svjax.data.archive import write_archive
from svjax.data.calendar import periods_to_scale
from svjax.data.files import FilePath
from svjax.data.returns import position_of
from svjax.estimation.families.storage import (
    SavedFrame,
    frame_content,
    model_content,
    restore_model,
)
from svjax.estimation.results.book import BookResult
from svjax.exceptions import InputError, check_choice
from svjax.forecasting.book import BookProcess
from svjax.forecasting.covariance import Covariance, Dense
from svjax.forecasting.panel import PortfolioProcess, jump_variance
from svjax.models.factor import FREE, FactorParams, FactorSV
from svjax.runtime.cores import limited


class SavedFactorPosterior(SavedRun):
    """The posterior of a factor model in a file."""

    returns: SavedFrame
    mean: np.ndarray
    unit: float


@dataclass(frozen=True, eq=False, repr=False)
class FactorPosterior(BasePosterior, BookResult):
    """Draws from the posterior of a `FactorSV`. `sample` makes it.

    Figures by date are posterior means, given all the returns. All figures are per period, and in
    the units of the returns.

    Attributes:
        model: The model that was sampled.
        returns: The returns as they were given, before their means were subtracted.
        mean: The mean that was subtracted from each asset.
        warnings: What you should act on, such as chains that disagree.

    Examples:
        >>> import svjax as sv
        >>> mu = [-10, -10, -10, -9]  # of the three assets, and of the factor
        >>> truth = {"loadings": [1, 0.8, 0.6], "mu": mu, "phi": 0.9, "sigma": 0.2, "gamma": 0.1}
        >>> panel = sv.simulate(sv.FactorSV(factors=1), truth, n=250).returns
        >>> posterior = sv.sample(sv.FactorSV(factors=1), panel, draws=300, target_accept=0.95)
        >>> posterior.loadings["factor1"].round(1).tolist()
        [1.0, 0.7, 0.6]

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach".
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
        """The standard deviations of the returns, by date.

        Args:
            kind: "total" gives each asset's volatility, with its jumps. "idiosyncratic" gives that
                of its own shock, without jumps. "factor" has one column for each factor.
            annualize: Whether to scale the volatilities to a year.
            periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
                Giving it implies `annualize`.
        """
        check_choice("kind", kind, ("total", "idiosyncratic", "factor"))
        periods = periods_to_scale(self.returns.index, annualize, periods_per_year)
        own, common = np.split(self.record.paths.mean_exponential, [self.returns.shape[1]])
        if kind == "total":
            own = (
                own
                + jump_variance(self.record.process.params)[:, None]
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
        """The covariance matrix of the returns on one day, in their squared units.

        Args:
            date: The day. Without it, all days' matrices are stacked under an index of (date,
                asset).
        """
        return self._by_date(self._covariances(date), date)

    def correlation(self, date: Hashable = None) -> pd.DataFrame:
        """The correlation matrix of the returns on one day.

        Args:
            date: The day. Without it, all days' matrices are stacked, as for `covariance`.
        """
        return self._by_date(self._covariances(date), date, scaled=True)

    def jump_probabilities(self) -> pd.DataFrame:
        """The probability that each asset jumped on each day; NaN where it has no return."""
        if self.record.paths.jumps is None:
            raise InputError("This model has no jumps. Sample FactorSV(jumps=True).")
        table = pd.DataFrame(self.record.paths.jumps.T, self.returns.index, self.returns.columns)
        return table.where(self.record.traded(self.returns).notna())

    def log_marginal_likelihood(
        self, particles: int = 4000, runs: int = 8, seed: int = 0, *, workers: int | None = None
    ) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out.

        This is Chib's identity at the posterior median. The likelihood there comes from
        `particle_loglik`, and the posterior density from the draws.

        Args:
            particles: The number of particles in each run of the filter.
            runs: The number of independent runs.
            seed: The random seed. The same seed gives the same result.
            workers: The most cores to use. The default is all that are available.
        """
        record = self.record
        record.check_evidence()
        params = FactorParams.of(record.named(record.prior_record.points[0]), record.unit)
        with limited(workers):
            found = filter_runs(
                params, record.traded(self.returns) - self.mean, particles, runs, seed
            )
        value = found.value + float(record.prior_record.log_weights[0])
        if self.model.loadings == FREE:  # the chains stay in one of these equal modes
            value += self.model.factors * math.log(2) + math.lgamma(self.model.factors + 1)
        return record.evidence(dataclasses.replace(found, value=value), bool(self.warnings))

    def save(self, path: FilePath) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        content = {
            "model": model_content(self.model),
            "warnings": list(self.warnings),
            "returns": frame_content(self.returns),
            "mean": self.mean.to_numpy(),
            "unit": self.record.unit,
        }
        write_archive(path, "factor_posterior", content | self.record.content())

    def _ahead(self, horizon: int, cumulative: bool) -> Covariance:
        days = self.record.process.covariances(horizon)
        return Dense(sum(days, np.zeros(())) if cumulative else deque(days, maxlen=1)[0])

    def _holding(self, weights: np.ndarray) -> BookProcess:
        return PortfolioProcess(self.record.process, weights)

    def _paths(self, horizon: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        batches = [list(days) for days in self.record.process.simulate(horizon, seed, paths)]
        returns, logs = (
            np.concatenate([np.stack([day[part] for day in days], axis=1) for days in batches])
            for part in (0, 1)
        )
        kept = np.random.default_rng(seed).permutation(len(returns))[:paths]
        return returns[kept], logs[kept]

    def _traded(self) -> np.ndarray:
        return self.record.traded(self.returns).to_numpy()

    def _covariances(self, date: Hashable) -> np.ndarray:
        self._check_matrices(date)
        if date is None:
            return self.record.covariances(slice(None))
        day = position_of(self.returns.index, date)
        return self.record.covariances(slice(day, day + 1))


def restore_posterior(content: SavedFactorPosterior) -> FactorPosterior:
    """The posterior that `save` wrote."""
    model = cast("FactorSV", restore_model(content["model"]))
    frame = pd.DataFrame(**content["returns"])
    record = PanelRecord(
        **PanelRecord.restored(content),
        model=model,
        assets=frame.columns,
        unit=float(content["unit"]),
    )
    mean = pd.Series(content["mean"], frame.columns)
    return FactorPosterior(model, frame, mean, tuple(content["warnings"]), record=record)
