"""Following the posterior from one window to the next."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from svjax.bayes.prior import Prior
from svjax.bayes.samplers.target import Settings
from svjax.bayes.series.reweighting import Draws, FilterPasses
from svjax.estimation.families.base import FAILED, OK
from svjax.estimation.sample import Sample
from svjax.forecasting.regressed import RegressorEffects
from svjax.forecasting.stochastic import StateSpaceProcess
from svjax.models.error_choice import error_family
from svjax.models.sv_model import as_sv_model
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtest.series_record import SeriesBacktestRecord

_DEGENERATE = 0.25
"""The share of the draws that their effective number may fall to."""
_STRATA, _IN_A_STRATUM, _KEPT_DRAWS = 8, 256, 64


@dataclass
class RollingPosterior:
    """It takes the days in order. The draws depend only on the seed and on the day that they were
    sampled for, so a run resumes from that day alone."""

    record: SeriesBacktestRecord
    prior: Prior
    settings: Settings
    sampled_for: int
    """The day whose eve the draws were sampled on, or will be."""
    _draws: Draws | None = field(default=None, init=False)

    def rows(self, start: int, stop: int) -> Iterator[Rows]:
        """The rows of the forecasts with these numbers, of which the first starts a window."""
        schedule = self.record.schedule
        for first in range(schedule.window + start, schedule.window + stop, schedule.refit_every):
            days = range(first, min(first + schedule.refit_every, schedule.window + stop))
            latest, passes, since = self._before(days[-1]), None, first
            for day in days:
                seen = self._before(day)
                # A halt can show only later, and change days that have been filtered.
                is_usual = latest.starts_with(seen)
                if passes is None or not is_usual:
                    passes = self._passes(latest if is_usual else seen, seen)
                    since = day
                weights = self._current().weights(passes, day - since)
                if 1 / (weights @ weights) < _DEGENERATE * len(weights):
                    self.sampled_for, self._draws = day, None
                    passes = self._passes(latest if is_usual else seen, seen)
                    since = day
                    weights = self._current().weights(passes, 0)
                row = self._row(self._current().process(passes, day - since), weights, seen)
                passes = passes if is_usual else None
                yield {name: np.array([value]) for name, value in row.items()}

    def _before(self, day: int) -> Sample:
        return self.record.seen(day - self.record.schedule.window)

    def _passes(self, sample: Sample, seen: Sample) -> FilterPasses:
        return self._current().passes(sample, len(seen.returns), self.record.schedule.refit_every)

    def _current(self) -> Draws:
        if self._draws is None:
            family, day = self.record.sv_family, self.sampled_for
            seed = int(np.random.default_rng([self.settings.seed, day]).integers(2**62))
            settings = dataclasses.replace(self.settings, seed=seed)
            count = self.record.schedule.refit_every
            self._draws = Draws.sampled(
                as_sv_model(family.model),
                family.method,
                self._before(day),
                self.prior,
                settings,
                count,
            )
        return self._draws

    def _row(self, process: StateSpaceProcess, weights: np.ndarray, seen: Sample) -> Rows:
        """The next day's distribution is kept as a few equally likely strata of the draws, in each
        of which h is normal. They are sorted by their tails, if they have a parameter for those."""
        draws = self._current()
        horizon = max(self.record.schedule.horizons)
        row = {}
        h, spread = process.moments(horizon)
        mean = np.full(len(weights), seen.mean)
        effects = None
        if seen.regressors is not None:
            effects = RegressorEffects(
                seen.regressors, draws.values[:, -len(seen.regressors.terms) :].T
            )
            h = h + effects.log_scales(horizon)
            mean = mean + effects.means(1)[0]
        centre = h @ weights
        variance = np.exp(centre + ((h - centre[:, None]) ** 2 + spread) @ weights / 2)
        # The uncertainty of the mean widens the distribution, by a part in a thousand or so.
        widening = np.log1p((mean - mean @ weights) ** 2 @ weights / variance[0])
        if effects is not None:
            mean_effects = RegressorEffects(effects.regressors, effects.coefficients @ weights)
            row["sum_variance"] = variance @ mean_effects.sum_weights(horizon)

        names = [each.name for each in error_family(draws.model.errors).parameters]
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
    """The draws at this many equally spaced weighted quantiles of `key`."""
    order = np.argsort(key, kind="stable")
    places = np.searchsorted(weights[order].cumsum(), (np.arange(count) + 0.5) / count)
    return order[places.clip(max=len(order) - 1)]
