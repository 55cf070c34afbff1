"""A user's function in a study: whether JAX can trace it, and what its result says."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.results.fit import Fit
from svjax.exceptions import InputError, collected
from svjax.runtime.loops import own_program


class Findings(NamedTuple):
    """What one series gave. The numbers may be traced."""

    values: dict[str, Any]
    std_errors: dict[str, Any]
    loglik: Any = np.nan
    converged: Any = True
    is_at_bound: Any = False

    def row(self, names: tuple[str, ...]) -> list:
        """The values, their errors, the log-likelihood, and the index of the status."""
        if set(self.values) != set(names):
            raise InputError(
                f"A method gave {', '.join(names)} for one series, and {', '.join(self.values)} "
                "for another. Give the same names each time, with NaN where there is no value."
            )
        values = [self.values[name] for name in names]
        xp = jnp if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(self)) else np
        is_sound = self.converged & xp.isfinite(xp.array(values, float)).all()
        status = xp.where(is_sound, 1 * self.is_at_bound, 2)
        return [
            *values,
            *(self.std_errors.get(name, np.nan) for name in names),
            self.loglik,
            status,
        ]


def called(function: Callable, returns: Array, log_variance: Array | None, demean: bool) -> object:
    """The function's result on one series.

    It gets the true `log_variance` too, if it has that argument.
    """
    returns = returns - returns.mean(axis=0) * demean
    try:
        is_asked = "log_variance" in inspect.signature(function).parameters
    except ValueError:  # a built-in function may have no signature
        is_asked = False
    if is_asked and log_variance is None:
        raise InputError(
            f"{name_of(function)} asks for log_variance, which this truth does not give."
        )
    return function(returns, log_variance=log_variance) if is_asked else function(returns)


def findings_of(result: Any, scalar_names: tuple[str, ...] = ()) -> Findings:  # noqa: ANN401
    """The figures in a dictionary, a fit or a test.

    `scalar_names` are those of the study's model.
    """
    if isinstance(result, Fit):
        estimates = result.params.to_dict(), result.std_errors.to_dict()
        return Findings(*estimates, result.loglik, result.converged, bool(result.at_bounds))
    if hasattr(result, "params") and hasattr(result, "converged"):
        values, errors = _scalars(result.params), {}
        if set(values) == set(scalar_names) and np.ndim(getattr(result, "covariance", 0)) == 2:
            values = {name: values[name] for name in scalar_names}
            errors = dict(zip(scalar_names, jnp.diag(result.covariance) ** 0.5, strict=True))
        return Findings(values, errors, getattr(result, "loglik", np.nan), result.converged)
    if hasattr(result, "pvalue") and hasattr(result, "statistic"):
        return Findings({"statistic": result.statistic, "pvalue": result.pvalue}, {})
    if not hasattr(result, "items") or not len(result):
        raise InputError(
            "A function among the methods must give a dictionary of estimates, as in {'phi': 0.9}, "
            f"or a fit or a test; got {type(result).__name__}."
        )
    values = _scalars(result)
    loglik, converged = values.pop("loglik", np.nan), values.pop("converged", 1) != 0
    errors = {name: values.pop(f"{name}_se") for name in list(values) if f"{name}_se" in values}
    return Findings(values, errors, loglik, converged)


def can_be_traced(function: Callable[..., object], *like: object) -> bool:
    """Whether JAX can make a program of it, for arguments `like` these."""
    try:
        with collected(), own_program(False):
            jax.eval_shape(function, *like)
    except Exception:  # a plain call will raise any real error again
        return False
    return True


def name_of(function: object) -> str:
    """The function's name, for labels."""
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return "function" if name == "<lambda>" else name


def digest(values: object) -> str:
    """A digest of some numbers, to about six digits."""
    return hashlib.sha256(np.asarray(values, np.float32).tobytes()).hexdigest()


def _scalars(named: Mapping) -> dict[str, Any]:
    """The values, with each entry of an array by itself, as in "beta[0]"."""
    found = {}
    for name, value in named.items():
        try:
            array = value if isinstance(value, jax.core.Tracer) else np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"A method gave {value!r} for {name!r}. Give numbers.") from None
        for at in np.ndindex(array.shape):
            found[str(name) + (str(list(at)).replace(" ", "") if at else "")] = array[at]
    return found
