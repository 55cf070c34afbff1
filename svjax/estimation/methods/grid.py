"""Exact maximum likelihood for order 1."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.quadrature import Quadrature
from svjax.filters import grid
from svjax.filters.records import Observations, Paths
from svjax.limits import check_size
from svjax.models.custom.densities import Densities
from svjax.models.latent import LatentModel
from svjax.models.parameters import Params
from svjax.models.sv_model import SVModel

_REFINEMENT = 3
_LINK_NODES = 3
"""For the random scale of bounded leverage. They match five moments of the transition."""
_LOGLIK_TOLERANCE = 0.02


class Grid(Method):
    """Exact maximum likelihood for `SV(order=1)` or a `CustomSV`, by numerical integration over h.

    Args:
        points: The number of grid points a day. The cost grows with its square. A fit repeats
            its likelihood on a wider grid of three times as many, and warns if the two differ.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()[-500:]
        >>> fit = sv.fit(sv.SV(), returns)
        >>> exact = sv.fit(sv.SV(), returns, method=sv.Grid(), fixed=fit.params)
        >>> round(fit.loglik - exact.loglik, 1)  # the error of the default's approximation
        -0.1
    """

    points: int = eqx.field(default=80, static=True)

    name: ClassVar = "grid"
    likelihood_kind: ClassVar = "exact"
    is_smooth_in_returns: ClassVar = True
    takes_a_measure: ClassVar = True
    takes_custom_models: ClassVar = True

    def __check_init__(self) -> None:
        check_size("points", self.points, "points", minimum=10)

    def objection(self, model: LatentModel) -> str | None:
        if model.has_one_state:
            return None
        return "its grid has one dimension, so it serves SV(order=1) and CustomSV only"

    def daily_loglik(self, model: LatentModel, params: Params, data: Observations) -> Array:
        bounds = grid.smoothed_range(_pilot(model, params, data))
        return grid.grid_loglik(_grid_model(model, params, self.points, _LINK_NODES), data, *bounds)

    def paths(
        self, model: LatentModel, params: Params, data: Observations, length: Array | int
    ) -> Paths:
        bounds = grid.predictive_range(_pilot(model, params, data))
        fine = _grid_model(model, params, _REFINEMENT * self.points, _LINK_NODES + 1)
        return grid.grid_paths(fine, data, *bounds, length)

    def starts(self, model: LatentModel, data: Observations, held: Array) -> dict[str, Array]:
        pilot = Quadrature().estimate(model, data, held, jnp.full_like(held, jnp.nan))
        return model.space().named(pilot.values[:, None])

    def local_likelihood(
        self, model: LatentModel, params: Params, data: Observations, by_day: bool
    ) -> Callable[[Params, Observations], Array]:
        if not by_day:
            return super().local_likelihood(model, params, data, by_day)
        return lambda moved, other: self.paths(model, moved, other, len(data.returns)).loglik

    def likelihood_warnings(self, loglik: float, filtered_loglik: Callable[[], float]) -> list[str]:
        difference = abs(filtered_loglik() - loglik)
        if difference < _LOGLIK_TOLERANCE:
            return []
        return [
            f"The grid is too coarse for these parameters: a finer one moves the log-likelihood "
            f"by {difference:.3g}. Use method=svjax.Grid(points={2 * self.points})."
        ]


def _pilot(model: LatentModel, params: Params, data: Observations) -> Paths:
    """Where to lay the grids. The integral does not depend on that, nor do its derivatives."""
    params, data = jax.lax.stop_gradient((params, data))
    return Quadrature().paths(model, params, data, len(data.returns))


def _grid_model(model: LatentModel, params: Params, points: int, nodes: int) -> grid.GridModel:
    unit = jnp.linspace(0, 1, points, dtype=next(iter(params.values())).dtype)
    if not isinstance(model, SVModel):
        return grid.CustomGrid(unit, unit[0], Densities.of(model, params))
    dynamics = params["mu"], params["phi"], params["sigma"], model.rho(params)
    errors = model.distribution(params)
    rule = errors.link().offset, *errors.link().nodes(nodes, unit.dtype)
    return grid.AutoregressiveGrid(
        unit, *dynamics, errors.kernel(), errors.log_constant(), *rule, model.equation(params)
    )
