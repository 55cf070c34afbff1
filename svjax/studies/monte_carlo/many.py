"""`svjax.fit_many`."""

from collections.abc import Hashable
from typing import Unpack

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from svjax.data.options import DataOptions, SampleOptions
from svjax.data.panel import as_frame
from svjax.data.returns import ReturnsLike
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.optimize.options import Search, SearchOptions
from svjax.estimation.sample import Sample, read_series
from svjax.exceptions import InputError, check_flag, warn
from svjax.filters.records import Observations
from svjax.keywords import RunOptions, select, takes
from svjax.models.base import check_regressors_are_read
from svjax.models.latent import LatentModel
from svjax.models.parameters import Values
from svjax.runtime import hosts
from svjax.runtime.batches import run_batches, usual_batch_size
from svjax.runtime.checkpoints import Checkpoint
from svjax.runtime.cores import limited
from svjax.studies.monte_carlo.procedures import (
    STATUSES,
    Estimation,
    EstimationOutput,
    SeriesData,
    check_search_is_used,
)


class ManyOptions(SampleOptions, RunOptions, SearchOptions, total=False):
    """The keywords that `fit_many` shares with `fit` and `monte_carlo`."""


@takes(ManyOptions)
def fit_many(
    model: LatentModel,
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    fixed: Values | None = None,
    batch_size: int | None = None,
    **options: Unpack[ManyOptions],
) -> pd.DataFrame:
    """Fit one model to each column of a panel, in vmapped batches.

    Each series gets the same regressors, with coefficients of its own. A column that cannot be
    fitted does not stop the others.

    Args:
        model: An SV model of one series.
        returns: Log returns in any units, with one column for each series. NaN is a missing day.
        method: The estimator, as for `fit`.
        fixed: Values at which to hold some parameters in every fit.
        batch_size: The number of series under one `vmap`. The default suits the backend.

    Returns:
        One row for each series. It has the estimates, their standard errors in columns that end in
        `_se`, `loglik` and `nobs`. The `status` is "ok", "boundary", "failed" or "invalid". An
        invalid column has the reason in `error`. `warnings` holds any warnings about a series'
        data.

    Examples:
        >>> import svjax as sv
        >>> fits = sv.fit_many(sv.SV(), sv.datasets.markets())
        >>> fits[["phi", "rho", "status"]].round(2)
                 phi   rho status
        series
        SP500   0.94 -0.58     ok
        NASDAQ  0.93 -0.66     ok
        OIL     0.99 -0.66     ok
    """
    demean, keep_zeros = options["demean"], options["keep_zeros"]
    with hosts.together(), limited(options["workers"]):
        check_flag("demean", demean)
        check_flag("keep_zeros", keep_zeros)
        frame = as_frame(returns)
        chosen = choose_method(method, model, len(frame))
        if model.uses_measure:
            raise InputError(
                "fit_many takes returns alone. Use svjax.fit for a series with a measure."
            )
        check_regressors_are_read([model], options["regressors"])
        demean = options["demean"] = demean and model.is_scale_free
        samples, errors, remarks = _samples(frame, select(DataOptions, options))
        samples = {name: sample.for_model(model) for name, sample in samples.items()}
        listed = list(samples.values())
        like = listed[0].regressors
        search = Search.of(options)
        estimator = Estimation.of(
            model, chosen, len(frame), fixed, True, like.terms if like else (), search
        )
        check_search_is_used(search, [estimator])

        def items(numbers: np.ndarray) -> tuple[Observations, np.ndarray]:
            each = [(listed[i].resized(len(frame)), listed[i].log_variance) for i in numbers]
            return jax.tree.map(lambda *x: np.array(x), *each)

        design = {
            **estimator.content(),
            **search.fingerprint(),
            "demean": demean,
            "the columns' names": [list(frame.columns), list(samples)],
            "the returns": [sample.returns for sample in listed],
            "the regressors": like and like.fingerprint(),
        }
        job = _Job(estimator, demean and not (like and like.means))
        rows = run_batches(
            _Job.run,
            job,
            items,
            job.judge,
            count=len(listed),
            batch_size=usual_batch_size(len(frame), len(listed), estimator.cpu_lanes > 1)
            if batch_size is None
            else batch_size,
            checkpoint=Checkpoint(None, design),
            unit="series",
            show=options["progress"],
        )
    columns = [*estimator.names, *(f"{name}_se" for name in estimator.names), "loglik"]
    table = pd.DataFrame(rows[:, :-1], list(samples), columns).reindex(frame.columns)
    table["nobs"] = [samples[x].nobs if x in samples else frame[x].count() for x in frame]
    status = dict(zip(samples, np.array(STATUSES)[rows[:, -1].astype(int)].tolist(), strict=True))
    table["status"] = [status.get(name, "invalid") for name in frame]
    table["error"] = [errors.get(name, "") for name in frame]
    table["warnings"] = [" ".join(remarks.get(name, ())) for name in frame]
    if remarks:
        name, (first, *_) = next(iter(remarks.items()))
        warn(f"The data of {len(remarks)} series have warnings, in that column. {name!r}: {first}")
    flagged = table.index[table["status"] != "ok"]
    if len(flagged):
        warn(f"{len(flagged)} series need attention, {flagged[0]!r} first: see the status column.")
    return table.rename_axis("series")


def _samples(
    frame: pd.DataFrame, options: DataOptions
) -> tuple[dict[Hashable, Sample], dict[Hashable, str], dict[Hashable, list[str]]]:
    """The columns that can be fitted, why the others cannot, and warnings about their data."""
    samples, errors, remarks = {}, {}, {}
    for name, column in frame.items():
        try:
            samples[name] = read_series(column, options)[1]
            remarks[name] = list(samples[name].warnings)
        except InputError as error:
            errors[name] = str(error)
    if not samples:
        raise InputError(f"No column can be fitted. The first: {next(iter(errors.values()))}")
    return samples, errors, {name: found for name, found in remarks.items() if found}


class _Job(eqx.Module):
    estimator: Estimation
    demean: bool = eqx.field(static=True)

    def run(self, item: tuple[Observations, jax.Array]) -> EstimationOutput:
        return self.estimator.run_in_batch(SeriesData(*item), jax.random.key(0), self.demean)

    def judge(self, output: EstimationOutput) -> np.ndarray:
        return self.estimator.judge(output)
