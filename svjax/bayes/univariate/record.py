"""What is worked out from the draws of one series' posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jax import Array

from svjax.bayes.evidence import Points, importance_points
from svjax.bayes.prior import Shapes
from svjax.bayes.record import PosteriorRecord
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.grid import Grid
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import KINDS
from svjax.estimation.tracks.states import StateTrack
from svjax.filters.records import Observations
from svjax.forecasting.stochastic import StateOutlook
from svjax.models.univariate import UnivariateModel
from svjax.runtime.compilation import program
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread

_FILTERED_DRAWS = 200
_EXACT_PROPOSALS = 400


@dataclass(frozen=True, eq=False)
class SeriesRecord(PosteriorRecord):
    """A run of the sampler on one series."""

    model: UnivariateModel
    filter: Method
    sample: Sample

    def shapes(self) -> Shapes:
        return tuple((name, ()) for name in self.labels())

    def labels(self) -> list[str]:
        return list(self.filter.space(self.model).names)

    def points(self) -> Points:
        return importance_points(self.chains.positions, self.seed)

    def moments(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each day's h, for one of `KINDS`."""
        if self.paths is not None and kind == "smoothed":
            return self.paths.mean[0], self.paths.variance[0]
        return self._filtered[0][kind]

    def tracks(self) -> Iterator[StateTrack]:
        """The filter's output at evenly spaced draws."""
        pooled, days = self.chains.pooled, len(self.sample.returns)
        thinned = pooled[:: -(-len(pooled) // _FILTERED_DRAWS)]
        thinned = thinned if self.chains.free.any() else thinned[:1]
        with progress_bar(len(thinned), "Filtering", "draw") as bar:
            for values in thinned:
                yield StateTrack.of(self.model, self.filter, self.sample, values, days, smooth=True)
                bar.update()

    def measures(self) -> np.ndarray:
        return np.zeros(0) if self.sample.measure is None else self.sample.measure

    def ends_in_a_jump(self) -> bool:
        """Whether a recent return is large enough to be worth filtering for its effect."""
        sizes = np.abs(np.nan_to_num(self.sample.returns - self.sample.mean))
        return bool(sizes[-10:].max() > 5 * np.median(sizes[-60:]))

    @cached_property
    def outlook(self) -> StateOutlook:
        """The days ahead, over the draws."""
        if self.paths is None:
            return StateOutlook.stack(self._filtered[1])
        params = self.model.space().named(self.chains.pooled.T)
        mu, phi, sigma = (params[name][:, None] for name in ("mu", "phi", "sigma"))
        return StateOutlook(
            level=params["mu"],
            transition=phi[:, None],
            loading=np.ones_like(phi),
            shock=sigma,
            noise=np.zeros_like(sigma),
            mean=self.paths.tomorrow - mu,
            covariance=np.zeros_like(phi[:, None]),
            rho=self.model.rho(params),
            errors=self.model.distribution(params),
        )

    @cached_property
    def log_importance_weights(self) -> np.ndarray:
        """log(likelihood * prior / q) at each of the `points`."""
        method, count = (self.filter, None) if self.paths is None else (Grid(), _EXACT_PROPOSALS)
        points = self.prior_record.points[:count] - self.sample.offsets(method.space(self.model))
        logs = self.prior_record.log_weights[:count].copy()
        at = partial(_loglik, self.model, method, self.sample.resized(len(self.sample.returns)))
        with (
            progress_bar(len(logs), "Marginal likelihood", "draw") as bar,
            spread(at, list(points), worker_count()) as logliks,
        ):
            for i, loglik in enumerate(logliks):
                logs[i] += loglik
                bar.update()
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf) + self.sample.log_jacobian

    @cached_property
    def _filtered(self) -> tuple[dict[str, tuple[np.ndarray, np.ndarray]], list[StateOutlook]]:
        """The moments of h for each of `KINDS`, and the outlooks, over evenly spaced draws."""
        sums, outlooks = np.zeros((len(KINDS), 2, len(self.sample.returns))), []
        for found in self.tracks():
            sums += [(m, m * m + v) for m, v in map(found.moments, KINDS)]
            outlooks.append(found.outlook)
        means = zip(KINDS, sums / len(outlooks), strict=True)
        return {kind: (m, square - m * m) for kind, (m, square) in means}, outlooks


@program(static=2)
def _loglik(model: UnivariateModel, method: Method, data: Observations, values: Array) -> Array:
    return method.daily_loglik(model, method.space(model).named(values), data).sum()
