"""Quasi-maximum likelihood, without leverage and with Harvey and Shephard's."""

import dataclasses
import numbers
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import GaussianMethod
from svjax.exceptions import InputError
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.linear import SignMeasurement, linear_filter, log_square_moments
from svjax.filters.records import Observations
from svjax.models.error_choice import error_family
from svjax.models.parameters import ParameterSpace, Params, ScalarParameter
from svjax.models.sv_model import SVModel


class QuasiMethod(GaussianMethod):
    """A quasi-likelihood is so flat on a short series that studies narrow its search."""

    least_phi: float = eqx.field(default=-1.0, static=True, kw_only=True)
    largest_rho: float = eqx.field(default=1.0, static=True, kw_only=True)

    likelihood_kind: ClassVar = "quasi"
    covariances: ClassVar = ("sandwich", "opg", "hessian")
    written_if_set: ClassVar = {"least_phi": -1.0, "largest_rho": 1.0}

    def __check_init__(self) -> None:
        if not (isinstance(self.least_phi, numbers.Real) and -1 <= self.least_phi <= 0.99):
            raise InputError(f"least_phi must be from -1 to 0.99; got {self.least_phi!r}.")
        if not (isinstance(self.largest_rho, numbers.Real) and 0.01 <= self.largest_rho <= 1):
            raise InputError(f"largest_rho must be from 0.01 to 1; got {self.largest_rho!r}.")

    def objection(self, model: SVModel) -> str | None:
        for name in self._limits():
            if name not in model.parameter_names:
                return f"the model has no {name} to constrain, so leave out that option"
        if error_family(model.errors).is_symmetric:
            return None
        return "the mean and variance of log r^2 cannot tell skew from heavy tails"

    def space(self, model: SVModel) -> ParameterSpace:
        space, limits = model.space(), self._limits()
        each = (_narrowed(p, *limits[p.name]) if p.name in limits else p for p in space.parameters)
        return dataclasses.replace(space, parameters=tuple(each)) if limits else space

    def starts(self, model: SVModel, data: Observations, held: Array) -> dict[str, Array]:
        starts = super().starts(model, data, held)
        for name, (low, high, _) in self._limits().items():
            margin = (high - low) / 400
            starts[name] = jnp.clip(starts[name], low + 20 * margin, high - margin)
        return starts

    def _limits(self) -> dict[str, tuple[float, float, str]]:
        limits = {
            "phi": (self.least_phi, 1.0, "least_phi"),
            "rho": (-self.largest_rho, self.largest_rho, "largest_rho"),
        }
        return {name: limit for name, limit in limits.items() if limit[0] > -1}


def _narrowed(parameter: ScalarParameter, low: float, high: float, option: str) -> ScalarParameter:
    why = f"the search stopped at the method's {option}"
    margin = 1e-3 * (high - low)
    near_upper = (high - margin, why) if high < parameter.upper else parameter.near_upper
    return dataclasses.replace(
        parameter, lower=low, upper=high, near_lower=(low + margin, why), near_upper=near_upper
    )


class HarveyShephard(QuasiMethod):
    """Quasi-maximum likelihood on log r^2, given the signs of the returns.

    This is the method of Harvey and Shephard (1996), with exact constants for every error
    distribution. Hold `nu` with `fixed=` if it is known: log r^2 says little about it.

    Args:
        least_phi: Keeps the estimate of phi above this; 0 rules out a volatility that alternates.
        largest_rho: Keeps that of |rho| below this.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500(), method=sv.HarveyShephard())
        >>> fit.params.round(2).to_dict()
        {'mu': -9.34, 'phi': 0.98, 'sigma': 0.23, 'rho': -0.8}

    References:
        Harvey and Shephard (1996), "Estimation of an asymmetric stochastic volatility model for
            asset returns", as set out in Chirico (2024), "Iterative QML estimation for asymmetric
            stochastic volatility models".
    """

    name: ClassVar = "hs-qml"

    def filter(self, model: SVModel, params: Params, data: Observations) -> GaussianFilter:
        noise = log_square_moments(model.distribution(params), data.returns.dtype)
        measurement = SignMeasurement(noise, model.rho(params))
        signs = data.log_squares()[1]
        return linear_filter(self.state_space(model, params), measurement, data, signs)


class QML(HarveyShephard):
    """Quasi-maximum likelihood on log r^2, for a model without leverage.

    The Kalman filter treats log eps^2 as if it were normal.

    Args:
        least_phi: A lower bound for the estimate of phi. 0 rules out a volatility that alternates.
        largest_rho: Shared with `HarveyShephard`. Leave it out, since the model has no rho.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(leverage=False), sv.datasets.sp500(), method=sv.QML())
        >>> fit.params.round(2).to_dict()
        {'mu': -9.53, 'phi': 0.99, 'sigma': 0.15}

    References:
        Harvey, Ruiz and Shephard (1994), as set out in Chirico (2024), "Iterative QML estimation
            for asymmetric stochastic volatility models".
    """

    name: ClassVar = "qml"

    def objection(self, model: SVModel) -> str | None:
        if not model.leverage:
            return super().objection(model)
        return "log r^2 has lost the signs that carry rho, so it needs leverage=False"
