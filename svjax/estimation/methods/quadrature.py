"""The default estimator."""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx

from svjax.estimation.methods.base import GaussianMethod
from svjax.exceptions import InputError, check_count
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.quadrature import quadrature_filter
from svjax.filters.records import Observations
from svjax.limits import check_size
from svjax.models.parameters import Params
from svjax.models.state_space import StateSpace
from svjax.models.sv_model import SVModel


class Quadrature(GaussianMethod):
    """Approximate maximum likelihood by the quadrature filter.

    The filter uses the true density of each return, and approximates only its belief about the
    log-variance, as Gaussian. `Grid` checks the result for order 1.

    Args:
        nodes: The number of Gauss-Hermite nodes, from 3 to 50.
        states: For `LongMemorySV`, the number of AR(1) processes that stand in for the fractional
            weights. The default grows with the series: 11 for 5,000 days.
    """

    nodes: int = eqx.field(default=7, static=True)
    states: int | None = eqx.field(default=None, static=True)

    name: ClassVar = "quadrature"
    likelihood_kind: ClassVar = "approximate"
    is_smooth_in_returns: ClassVar = True
    takes_a_measure: ClassVar = True

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, minimum=3)
        if self.nodes > 50:
            raise InputError(f"More than 50 nodes add no accuracy; got {self.nodes}.")
        if self.states is not None:
            check_size("states", self.states, "order", minimum=4)

    def sized_for(self, model: SVModel, days: int) -> Self:
        if self.states is None:
            return dataclasses.replace(self, states=model.usual_states(days))
        return self

    def state_space(self, model: SVModel, params: Params) -> StateSpace:
        return model.state_space(params, self.states)

    def filter(self, model: SVModel, params: Params, data: Observations) -> GaussianFilter:
        space = self.state_space(model, params)
        errors = model.distribution(params)
        return quadrature_filter(
            space, errors, model.rho(params), model.equation(params), data, self.nodes
        )
