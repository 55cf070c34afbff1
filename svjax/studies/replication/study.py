"""The result of a Monte Carlo study."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.estimation import storage
from svjax.estimation.methods import Method
from svjax.estimation.uncertainty import confidence_limits
from svjax.exceptions import InputError, check_count, check_coverage
from svjax.models.simulation import Simulation, random_key
from svjax.models.univariate import UnivariateModel
from svjax.studies.replication.design import Design
from svjax.studies.replication.estimator import STATUSES, Estimator


class _Part(NamedTuple):
    """One estimator's share of the table."""

    estimator: Estimator
    values: pd.DataFrame
    std_errors: pd.DataFrame
    loglik: pd.Series
    status: pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Estimates or tests of many simulated series. `svjax.monte_carlo` makes it.

    If `method` was a list or a dictionary, each table has a further first level, with the labels.
    """

    truth: UnivariateModel
    params: dict[str, float]
    n: int
    seed: int
    _estimators: dict[str, Estimator] = field(kw_only=True)
    _demean: bool = field(kw_only=True)
    _is_single: bool = field(kw_only=True)
    _table: np.ndarray = field(kw_only=True)

    @property
    def estimates(self) -> pd.DataFrame:
        """One row a replication, the failed ones too. A test has `statistic` and `pvalue`."""
        return self._joined(lambda part: part.values.copy(), axis=1)

    @property
    def std_errors(self) -> pd.DataFrame:
        """In the layout of `estimates`; NaN where there is none."""
        return self._joined(lambda part: part.std_errors.copy(), axis=1)

    @property
    def loglik(self) -> Any:
        """Each replication's maximised log-likelihood; NaN for a test."""
        return self._joined(lambda part: part.loglik.copy(), axis=1)

    @property
    def status(self) -> Any:
        """Each replication's "ok", "boundary" (at a bound, or pulled in) or "failed"."""
        return self._joined(lambda part: part.status.copy(), axis=1)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A message for each estimator with failed fits. Those at a bound are in `summary`."""
        counts = {label: (part.status == "failed").sum() for label, part in self._parts.items()}
        return tuple(
            f"{label}: {count:,} of {len(self._table):,} fits failed. They stay in the summary "
            "unless they gave no number; status says which they are."
            for label, count in counts.items()
            if count
        )

    def summary(self, level: float = 0.95, only_ok: bool = False) -> pd.DataFrame:
        """One row a parameter; but for a study of tests alone, `rejections()`.

        `bias`, `sd`, `rmse` and `coverage` each have their Monte Carlo error in a column that
        ends in `_se`. `used`, `boundary` and `failed` count replications. `shapiro` and
        `jarque_bera` are p-values for the normality of the estimates. A parameter that the true
        model lacks has NaN for what needs its `true` value.

        Args:
            level: The nominal coverage. A fit with no standard error counts as a miss.
            only_ok: Whether to leave out the fits that failed or ended at a bound.
        """
        check_coverage(level)
        if all(each.is_test for each in self._estimators.values()):
            return self.rejections()
        return self._joined(lambda part: self._accuracy(part, level, only_ok), tests=False)

    def rejections(self, levels: Sequence[float] = (0.01, 0.05, 0.1)) -> pd.DataFrame:
        """How often each test rejected at each level: `rate`, `rate_se`, and the `failed` count."""
        if not any(each.is_test for each in self._estimators.values()):
            raise InputError("This study ran no test. Use method='lr', or another test's name.")

        def rates(part: _Part) -> pd.DataFrame:
            index = pd.Index(np.ravel(levels), name="level")
            rate = (part.values["pvalue"].to_numpy() <= index.to_numpy()[:, None] + 1e-7).mean(1)
            error = np.sqrt(rate * (1 - rate) / len(part.values))
            failed = (part.status == "failed").sum()
            return pd.DataFrame({"rate": rate, "rate_se": error, "failed": failed}, index)

        return self._joined(rates, tests=True)

    def simulation(self, replication: int) -> Simulation:
        """The series of one replication, numbered from 0, to look into its fit."""
        check_count("replication", replication, minimum=0)
        with jax.enable_x64(True):
            return Simulation(*map(np.array, _draw(self._design(), np.uint32(replication))))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study to one file, which `svjax.load` reads."""
        content = self._description() | {"is_single": self._is_single, "table": self._table}
        write_archive(path, "study", content)

    def __repr__(self) -> str:
        size = f"{len(self._table):,} series of {self.n:,} days"
        return f"<Study of {', '.join(self._estimators)} on {size} from {self.truth.describe()}>"

    def _design(self) -> Design:
        with jax.enable_x64(True):
            key = random_key(self.seed)
        estimators = tuple(self._estimators.values())
        return Design(self.truth, self.params, key, estimators, self.n, self._demean)

    def _description(self) -> dict[str, Any]:
        return {
            "truth": storage.model_content(self.truth),
            "params": self.params,
            "n": self.n,
            "seed": self.seed,
            "demean": self._demean,
            "methods": [[label, each.content()] for label, each in self._estimators.items()],
        }

    @cached_property
    def _parts(self) -> dict[str, _Part]:
        parts, rest, index = {}, self._table, pd.RangeIndex(len(self._table), name="replication")
        for label, estimator in self._estimators.items():
            size = len(estimator.names)
            values, errors, last, rest = np.hsplit(rest, [size, 2 * size, 2 * size + 2])
            parts[label] = _Part(
                estimator,
                pd.DataFrame(values, index, estimator.names),
                pd.DataFrame(errors, index, estimator.names),
                pd.Series(last[:, 0], index, name="loglik"),
                pd.Series(np.array(STATUSES)[last[:, 1].astype(int)], index, name="status"),
            )
        return parts

    def _joined(
        self, table: Callable[[_Part], Any], axis: int = 0, tests: bool | None = None
    ) -> Any:
        parts = self._parts.items()
        tables = {k: table(part) for k, part in parts if tests in (None, part.estimator.is_test)}
        if self._is_single:
            return next(iter(tables.values()))
        return pd.concat(tables, axis=axis, names=["method"])

    def _accuracy(self, part: _Part, level: float, only_ok: bool) -> pd.DataFrame:
        estimator, rows = part.estimator, {}
        assert isinstance(estimator.method, Method)
        used = part.values.notna().all(axis=1) & ((part.status == "ok") | (not only_ok))
        values, errors = part.values[used].to_numpy(), part.std_errors[used].to_numpy()
        space, truth = estimator.method.space(estimator.model), self._true_values(estimator)
        limits = [confidence_limits(space, *row, level) for row in zip(values, errors, strict=True)]
        lower, upper = np.reshape(limits, (*values.shape, 2)).T
        counts = {"used": used.sum()} | {name: (part.status == name).sum() for name in STATUSES[1:]}
        for i, name in enumerate(space.names):
            if name not in dict(estimator.fixed):
                true = truth.get(name, math.nan)
                covered = ((lower[i] <= true) & (true <= upper[i])).astype(float)
                covered *= math.nan if estimator.covariance is None or math.isnan(true) else 1
                rows[name] = _figures(values[:, i], true, covered) | counts
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def _true_values(self, estimator: Estimator) -> dict[str, float]:
        """The truth in the terms of the fitted model, where they mean the same."""
        known = dict(self.params)
        if estimator.model.errors != self.truth.errors:
            known.pop("nu", None)
        if type(estimator.model) is type(self.truth):
            known = dict.fromkeys(estimator.model.dynamics().names, 0.0) | known
            first = self.params.get("phi", self.params.get("phi1", 0.0))
            known |= {"phi": first, "phi1": first}
        return {"rho": 0.0} | known


