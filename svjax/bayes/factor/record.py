"""What is worked out from the draws of a factor model's posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.bayes.evidence import EvaluationPoints, chib_point
from svjax.bayes.latent.paths import PathSummary
from svjax.bayes.prior import Shapes
from svjax.bayes.record import PosteriorRecord
from svjax.estimation.families.factor.likelihood import scaled_panel_loglik
from svjax.forecasting.panel import PanelProcess, jump_variance
from svjax.limits import check_cells
from svjax.models.factor import FactorParams, FactorSV
from svjax.runtime.cores import worker_count
from svjax.runtime.precision import double_precision
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread


@dataclass(frozen=True, eq=False)
class PanelRecord(PosteriorRecord):
    """A run of the sampler on a panel."""

    paths: PathSummary
    model: FactorSV
    assets: pd.Index
    unit: float
    """What a return of 100% is."""

    @property
    def factor_names(self) -> list[str]:
        """The factors' labels."""
        return [f"factor{number}" for number in range(1, self.model.factors + 1)]

    def shapes(self) -> Shapes:
        return tuple(self.model.shapes(len(self.assets)).items())

    def labels(self) -> list[str]:
        return self.model.labels(list(self.assets))

    def daily_logliks(
        self, returns: pd.Series | pd.DataFrame, mean: float | pd.Series
    ) -> np.ndarray | None:
        if self.model.jumps:
            return None
        panel, draws = (self.traded(returns) - mean).to_numpy(), self.chains.pooled
        check_cells(draws=len(draws), days=len(panel))

        def at(values: np.ndarray) -> np.ndarray:
            with double_precision():
                bar.update()
                return np.asarray(scaled_panel_loglik(self.named(values), panel, 0.0))

        with (
            progress_bar(len(draws), "Filtering", "draw") as bar,
            spread(at, list(draws), worker_count()) as rows,
        ):
            return np.reshape(list(rows), (*self.chains.values.shape[:2], -1))

    def listed(self) -> np.ndarray:
        estimated = np.isnan(self.model.pinned_loadings(len(self.assets))).ravel()
        return np.append(estimated, super().listed()[len(estimated) :])

    def coordinates(self) -> dict[str, dict[str, list[str]]]:
        assets, factors = list(map(str, self.assets)), self.factor_names
        dims = {"loadings": ["asset", "factor"], "gamma": ["factor"], "returns": ["day", "asset"]}
        dims["day_of_returns"] = ["day"]
        dims |= {name: ["shock"] for name in ("mu", "phi", "sigma")}
        dims |= {name: ["asset"] for name in ("kappa", "delta")}
        coords = {"asset": assets, "factor": factors, "shock": assets + factors}
        return {"coords": coords, "dims": dims}

    def points(self) -> EvaluationPoints:
        return chib_point(self.chains.positions)

    @cached_property
    def process(self) -> PanelProcess:
        """The days ahead, over the draws."""
        draws = FactorParams.of(self.named(self.chains.pooled), self.unit)
        return PanelProcess(draws, self.paths.tomorrow)

    def explained(self) -> np.ndarray:
        """Shape (k, p, T): the variance that each factor gives each asset."""
        loadings, variances = self._kept(slice(None))
        return (loadings**2).transpose(2, 1, 0) @ variances.swapaxes(0, 1)

    def covariances(self, days: slice) -> np.ndarray:
        """Shape (days, p, p)."""
        loadings, variances = self._kept(days)
        assets = len(self.assets)
        products = loadings[:, :, None] * loadings[:, None]
        own = self.paths.mean_exponential[:assets, days].T + jump_variance(self.process.params)
        return np.tensordot(variances, products, ([0, 1], [0, 3])) + own[:, None] * np.eye(assets)

    def _kept(self, days: slice) -> tuple[np.ndarray, np.ndarray]:
        """The thinned draws of the loadings, and of the factors' variances over their number."""
        variances = np.exp(self.paths.kept_paths[..., days].astype(float))
        loadings = np.asarray(self.process.params.loadings)[self.paths.kept_draws]
        return loadings, variances / len(variances)
