"""Elementary functions for the filters' inner loops: quick on a CPU, with cheap derivatives.

XLA makes a kernel of each division, and compiling kernels is most of a first fit. So the
derivatives here reuse a reciprocal, where JAX's own would divide again.
"""

import math
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SHIFTER = 1.5 * 2**52
"""An integer that is added to this number's bits is added to its value."""
_FEWEST_LANES = 16
Floats = TypeVar("Floats", bound=Array | np.ndarray)


def reciprocal(x: Floats) -> Floats:
    """1 / x, in the library of x."""
    return cast("Floats", _reciprocal(x) if isinstance(x, Array) else 1 / x)


def inverse_root(x: Floats) -> Floats:
    """1 / sqrt(x), in the library of x."""
    return cast("Floats", _inverse_root(x) if isinstance(x, Array) else 1 / np.sqrt(x))


def log(x: Floats) -> Floats:
    """The natural logarithm, in the library of x."""
    return _log.bind(x) if isinstance(x, Array) else np.log(x)


def log1p(x: Floats) -> Floats:
    """log(1 + x), as a term of a sum: in float64 its error is 1e-16 however small x is."""
    if not isinstance(x, Array):
        return np.log1p(x)
    return cast("Floats", log(1 + x) if x.dtype == np.float64 else jnp.log1p(x))


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return 1 / x


@_reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = _reciprocal(*primals)
    return value, -(value**2) * tangents[0]


@jax.custom_jvp
def _inverse_root(x: Array) -> Array:
    return jnp.sqrt(1 / x)  # on a CPU, XLA's own takes one float64 at a time


@_inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = _inverse_root(*primals)
    return value, -0.5 * value**3 * tangents[0]


def _log_by_series(x: Array) -> Array:
    """Before JAX 0.12, a CPU takes float64 logarithms one at a time. This fills its vectors.

    With x = 2^k m and m in [sqrt(1/2), sqrt(2)), log m is 2 atanh((m - 1) / (m + 1)).
    """
    if x.dtype != np.float64 or x.size < _FEWEST_LANES:
        return jnp.log(x)
    bits = x.view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = (bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(x)
    for power in range(21, 0, -2):
        series = series * ratio**2 + 2 / power
    # AVX2 cannot convert an int64 to a float.
    doublings = (exponent + np.float64(_SHIFTER).view(np.int64)).view(np.float64) - _SHIFTER
    usual = doublings * math.log(2) + ratio * series
    # XLA takes a subnormal number for zero.
    return jnp.where(x > 0, jnp.where(x < np.inf, usual, x), jnp.where(x == 0, -np.inf, np.nan))


_log = Primitive("vector_log")
_log.def_impl(jnp.log)
_log.def_abstract_eval(lambda x: x)
ad.defjvp(_log, lambda tangent, x: tangent * reciprocal(x))
batching.defvectorized(_log)
mlir.register_lowering(_log, mlir.lower_fun(jnp.log, multiple_results=False))
if jax.__version_info__ < (0, 11):
    mlir.register_lowering(
        _log, mlir.lower_fun(_log_by_series, multiple_results=False), platform="cpu"
    )
