"""Refitting a pool on one window after another."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from svjax.estimation.sample import Sample
from svjax.estimation.tracks.choice import model_track
from svjax.estimation.tracks.pool import weights_of
from svjax.exceptions import InputError
from svjax.models.pool import Pool
from svjax.models.univariate import UnivariateModel
from svjax.studies.backtesting.forecaster import FAILED, OK, RETRIED, Forecaster


@dataclass
class RollingPool(Forecaster):
    """A member that fails on a window gets no weight there. One at a bound forecasts as well as
    any, so the pool's status passes over that."""

    pool: Pool
    members: dict[str, Forecaster]

    def compile(self, like: Sample) -> None:
        for member in self.members.values():
            member.compile(like)

    def refit(self, window: Sample) -> int:
        models, statuses, tracks = self.pool.listed(), {}, {}
        for label in self._serving(window):
            statuses[label] = self.members[label].refit(window)
            values, days = self.members[label].values, len(window.returns)
            try:
                tracks[label] = model_track(models[label], None, window, values, days)
            except InputError:
                statuses[label] = FAILED
        kept = {label: x for label, x in tracks.items() if statuses[label] != FAILED} or tracks
        if not kept:
            raise InputError("No member of the pool can filter one of the windows. Check the data.")
        weights = dict(zip(kept, weights_of(self.pool, kept), strict=True))
        self.values = np.hstack(
            [
                [*self.members[label].values, weights[label]]
                if label in kept
                else [*np.full(len(model.parameter_names), np.nan), 0.0]
                for label, model in models.items()
            ]
        )
        return max(status if status in (RETRIED, FAILED) else OK for status in statuses.values())

    def _serving(self, window: Sample) -> list[str]:
        """Until the measure starts, an SV member that needs none stands in for those that do."""
        models = self.pool.listed()
        plain = [label for label, x in models.items() if not getattr(x, "measure", None)]
        has_stand_in = any(isinstance(models[label], UnivariateModel) for label in plain)
        return plain if has_stand_in and not window.measured_days else list(models)


@dataclass
class RollingRegressedPool(Forecaster):
    """The `leader` estimates the regression, and the pool models what that leaves."""

    leader: Forecaster
    pool: RollingPool

    def compile(self, like: Sample) -> None:
        self.leader.compile(like)
        self.pool.compile(dataclasses.replace(like, regressors=None))

    def refit(self, window: Sample) -> int:
        has_failed = self.leader.refit(window) == FAILED
        coefficients = self.leader.values[-len(window.coefficients().names) :]
        status = self.pool.refit(window.plain(coefficients))
        self.values = np.append(self.pool.values, coefficients)
        return FAILED if has_failed else status
