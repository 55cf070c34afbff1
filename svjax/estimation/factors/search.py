"""The factor model's search: SciPy's L-BFGS, in a metric that is renewed now and then."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from svjax.estimation.factors.metric import Metric
from svjax.estimation.factors.objective import Arrays, evaluate
from svjax.filters.factor_filter import Seen
from svjax.filters.factor_rows import Belief
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import stop_if_cancelled

_ROUNDS = (10, 30, 60, 100, 100)
"""The steps in each metric."""
_TOLERANCE = 0.01
"""On the gradient's root mean square in the metric: about so many standard errors from the top."""


class Summit(NamedTuple):
    """The best point of a search."""

    point: Arrays
    value: float
    gradient: Arrays
    days: tuple[Belief, Seen]
    converged: bool = False


def search(start: Arrays, held: Arrays, returns: np.ndarray, show: bool = True) -> Summit:
    """A local maximum of `objective.evaluate`."""
    free = sum(np.isnan(held[name]).sum() for name in start)
    with progress_bar(None, "Fitting the factor model", " passes", show) as bar:
        best = Summit(start, *evaluate(start, held, returns))
        if not math.isfinite(best.value):
            return best

        def objective(step: np.ndarray, base: Summit, metric: Metric) -> tuple[float, np.ndarray]:
            nonlocal best
            found = base
            if step.any():
                stop_if_cancelled()
                point = metric.moved(base.point, step)
                found = Summit(point, *evaluate(point, held, returns))
                bar.update()
            slopes = metric.slopes(found.gradient)
            if not np.isfinite(found.value + slopes.sum()):
                return 1e3 + step @ step, 2 * step  # a slope back to where it was finite
            if found.value >= best.value:
                best = found._replace(converged=bool(slopes @ slopes < _TOLERANCE**2 * free))
            return base.value - found.value, -slopes

        def stop_at_the_top(_: np.ndarray) -> None:
            if best.converged:
                raise StopIteration

        for steps in _ROUNDS:
            metric = Metric.at(best.point, held, best.days)
            optimize.minimize(
                objective,
                np.zeros(metric.size),
                (best, metric),
                "L-BFGS-B",
                jac=True,
                callback=stop_at_the_top,
                options={"maxiter": steps, "maxcor": 40, "ftol": 0, "gtol": 0},
            )
            if best.converged:
                break
    return best
