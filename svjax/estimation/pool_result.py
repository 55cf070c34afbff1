"""The fit of a pool."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import scipy

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.data.regression.future import FutureLike
from svjax.data.regression.table import UnknownFutureError
from svjax.estimation.long_run import long_run_facts
from svjax.estimation.methods import INTERVALS
from svjax.estimation.record import FitRecord, Pooling
from svjax.estimation.result import Fit, fit_content, restore_fit
from svjax.estimation.summary import Summary, number
from svjax.estimation.tracks.base import ModelTrack, Track
from svjax.estimation.tracks.pool import PoolTrack
from svjax.estimation.tracks.regressed import RegressedTrack, plain_of
from svjax.exceptions import check_choice, collected
from svjax.models.pool import ESTIMATED, Pool
from svjax.models.univariate import SeriesModel


@dataclass(frozen=True, eq=False, repr=False)
class PoolFit(Fit):
    """A `Fit` of a `Pool`. Its forecasts are those of the mixture.

    Each member enters with the tail of its rule "auto", so the rules "auto" and "model" agree.
    `params` are named "member.parameter", but for the coefficients of regressors, which all members
    share. `loglik` sums the mixture's one-day log-densities.
    """

    model: Pool
    members: dict[str, Fit] = field(kw_only=True)
    """Each member's own fit, by label. Its standard errors are worked out on request."""

    @classmethod
    def of(
        cls,
        members: dict[str, Fit],
        weights: np.ndarray,
        is_estimated: bool,
        warnings: Sequence[str],
    ) -> Self:
        """From fits of the same days."""
        fits = list(members.values())
        first, days = fits[0], fits[0].record.fitted_days
        sample = max((x.record.sample for x in fits), key=lambda each: each.measure is not None)
        models = {k: x.model for k, x in members.items() if isinstance(x.model, SeriesModel)}
        model = Pool(models, ESTIMATED if is_estimated else weights.tolist())
        coefficients, tracks = first.record.coefficients, member_tracks(members)
        own = (x.record.values[: len(x.model.parameter_names)] for x in fits)
        values = np.hstack([*([*x, w] for x, w in zip(own, weights, strict=True)), coefficients])
        record = FitRecord(
            model, Pooling(), sample, values, None, days, first.record.keep_zeros, tuple(warnings)
        )
        plain = max((x.sample for x in tracks.values()), key=lambda each: each.measure is not None)
        track: Track = PoolTrack(plain, days, tracks, weights)
        if sample.regressors is not None:
            track = RegressedTrack(sample, days, plain_of(track), coefficients)
        record = record.with_track(track)
        return cls(
            model,
            record.method,
            first.returns,
            mean=first.mean,
            loglik=record.track.loglik,
            converged=all(x.converged for x in fits),
            fixed=() if is_estimated else tuple(f"{label}.weight" for label in members),
            at_bounds=tuple(f"{k}.{name}" for k, x in members.items() for name in x.at_bounds),
            covariance_kind=first.covariance_kind,
            record=record,
            members=members,
        )

    @property
    def weights(self) -> pd.Series:
        """The members' weights, which sum to 1."""
        return pd.Series(self.model.split(self.record.values)[1], list(self.members), name="weight")

    def views(
        self,
        level: float = 0.01,
        side: str = "long",
        *,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> pd.DataFrame:
        """Each member's `weight`, and its `volatility`, `value_at_risk` and `expected_shortfall`
        for the next day, as they enter the pool. The keywords are those of `forecast`."""
        seen = self._seen(origin, mean_regressors, variance_regressors)
        each = [track.predictive("auto") for track in _member_views(seen).values()]
        with collected():  # the pool's own figures are the ones to check
            rows = [
                (
                    x.variance() ** 0.5,
                    x.value_at_risk(level, side),
                    x.expected_shortfall(level, side),
                )
                for x in each
            ]
        columns = ["volatility", "value_at_risk", "expected_shortfall"]
        table = pd.DataFrame(rows, pd.Index(self.members, name="member"), columns)
        table.insert(0, "weight", self.weights)
        return table

    def summary(self, intervals: str = "wald") -> Summary:
        """The members and all warnings. For the estimates, see a member's own `summary`."""
        check_choice("intervals", intervals, INTERVALS)
        facts = self._data_facts()
        for label, member in self.members.items():
            facts.append(("Member", ": ".join(dict.fromkeys([label, member.model.describe()]))))
            facts += long_run_facts(member.long_run(), self.periods_per_year, "  ")
        facts += [("At a bound", ", ".join(self.at_bounds))] * bool(self.at_bounds)
        rows = [["", "weight", "next volatility", "1% VaR"]]
        try:
            with collected():  # they are among `warnings`
                own = 1.0, self.predictive_distribution().variance() ** 0.5, self.value_at_risk()
            rows += [[str(k), *map(number, row[:3])] for k, *row in self.views().itertuples()]
            rows.append(["pool", *map(number, own)])
        except UnknownFutureError:
            rows += [[str(label), number(x), "-", "-"] for label, x in self.weights.items()]
        for name in self.record.sample.coefficients().names:
            error = self._leader.std_errors[name]
            facts.append((name, f"{number(self.params[name])} (standard error {number(error)})"))
        return Summary.of(self.model.describe(), facts, rows, self.warnings)

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """Each member's `Fit.long_run`, in rows named "member.figure"."""
        each = self.members.items()
        return pd.concat([member.long_run(level).add_prefix(f"{k}.", axis=0) for k, member in each])

    def save(self, path: FilePath) -> None:
        """Write the pool, its members and its data to one file, which `svjax.load` reads."""
        content = {
            "members": [[label, fit_content(each)] for label, each in self.members.items()],
            "weights": self.weights.to_numpy(),
            "is_estimated": self.model.weights == ESTIMATED,
            "warnings": list(self.record.warnings),
        }
        write_archive(path, "pool", content)

    def __repr__(self) -> str:
        members = ", ".join(f"{label} {weight:.2f}" for label, weight in self.weights.items())
        flags = f"; at a bound: {', '.join(self.at_bounds)}" * bool(self.at_bounds)
        flags += f"; {len(self.warnings)} warning(s)" * bool(self.warnings)
        return f"<Fit of a pool: {members}{flags}>"

    def _with(self, returns: pd.Series, record: FitRecord) -> Self:
        members = {
            label: dataclasses.replace(
                self.members[label],
                returns=returns,
                loglik=track.loglik,
                record=self.members[label].record.with_track(track),
            )
            for label, track in _member_views(record.track).items()
        }
        loglik = record.track.loglik
        return dataclasses.replace(
            self, returns=returns, loglik=loglik, record=record, members=members
        )

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Each member was estimated by itself, so nothing is known across them."""
        shared = len(self.record.coefficients)
        own = [
            (x.covariance.to_numpy(), len(x.model.parameter_names)) for x in self.members.values()
        ]
        blocks = [np.pad(x[:n, :n], (0, 1), constant_values=np.nan) for x, n in own]
        blocks += [self._leader.covariance.to_numpy()[-shared:, -shared:]] * bool(shared)
        is_known = scipy.linalg.block_diag(*map(np.ones_like, blocks))
        return np.where(is_known, scipy.linalg.block_diag(*blocks), np.nan)

    @property
    def _leader(self) -> Fit:
        """The member that estimated the regression."""
        return min(self.members.values(), key=lambda member: len(member.fixed))


def _member_views(track: Track) -> dict[str, Track]:
    """The members' tracks inside a pool's, each with the pool's regressors."""
    pooled = plain_of(track)
    assert isinstance(pooled, PoolTrack)
    if not isinstance(track, RegressedTrack):
        return dict(pooled.members)
    samples = track.sample, track.sample.returns_alone()
    return {
        label: dataclasses.replace(track, sample=samples[x.sample.measure is None], plain=x)
        for label, x in pooled.members.items()
    }


def member_tracks(members: dict[str, Fit]) -> dict[str, ModelTrack]:
    """The filters' output."""
    tracks = ((label, plain_of(each.record.track)) for label, each in members.items())
    return {label: track for label, track in tracks if isinstance(track, ModelTrack)}


def restore_pool(content: Content) -> PoolFit:
    """The pool that `save` wrote."""
    members = {label: restore_fit(each) for label, each in content["members"]}
    return PoolFit.of(members, content["weights"], content["is_estimated"], content["warnings"])
