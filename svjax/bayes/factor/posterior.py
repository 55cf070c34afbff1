"""The posterior of a factor model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import optimize

from svjax.bayes.evidence import LogEstimate, Points, chib_point
from svjax.bayes.factor.likelihood import filter_runs
from svjax.bayes.factor.outlook import PanelOutlook, jump_variance
from svjax.bayes.paths import PathSummary
from svjax.bayes.posterior import BasePosterior, shared_fields
from svjax.bayes.prior import split_values
from svjax.estimation import risk, storage
from svjax.exceptions import InputError, check_choice, check_count
from svjax.models.factor import FactorParams

_SIMULATED_PATHS = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class FactorPosterior(BasePosterior):
    """Draws from the posterior of a `FactorSV`. `svjax.sample` makes it.

    Quantities by date are posterior means given all the returns. Everything is per period, in
    the units of the returns. A portfolio's return is the weighted sum of the assets' log returns.
    """

    _paths: PathSummary = field(kw_only=True)
    _unit: float = field(kw_only=True)

    _kind: ClassVar = "factor_posterior"

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The posterior means by name, as `simulate` and `particle_loglik` take them."""
        return split_values(self._shapes(), self._table["mean"].to_numpy(copy=True))

    @property
    def loadings(self) -> pd.DataFrame:
        """The posterior mean of the loadings: one row an asset, one column a factor."""
        return pd.DataFrame(self.params["loadings"], self.returns.columns, self._factor_names)

    def volatility(self, kind: str = "total") -> pd.DataFrame:
        """Standard deviations by date.

        Args:
            kind: "total" is each asset's, jumps included; "idiosyncratic" is that of its own
                shock, without jumps; "factor" has one column a factor.
        """
        check_choice("kind", kind, ("total", "idiosyncratic", "factor"))
        own, common = np.split(self._paths.mean_exponential, [self.returns.shape[1]])
        if kind == "factor":
            return pd.DataFrame(np.sqrt(common.T), self.returns.index, self._factor_names)
        if kind == "total":
            own = own + jump_variance(self._draws)[:, None] + self._explained().sum(axis=0)
        return pd.DataFrame(np.sqrt(own.T), self.returns.index, self.returns.columns)

    def variance_shares(self) -> pd.DataFrame:
        """The share of each asset's variance that is due to each factor, and to itself (`own`)."""
        explained = self._explained().mean(axis=-1) / (self.volatility() ** 2).mean().to_numpy()
        shares = pd.DataFrame(explained.T, self.returns.columns, self._factor_names)
        return shares.assign(own=1 - shares.sum(axis=1))

    def covariance(self, date: Any = None) -> pd.DataFrame:
        """The covariance matrix of the returns on one `date`.

        Without a date, those of all days are stacked under an index of (date, asset), as by
        pandas' `rolling().cov()`.
        """
        return self._by_date(self._covariances(date), date)

    def correlation(self, date: Any = None) -> pd.DataFrame:
        """The correlations that `covariance` implies, in the same layout."""
        matrices = self._covariances(date)
        deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        return self._by_date(matrices / (deviations[:, None] * deviations[..., None]), date)

    def jump_probabilities(self) -> pd.DataFrame:
        """The probability that each asset jumped on each day; NaN where it has no return."""
        if self._paths.jumps is None:
            raise InputError("This model has no jumps. Sample FactorSV(jumps=True).")
        table = pd.DataFrame(self._paths.jumps.T, self.returns.index, self.returns.columns)
        return table.where(self.returns.notna())

    def forecast_covariance(self, horizon: int = 1, cumulative: bool = False) -> pd.DataFrame:
        """The covariance of the returns `horizon` days ahead, or of their sum up to then."""
        check_count("horizon", horizon)
        days = self._outlook.covariances(horizon)
        matrix = days.sum(axis=0) if cumulative else days[-1]
        return pd.DataFrame(matrix, self.returns.columns, self.returns.columns)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon, assets): simulated returns on the days after the data."""
        check_count("horizon", horizon)
        check_count("draws", draws)
        paths = np.concatenate(list(self._outlook.simulate(horizon, seed, draws)))
        return np.random.default_rng(seed).permutation(paths)[:draws] + self.mean.to_numpy()

    def value_at_risk(
        self, weights: Any, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> float:
        """A quantile of a portfolio's predictive return; see `Fit.value_at_risk`.

        `weights` has one number an asset, or maps some of the assets' names to numbers.
        """
        return float(self._tail(weights, level, side, horizon, seed).value_at_risk)

    def expected_shortfall(
        self, weights: Any, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> float:
        """The mean return beyond `value_at_risk`, with the same arguments and sign."""
        return float(self._tail(weights, level, side, horizon, seed).expected_shortfall)

    def minimum_variance_weights(self, horizon: int = 1, long_only: bool = False) -> pd.Series:
        """The weights, summing to 1, with the least variance over the next `horizon` days."""
        covariance = self.forecast_covariance(horizon, cumulative=True).to_numpy()
        root = np.linalg.cholesky(covariance / covariance.trace())
        target = np.linalg.solve(root, np.ones(len(root)))
        # Least squares here minimises w' C w - 2 sum(w), whose solution has the same direction.
        weights = optimize.nnls(root.T, target)[0] if long_only else np.linalg.solve(root.T, target)
        return pd.Series(weights / weights.sum(), self.returns.columns, name="weight")

    def log_marginal_likelihood(
        self, particles: int = 4000, runs: int = 8, seed: int = 0
    ) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out.

        This is Chib's identity at the posterior median. The likelihood there comes from
        `particle_loglik`, with these arguments, and the posterior density from the draws.
        """
        self._check_evidence()
        params = FactorParams.of(split_values(self._shapes(), self._record.points[0]), self._unit)
        found = filter_runs(params, self.returns - self.mean, particles, runs, seed)
        value = found.value + float(self._record.log_weights[0])
        return self._evidence(value, found.std_error, list(found.warnings))

    def _shapes(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        return tuple(self.model.shapes(self.returns.shape[1]).items())

    def _labels(self) -> list[str]:
        axes = self._coordinates()
        labels = [f"loadings[{a}, {f}]" for a in self.returns for f in self._factor_names]
        for name in self.model.parameter_names[1:]:
            labels += [f"{name}[{label}]" for label in axes["coords"][axes["dims"][name][0]]]
        return labels

    def _listed(self) -> np.ndarray:
        estimated = np.isnan(self.model.pinned_loadings(self.returns.shape[1])).ravel()
        return np.append(estimated, super()._listed()[len(estimated) :])

    def _coordinates(self) -> dict[str, Any]:
        assets, factors = list(map(str, self.returns.columns)), self._factor_names
        dims = {"loadings": ["asset", "factor"], "gamma": ["factor"], "returns": ["day", "asset"]}
        dims |= {name: ["shock"] for name in ("mu", "phi", "sigma")}
        dims |= {name: ["asset"] for name in ("kappa", "delta")}
        coords = {"asset": assets, "factor": factors, "shock": assets + factors}
        return {"coords": coords, "dims": dims}

    def _points(self) -> Points:
        return chib_point(self._chains.positions)

    def _own_content(self) -> dict[str, Any]:
        frame = self.returns
        returns = {"data": frame.to_numpy(), "index": frame.index, "columns": frame.columns}
        return {"returns": returns, "mean": self.mean.to_numpy(), "unit": self._unit}

    @property
    def _factor_names(self) -> list[str]:
        return [f"factor{number}" for number in range(1, self.model.factors + 1)]

    @cached_property
    def _draws(self) -> FactorParams:
        return FactorParams.of(split_values(self._shapes(), self._chains.pooled), self._unit)

    @cached_property
    def _outlook(self) -> PanelOutlook:
        return PanelOutlook(self._draws, self._paths.tomorrow)

    def _kept(self, days: slice) -> tuple[np.ndarray, np.ndarray]:
        """The thinned draws of the loadings, and of the factors' variances over their number."""
        variances = np.exp(self._paths.kept_paths[..., days].astype(float))
        return self._draws.loadings[self._paths.kept_draws], variances / len(variances)

    def _explained(self) -> np.ndarray:
        """Shape (k, p, T): the variance that each factor gives each asset."""
        loadings, variances = self._kept(slice(None))
        return (loadings**2).transpose(2, 1, 0) @ variances.swapaxes(0, 1)

    def _covariances(self, date: Any) -> np.ndarray:
        days, assets = slice(None), self.returns.shape[1]
        if date is not None:
            day = self.returns.index.get_loc(date) if date in self.returns.index else None
            if not isinstance(day, int | np.integer):
                raise InputError(
                    f"{date!r} is not one day of the returns. Use one from their index."
                )
            days = slice(day, day + 1)
        loadings, variances = self._kept(days)
        products = loadings[:, :, None] * loadings[:, None]
        own = self._paths.mean_exponential[:assets, days].T + jump_variance(self._draws)
        return np.tensordot(variances, products, ([0, 1], [0, 3])) + own[:, None] * np.eye(assets)

    def _by_date(self, matrices: np.ndarray, date: Any) -> pd.DataFrame:
        assets = self.returns.columns
        if date is not None:
            return pd.DataFrame(matrices[0], assets, assets)
        index = pd.MultiIndex.from_product([self.returns.index, assets])
        return pd.DataFrame(matrices.reshape(-1, len(assets)), index, assets)

    def _tail(self, weights: Any, level: float, side: str, horizon: int, seed: int) -> risk.Tail:
        risk.check_request(level, side, horizon)
        vector = _weight_vector(weights, self.returns.columns)
        batches = self._outlook.simulate(horizon, seed, _SIMULATED_PATHS)
        sums = np.concatenate([batch.sum(axis=1) @ vector for batch in batches])
        return risk.simulated_tail(sums + horizon * self.mean.to_numpy() @ vector, level, side)


def restore_posterior(content: dict[str, Any]) -> FactorPosterior:
    """The posterior that `save` wrote."""
    frame = pd.DataFrame(**content["returns"])
    return FactorPosterior(
        storage.restore_model(content["model"]),
        frame,
        pd.Series(content["mean"], frame.columns),
        _unit=float(content["unit"]),
        **shared_fields(content),
    )


def _weight_vector(weights: Any, assets: pd.Index) -> np.ndarray:
    if hasattr(weights, "keys"):
        for name in set(weights.keys()) - set(assets):
            raise InputError(f"weights names {name!r}, which is not a column of the returns.")
        weights = [weights.get(name, 0.0) for name in assets]
    vector = np.asarray(pd.to_numeric(np.ravel(weights), errors="coerce"), float)
    if vector.shape != assets.shape or not np.isfinite(vector).all():
        raise InputError(
            f"weights must be {len(assets)} numbers, one for each asset, or map names to numbers."
        )
    return vector
