"""Following the posterior from one window to the next."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from svjax.bayes.prior import Prior
from svjax.bayes.target import Settings
from svjax.bayes.univariate.reweighting import Draws, Passes
from svjax.estimation.sample import Sample
from svjax.forecasting.regressed import Effects
from svjax.forecasting.stochastic import StateOutlook
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.univariate import UnivariateModel
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtesting.forecaster import FAILED, OK
from svjax.studies.backtesting.record import BacktestRecord

_DEGENERATE = 0.25
"""The share of the draws that their effective number may fall to."""
_STRATA, _IN_A_STRATUM, _KEPT_DRAWS = 8, 256, 64


@dataclass
class RollingPosterior:
    """It takes the days in order. The draws depend only on the seed and on the day that they were
    sampled for, so a run resumes from that day alone."""

    record: BacktestRecord
    prior: Prior
    settings: Settings
    sampled_for: int
    """The day whose eve the draws were sampled on, or will be."""
    _draws: Draws | None = field(default=None, init=False)

    def rows(self, start: int, stop: int) -> Iterator[Rows]:
        """Those of the forecasts with these numbers, of which the first starts a window."""
        plan = self.record.plan
        for first in range(plan.window + start, plan.window + stop, plan.refit_every):
            days = range(first, min(first + plan.refit_every, plan.window + stop))
            latest, passes, since = self._before(days[-1]), None, first
            for day in days:
                seen = self._before(day)
                # A halt can show only later, and change days that have been filtered.
                is_usual = latest.starts_with(seen)
                if passes is None or not is_usual:
                    passes, since = self._passes(latest if is_usual else seen, seen), day
                weights = self._current().weights(passes, day - since)
                if 1 / (weights @ weights) < _DEGENERATE * len(weights):
                    self.sampled_for, self._draws = day, None
                    passes, since = self._passes(latest if is_usual else seen, seen), day
                    weights = self._current().weights(passes, 0)
                row = self._row(self._current().outlook(passes, day - since), weights, seen)
                passes = passes if is_usual else None
                yield {name: np.array([value]) for name, value in row.items()}

    def _before(self, day: int) -> Sample:
        return self.record.seen(day - self.record.plan.window)

    def _passes(self, sample: Sample, seen: Sample) -> Passes:
        return self._current().passes(sample, len(seen.returns), self.record.plan.refit_every)

    def _current(self) -> Draws:
        if self._draws is None:
            model, method, day = self.record.model, self.record.method, self.sampled_for
            assert isinstance(model, UnivariateModel) and method is not None
            seed = int(np.random.default_rng([self.settings.seed, day]).integers(2**62))
            settings, count = (
                dataclasses.replace(self.settings, seed=seed),
                self.record.plan.refit_every,
            )
            self._draws = Draws.sampled(
                model, method, self._before(day), self.prior, settings, count
            )
        return self._draws

    def _row(self, outlook: StateOutlook, weights: np.ndarray, seen: Sample) -> Rows:
        """The next day's law is kept as a few equally likely strata of the draws, in each of which
        h is normal. They are sorted by their tails, if they have a parameter for those."""
        draws, horizon, row = self._current(), max(self.record.plan.horizons), {}
        (h, spread), mean, effects = (
            outlook.moments(horizon),
            np.full(len(weights), seen.mean),
            None,
        )
        if seen.regressors is not None:
            effects = Effects(seen.regressors, draws.values[:, -len(seen.regressors.terms) :].T)
            h, mean = h + effects.log_scales(horizon), mean + effects.means(1)[0]
        centre = h @ weights
        variance = np.exp(centre + ((h - centre[:, None]) ** 2 + spread) @ weights / 2)
        # The doubt about the mean widens the law, by a part in a thousand or so.
        widening = np.log1p((mean - mean @ weights) ** 2 @ weights / variance[0])
        if effects is not None:
            mean_effects = Effects(effects.regressors, effects.coefficients @ weights)
            row["sum_variance"] = variance @ mean_effects.sum_weights(horizon)

        names = [each.name for each in DISTRIBUTIONS[draws.model.errors].parameters]
        shapes = [draws.values[:, self.record.names.index(name)] for name in names]
        strata = _quantiles([*shapes, h[0]][0], weights, _STRATA * _IN_A_STRATUM).reshape(
            _STRATA, -1
        )
        moments = h[0][strata].mean(1) + widening, h[0][strata].var(1) + spread[0][strata].mean(1)
        return row | {
            "mean": mean @ weights,
            "variance": variance,
            "log_variance": centre,
            "strata": np.array([*moments, *(x[strata].mean(1) for x in shapes)]),
            "values": weights @ draws.values,
            "draws": draws.values[_quantiles(h[0], weights, _KEPT_DRAWS)],
            "effective_draws": 1 / (weights @ weights),
            "sampled_for": np.array(self.sampled_for),
            "status": np.array(OK if draws.is_sound else FAILED),
        }


def _quantiles(key: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The draws at so many equally spaced weighted quantiles of `key`."""
    order = np.argsort(key, kind="stable")
    places = np.searchsorted(weights[order].cumsum(), (np.arange(count) + 0.5) / count)
    return order[places.clip(max=len(order) - 1)]
