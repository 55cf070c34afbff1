"""Departures from the papers' printed equations, which the scripts test as causes of gaps."""

import jax.numpy as jnp

import svjax as sv
from svjax.filters.linear import FilteredErrorMeasurement


class LateSign(sv.Mixture):
    """Each volatility shock takes the sign of the day before its own."""

    def filter(self, model, params, data):
        found = super().filter(model, params, data)
        log_squares, signs = found.days
        return found._replace(days=(log_squares, jnp.append(0, signs[:-1])))


class _Narrowed(FilteredErrorMeasurement):
    def __call__(self, mean, variance, day):
        return super().__call__(mean, variance, day)._replace(shock_variance=1 - self.rho**2)


class NarrowShock(sv.WARMA):
    """The filter keeps only the part of the shock's variance that the return leaves over."""

    def filter(self, model, params, data):
        found = super().filter(model, params, data)
        return found._replace(measurement=_Narrowed(found.measurement.noise, model.rho(params)))
