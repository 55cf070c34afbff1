"""What is worked out from the draws of a factor model's posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.bayes.evidence import EvaluationPoints, chib_point
from svjax.bayes.latent.paths import PathSummary
from svjax.bayes.prior import Shapes
from svjax.bayes.record import PosteriorRecord
from svjax.forecasting.panel import PanelProcess, jump_variance
from svjax.models.factor import FactorParams, FactorSV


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
        axes = self.coordinates()
        labels = [f"loadings[{a}, {f}]" for a in self.assets for f in self.factor_names]
        for name in self.model.parameter_names[1:]:
            labels += [f"{name}[{label}]" for label in axes["coords"][axes["dims"][name][0]]]
        return labels

    def listed(self) -> np.ndarray:
        estimated = np.isnan(self.model.pinned_loadings(len(self.assets))).ravel()
        return np.append(estimated, super().listed()[len(estimated) :])

    def coordinates(self) -> dict[str, dict[str, list[str]]]:
        assets, factors = list(map(str, self.assets)), self.factor_names
        dims = {"loadings": ["asset", "factor"], "gamma": ["factor"], "returns": ["day", "asset"]}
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
