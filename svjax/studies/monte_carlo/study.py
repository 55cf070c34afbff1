"""The result of a Monte Carlo study."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
import pandas as pd
from scipy import special

from svjax.data.archive import write_archive
from svjax.data.files import FilePath, atomic_file
from svjax.data.regression.table import Regressors
from svjax.estimation.families.storage import restore_model
from svjax.estimation.inference.covariance import confidence_limits
from svjax.estimation.methods import INTERVALS
from svjax.estimation.simulation import split_coefficients
from svjax.exceptions import InputError, check_choice, check_count, check_coverage
from svjax.models.base import Model
from svjax.models.simulation import Simulation
from svjax.runtime.cores import limited
from svjax.studies.monte_carlo.coverage import profile_covers
from svjax.studies.monte_carlo.latex import tabular
from svjax.studies.monte_carlo.looped import RecordedProcedure
from svjax.studies.monte_carlo.procedures import (
    STATUSES,
    Estimation,
    Procedure,
    SavedProcedure,
    restore_procedure,
)
from svjax.studies.monte_carlo.record import Part, SavedStudy, StudyRecord
from svjax.studies.monte_carlo.truths import Simulator, restore_truth

_LEVELS = (0.01, 0.05, 0.1)
_ABBREVIATIONS = {"sd": "SD", "rmse": "RMSE"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The estimates or tests of many simulated series. `monte_carlo` makes it.

    If `method` was a list or a dictionary, each table has the methods' labels as a further first
    level.

    Attributes:
        truth: The model or the function that was simulated. A saved study does not keep a function.
        params: The true parameters.
        n: The number of days in each series.
        seed: The random seed.

    Examples:
        >>> import svjax as sv
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> study = sv.monte_carlo(sv.SV(), params, n=1000, replications=50)
        >>> study.summary()[["true", "bias", "rmse"]].round(2)
                   true  bias  rmse
        parameter
        mu        -9.00 -0.00  0.12
        phi        0.95 -0.01  0.02
        sigma      0.20  0.00  0.03
        rho       -0.50  0.00  0.09
    """

    truth: Model | Simulator | None
    params: dict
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
        """The standard errors, in the layout of `estimates`; NaN where there is none."""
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
        errors = {k: self.record.errors.get(x.label) for k, x in self.record.estimators.items()}
        return tuple(
            f"{label}: {count:,} of {len(self.record.table):,} fits failed. They stay in the "
            "summary unless they gave no number; status says which they are."
            + (f" One raised {errors[label]}" if errors[label] else "")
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
            intervals: The kind of interval; see `Fit.conf_int`. "profile" fits each replication
                again, once for each parameter. Whatever this is, a posterior has central credible
                intervals, and a function or a factor model has the estimate ± z standard errors.
            workers: The most cores to use for that.
        """
        check_coverage(level)
        check_choice("intervals", intervals, INTERVALS)
        if all(each.is_test for each in self.record.estimators.values()):
            return self.rejections()
        with limited(workers):
            return self._joined(lambda x: self._accuracy(x, level, only_ok, intervals), tests=False)

    def rejections(self, levels: Sequence[float] = _LEVELS) -> pd.DataFrame:
        """How often each test rejected.

        Args:
            levels: The significance levels.

        Returns:
            One row for each level, with the `rate`, its Monte Carlo error `rate_se`, and the number
            of tests that `failed`.
        """
        if not any(each.is_test for each in self.record.estimators.values()):
            raise InputError("This study ran no test. Use method='lr', or another test's name.")

        def rates(part: Part) -> pd.DataFrame:
            index = pd.Index(np.ravel(levels), name="level")
            rate = (part.values["pvalue"].to_numpy() <= index.to_numpy()[:, None] + 1e-7).mean(1)
            error = np.sqrt(rate * (1 - rate) / len(part.values))
            failed = (part.status == "failed").sum()
            return pd.DataFrame({"rate": rate, "rate_se": error, "failed": failed}, index)

        return self._joined(rates, tests=True)

    def to_latex(
        self,
        path: FilePath | None = None,
        *,
        columns: Sequence[str] = ("true", "bias", "sd", "rmse", "coverage"),
        decimals: int = 3,
        level: float = 0.95,
        only_ok: bool = False,
    ) -> str:
        """The `summary` as a LaTeX `tabular`, and any tests' `rejections` as a second one.

        The tables need the package booktabs. Labels are escaped, so they print as they are.

        Args:
            path: A file to write the text to, as well.
            columns: The columns of `summary` to show.
            decimals: The number of decimals to print.
            level: The nominal coverage, as for `summary`.
            only_ok: Whether to leave out the fits that failed or ended at a bound.
        """
        check_count("decimals", decimals, minimum=0)
        check_coverage(level)
        columns, parts, found = (
            [columns] if isinstance(columns, str) else columns,
            self.record.parts,
            [],
        )
        accuracy = {
            label: self._accuracy(part, level, only_ok, "wald")
            for label, part in parts.items()
            if not part.estimator.is_test
        }
        for label, table in accuracy.items():
            for name in columns:
                check_choice("Each column", name, table.columns)
            titles = {x: x.replace("_se", " s.e.").replace("_", "-").capitalize() for x in columns}
            accuracy[label] = table[list(columns)].rename(columns=titles | _ABBREVIATIONS)
        if accuracy:
            found.append(tabular(accuracy, "Parameter", decimals))
        if tests := [label for label in parts if label not in accuracy]:
            rates = self.rejections(_LEVELS)["rate"].to_numpy().reshape(len(tests), -1)
            table = pd.DataFrame(rates, tests, [f"Rejected at {x:.0%}" for x in _LEVELS])
            found.append(tabular({"": table}, "Test", decimals))
        text = "\n".join(found)
        if path is not None:
            with atomic_file(path) as file:
                file.write(text.encode())
        return text

    def simulation(self, replication: int) -> Simulation:
        """The simulated series of one replication, so that you can look into its fit.

        Args:
            replication: Its number, from 0.

        Returns:
            A `Simulation`. If your own function simulated it, its `log_variance` is NaN.
        """
        check_count("replication", replication, minimum=0)
        returns, h, logs = jax.tree.map(np.asarray, self.record.series(replication))
        h = np.nan * returns if h is None else h
        return Simulation(returns, h, measure=None if logs is None else np.exp(logs))

    def save(self, path: FilePath) -> None:
        """Write the study to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        content = self.record.description() | {
            "is_single": self.record.is_single,
            "table": self.record.table,
        }
        tables = {"regressors": self.record.regressors, "covariates": self.record.covariates}
        content |= {name: x.content() for name, x in tables.items() if x is not None}
        if self.record.errors:
            content["errors"] = self.record.errors
        write_archive(path, "study", content)

    def __repr__(self) -> str:
        size = f"{len(self.record.table):,} series of {self.n:,} days"
        methods, truth = ", ".join(self.record.estimators), self.record.truth.describe()
        return f"<Study of {methods} on {size} from {truth}>"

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
        estimator, rows = part.estimator, {}
        used = part.values.notna().all(axis=1) & ((part.status == "ok") | (not only_ok))
        values, truth = part.values[used].to_numpy(), self.record.true_values(estimator)
        trues = np.array([truth.get(name, math.nan) for name in estimator.names])
        covers = self._covers(part, used.to_numpy(), trues, level, intervals)
        counts = {"used": used.sum()} | {name: (part.status == name).sum() for name in STATUSES[1:]}
        for i, name in enumerate(estimator.names):
            if name not in estimator.held_names:
                covered = covers[:, i] * (math.nan if math.isnan(trues[i]) else 1.0)
                rows[name] = _figures(values[:, i], trues[i], covered) | counts
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def _covers(
        self, part: Part, used: np.ndarray, trues: np.ndarray, level: float, intervals: str
    ) -> np.ndarray:
        """Whether each `used` replication's interval covers each true parameter.

        NaN without intervals.
        """
        estimator, record = part.estimator, self.record
        values, errors = part.values.to_numpy()[used], part.std_errors.to_numpy()[used]
        if not isinstance(estimator, Estimation):
            if estimator.extras:  # a posterior's probabilities below the truth
                return np.abs(part.extras[used] - 0.5) <= level / 2
            covers = np.abs(values - trues) <= special.ndtri((1 + level) / 2) * errors
            return np.where(np.isnan(errors).all(axis=0), math.nan, covers)
        if estimator.covariance is None:
            return math.nan * values
        if intervals == "profile":
            numbers, tables = np.flatnonzero(used).tolist(), (record.regressors, record.covariates)
            return profile_covers(
                estimator, self.simulation, numbers, trues, level, record.demean, *tables
            )
        limits = [
            confidence_limits(estimator.space, *x, level) for x in zip(values, errors, strict=True)
        ]
        lower, upper = np.moveaxis(np.reshape(limits, (*values.shape, 2)), -1, 0)
        return (lower <= trues) & (trues <= upper)


def wrap_study(record: StudyRecord) -> Study:
    """The result that shows a record."""
    return Study(record.truth.source, record.params, record.n, record.seed, record=record)


def restore_study(content: SavedStudy) -> Study:
    """The study that `save` wrote."""
    days = pd.RangeIndex(content["n"])
    regressors = Regressors.restored(content.get("regressors"), days)
    terms = regressors.terms if regressors else ()
    own = split_coefficients(content.get("simulated_at", content["params"]))[0]

    def procedure(saved: SavedProcedure) -> Procedure:
        if "gives" in saved["method"]:
            return RecordedProcedure.of(restore_model(saved["model"]), saved)
        return restore_procedure(saved, terms)

    record = StudyRecord(
        restore_truth(content["truth"], dict(own)),
        content["params"],
        "simulated_at" not in content,
        content["n"],
        content["seed"],
        content["demean"],
        content["is_single"],
        regressors,
        Regressors.restored(content.get("covariates"), days),
        {label: procedure(each) for label, each in content["methods"]},
        content["table"],
        content.get("errors", {}),
    )
    return wrap_study(record)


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
