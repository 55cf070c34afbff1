"""`svjax.monte_carlo`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from svjax.data.returns import MINIMUM_RETURNS
from svjax.exceptions import InputError, check_count, check_flag, warn
from svjax.models.simulation import model_values
from svjax.models.univariate import UnivariateModel, check_model
from svjax.studies.replication.batches import run_batches, usual_batch_size
from svjax.studies.replication.design import Design
from svjax.studies.replication.estimator import Estimator
from svjax.studies.replication.study import Study
from svjax.studies.runner import Checkpoint


def monte_carlo(
    model: UnivariateModel,
    params: Mapping[str, Any],
    n: int = 2500,
    replications: int = 1000,
    seed: int = 0,
    *,
    method: Any = "quadrature",
    truth: UnivariateModel | None = None,
    fixed: Mapping[str, float] | None = None,
    demean: bool = False,
    std_errors: bool | str = True,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Simulate many series, and estimate or test each, on all cores, devices and hosts.

    Args:
        model: The model to fit.
        params: The true parameters.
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
    """
    truth = model if truth is None else truth
    check_model(truth)
    check_count("n", n, minimum=MINIMUM_RETURNS)
    check_count("replications", replications, minimum=2)
    check_flag("demean", demean)
    estimators = {}
    for label, entry in _labelled(method):
        own_model, own_method = entry if _is_pair(entry) else (model, entry)
        estimator = Estimator.of(own_model, own_method, n, fixed, std_errors)
        label = estimator.method.name if label is None else str(label)
        if label in estimators:
            raise InputError(f"Two methods are called {label!r}. Label them in a dictionary.")
        estimators[label] = estimator
    is_single = not isinstance(method, Mapping | list | tuple) or _is_pair(method)
    arguments = truth, model_values(truth, params), int(n), seed
    options: dict[str, Any] = {
        "_estimators": estimators,
        "_demean": demean,
        "_is_single": is_single,
    }
    blank = Study(*arguments, **options, _table=np.empty((0, 0)))

    design = blank._design()
    table = run_batches(
        Design.replicate,
        design,
        lambda numbers: numbers.astype(np.uint32),
        design.judge,
        count=replications,
        batch_size=usual_batch_size(n, replications) if batch_size is None else batch_size,
        checkpoint=Checkpoint(checkpoint, blank._description() | {"replications": replications}),
        unit="replication",
        show=progress,
    )
    study = Study(*arguments, **options, _table=table)
    for message in study.warnings:
        warn(message)
    return study


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], UnivariateModel)


def _labelled(method: Any) -> list[tuple[Any, Any]]:
    if not isinstance(method, Mapping | list | tuple) or _is_pair(method):
        return [(None, method)]
    if not method:
        raise InputError("method is empty. Name at least one.")
    return list(method.items()) if isinstance(method, Mapping) else [(None, x) for x in method]
