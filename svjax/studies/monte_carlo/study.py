"""The result of a Monte Carlo study."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

import jax
import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.data.regression.table import Regressors
from svjax.estimation.families.storage import restore_model
from svjax.estimation.inference.covariance import confidence_limits
from svjax.estimation.methods import INTERVALS
from svjax.exceptions import InputError, check_choice, check_count, check_coverage
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.simulation import Simulation
from svjax.models.sv_model import SVModel, as_sv_model
from svjax.runtime.cores import limited
from svjax.runtime.precision import double_precision, fetched
from svjax.studies.monte_carlo.coverage import profile_covers
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.procedures import STATUSES, Estimation, restore_procedure
from svjax.studies.monte_carlo.record import Part, SavedStudy, StudyRecord


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Estimates or tests of many simulated series. `svjax.monte_carlo` makes it.

    If `method` was a list or a dictionary, each table has a further first level, with the labels.
    """

    truth: SVModel
    params: dict[str, float]
    n: int
    seed: int
    record: StudyRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def estimates(self) -> pd.DataFrame:
        """One row a replication, the failed ones too. A test has `statistic` and `pvalue`."""
        return self._joined(lambda part: part.values.copy(), axis=1)

    @property
    def std_errors(self) -> pd.DataFrame:
        """In the layout of `estimates`; NaN where there is none."""
        return self._joined(lambda part: part.std_errors.copy(), axis=1)

    @property
    def loglik(self) -> pd.Series | pd.DataFrame:
        """Each replication's maximised log-likelihood; NaN for a test."""
        return self._joined(lambda part: part.loglik.copy(), axis=1)

    @property
    def status(self) -> pd.Series | pd.DataFrame:
        """Each replication's "ok", "boundary" (at a bound, or pulled in) or "failed"."""
        return self._joined(lambda part: part.status.copy(), axis=1)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A message for each estimator with failed fits. Those at a bound are in `summary`."""
        counts = {
            label: (part.status == "failed").sum() for label, part in self.record.parts.items()
        }
        return tuple(
            f"{label}: {count:,} of {len(self.record.table):,} fits failed. They stay in the "
            "summary unless they gave no number; status says which they are."
            for label, count in counts.items()
            if count
        )

    def summary(
        self,
        level: float = 0.95,
        only_ok: bool = False,
        *,
        intervals: str = "wald",
        workers: int | None = None,
    ) -> pd.DataFrame:
        """One row a parameter; but for a study of tests alone, `rejections()`.

        `bias`, `sd`, `rmse` and `coverage` each have their Monte Carlo error in a column that
        ends in `_se`. `used`, `boundary` and `failed` count replications. `shapiro` and
        `jarque_bera` are p-values for the normality of the estimates. A parameter that the true
        model lacks has NaN for what needs its `true` value.

        Args:
            level: The nominal coverage. A fit with no standard error counts as a miss.
            only_ok: Whether to leave out the fits that failed or ended at a bound.
            intervals: Whose coverage to give; see `Fit.conf_int`. "profile" fits each replication
                again, once for each parameter.
            workers: The most cores to use for that.
        """
        check_coverage(level)
        check_choice("intervals", intervals, INTERVALS)
        if all(each.is_test for each in self.record.estimators.values()):
            return self.rejections()
        with limited(workers):
            return self._joined(lambda x: self._accuracy(x, level, only_ok, intervals), tests=False)

    def rejections(self, levels: Sequence[float] = (0.01, 0.05, 0.1)) -> pd.DataFrame:
        """How often each test rejected at each level: `rate`, `rate_se`, and the `failed` count."""
        if not any(each.is_test for each in self.record.estimators.values()):
            raise InputError("This study ran no test. Use method='lr', or another test's name.")

        def rates(part: Part) -> pd.DataFrame:
            index = pd.Index(np.ravel(levels), name="level")
            rate = (part.values["pvalue"].to_numpy() <= index.to_numpy()[:, None] + 1e-7).mean(1)
            error = np.sqrt(rate * (1 - rate) / len(part.values))
            failed = (part.status == "failed").sum()
            return pd.DataFrame({"rate": rate, "rate_se": error, "failed": failed}, index)

        return self._joined(rates, tests=True)

    def simulation(self, replication: int) -> Simulation:
        """The series of one replication, numbered from 0, to look into its fit."""
        check_count("replication", replication, minimum=0)
        with double_precision():
            returns, h, logs = jax.tree.map(
                np.array, fetched(_draw(self._design(), np.uint32(replication)))
            )
        return Simulation(returns, h, measure=None if logs is None else np.exp(logs))

    def save(self, path: FilePath) -> None:
        """Write the study to one file, which `svjax.load` reads."""
        content = self.record.description() | {
            "is_single": self.record.is_single,
            "table": self.record.table,
        }
        if self.record.regressors is not None:
            content["regressors"] = self.record.regressors.content()
        write_archive(path, "study", content)

    def __repr__(self) -> str:
        size = f"{len(self.record.table):,} series of {self.n:,} days"
        return (
            f"<Study of {', '.join(self.record.estimators)} on {size} from {self.truth.describe()}>"
        )

    def _design(self) -> StudyDesign:
        return self.record.design()

    def _joined(
        self,
        table: Callable[[Part], pd.Series | pd.DataFrame],
        axis: int = 0,
        tests: bool | None = None,
    ) -> pd.Series | pd.DataFrame:
        parts = self.record.parts.items()
        tables = {k: table(part) for k, part in parts if tests in (None, part.estimator.is_test)}
        if self.record.is_single:
            return next(iter(tables.values()))
        return pd.concat(tables, axis=axis, names=["method"])

    def _accuracy(self, part: Part, level: float, only_ok: bool, intervals: str) -> pd.DataFrame:
        estimator, rows = cast("Estimation", part.estimator), {}
        used = part.values.notna().all(axis=1) & ((part.status == "ok") | (not only_ok))
        values = part.values[used].to_numpy()
        errors = part.std_errors[used].to_numpy()
        space, truth = estimator.space, self._true_values(estimator)
        trues = space.vector(truth)
        if intervals == "profile":
            numbers = np.flatnonzero(used).tolist()
            covers = profile_covers(
                estimator,
                self.simulation,
                numbers,
                trues,
                level,
                self.record.demean,
                self.record.regressors,
            )
        else:
            limits = [confidence_limits(space, *x, level) for x in zip(values, errors, strict=True)]
            lower, upper = np.moveaxis(np.reshape(limits, (*values.shape, 2)), -1, 0)
            covers = (lower <= trues) & (trues <= upper)
        counts = {"used": used.sum()} | {name: (part.status == name).sum() for name in STATUSES[1:]}
        for i, name in enumerate(space.names):
            if name not in dict(estimator.fixed):
                true = truth.get(name, math.nan)
                covered = covers[:, i].astype(float)
                covered *= math.nan if estimator.covariance is None or math.isnan(true) else 1
                rows[name] = _figures(values[:, i], true, covered) | counts
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def _true_values(self, estimator: Estimation) -> dict[str, float]:
        """The truth in the terms of the fitted model, where they mean the same."""
        known = dict(self.params)
        if {estimator.model.errors, self.truth.errors} == {"t", "skew-t"}:
            known = {"skew": 0.0} | known  # the one nests the other
        elif estimator.model.errors != self.truth.errors:
            for shape in DISTRIBUTIONS[self.truth.errors].parameters:
                del known[shape.name]
        if getattr(estimator.model, "components", 1) != getattr(self.truth, "components", 1):
            return known
        if type(estimator.model) is type(self.truth):
            known = dict.fromkeys(estimator.model.dynamics().names, 0.0) | known
            first = self.params.get("phi", self.params.get("phi1", 0.0))
            known |= {"phi": first, "phi1": first}
        return dict.fromkeys(("rho", "rho_slow", "rho_fast"), 0.0) | known


def restore_study(content: SavedStudy) -> Study:
    """The study that `save` wrote."""
    regressors = Regressors.restored(content.get("regressors"), pd.RangeIndex(content["n"]))
    terms = regressors.terms if regressors else ()
    record = StudyRecord(
        as_sv_model(restore_model(content["truth"])),
        content["params"],
        content["n"],
        content["seed"],
        {label: restore_procedure(each, terms) for label, each in content["methods"]},
        content["demean"],
        content["is_single"],
        content["table"],
        regressors,
    )
    return Study(record.truth, record.params, record.n, record.seed, record=record)


_draw = jax.jit(StudyDesign.draw)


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
