"""The posterior of one series."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd
from jax import Array

from svjax.bayes.evidence import LogEstimate, Points, importance_points, log_mean
from svjax.bayes.posterior import BasePosterior, shared_fields
from svjax.estimation import risk, storage
from svjax.estimation.compilation import program
from svjax.estimation.methods import Grid, Method
from svjax.estimation.outlook import Outlook, volatility_nodes, volatility_table
from svjax.estimation.sample import Sample
from svjax.estimation.tracking import KINDS, track
from svjax.exceptions import check_choice, check_count, check_coverage
from svjax.filters.records import Observations
from svjax.models.univariate import UnivariateModel
from svjax.progress import progress_bar

_FILTERED_DRAWS = 200
_EXACT_PROPOSALS = 400


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(BasePosterior):
    """Draws from the posterior of a model of one series. `svjax.sample` makes it.

    Its volatilities, forecasts and risk measures are those of `Fit`, except that they carry the
    uncertainty of the parameters.
    """

    _filter: Method = field(kw_only=True)
    _scale: float = field(kw_only=True)

    _kind: ClassVar = "posterior"

    @property
    def method(self) -> str:
        """The name of the method that sampled it."""
        return self._filter.name if self._paths is None else "latent"

    @property
    def params(self) -> pd.Series:
        """The posterior means, by name."""
        return self._table["mean"].copy()

    def volatility(self, kind: str = "smoothed") -> pd.Series:
        """The standard deviation of each day's return; see `Fit.volatility`."""
        return self.volatility_bands(kind)["volatility"]

    def volatility_bands(self, kind: str = "smoothed", level: float = 0.9) -> pd.DataFrame:
        """`volatility` with a credible band, which takes each day's h as normal.

        The parameters are conditional on all the returns, whatever the `kind`.
        """
        check_choice("kind", kind, KINDS)
        check_coverage(level)
        if self._paths is not None and kind == "smoothed":
            moments = self._paths.mean[0], self._paths.variance[0]
        else:
            moments = self._filtered[0][kind]
        return volatility_table(*moments, level, self.returns.index)

    def forecast(self, horizon: int = 10, level: float = 0.9) -> pd.DataFrame:
        """The volatility on each of the next days; see `Fit.forecast`."""
        return self._outlook.forecast(horizon, level)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon): simulated returns on the days after the data."""
        check_count("horizon", horizon)
        check_count("draws", draws)
        days = np.array([day.ravel() for day in self._outlook.simulate(horizon, seed, draws)])
        return np.random.default_rng(seed).permutation(days.T)[:draws] + self.mean

    def value_at_risk(
        self, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> float:
        """A quantile of the posterior predictive return; see `Fit.value_at_risk`."""
        return float(self._tail(level, side, horizon, seed).value_at_risk)

    def expected_shortfall(
        self, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> float:
        """The mean return beyond `value_at_risk`, with the same arguments and sign."""
        return float(self._tail(level, side, horizon, seed).expected_shortfall)

    def log_marginal_likelihood(self) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out.

        It is found by importance sampling on the method's own likelihood; "latent" uses the
        exact one of the grid filter.
        """
        self._check_evidence()
        logs = self._log_importance_weights
        value, error = log_mean(logs)
        is_degenerate = len(logs) > 1 and np.exp(logs.max() - value) / len(logs) > 0.1
        degenerate = (
            "A few draws dominate the importance sample, so the error is understated. The "
            "posterior is far from normal: try tighter priors or a simpler model."
        )
        return self._evidence(value, error, [degenerate] * bool(is_degenerate))

    def _shapes(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        return tuple((name, ()) for name in self._labels())

    def _labels(self) -> list[str]:
        return list(self._filter.space(self.model).names)

    def _points(self) -> Points:
        return importance_points(self._chains.positions, self._seed)

    def _own_content(self) -> dict[str, Any]:
        return {
            "filter": storage.method_content(self._filter),
            "returns": storage.series_content(self.returns),
            "mean": self.mean,
            "scale": self._scale,
        }

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self.returns.to_numpy(), self.mean, self._scale)

    @cached_property
    def _filtered(self) -> tuple[dict[str, Any], list[Outlook]]:
        """The moments of h for each of `KINDS`, and the outlooks, over evenly spaced draws."""
        pooled, days = self._chains.pooled, len(self.returns)
        thinned = pooled[:: -(-len(pooled) // _FILTERED_DRAWS)]
        thinned = thinned if self._chains.free.any() else thinned[:1]
        sums, outlooks = np.zeros((len(KINDS), 2, days)), []
        with progress_bar(len(thinned), "Filtering", "draw") as bar:
            for values in thinned:
                found = track(self.model, self._filter, self._sample, values, days)
                sums += [(m, m * m + v) for m, v in map(found.moments.__getitem__, KINDS)]
                outlooks.append(found.outlook)
                bar.update()
        means = zip(KINDS, sums / len(thinned), strict=True)
        return {kind: (m, square - m * m) for kind, (m, square) in means}, outlooks

    @cached_property
    def _outlook(self) -> Outlook:
        if self._paths is None:
            return Outlook.stack(self._filtered[1])
        params = self.model.space().named(self._chains.pooled.T)
        mu, phi, sigma = (params[name][:, None] for name in ("mu", "phi", "sigma"))
        return Outlook(
            level=params["mu"],
            transition=phi[:, None],
            loading=np.ones_like(phi),
            shock=sigma,
            mean=self._paths.tomorrow - mu,
            covariance=np.zeros_like(phi[:, None]),
            rho=self.model.rho(params),
            errors=self.model.distribution(params),
        )

    @cached_property
    def _log_importance_weights(self) -> np.ndarray:
        method, count = (self._filter, None) if self._paths is None else (Grid(), _EXACT_PROPOSALS)
        points = self._record.points[:count] - self._sample.offsets(method.space(self.model))
        logs, data = (
            self._record.log_weights[:count].copy(),
            self._sample.resized(len(self.returns)),
        )
        with progress_bar(len(logs), "Marginal likelihood", "draw") as bar:
            for i, values in enumerate(points):
                logs[i] += _loglik(self.model, method, data, values)
                bar.update()
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf) + self._sample.log_jacobian

    def _tail(self, level: float, side: str, horizon: int, seed: int) -> risk.Tail:
        risk.check_request(level, side, horizon)
        outlook = self._outlook
        if horizon == 1:
            scales, weights = volatility_nodes(*(x[0] for x in outlook.moments(1)))
            errors = jax.tree.map(lambda x: np.tile(x, len(scales)), outlook.errors)
            weights = np.broadcast_to(weights / scales.shape[1], scales.shape)
            tail = risk.scale_mixture_tail(errors, scales.ravel(), weights.ravel(), level, side)
        else:
            tail = risk.simulated_tail(outlook.simulate_sums(horizon, seed), level, side)
        return risk.Tail(*(x + horizon * self.mean for x in tail))


def restore_posterior(content: dict[str, Any]) -> Posterior:
    """The posterior that `save` wrote."""
    return Posterior(
        storage.restore_model(content["model"]),
        pd.Series(**content["returns"]),
        float(content["mean"]),
        _filter=storage.restore_method(content["filter"]),
        _scale=float(content["scale"]),
        **shared_fields(content),
    )


@program(static=2)
def _loglik(model: UnivariateModel, method: Method, data: Observations, values: Array) -> Array:
    return method.daily_loglik(model, method.space(model).named(values), data).sum()
