"""The design of a Monte Carlo study, and the table of its replications."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from svjax.data.regression.table import Regressors, SavedRegressors
from svjax.estimation.families.storage import SavedSpec, model_content
from svjax.models.simulation import random_key
from svjax.models.sv_model import SVModel
from svjax.runtime.precision import double_precision
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.procedures import STATUSES, Procedure, SavedProcedure


class SavedStudy(TypedDict):
    """A study in a file."""

    truth: SavedSpec
    params: dict[str, float]
    n: int
    seed: int
    demean: bool
    methods: list[tuple[str, SavedProcedure]]
    is_single: bool
    table: np.ndarray
    regressors: NotRequired[SavedRegressors]


class Part(NamedTuple):
    """One estimator's share of the table."""

    estimator: Procedure
    values: pd.DataFrame
    std_errors: pd.DataFrame
    loglik: pd.Series
    status: pd.Series


@dataclass(frozen=True, eq=False)
class StudyRecord:
    """The numbers behind a `Study`."""

    truth: SVModel
    params: dict[str, float]
    n: int
    seed: int
    estimators: dict[str, Procedure]
    demean: bool
    is_single: bool
    """Whether the user gave one method, and not a list of one."""
    table: np.ndarray
    regressors: Regressors | None = None
    """The same in every replication, but for the lags of the returns, which are 0 here."""

    def design(self) -> StudyDesign:
        """What the compiled function needs."""
        with double_precision():
            key = random_key(self.seed)
        estimators = tuple(self.estimators.values())
        given = () if self.regressors is None else (self.regressors.terms, self.regressors.past)
        return StudyDesign(self.truth, self.params, key, estimators, self.n, self.demean, *given)

    def description(self) -> dict[str, object]:
        """All that decides the replications, as the plain content of an archive."""
        return {
            "truth": model_content(self.truth),
            "params": self.params,
            "n": self.n,
            "seed": self.seed,
            "demean": self.demean,
            "methods": [[label, each.content()] for label, each in self.estimators.items()],
        } | ({"regressors": self.regressors.fingerprint()} if self.regressors else {})

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The table, by the estimators' labels."""
        parts = {}
        rest = self.table
        index = pd.RangeIndex(len(self.table), name="replication")
        for label, estimator in self.estimators.items():
            size = len(estimator.names)
            values, errors, last, rest = np.hsplit(rest, [size, 2 * size, 2 * size + 2])
            parts[label] = Part(
                estimator,
                pd.DataFrame(values, index, estimator.names),
                pd.DataFrame(errors, index, estimator.names),
                pd.Series(last[:, 0], index, name="loglik"),
                pd.Series(np.array(STATUSES)[last[:, 1].astype(int)], index, name="status"),
            )
        return parts
