"""The factor filter's pass over a panel at given estimates, in NumPy and in the returns' units."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypedDict

import numpy as np

from svjax.filters.factor_filter import KEPT_OF_A_DRIFT, step
from svjax.filters.factor_rows import Belief, RowLoadings, RowParams, as_rows
from svjax.forecasting.factors import FactorProcess
from svjax.models.factor import Common, FactorParams
from svjax.runtime.threads import stop_if_cancelled


class FactorDays(NamedTuple):
    """Each array runs over days. The common part is a last column of the beliefs."""

    loglik: np.ndarray
    predicted: np.ndarray
    """Shape (T, 2, n + 1): means and variances."""
    filtered: np.ndarray
    cross: np.ndarray
    transient: np.ndarray
    factors: np.ndarray
    loadings: np.ndarray
    """Shape (T, p, k) if they drift, and else empty."""


class SavedFactorFilter(TypedDict):
    """The filter's output in a file."""

    days: dict[str, np.ndarray]
    next_belief: np.ndarray
    next_loadings: np.ndarray


@dataclass(frozen=True, eq=False)
class FactorFilterResult:
    """New days are kept as further pieces, so that an update copies nothing."""

    params: FactorParams
    drift: float
    moving: np.ndarray
    """Which loadings may drift."""
    process: FactorProcess
    pieces: tuple[FactorDays, ...] = ()

    @classmethod
    def before_any_day(cls, params: FactorParams, drift: float, moving: np.ndarray) -> Self:
        """The filter before any day, at the stationary distribution."""
        return cls(params, drift, moving, FactorProcess(params, RowParams.of(params).start()))

    def extended(self, returns: np.ndarray) -> Self:
        """The filter's output after these demeaned returns too."""
        if not len(returns):
            return self
        rows = RowParams.of(self.process.params)
        belief = self.process.belief
        found = []
        (assets, count), estimates = self.params.loadings.shape, self.params.loadings
        for day in zip(*as_rows(returns, count, np), strict=True):
            stop_if_cancelled()
            ahead, seen = step(rows, belief, *day, np, self.drift)
            loadings = rows.design.loadings.T[: assets if self.drift else 0].copy()
            cross = np.append(seen.cross, self._common[0] * seen.filtered.common_variance)
            moments = _stacked(belief), _stacked(seen.filtered)
            found.append((seen.loglik, *moments, cross, seen.transient, seen.factors, loadings))
            if seen.loading_steps is not None:
                away = KEPT_OF_A_DRIFT * (loadings - estimates) + seen.loading_steps[:assets]
                rows = rows._replace(design=RowLoadings.of(estimates + self.moving * away))
            belief = ahead
        process = FactorProcess(
            self.params._replace(loadings=rows.design.loadings.T[:assets]), belief
        )
        piece = FactorDays(*map(np.array, zip(*found, strict=True)))
        return dataclasses.replace(self, process=process, pieces=(*self.pieces, piece))

    @property
    def loglik(self) -> float:
        """The log-likelihood of all the days."""
        return float(sum(piece.loglik.sum() for piece in self.pieces))

    @cached_property
    def days(self) -> FactorDays:
        """All the pieces."""
        if len(self.pieces) == 1:
            return self.pieces[0]
        return FactorDays(*map(np.concatenate, zip(*self.pieces, strict=True)))

    def loadings(self, days: slice = slice(None)) -> np.ndarray:
        """Shape (days, p, k); but one day's worth if they do not drift."""
        return self.days.loadings[days] if self.drift else np.asarray(self.params.loadings)[None]

    def variances(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The variances of the own shocks and of the factors by day, given all the days
        ("smoothed"), those up to then ("filtered"), or those before ("predicted")."""
        if kind not in self._variances:
            moments = self._smoothed() if kind == "smoothed" else getattr(self.days, kind)
            logs = moments[:, 0] + moments[:, 1] / 2
            assets = len(self.params.loadings)
            brief = self._common[2] ** 2 / 2 if kind == "predicted" else self.days.transient
            own, factors = np.hsplit(np.exp(self.params.mu + logs[:, :-1]), [assets])
            own = own * np.exp(logs[:, -1] + brief)[:, None] + self.params.floor
            self._variances[kind] = own, factors
        return self._variances[kind]

    def process_after(self, days: int) -> FactorProcess:
        """The forecast process as it was after this many days."""
        if days == len(self.days.loglik):
            return self.process
        return self._process_of(self.days.predicted[days], self.loadings(slice(days, None))[0])

    def content(self) -> SavedFactorFilter:
        """All but the parameters."""
        return {
            "days": self.days._asdict(),
            "next_belief": _stacked(self.process.belief),
            "next_loadings": np.asarray(self.process.params.loadings),
        }

    def restored(self, content: SavedFactorFilter) -> Self:
        """The filter's output that `content` holds."""
        process = self._process_of(content["next_belief"], content["next_loadings"])
        return dataclasses.replace(self, process=process, pieces=(FactorDays(**content["days"]),))

    def _process_of(self, moments: np.ndarray, loadings: np.ndarray) -> FactorProcess:
        mean, variance = moments
        belief = Belief(mean[:-1], variance[:-1], mean[-1], variance[-1])
        return FactorProcess(self.params._replace(loadings=loadings), belief)

    @property
    def _common(self) -> Common:
        return self.params.common or Common(*np.zeros(3))

    @cached_property
    def _variances(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _smoothed(self) -> np.ndarray:
        """Rauch, Tung and Striebel's, for each log-variance by itself."""
        found = self.days.filtered.copy()
        predicted = self.days.predicted
        gains = self.days.cross[:-1] / np.maximum(predicted[1:, 1], 1e-300)
        gains = np.stack([gains, gains**2], axis=1)
        for day in range(len(found) - 2, -1, -1):
            found[day] += gains[day] * (found[day + 1] - predicted[day + 1])
        return found


def _stacked(belief: Belief) -> np.ndarray:
    return np.column_stack([belief[:2], belief[2:]])
