"""`svjax.monte_carlo`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeGuard

import numpy as np

from svjax.data.files import FilePath
from svjax.data.returns import MINIMUM_RETURNS
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_count, check_flag, warn
from svjax.models.parameters import Values
from svjax.models.simulation import model_values, with_measure_of
from svjax.models.univariate import UnivariateModel, check_model
from svjax.runtime import hosts
from svjax.runtime.batches import run_batches, usual_batch_size
from svjax.runtime.checkpoints import Checkpoint
from svjax.runtime.cores import limited
from svjax.studies.leverage import LeverageTest
from svjax.studies.replication.design import Design
from svjax.studies.replication.estimator import Estimator
from svjax.studies.replication.record import StudyRecord
from svjax.studies.replication.study import Study

Choice = str | Method | LeverageTest
Entry = Choice | tuple[UnivariateModel, Choice]
Methods = Entry | Sequence[Entry] | Mapping[str, Entry]


def monte_carlo(
    model: UnivariateModel,
    params: Values,
    n: int = 2500,
    replications: int = 1000,
    seed: int = 0,
    *,
    method: Methods = "quadrature",
    truth: UnivariateModel | None = None,
    fixed: Values | None = None,
    demean: bool = False,
    std_errors: bool | str = True,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    workers: int | None = None,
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
        progress: Whether to show a progress bar on a terminal or in a notebook.
        workers: The most cores to use. The default is all that the process may. The results do
            not depend on it.
    """
    with hosts.together(), limited(workers):
        truth = with_measure_of(model if truth is None else truth, params)
        check_count("n", n, minimum=MINIMUM_RETURNS)
        check_count("replications", replications, minimum=2)
        check_flag("demean", demean)
        estimators = _estimators(model, method, n, fixed, std_errors, bool(truth.measure))
        values, is_single = model_values(truth, params), _is_one(method)
        record = StudyRecord(
            truth, values, int(n), seed, estimators, demean, is_single, np.empty(0)
        )
        design = record.design()
        table = run_batches(
            Design.replicate,
            design,
            lambda numbers: numbers.astype(np.uint32),
            design.judge,
            count=replications,
            batch_size=usual_batch_size(n, replications) if batch_size is None else batch_size,
            checkpoint=Checkpoint(
                checkpoint, record.description() | {"replications": replications}
            ),
            unit="replication",
            show=progress,
        )
    study = Study(truth, values, int(n), seed, record=dataclasses.replace(record, table=table))
    for message in study.warnings:
        warn(message)
    return study


def _estimators(
    model: UnivariateModel,
    method: Methods,
    n: int,
    fixed: Values | None,
    std_errors: bool | str,
    has_measure: bool,
) -> dict[str, Estimator]:
    estimators = {}
    for label, entry in _labelled(method):
        own_model, own_method = entry if _is_pair(entry) else (model, entry)
        check_model(own_model)
        estimator = Estimator.of(own_model.given(has_measure), own_method, n, fixed, std_errors)
        name = estimator.method.name if label is None else str(label)
        if name in estimators:
            raise InputError(f"Two methods are called {name!r}. Label them in a dictionary.")
        estimators[name] = estimator
    return estimators


def _is_pair(entry: object) -> TypeGuard[tuple[UnivariateModel, Choice]]:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], UnivariateModel)


def _is_one(method: object) -> bool:
    return not isinstance(method, Mapping | list | tuple) or _is_pair(method)


def _labelled(method: object) -> list[tuple[object, object]]:
    if not isinstance(method, Mapping | list | tuple) or _is_pair(method):
        return [(None, method)]
    if not method:
        raise InputError("method is empty. Name at least one.")
    return list(method.items()) if isinstance(method, Mapping) else [(None, x) for x in method]
