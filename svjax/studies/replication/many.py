"""`svjax.fit_many`."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from svjax.data.panel import as_frame
from svjax.data.returns import as_returns
from svjax.estimation.methods import Method, choose_method
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, check_flag, warn
from svjax.models.univariate import UnivariateModel
from svjax.studies.replication.batches import run_batches, usual_batch_size
from svjax.studies.replication.estimator import STATUSES, Estimator
from svjax.studies.runner import Checkpoint


def fit_many(
    model: UnivariateModel,
    returns: Any,
    method: str | Method = "quadrature",
    *,
    demean: bool = True,
    fixed: Mapping[str, float] | None = None,
    batch_size: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit each column of a panel by itself, in the batches of `monte_carlo`.

    The result has one row a series: the estimates, their standard errors in columns that end in
    `_se`, `loglik`, `nobs`, and a `status` of "ok", "boundary", "failed" or "invalid". A column
    that is invalid has the reason in `error`, and does not stop the others.

    The arguments are those of `fit` and `monte_carlo`.
    """
    check_flag("demean", demean)
    frame = as_frame(returns)
    estimator = Estimator.of(
        model, choose_method(method, model, len(frame)), len(frame), fixed, True
    )
    samples, errors = {}, {}
    for name, column in frame.items():
        try:
            samples[name] = Sample.of(as_returns(column).to_numpy(), demean)
        except InputError as error:
            errors[name] = str(error)
    if not samples:
        raise InputError(f"No column can be fitted. The first: {next(iter(errors.values()))}")
    listed = list(samples.values())

    def items(numbers: np.ndarray) -> Any:
        each = [(listed[i].resized(len(frame)), listed[i].log_variance) for i in numbers]
        return jax.tree.map(lambda *x: np.array(x), *each)

    rows = run_batches(
        _estimate,
        estimator,
        items,
        estimator.judge,
        count=len(listed),
        batch_size=usual_batch_size(len(frame), len(listed)) if batch_size is None else batch_size,
        checkpoint=Checkpoint(None, {}),
        unit="series",
        show=progress,
    )
    columns = [*estimator.names, *(f"{name}_se" for name in estimator.names), "loglik"]
    table = pd.DataFrame(rows[:, :-1], list(samples), columns).reindex(frame.columns)
    table["nobs"] = frame.count()
    status = dict(zip(samples, np.array(STATUSES)[rows[:, -1].astype(int)].tolist(), strict=True))
    table["status"] = [status.get(name, "invalid") for name in frame]
    table["error"] = [errors.get(name, "") for name in frame]
    flagged = table.index[table["status"] != "ok"]
    if len(flagged):
        warn(f"{len(flagged)} series need attention, {flagged[0]!r} first: see the status column.")
    return table.rename_axis("series")


def _estimate(estimator: Estimator, item: Any) -> Any:
    return estimator.run(item[0], item[1], key=jax.random.key(0), demean=False)
