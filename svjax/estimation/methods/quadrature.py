"""The default estimator."""

from typing import ClassVar

import equinox as eqx

from svjax.estimation.methods.base import GaussianMethod
from svjax.exceptions import InputError, check_count
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.quadrature import quadrature_filter
from svjax.filters.records import Observations
from svjax.models.parameters import Params
from svjax.models.univariate import UnivariateModel


class Quadrature(GaussianMethod):
    """Approximate maximum likelihood by the quadrature filter.

    The filter uses the true density of each return, and approximates only its belief about the
    log-variance, as Gaussian. `Grid` checks the result for order 1.

    Args:
        nodes: The number of Gauss-Hermite nodes, from 3 to 50.
    """

    nodes: int = eqx.field(default=7, static=True)

    name: ClassVar = "quadrature"
    likelihood_kind: ClassVar = "approximate"

    def __check_init__(self) -> None:
        check_count("nodes", self.nodes, minimum=3)
        if self.nodes > 50:
            raise InputError(f"More than 50 nodes add no accuracy; got {self.nodes}.")

    def filter(self, model: UnivariateModel, params: Params, data: Observations) -> GaussianFilter:
        space, errors = self.state_space(model, params), model.distribution(params)
        return quadrature_filter(space, errors, model.rho(params), data, self.nodes)
