"""The design of a Monte Carlo study, and the table of its replications."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import jax
import numpy as np
import pandas as pd

from svjax.data.regression.table import Regressors, SavedRegressors, past_by_name
from svjax.estimation.families.storage import SavedSpec
from svjax.models.error_choice import error_family
from svjax.models.factor import FactorSV
from svjax.models.simulation import random_key
from svjax.models.sv_model import SVModel
from svjax.runtime.precision import double_precision, fetched
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.looped import flat_panel_values
from svjax.studies.monte_carlo.procedures import STATUSES, Procedure, SavedProcedure, Setting
from svjax.studies.monte_carlo.truths import ModelTruth, Replication, Truth


class SavedStudy(TypedDict):
    """A study in a file."""

    truth: SavedSpec
    params: dict
    simulated_at: NotRequired[dict]
    """The truth's own parameters, if they are not the `params`."""
    n: int
    seed: int
    demean: bool
    methods: list[tuple[str, SavedProcedure]]
    is_single: bool
    table: np.ndarray
    regressors: NotRequired[SavedRegressors]
    covariates: NotRequired[SavedRegressors]
    errors: NotRequired[dict[str, str]]


class Part(NamedTuple):
    """One estimator's share of the table."""

    estimator: Procedure
    values: pd.DataFrame
    std_errors: pd.DataFrame
    loglik: pd.Series
    status: pd.Series
    extras: np.ndarray


@dataclass(frozen=True, eq=False)
class StudyRecord:
    """The numbers behind a `Study`."""

    truth: Truth
    params: dict
    """What the estimates are compared with."""
    is_at_params: bool
    """Whether the truth is a model at those values. Else they are the user's word."""
    n: int
    seed: int
    demean: bool
    is_single: bool
    """Whether the user gave one method, and not a list of one."""
    regressors: Regressors | None = None
    """The same in every replication, but for the lags of the returns, which are 0 here."""
    covariates: Regressors | None = None
    estimators: dict[str, Procedure] = field(default_factory=dict)
    table: np.ndarray = field(default_factory=lambda: np.empty(0))
    errors: dict[str, str] = field(default_factory=dict)
    """The first that each procedure raised, by its own label."""

    def design(self, estimators: tuple[Procedure, ...] = ()) -> StudyDesign:
        """What the compiled function needs."""
        with double_precision():
            key = random_key(self.seed)
        x = past_by_name(self.covariates)
        given: tuple = ()
        if (table := self.regressors) is not None:
            given = table.terms, table.past, np.array([self.params[name] for name in table.names])
        return StudyDesign(self.truth, key, estimators, self.n, self.demean, x, *given)  # type: ignore[arg-type]

    def series(self, number: int) -> Replication:
        """The series of one replication, in NumPy."""
        draw = _draw if self.truth.is_traced else StudyDesign.draw
        with double_precision():
            return jax.tree.map(np.array, fetched(draw(self.design(), np.uint32(number))))  # type: ignore[arg-type]

    def judge(self, outputs: list[object]) -> np.ndarray:
        """The estimators' rows for one replication, side by side."""
        setting = Setting(
            self.demean, self.regressors, self.covariates, self.true_values, self.errors
        )
        pairs = zip(self.estimators.values(), outputs, strict=True)
        return np.hstack([each.judge(output, setting) for each, output in pairs])

    def description(self) -> dict[str, object]:
        """All that decides the replications, as the plain content of an archive."""
        found = {
            "truth": self.truth.content(),
            "params": self.params,
            "n": self.n,
            "seed": self.seed,
            "demean": self.demean,
            "methods": [[label, each.content()] for label, each in self.estimators.items()],
        }
        if not self.is_at_params:
            found["simulated_at"] = getattr(self.truth, "params", {})
        tables = {"regressors": self.regressors, "covariates": self.covariates}
        return found | {name: x.fingerprint() for name, x in tables.items() if x is not None}

    def true_values(self, estimator: Procedure) -> dict[str, float]:
        """The truth in the terms of the fitted model, where they mean the same."""
        truth, model, known = self.truth.source, estimator.model, dict(self.params)
        if isinstance(truth, FactorSV) and isinstance(self.truth, ModelTruth) and self.is_at_params:
            return flat_panel_values(truth, known)
        if not (self.is_at_params and isinstance(truth, SVModel)):
            return known
        if not isinstance(model, SVModel):
            return known
        if {model.errors, truth.errors} == {"t", "skew-t"}:
            known = {"skew": 0.0} | known  # the one nests the other
        elif model.errors != truth.errors:
            for shape in error_family(truth.errors).parameters:
                del known[shape.name]
        if getattr(model, "components", 1) != getattr(truth, "components", 1):
            return known
        if type(model) is type(truth):
            known = dict.fromkeys(model.dynamics().names, 0.0) | known
            first = self.params.get("phi", self.params.get("phi1", 0.0))
            known |= {"phi": first, "phi1": first}
        return dict.fromkeys(("rho", "rho_slow", "rho_fast"), 0.0) | known

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The table, by the estimators' labels."""
        parts = {}
        rest = self.table
        index = pd.RangeIndex(len(self.table), name="replication")
        for label, estimator in self.estimators.items():
            size = len(estimator.names)
            ends = np.cumsum([size, size, 2, estimator.extras])
            values, errors, last, extras, rest = np.hsplit(rest, ends)
            if estimator.is_test and estimator.extras:
                values = _with_pooled_pvalues(values, extras[:, 0])
            parts[label] = Part(
                estimator,
                pd.DataFrame(values, index, estimator.names),
                pd.DataFrame(errors, index, estimator.names),
                pd.Series(last[:, 0], index, name="loglik"),
                pd.Series(np.array(STATUSES)[last[:, 1].astype(int)], index, name="status"),
                extras,
            )
        return parts


_draw = jax.jit(StudyDesign.draw)


def _with_pooled_pvalues(values: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Each statistic that has a `simulated` one is ranked among them all."""
    statistics, pvalues = values.T
    pool = np.sort(simulated[~np.isnan(simulated)])
    pooled = (1 + len(pool) - np.searchsorted(pool, statistics)) / (1 + len(pool))
    return np.column_stack([statistics, np.where(np.isnan(simulated), pvalues, pooled)])
