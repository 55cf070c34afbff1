"""Quasi-maximum likelihood, without leverage and with Harvey and Shephard's."""

from typing import ClassVar

from svjax.estimation.methods.base import GaussianMethod
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.linear import SignMeasurement, linear_filter, log_square_moments
from svjax.filters.records import Observations
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.parameters import Params
from svjax.models.univariate import UnivariateModel

QUASI_COVARIANCES = ("sandwich", "opg", "hessian")


def objection_to_skew(model: UnivariateModel) -> str | None:
    """Why a quasi-likelihood cannot serve errors that are not symmetric."""
    if DISTRIBUTIONS[model.errors].is_symmetric:
        return None
    return "the mean and variance of log r^2 cannot tell skew from heavy tails"


class HarveyShephard(GaussianMethod):
    """Quasi-maximum likelihood on log r^2, given the signs of the returns.

    This is the method of Harvey and Shephard (1996), with exact constants for every error
    distribution. Hold `nu` with `fixed=` if it is known: log r^2 says little about it.
    """

    name: ClassVar = "hs-qml"
    likelihood_kind: ClassVar = "quasi"
    covariances: ClassVar = QUASI_COVARIANCES

    def objection(self, model: UnivariateModel) -> str | None:
        return objection_to_skew(model)

    def filter(self, model: UnivariateModel, params: Params, data: Observations) -> GaussianFilter:
        noise = log_square_moments(model.distribution(params), data.returns.dtype)
        measurement = SignMeasurement(noise, model.rho(params))
        signs = data.log_squares()[1]
        return linear_filter(self.state_space(model, params), measurement, data, signs)


class QML(HarveyShephard):
    """Quasi-maximum likelihood on log r^2 (Harvey, Ruiz and Shephard, 1994). No leverage."""

    name: ClassVar = "qml"

    def objection(self, model: UnivariateModel) -> str | None:
        if not model.leverage:
            return super().objection(model)
        return "log r^2 has lost the signs that carry rho, so it needs leverage=False"
