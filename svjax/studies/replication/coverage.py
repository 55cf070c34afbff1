"""Whether profile intervals cover the truth: one test each, with no search for their limits."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from svjax.data.regression.table import Regressors
from svjax.estimation.inputs import Inputs
from svjax.estimation.methods.base import Method
from svjax.estimation.result import profile_of
from svjax.estimation.single import Request, fit_single
from svjax.models.simulation import Simulation
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread
from svjax.studies.replication.estimator import Estimator


def profile_covers(
    estimator: Estimator,
    series: Callable[[int], Simulation],
    numbers: Sequence[int],
    truth: np.ndarray,
    level: float,
    demean: bool,
    regressors: Regressors | None = None,
) -> np.ndarray:
    """Shape (replications, k). False where a parameter is held, or its `truth` is NaN."""
    model, method, fixed = estimator.model, estimator.method, dict(estimator.fixed)
    assert isinstance(method, Method)
    critical = special.ndtri((1 + level) / 2)

    def covers(number: int) -> list[bool]:
        drawn = series(number)
        inputs = Inputs.of(drawn.returns, drawn.measure if model.measure else None, False)
        inputs = inputs._replace(regressors=regressors and regressors.for_returns(drawn.returns))
        fit = fit_single(model, method, inputs, Request(demean, fixed, None, estimator.covariance))
        profile = profile_of(fit)
        asked = profile.free & ~np.isnan(truth)
        bar.update()
        return [
            is_asked and profile.distance(i, truth[i]) <= critical
            for i, is_asked in enumerate(asked)
        ]

    with (
        progress_bar(len(numbers), "Profiling", "replication") as bar,
        spread(covers, numbers, worker_count()) as rows,
    ):
        return np.reshape(list(rows), (len(numbers), len(truth)))
