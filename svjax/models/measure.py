"""How a daily measure of variance, such as the range or a realized variance, follows h.

    x_t = xi + h_t + tau1 eps_t + tau2 (log(1 + eps_t^2) - 0.53) + sigma_u u_t

x is the log of the measure, and u is a t with `nu_u` degrees of freedom and unit variance.
"""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from svjax.exceptions import NO_ACTION
from svjax.models.distributions.student_t import StudentT
from svjax.models.parameters import DefaultPrior, ParameterSpace, Params, ScalarParameter
from svjax.runtime.elementary import log1p
from svjax.runtime.modules import Module

FEWEST_MEASURES = 50
"""The days from which the five parameters below can be estimated."""
_MEAN_SIZE = 0.53
"""E[log(1 + eps^2)] for a normal eps."""
_NO_NOISE = "the measure follows the volatility without error; is it a smoothed or a model's one?"
_NU = replace(
    StudentT.parameters[0],
    name="nu_u",
    near_lower=(2.01, "many days' measures are far out of line; look for bad highs and lows"),
    near_upper=(450, f"the measure's errors are as good as normal. {NO_ACTION}"),
)
MEASURE = ParameterSpace(
    (
        ScalarParameter("xi", prior=DefaultPrior("Normal", (0.0, 100.0))),
        ScalarParameter("tau1", prior=DefaultPrior("Normal", (0.0, 1.0))),
        ScalarParameter("tau2", prior=DefaultPrior("Normal", (0.0, 1.0))),
        ScalarParameter(
            "sigma_u", 0, near_lower=(0.02, _NO_NOISE), prior=DefaultPrior("HalfNormal", (1.0,))
        ),
        _NU,
    )
)
LIKE_A_RANGE = {"xi": -0.6, "tau1": -0.05, "tau2": 0.3, "sigma_u": 0.6, "nu_u": 12.0}


class MeasureEquation(Module):
    """The equation above at one set of parameters."""

    xi: Array
    tau1: Array
    tau2: Array
    spread: Array
    """1 / ((nu_u - 2) sigma_u^2)."""
    nu: Array

    @classmethod
    def of(cls, params: Params) -> Self:
        """Build the equation from a model's parameters."""
        spread = 1 / ((params["nu_u"] - 2) * params["sigma_u"] ** 2)
        return cls(params["xi"], params["tau1"], params["tau2"], spread, params["nu_u"])

    def expected(self, h: Array, errors: Array) -> Array:
        """The mean of x."""
        return self.xi + h + self.tau1 * errors + self.tau2 * (log1p(errors**2) - _MEAN_SIZE)

    def log_kernel(self, misses: Array) -> Array:
        """The log-density of x less its mean, without `log_constant`."""
        return -0.5 * (self.nu + 1) * log1p(misses**2 * self.spread)

    def log_constant(self) -> Array:
        """The log-density of x at its mean."""
        return StudentT(self.nu).log_constant() + jnp.log(self.spread * (self.nu - 2)) / 2

    def draw(self, key: Array, h: Array, errors: Array) -> Array:
        """x on days with these log-variances and errors."""
        noise = StudentT(self.nu).sample(key, h.shape, h.dtype)
        return self.expected(h, errors) + noise * (self.spread * (self.nu - 2)) ** -0.5
