"""Standard errors of a factor fit, from differences of the gradient."""

from collections.abc import Callable

import numpy as np

from svjax.estimation.families.factor.objective import NamedArrays, evaluate
from svjax.estimation.families.factor.preconditioner import Preconditioner
from svjax.estimation.families.factor.problem import FactorProblem
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread

EXACT_UP_TO = 400
"""Free parameters. Each takes one pass."""
_STEP, _PROBES = 1e-5, 4
_OF_AN_ASSET = ("loadings", "mu", "phi", "sigma", "nu")
Slopes = Callable[[np.ndarray], np.ndarray]


def standard_errors(
    problem: FactorProblem, values: NamedArrays, exact_up_to: int = EXACT_UP_TO
) -> NamedArrays | None:
    """In the layout of `values`, with NaN for what is not estimated; None off a maximum.

    In a large panel, each asset's own block is probed, and the directions that move all the assets
    at once are added to those.
    """
    point = problem.point_at(values)
    held = problem.held
    names = list(values)
    ends = np.cumsum([point[name].size for name in names])

    def flat(arrays: NamedArrays) -> np.ndarray:
        return np.concatenate([np.ravel(arrays.get(k, 0 * point[k])) for k in names])

    def named(vector: np.ndarray) -> NamedArrays:
        parts = zip(names, np.split(vector, ends[:-1]), strict=True)
        return {name: part.reshape(point[name].shape) for name, part in parts}

    def gradient(direction: np.ndarray) -> np.ndarray:
        return flat(evaluate(named(flat(point) + _STEP * direction), held, problem.standard)[1])

    def bends(directions: np.ndarray) -> np.ndarray:
        found = []
        with (
            progress_bar(len(directions), "Standard errors", "pass") as bar,
            spread(gradient, list(directions), worker_count()) as gradients,
        ):
            for each in gradients:
                found.append((flat(here) - each) / _STEP)
                bar.update()
        return np.array(found)

    _, here, days = evaluate(point, held, problem.standard)
    is_free = np.isnan(flat(held))
    places = named(np.arange(ends[-1]))
    try:
        roots = np.zeros((0, len(is_free)))
        whole = np.flatnonzero(is_free)
        shared = [np.arange(len(is_free)) == place for place in whole[: exact_up_to + 1]]
        if len(whole) > exact_up_to:
            columns = len(problem.scales)
            own = np.column_stack([places[k][:columns] for k in names if k in _OF_AN_ASSET])
            roots = _own_roots(own, is_free, bends)
            shared = [np.arange(len(is_free)) == place for place in np.setdiff1d(whole, own)]
            shared += [
                flat(x) for x in Preconditioner.at(point, held, days).directions if flat(x).any()
            ]
        directions = np.array(shared, float)
        information = bends(directions) @ directions.T
        root = np.linalg.cholesky((information + information.T) / 2)
    except np.linalg.LinAlgError:
        return None
    centre = flat(problem.values_at(point))
    roots = np.vstack([roots, np.linalg.solve(root, directions)])
    moves = (flat(problem.values_at(named(flat(point) + _STEP * x))) - centre for x in roots)
    errors = np.sqrt(sum(x**2 for x in moves)) / _STEP
    return named(np.where((errors > 1e-8) & np.isnan(flat(problem.fixed)), errors, np.nan))


def _own_roots(own: np.ndarray, is_free: np.ndarray, bends: Slopes) -> np.ndarray:
    """One parameter of every asset moves at once, with random signs that cancel the other assets'
    effects. `own` has the places of each asset's parameters."""
    (assets, size), free = own.shape, is_free[own]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES, assets))
    probes = np.zeros((size, _PROBES, len(is_free)))
    for j in range(size):
        probes[j][:, own[:, j]] = signs[j] * free[:, j]
    found = bends(probes.reshape(-1, len(is_free))).reshape(probes.shape)[..., own]
    blocks = (found * signs[..., None]).mean(axis=1).swapaxes(0, 1) * free[:, None]
    blocks = (blocks + blocks.swapaxes(1, 2)) / 2 + np.eye(size) * ~free[:, None]
    values, vectors = np.linalg.eigh(blocks)
    # The penalties alone give more than this.
    columns = vectors / np.sqrt(np.maximum(values, 0.1))[:, None] * free[..., None]
    roots = np.zeros((size, len(is_free)))
    roots[:, own] = columns.transpose(2, 0, 1) * signs[:, 0, :, None]
    return roots
