"""The fit of a pool."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypedDict, Unpack, cast

import numpy as np
import pandas as pd
import scipy

from svjax.data.archive import write_archive
from svjax.data.calendar import period_name
from svjax.data.files import FilePath
from svjax.data.options import ForecastOptions
from svjax.data.regression.table import UnknownFutureError
from svjax.estimation.families.base import FitRecord
from svjax.estimation.families.pool.family import PoolRecord, member_results
from svjax.estimation.inference.long_run import long_run_facts
from svjax.estimation.methods import INTERVALS
from svjax.estimation.results.fit import Fit, SavedFit, fit_content, restore_fit, wrap_fit
from svjax.estimation.results.summary import Summary, number
from svjax.exceptions import check_choice, collected, counts_text
from svjax.forecasting import level_text
from svjax.keywords import takes
from svjax.models.pool import ESTIMATED, Pool


class SavedPool(TypedDict):
    """A pool in a file."""

    members: list[tuple[str, SavedFit]]
    weights: np.ndarray
    is_estimated: bool
    warnings: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class PoolFit(Fit):
    """The fit of a `Pool` to one series. It is a `Fit` whose forecasts mix its members' forecasts.

    Each member enters with the tail of its rule "auto", so the rules "auto" and "model" agree.
    `params` are named "member.parameter", except for the coefficients of regressors, which all
    members share. `loglik` is the sum of the mixture's one-day log-densities.

    Attributes:
        members: Each member's own `Fit`, by label. Its standard errors are computed on first use.

    Examples:
        >>> import svjax as sv
        >>> pool = sv.fit(sv.Pool(), sv.datasets.sp500())
        >>> pool.views().round(3)
                       weight  volatility  value_at_risk  expected_shortfall
        member
        two-component     0.5       0.016         -0.045              -0.057
        garch             0.5       0.018         -0.049              -0.062
        >>> round(pool.value_at_risk(0.01), 3)
        -0.047
    """

    model: Pool
    record: PoolRecord = field(kw_only=True)
    members: dict[str, Fit] = field(kw_only=True)

    @staticmethod
    def of(
        members: dict[str, Fit], weights: np.ndarray, is_estimated: bool, warnings: Sequence[str]
    ) -> "PoolFit":
        """Pool fits that already exist.

        Args:
            members: Fits of the same days, by label.
            weights: One for each member. They sum to 1.
            is_estimated: Whether the weights were estimated.
            warnings: The messages that the pool should carry.
        """
        records = {label: fit.record for label, fit in members.items()}
        record = PoolRecord.of(records, weights, is_estimated, warnings)
        return wrap_pool(next(iter(members.values())).returns, record)

    @property
    def weights(self) -> pd.Series:
        """The members' weights, which sum to 1."""
        return pd.Series(self.record.weights.copy(), list(self.members), name="weight")

    @takes(ForecastOptions)
    def views(
        self,
        level: float = 0.01,
        side: str = "long",
        **view: Unpack[ForecastOptions],
    ) -> pd.DataFrame:
        """Each member's own forecast for the next day, as it enters the pool.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.

        Returns:
            One row for each member, with its `weight`, `volatility`, `value_at_risk` and
            `expected_shortfall`, in the units of the returns.
        """
        seen = self._seen(view)
        each = [filtered.predictive("auto") for filtered in member_results(seen).values()]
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
        """The members, warnings and notes. For the estimates, see a member's own `summary`.

        Args:
            intervals: Accepted as for `Fit.summary`. A pool's summary shows no intervals of
                parameters.
        """
        check_choice("intervals", intervals, INTERVALS)
        facts = self._data_facts()
        for label, member in self.members.items():
            facts.append(("Member", ": ".join(dict.fromkeys([label, member.model.describe()]))))
            facts += long_run_facts(member.long_run(), self.periods_per_year, "  ")
        if self.at_bounds:
            facts.append(("At a bound", ", ".join(self.at_bounds)))
        span = f"1-{period_name(self.periods_per_year)}"
        rows = [["", "weight", f"{span} volatility", f"{span} {level_text(0.01)} VaR"]]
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
        return Summary.of(self.model.describe(), facts, rows, self._messages)

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """Each member's `Fit.long_run`, in rows named "member.figure".

        Args:
            level: The coverage of the intervals.
        """
        each = self.members.items()
        return pd.concat([member.long_run(level).add_prefix(f"{k}.", axis=0) for k, member in each])

    def save(self, path: FilePath) -> None:
        """Write the pool, its members and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        content = {
            "members": [[label, fit_content(each)] for label, each in self.members.items()],
            "weights": self.weights.to_numpy(),
            "is_estimated": self.model.weights == ESTIMATED,
            "warnings": list(self.record.warnings),
        }
        write_archive(path, "pool", content)

    def __repr__(self) -> str:
        members = ", ".join(f"{label} {weight:.2f}" for label, weight in self.weights.items())
        flags = (f"; at a bound: {', '.join(self.at_bounds)}") if self.at_bounds else ""
        return f"<Fit of a pool: {members}{flags}{counts_text(self._messages)}>"

    def _with(self, returns: pd.Series, record: FitRecord) -> Self:
        return cast("Self", wrap_pool(returns, cast("PoolRecord", record)))

    def _unused_measure_warning(self) -> str:
        return "No member of this pool uses a measure. Fit again with measure= for one."

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Each member was estimated by itself, so nothing is known across them."""
        shared = len(self.record.coefficients)
        own = [
            (x.covariance.to_numpy(), len(x.model.parameter_names)) for x in self.members.values()
        ]
        blocks = [np.pad(x[:n, :n], (0, 1), constant_values=np.nan) for x, n in own]
        if shared:
            blocks.append(self._leader.covariance.to_numpy()[-shared:, -shared:])
        is_known = scipy.linalg.block_diag(*map(np.ones_like, blocks))
        return np.where(is_known, scipy.linalg.block_diag(*blocks), np.nan)

    @property
    def _leader(self) -> Fit:
        """The member that estimated the regression."""
        return min(self.members.values(), key=lambda member: len(member.fixed))


def wrap_pool(returns: pd.Series, record: PoolRecord) -> PoolFit:
    """The result that shows a pool's record of these returns."""
    members = {label: wrap_fit(returns, each) for label, each in record.members.items()}
    return PoolFit(**vars(wrap_fit(returns, record)), members=members)


def restore_pool(content: SavedPool) -> PoolFit:
    """The pool that `save` wrote."""
    fits = {label: restore_fit(each) for label, each in content["members"]}
    return PoolFit.of(fits, content["weights"], content["is_estimated"], content["warnings"])
