"""Whether profile intervals cover the truth: one test each, with no search for their limits."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from scipy import special

from svjax.data.regression.table import Regressors
from svjax.estimation.families.base import FitOptions
from svjax.estimation.families.lookup import series_family
from svjax.estimation.families.sv.family import SVFamily
from svjax.estimation.sample import Sample
from svjax.models.simulation import Simulation
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread
from svjax.studies.monte_carlo.procedures import Estimation


def profile_covers(
    estimator: Estimation,
    series: Callable[[int], Simulation],
    numbers: Sequence[int],
    truth: np.ndarray,
    level: float,
    demean: bool,
    regressors: Regressors | None = None,
    covariates: Regressors | None = None,
) -> np.ndarray:
    """Shape (replications, k). False where a parameter is held, or its `truth` is NaN."""
    family = cast("SVFamily", series_family(estimator.model, estimator.method))
    options = FitOptions(dict(estimator.fixed), covariance=estimator.covariance)
    critical = special.ndtri((1 + level) / 2)

    def covers(number: int) -> list[bool]:
        drawn = series(number)
        measure = drawn.measure if family.model.uses_measure else None
        own = regressors and regressors.for_returns(drawn.returns)
        record = family.fit_sample(
            Sample.of(drawn.returns, demean, None, measure, own, covariates), options
        )
        assert record.covariance is not None
        profile = family.profile(record, record.covariance)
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
