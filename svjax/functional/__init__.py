"""Pure functions for every SV model of one series, ours or yours.

They take and return arrays and pytrees, and compose with `jit`, `vmap`, `grad` and every other JAX
transformation. They take the returns as they are: no demeaning, no screening and no warnings. NaN
is a missing day. The precision is that of the returns as JAX sees them, which is float32 unless
`jax_enable_x64` is on.
"""

from svjax.functional.estimation import Estimates, estimate
from svjax.functional.filtering import Filtered, SimulatedSeries, filter, simulate
from svjax.functional.forecasts import value_at_risk, volatility

__all__ = [
    "Estimates",
    "Filtered",
    "SimulatedSeries",
    "estimate",
    "filter",
    "simulate",
    "value_at_risk",
    "volatility",
]
