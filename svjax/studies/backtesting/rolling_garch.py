"""Refitting a GARCH model on one window after another."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from svjax.estimation import garch
from svjax.estimation.sample import Sample
from svjax.estimation.tracking import Track, track
from svjax.models.garch import GARCH
from svjax.studies.backtesting.forecaster import FAILED, OK, RETRIED, Forecaster


@dataclass
class RollingGARCH(Forecaster):
    """A search from the last estimates can stall far below the maximum and report success, and
    so can one from arch's own start. Each window gets both, and keeps the better."""

    model: GARCH
    demean: bool
    _sample: Sample | None = field(default=None, init=False)

    def refit(self, window: np.ndarray) -> int:
        is_first, self._sample = self._sample is None, Sample.of(window, self.demean)
        starts = [None] if is_first else [self.values, None]
        searches = [garch.search(self.model, self._sample, start) for start in starts]
        found = garch.best(*searches)
        if found.converged or is_first:
            self.values = found.values
        return OK if searches[0].converged else RETRIED if found.converged else FAILED

    def track(self, returns: np.ndarray) -> Track:
        assert self._sample is not None
        sample = dataclasses.replace(self._sample, returns=returns)
        return track(self.model, garch.Arch(), sample, self.values, len(self._sample.returns))
