"""The factor model's search: SciPy's L-BFGS, with a preconditioner that is renewed now and then."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy import optimize

from svjax.estimation.families.factor.objective import NamedArrays, evaluate
from svjax.estimation.families.factor.preconditioner import Preconditioner
from svjax.filters.factor_filter import DayUpdate
from svjax.filters.factor_rows import Belief
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import stop_if_cancelled

_ROUNDS = (10, 30, 60, 100, 100)
"""The steps in each metric."""
_TOLERANCE = 0.01
"""On the gradient's root mean square in the metric: about so many standard errors from the top."""


class Optimum(NamedTuple):
    """The best point of a search."""

    point: NamedArrays
    value: Array
    gradient: NamedArrays
    days: tuple[Belief, DayUpdate]
    converged: bool = False


def search(
    start: NamedArrays, held: NamedArrays, returns: np.ndarray, show: bool = True
) -> Optimum:
    """A local maximum of `objective.evaluate`."""
    free = sum(np.isnan(held[name]).sum() for name in start)
    with progress_bar(None, "Fitting the factor model", " passes", show) as bar:
        best = Optimum(start, *evaluate(start, held, returns))
        if not math.isfinite(best.value):
            return best

        def objective(
            step: np.ndarray, base: Optimum, preconditioner: Preconditioner
        ) -> tuple[float, np.ndarray]:
            nonlocal best
            found = base
            if step.any():
                stop_if_cancelled()
                point = preconditioner.moved(base.point, step)
                found = Optimum(point, *evaluate(point, held, returns))
                bar.update()
            slopes = preconditioner.slopes(found.gradient)
            if not np.isfinite(found.value + slopes.sum()):
                return 1e3 + step @ step, 2 * step  # a slope back to where it was finite
            if found.value >= best.value:
                best = found._replace(converged=bool(slopes @ slopes < _TOLERANCE**2 * free))
            return float(base.value - found.value), -slopes

        def stop_at_the_top(_: np.ndarray) -> None:
            if best.converged:
                raise StopIteration

        for steps in _ROUNDS:
            preconditioner = Preconditioner.at(best.point, held, best.days)
            optimize.minimize(
                objective,
                np.zeros(preconditioner.size),
                (best, preconditioner),
                "L-BFGS-B",
                jac=True,
                callback=stop_at_the_top,
                options={"maxiter": steps, "maxcor": 40, "ftol": 0, "gtol": 0},
            )
            if best.converged:
                break
    return best
