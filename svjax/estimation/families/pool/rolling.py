"""Refitting a pool on one window after another."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from svjax.estimation.families.base import FAILED, OK, RETRIED, Refitter
from svjax.estimation.families.pool.filtering import weights_of
from svjax.estimation.families.single import ModelFamily
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.models.pool import Pool


@dataclass
class RollingPool(Refitter):
    """A member that fails on a window gets no weight there. One at a bound forecasts as well as
    any, so the pool's status ignores that."""

    pool: Pool
    families: dict[str, ModelFamily]
    members: dict[str, Refitter]

    def compile(self, like: Sample) -> None:
        for member in self.members.values():
            member.compile(like)

    def refit(self, window: Sample) -> int:
        statuses, results = {}, {}
        for label in self._serving(window):
            family, member = self.families[label], self.members[label]
            own = window.for_model(family.model)
            statuses[label] = member.refit(own)
            try:
                results[label] = family.filter(own, member.values, len(window.returns))
            except InputError:
                statuses[label] = FAILED
        kept = {label: x for label, x in results.items() if statuses[label] != FAILED} or results
        if not kept:
            raise InputError("No member of the pool can filter one of the windows. Check the data.")
        weights = dict(zip(kept, weights_of(self.pool, kept), strict=True))
        parts = []
        for label, family in self.families.items():
            if label in kept:
                parts.append([*self.members[label].values, weights[label]])
            else:
                parts.append([*family.space.vector({}), 0.0])
        self.values = np.hstack(parts)
        return max(status if status in (RETRIED, FAILED) else OK for status in statuses.values())

    def _serving(self, window: Sample) -> list[str]:
        """Until the measure starts, an SV member that needs none stands in for those that do."""
        models = self.pool.listed()
        plain = [label for label, x in models.items() if not x.uses_measure]
        has_stand_in = any(models[label].has_latent_volatility for label in plain)
        return plain if has_stand_in and not window.measured_days else list(models)


@dataclass
class RollingRegressedPool(Refitter):
    """The `leader` estimates the regression, and the pool models what that leaves."""

    leader: Refitter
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
