"""`svjax.monte_carlo`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeGuard, Unpack, cast

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.regression.building import regressor_table
from svjax.data.regression.checks import check_columns
from svjax.data.regression.frames import RegressorsLike
from svjax.data.regression.table import Term
from svjax.data.returns import MINIMUM_RETURNS
from svjax.estimation.methods.base import Method
from svjax.estimation.optimize.options import Search, SearchOptions
from svjax.estimation.sample import coefficient_space
from svjax.estimation.simulation import CONSTANT_NAME, implied_regression, split_coefficients
from svjax.exceptions import InputError, check_flag, warn
from svjax.keywords import RunOptions, takes
from svjax.limits import check_size
from svjax.models.parameters import Values
from svjax.models.sv_model import SVModel, as_sv_model
from svjax.runtime import hosts
from svjax.runtime.batches import run_batches, usual_batch_size
from svjax.runtime.checkpoints import Checkpoint
from svjax.runtime.cores import limited
from svjax.studies.hypotheses.leverage import LeverageTest
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.procedures import Procedure, check_search_is_used, procedure_of
from svjax.studies.monte_carlo.record import StudyRecord
from svjax.studies.monte_carlo.study import Study

Choice = str | Method | LeverageTest
Entry = Choice | tuple[SVModel, Choice]
Methods = Entry | Sequence[Entry] | Mapping[str, Entry]


class StudyOptions(RunOptions, SearchOptions, total=False):
    """The keywords that `monte_carlo` shares with other functions."""


@takes(StudyOptions)
def monte_carlo(
    model: SVModel,
    params: Values,
    n: int = 2500,
    replications: int = 1000,
    seed: int = 0,
    *,
    method: Methods = "quadrature",
    truth: SVModel | None = None,
    fixed: Values | None = None,
    demean: bool = False,
    std_errors: bool | str = True,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Simulate many series, and estimate or test each, on all cores, devices and hosts.

    Args:
        model: The model to fit.
        params: The true parameters. With those of a measure, each series has one, which every
            model uses unless it has `measure=False`.
        n: The days in each series.
        replications: The number of series.
        seed: Replication i depends on this and on i alone.
        method: A method as for `fit`; a test for leverage, by its name (with 99 simulations) or
            as a `LeverageTest`; or a (model, method) pair. Or a list of these, or a dictionary
            that labels them, and all get the same series.
        truth: The model to simulate, if it is not `model`.
        fixed: Values at which every estimator holds some parameters.
        demean: Whether to subtract each sample's mean, although the true mean is zero.
        std_errors: False leaves out standard errors and coverage, which is quicker. Or their
            kind, as `covariance` in `fit`.
        batch_size: The replications under one `vmap`. The default suits the backend.
        checkpoint: A file that keeps the finished replications. The same call resumes from it.
        mean_regressors: As for `simulate`, and the same in every replication. Every method
            estimates the coefficients that `params` names.
        variance_regressors: The same.
    """
    with hosts.together(), limited(options["workers"]):
        truth = as_sv_model(model if truth is None else truth).with_measure_of(params)
        check_size("n", n, "days", minimum=MINIMUM_RETURNS)
        check_size("replications", replications, "replications", minimum=2)
        check_flag("demean", demean)
        own, given = split_coefficients(params)
        regression = implied_regression(given, mean_regressors, variance_regressors)
        has_constant = demean or CONSTANT_NAME in given
        regressors = regressor_table(regression, pd.Series(np.zeros(n)), has_constant, checks=False)
        if regressors is not None:  # on returns that cannot be at fault
            noise = np.sin(np.arange(n) ** 2.0)
            check_columns(regressors.for_returns(noise), noise)
        space = coefficient_space(regressors)
        terms = regressors.terms if regressors else ()
        given = {name: 0.0 for name in space.names if name == CONSTANT_NAME} | given
        values = truth.checked_values(own) | space.check(given)
        search = Search.of(options)
        estimators = _estimators(
            model, method, n, fixed, std_errors, bool(truth.measure), terms, search
        )
        check_search_is_used(search, estimators.values())
        record = StudyRecord(
            truth,
            values,
            int(n),
            seed,
            estimators,
            demean,
            _is_one(method),
            np.empty(0),
            regressors,
        )
        design = record.design()
        is_quick = all(each.cpu_lanes > 1 for each in estimators.values())
        table = run_batches(
            StudyDesign.replicate,
            design,
            lambda numbers: numbers.astype(np.uint32),
            design.judge,
            count=replications,
            batch_size=usual_batch_size(int(n), replications, is_quick)
            if batch_size is None
            else batch_size,
            checkpoint=Checkpoint(
                checkpoint,
                record.description() | {"replications": replications} | search.fingerprint(),
            ),
            unit="replication",
            show=options["progress"],
        )
    kept = {label: each.after_search() for label, each in estimators.items()}
    record = dataclasses.replace(record, table=table, estimators=kept)
    study = Study(truth, values, int(n), seed, record=record)
    for message in study.warnings:
        warn(message)
    return study


def _estimators(
    model: SVModel,
    method: Methods,
    n: int,
    fixed: Values | None,
    std_errors: bool | str,
    has_measure: bool,
    terms: tuple[Term, ...],
    search: Search,
) -> dict[str, Procedure]:
    estimators = {}
    for label, entry in _labelled(method):
        own_model, own_method = entry if _is_pair(entry) else (model, entry)
        as_sv_model(own_model)
        estimator = procedure_of(
            own_model.given(has_measure),
            cast("Choice", own_method),
            n,
            fixed,
            std_errors,
            terms,
            search,
        )
        name = estimator.label if label is None else str(label)
        if name in estimators:
            raise InputError(f"Two methods are called {name!r}. Label them in a dictionary.")
        estimators[name] = estimator
    return estimators


def _is_pair(entry: object) -> TypeGuard[tuple[SVModel, Choice]]:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], SVModel)


def _is_one(method: object) -> bool:
    return not isinstance(method, Mapping | list | tuple) or _is_pair(method)


def _labelled(method: object) -> list[tuple[object, object]]:
    if not isinstance(method, Mapping | list | tuple) or _is_pair(method):
        return [(None, method)]
    if not method:
        raise InputError("method is empty. Name at least one.")
    return list(method.items()) if isinstance(method, Mapping) else [(None, x) for x in method]