def restore_study(content: dict[str, Any]) -> Study:
    """The study that `save` wrote."""
    return Study(
        storage.restore_model(content["truth"]),
        content["params"],
        content["n"],
        content["seed"],
        _estimators={label: Estimator.restore(each) for label, each in content["methods"]},
        _demean=content["demean"],
        _is_single=content["is_single"],
        _table=content["table"],
    )


_draw = jax.jit(Design.draw)


def _figures(values: np.ndarray, true: float, covered: np.ndarray) -> dict[str, float]:
    from scipy import stats

    def error(terms: np.ndarray) -> float:
        return float(terms.std(ddof=1) / np.sqrt(len(terms)))

    # Too few or constant estimates give NaN, and `used` says why.
    with warnings.catch_warnings(action="ignore"):
        squares, spread = (values - true) ** 2, values.std(ddof=1)
        return {
            "true": true,
            "mean": values.mean(),
            "bias": values.mean() - true,
            "bias_se": error(values),
            "sd": spread,
            "sd_se": error((values - values.mean()) ** 2) / (2 * spread),
            "rmse": np.sqrt(squares.mean()),
            "rmse_se": error(squares) / (2 * np.sqrt(squares.mean())),
            "coverage": covered.mean(),
            "coverage_se": error(covered),
            "shapiro": stats.shapiro(values).pvalue,
            "jarque_bera": stats.jarque_bera(values).pvalue,
        }
