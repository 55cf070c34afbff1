"""Standard errors of a factor fit and its Hessian, from exact Hessian-vector products."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from svjax.estimation.families.factor.objective import FilterSummary, NamedArrays, penalised_loglik
from svjax.estimation.families.factor.preconditioner import Preconditioner
from svjax.estimation.families.factor.problem import FactorProblem
from svjax.filters.factor_filter import scan_panel
from svjax.models.factor import FactorParams
from svjax.runtime.compilation import program
from svjax.runtime.cores import worker_count
from svjax.runtime.lanes import whole_groups
from svjax.runtime.precision import double_precision, fetched
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread

EXACT_UP_TO = 400
"""Free parameters. Each takes one product."""
_PROBES = 4
_ROWS_A_PASS, _MOST_PRODUCTS_A_PASS = 512, 16
_OF_AN_ASSET = ("loadings", "mu", "phi", "sigma", "nu")
Slopes = Callable[[np.ndarray], np.ndarray]


class _Layout:
    """Arrays by name as one vector, on their last axes."""

    def __init__(self, like: NamedArrays) -> None:
        self._shapes = {name: x.shape for name, x in like.items()}
        self._ends = np.cumsum([x.size for x in like.values()])

    def flat(self, arrays: NamedArrays, rows: tuple[int, ...] = ()) -> np.ndarray:
        """An array that is left out counts as zeros."""
        each = (arrays.get(k, np.zeros((*rows, *shape))) for k, shape in self._shapes.items())
        return np.concatenate([np.reshape(x, (*rows, -1)) for x in each], axis=-1)

    def named(self, vectors: np.ndarray) -> NamedArrays:
        parts = zip(self._shapes.items(), np.split(vectors, self._ends[:-1], -1), strict=True)
        return {name: x.reshape((*vectors.shape[:-1], *shape)) for (name, shape), x in parts}


def standard_errors(
    problem: FactorProblem, values: NamedArrays, exact_up_to: int = EXACT_UP_TO
) -> NamedArrays | None:
    """The standard errors in the layout of `values`, with NaN for what is not estimated. None if
    the values are not at a maximum.

    They come from the Hessian of the penalised likelihood. In a large panel that is approximated:
    each asset's own block is probed, and the directions that move all the assets at once are added
    to those.
    """
    point, held = problem.point_at(values), problem.held
    layout = _Layout(point)
    summaries: list[FilterSummary] = []

    def products(directions: NamedArrays) -> NamedArrays:
        found, summary = _penalised_products(point, held, problem.standard, directions)
        summaries.append(summary)
        return found

    def bends(directions: np.ndarray) -> np.ndarray:
        return -_in_passes(products, layout, directions, len(point["mu"]), "Standard errors")

    is_free = np.isnan(layout.flat(held))
    shared = np.flatnonzero(is_free)
    roots = directions = np.zeros((0, len(is_free)))
    try:
        if len(shared) > exact_up_to:
            places, columns = layout.named(np.arange(len(is_free))), len(problem.scales)
            own = np.column_stack([x[:columns] for k, x in places.items() if k in _OF_AN_ASSET])
            roots, shared = _own_roots(own, is_free, bends), np.setdiff1d(shared, own)
            common = Preconditioner.at(point, held, summaries[0]).directions
            directions = _basis(layout.flat(common, common["loadings"].shape[:1]))
        units = shared[:, None] == np.arange(len(is_free))
        directions = np.vstack([units, directions])
        information = bends(directions) @ directions.T
        root = np.linalg.cholesky((information + information.T) / 2)
    except np.linalg.LinAlgError:
        return None
    roots = np.vstack([roots, np.linalg.solve(root, directions)])

    def moved(direction: NamedArrays) -> NamedArrays:
        return jax.jvp(partial(problem.values_at, xp=jnp), (point,), (direction,))[1]

    with double_precision():
        moves = fetched(jax.jit(jax.vmap(moved))(layout.named(roots)))
    errors = np.sqrt((layout.flat(moves, roots.shape[:1]) ** 2).sum(axis=0))
    is_estimated = (errors > 1e-8) & np.isnan(layout.flat(problem.fixed))
    return layout.named(np.where(is_estimated, errors, np.nan))


def hessian(problem: FactorProblem, values: NamedArrays) -> np.ndarray:
    """The Hessian of the log-likelihood itself, in the flat `values` without the observed factors'
    rows."""
    layout, floor = _Layout(values), problem.floors * problem.scales**2
    products = partial(_loglik_products, values, floor, problem.returns)
    numbers = np.arange(len(layout.flat(values)))
    places = np.concatenate(
        [np.ravel(x) for x in problem.of_assets(layout.named(numbers)).values()]
    )
    units = places[:, None] == numbers
    found = _in_passes(products, layout, units, len(values["mu"]), "Hessian")[:, places]
    return (found + found.T) / 2


def _in_passes(
    products: Callable[[NamedArrays], NamedArrays],
    layout: _Layout,
    directions: np.ndarray,
    rows: int,
    label: str,
) -> np.ndarray:
    """The product with each of the `directions`. A model with few `rows` takes several at once."""
    width = min(max(_ROWS_A_PASS // rows, 1), _MOST_PRODUCTS_A_PASS)
    groups, found = list(whole_groups(len(directions), width)), []

    def one_pass(group: np.ndarray) -> np.ndarray:
        return layout.flat(products(layout.named(directions[group].astype(float))), (width,))

    with (
        progress_bar(len(groups), label, "pass") as bar,
        spread(one_pass, groups, worker_count()) as passes,
    ):
        for each in passes:
            found.append(each)
            bar.update()
    return np.vstack(found)[: len(directions)]


@program(static=0, kept=12)
def _penalised_products(
    point: NamedArrays, held: NamedArrays, returns: Array, directions: NamedArrays
) -> tuple[NamedArrays, FilterSummary]:
    gradient = jax.grad(partial(penalised_loglik, held=held, returns=returns), has_aux=True)
    return jax.vmap(
        lambda direction: jax.jvp(gradient, (point,), (direction,), has_aux=True)[1:],
        out_axes=(0, None),
    )(directions)


@program(static=0, kept=12)
def _loglik_products(
    values: NamedArrays, floor: np.ndarray, returns: Array, directions: NamedArrays
) -> NamedArrays:
    def loglik(at: NamedArrays) -> Array:
        return scan_panel(FactorParams.of(at | {"floor": floor}, 1.0), returns)[1].loglik.sum()

    return jax.vmap(lambda x: jax.jvp(jax.grad(loglik), (values,), (x,))[1])(directions)


def _basis(directions: np.ndarray) -> np.ndarray:
    """Independent rows that span the same space.

    The search's directions include rotations of the factors, which are sums of its other
    directions. With those, the information matrix would be singular.
    """
    directions = directions[directions.any(axis=1)]
    return scipy.linalg.orth((directions / np.linalg.norm(directions, axis=1)[:, None]).T, 1e-8).T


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
    # The penalties alone give more curvature than this.
    columns = vectors / np.sqrt(np.maximum(values, 0.1))[:, None] * free[..., None]
    roots = np.zeros((size, len(is_free)))
    roots[:, own] = columns.transpose(2, 0, 1) * signs[:, 0, :, None]
    return roots
