"""What is worked out from the draws of one series' posterior."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from svjax.bayes.evidence import EvaluationPoints, importance_points
from svjax.bayes.prior import Shapes
from svjax.bayes.record import PosteriorRecord
from svjax.bayes.series.draws import PosteriorFilterResult, filter_at
from svjax.bayes.series.logliks import Logliks
from svjax.estimation.families.lookup import series_family
from svjax.estimation.families.sv.family import SVFamily
from svjax.estimation.families.sv.filtering import SVFilterResult
from svjax.estimation.inference.long_run import long_run_figures
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.grid import Grid
from svjax.estimation.methods.quadrature import Quadrature
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import Sample
from svjax.forecasting.stochastic import StateSpaceProcess
from svjax.limits import check_cells
from svjax.models.latent import LatentModel
from svjax.models.sv_model import as_sv_model
from svjax.runtime.progress import progress_bar

_FILTERED_DRAWS = 200
_LONG_RUN_DRAWS = 1000
_EXACT_PROPOSALS = 400


@dataclass(frozen=True, eq=False)
class SeriesRecord(PosteriorRecord):
    """A run of the sampler on one series."""

    model: LatentModel
    filter: Method
    sample: Sample

    def shapes(self) -> Shapes:
        return tuple((name, ()) for name in self.labels())

    def labels(self) -> list[str]:
        return list((self.filter.space(self.model) + self.sample.coefficients()).names)

    @property
    def constant(self) -> float:
        """The sample mean that was subtracted, or the posterior mean of "mean:const"."""
        if self.sample.regressors is None or not self.sample.regressors.has_constant:
            return self.sample.mean
        return float(self.chains.pooled[:, -len(self.sample.regressors.terms)].mean())

    def points(self) -> EvaluationPoints:
        return importance_points(self.chains.positions, self.seed)

    def daily_logliks(
        self, returns: pd.Series | pd.DataFrame, mean: float | pd.Series
    ) -> np.ndarray:
        sample, draws = self.sample, self.chains.values
        check_cells(draws=draws[..., 0].size, days=len(sample.returns))
        # The grid filter's daily terms are exact only in their sum.
        method = Quadrature() if isinstance(self.filter, Grid) else self.filter
        method = method_for(self.model, method, sample.regressors)
        data = sample.resized(len(sample.returns))
        logliks = Logliks(self.model, method, data, sample.offsets(method.space(self.model)))
        found = logliks.by_day(self.chains.pooled) - data.observed * math.log(sample.scale)
        return found.reshape(*draws.shape[:2], -1)

    def moments(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each day's h, for one of `KINDS`."""
        if self.paths is not None and kind == "smoothed":
            return self.paths.mean[0], self.paths.variance[0]
        return self.filtered.moments(kind)

    @cached_property
    def filtered(self) -> PosteriorFilterResult:
        """The filter's output at evenly spaced draws."""
        family = cast("SVFamily", series_family(self.model, self.filter))
        pooled, each = self.chains.pooled, []
        thinned = pooled[:: -(-len(pooled) // _FILTERED_DRAWS)]
        thinned = thinned if self.chains.free.any() else thinned[:1]
        with progress_bar(len(thinned), "Filtering", "draw") as bar:
            for values in thinned:
                each.append(filter_at(family, self.sample, values, smooth=True))
                bar.update()
        return PosteriorFilterResult(self.sample, len(self.sample.returns), each)

    def long_run(self, level: float) -> pd.DataFrame:
        """`Posterior.long_run`."""
        draws = self.chains.draws.reshape(self.chains.pooled.shape).copy()
        if not self.filter.has_true_level:
            draws[:, 0] += cast("SVFilterResult", self.filtered.each[0]).level_shift
        named = (
            dict(zip(self.labels(), x, strict=True))
            for x in draws[:: -(-len(draws) // _LONG_RUN_DRAWS)]
        )
        figures = pd.DataFrame(
            [long_run_figures(self.model.long_run(params), params, self.sample) for params in named]
        )
        if figures.empty:
            return pd.DataFrame(columns=["estimate", "lower", "upper"], dtype=float)
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        return figures.quantile(shares, interpolation="nearest").T.set_axis(
            ["estimate", "lower", "upper"], axis=1
        )

    def subtracted(self, mean: float | pd.Series) -> float:
        return self.sample.mean

    def measures(self) -> np.ndarray:
        return np.zeros(0) if self.sample.measure is None else self.sample.measure

    def ends_in_a_jump(self) -> bool:
        """Whether a recent return is large enough to be worth filtering for its effect."""
        sizes = np.abs(np.nan_to_num(self.sample.returns - self.sample.mean))
        return bool(sizes[-10:].max() > 5 * np.median(sizes[-60:]))

    @cached_property
    def process(self) -> StateSpaceProcess:
        """The days ahead, over the draws of the latent sampler."""
        assert self.paths is not None
        model = as_sv_model(self.model)
        params = model.space().named(self.chains.pooled.T)
        mu, phi, sigma = (params[name][:, None] for name in ("mu", "phi", "sigma"))
        return StateSpaceProcess(
            level=params["mu"],
            transition=phi[:, None],
            loading=np.ones_like(phi),
            shock=sigma,
            noise=np.zeros_like(sigma),
            mean=self.paths.tomorrow - mu,
            covariance=np.zeros_like(phi[:, None]),
            rho=model.rho(params),
            errors=model.distribution(params),
        )

    @cached_property
    def log_importance_weights(self) -> np.ndarray:
        """log(likelihood * prior / q) at the sampler's own proposals, or else at the `points`."""
        if self.chains.log_weights is not None:
            return self.chains.log_weights - self.prior_record.log_mass + self.sample.log_jacobian
        method, count = (self.filter, None) if self.paths is None else (Grid(), _EXACT_PROPOSALS)
        method = method_for(self.model, method, self.sample.regressors)
        data = self.sample.resized(len(self.sample.returns))
        logliks = Logliks(self.model, method, data, self.sample.offsets(method.space(self.model)))
        logs = self.prior_record.log_weights[:count]
        with progress_bar(len(logs), "Marginal likelihood", "draw") as bar:
            logs = logs + logliks(self.prior_record.points[:count], bar)
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf) + self.sample.log_jacobian
