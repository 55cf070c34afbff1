"""The default estimator."""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx

from svjax.estimation.methods.base import GaussianMethod
from svjax.exceptions import InputError, check_count
from svjax.filters.custom import custom_filter
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.quadrature import quadrature_filter
from svjax.filters.records import Observations
from svjax.limits import check_size
from svjax.models.custom.densities import Densities
from svjax.models.latent import LatentModel
from svjax.models.parameters import Params
from svjax.models.state_space import StateSpace
from svjax.models.sv_model import SVModel

_MORE_NODES = 4
_FEW_PARAMETERS = 10


class Quadrature(GaussianMethod):
    """Approximate maximum likelihood by the quadrature filter.

    The filter uses the true density of each return, and approximates only its belief about the
    log-variance, as Gaussian. `Grid` checks the result for order 1.

    Args:
        nodes: The number of Gauss-Hermite nodes, from 3 to 50. A `CustomSV` gets four more, since
            its densities may be less smooth.
        states: For `LongMemorySV`, the number of AR(1) processes that stand in for the fractional
            weights. The default grows with the series: 11 for 5,000 days.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500(), method=sv.Quadrature(nodes=7))
        >>> fit.params.round(2).to_dict()
        {'mu': -9.42, 'phi': 0.97, 'sigma': 0.23, 'rho': -0.77}
    """

    nodes: int = eqx.field(default=7, static=True)
    states: int | None = eqx.field(default=None, static=True)

    name: ClassVar = "quadrature"
    likelihood_kind: ClassVar = "approximate"
    is_smooth_in_returns: ClassVar = True
    takes_a_measure: ClassVar = True
    takes_custom_models: ClassVar = True

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, minimum=3)
        if self.nodes > 50:
            raise InputError(f"More than 50 nodes add no accuracy; got {self.nodes}.")
        if self.states is not None:
            check_size("states", self.states, "order", minimum=4)

    def sized_for(self, model: LatentModel, days: int) -> Self:
        if self.states is None:
            return dataclasses.replace(self, states=model.usual_states(days))
        return self

    def state_space(self, model: LatentModel, params: Params) -> StateSpace:
        if isinstance(model, SVModel):
            return model.state_space(params, self.states)
        return super().state_space(model, params)

    def prefers_reverse_mode(self, model: LatentModel) -> bool:
        return not model.is_scale_free and len(model.parameter_names) > _FEW_PARAMETERS

    def likelihood_filter(
        self, model: LatentModel, params: Params, data: Observations
    ) -> GaussianFilter | None:
        """None leaves the derivatives to plain autodiff."""
        is_reversed = self.prefers_reverse_mode(model)
        return None if is_reversed else super().likelihood_filter(model, params, data)

    def cpu_lanes(self, model: LatentModel) -> int:
        return 1 if self.prefers_reverse_mode(model) else super().cpu_lanes(model)

    def filter(self, model: LatentModel, params: Params, data: Observations) -> GaussianFilter:
        if not isinstance(model, SVModel):
            return custom_filter(Densities.of(model, params), data, self.nodes + _MORE_NODES)
        space = self.state_space(model, params)
        errors = model.distribution(params)
        return quadrature_filter(
            space, errors, model.rho(params), model.equation(params), data, self.nodes
        )
