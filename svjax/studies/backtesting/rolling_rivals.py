"""Refitting a GARCH model or a HAR regression on one window after another."""

from dataclasses import dataclass

from svjax.estimation import garch, har
from svjax.estimation.sample import Sample
from svjax.estimation.single import search_garch, stationary_garch
from svjax.models.garch import GARCH
from svjax.studies.backtesting.forecaster import FAILED, OK, RETRIED, Forecaster


@dataclass
class RollingGARCH(Forecaster):
    """A search from the last estimates can stall far below the maximum and report success, and
    so can one from arch's own start. Each window gets both, and keeps the better."""

    model: GARCH
    is_stationary: bool = False

    def refit(self, window: Sample) -> int:
        is_first = not hasattr(self, "values")
        starts = [None] if is_first else [self.values, None]
        free = (self.model.space() + window.coefficients()).vector({})
        searches = [search_garch(self.model, window, free, start) for start in starts]
        found = garch.best(*searches)
        if self.is_stationary:
            found = stationary_garch(self.model, window, found)
        if found.converged or is_first:
            self.values = found.values
        return OK if searches[0].converged else RETRIED if found.converged else FAILED


class RollingHAR(Forecaster):
    """In a window without a measure it has failed, and its variance is constant."""

    def refit(self, window: Sample) -> int:
        self.values = har.estimate(window)
        return OK if window.measured_days else FAILED
