"""The likelihood as a NumPyro distribution."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import dataclasses
import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from svjax import functional
from svjax.estimation.likelihood import loglik
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.tracing import DailyArrays, as_covariates
from svjax.exceptions import InputError
from svjax.limits import check_size
from svjax.models.arrays import Numbers
from svjax.models.latent import LatentModel, as_latent_model


class ReturnsDistribution(dist.Distribution):
    """The joint distribution of `n` returns, for `numpyro.sample(..., obs=returns)`.

    The log-variance is integrated out, so only the parameters are sampled. NaN in the observed
    returns is a missing day. Parameters with further first axes give a batch of series, as under
    `numpyro.plate`. The returns then have shape (*batch_shape, n).

    Args:
        model: An SV model of one series.
        params: A value for each parameter, usually from `numpyro.sample`.
        n: The number of days.
        loc: The mean of the returns: a number, or shape (n,) as in a regression. For a batch, it
            has shape (*batch_shape, 1) or (*batch_shape, n).
        method: The likelihood, as for `loglik`.
        regressors: For a `CustomSV` that reads them: arrays of shape (n,) by name.

    Examples:
        >>> import jax.numpy as jnp, svjax as sv
        >>> params = {"mu": jnp.array([-9.0, -8.0]), "phi": 0.98, "sigma": 0.15, "rho": -0.7}
        >>> sv.ReturnsDistribution(sv.SV(), params, 500).shape()
        (2, 500)
    """

    support = dist.constraints.real_vector
    pytree_data_fields = ("params", "loc", "regressors")
    pytree_aux_fields = ("model", "method")

    def __init__(
        self,
        model: LatentModel,
        params: Mapping[str, Numbers],
        n: int,
        loc: Numbers = 0.0,
        method: str | Method = "quadrature",
        *,
        regressors: DailyArrays | None = None,
    ) -> None:
        check_size("n", n, "days")
        if as_latent_model(model).uses_measure:
            raise InputError("With a measure, use numpyro.factor on svjax.loglik(..., measure=x).")
        self.model, self.method = model, choose_method(method, model, n)
        self.params = _checked(model, self.method, params)
        self.loc, self.regressors = loc, as_covariates(model, regressors, n, float)
        if jnp.shape(loc)[-1:] not in ((), (1,), (n,)):
            raise InputError(
                f"loc must be a number or have shape ({n},), or for a batch (..., 1) or (..., "
                f"{n}); got {jnp.shape(loc)}."
            )
        shapes = {name: jnp.shape(x) for name, x in self.params.items()}
        try:
            batch_shape = np.broadcast_shapes(*shapes.values(), jnp.shape(loc)[:-1])
        except ValueError:
            raise InputError(
                f"The parameters' shapes, {shapes}, do not broadcast against each other and loc's."
            ) from None
        super().__init__(batch_shape, event_shape=(n,), validate_args=False)

    def log_prob(self, value: Numbers) -> Array:
        """The log-density of returns of shape (..., n)."""
        value = jnp.asarray(value)
        if value.shape[-1:] != self.event_shape:
            raise InputError(
                f"Expected {self.event_shape[0]} returns on the last axis; got shape {value.shape}."
            )

        def one(params: Mapping[str, Numbers], returns: Array) -> Array:
            return loglik(self.model, params, returns, self.method, regressors=self.regressors)

        value = value - self.loc
        shape = np.broadcast_shapes(value.shape[:-1], self.batch_shape)
        if not shape:
            return one(self.params, value)
        rows = jnp.broadcast_to(value, (*shape, *self.event_shape)).reshape(math.prod(shape), -1)
        return jax.vmap(one)(self._flat_params(shape), rows).reshape(shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Simulated returns, of shape (*sample_shape, *batch_shape, n)."""
        if sample_shape:
            keys = jax.random.split(key, sample_shape[0])
            return jax.vmap(lambda each: self.sample(each, sample_shape[1:]))(keys)

        def one(params: Mapping[str, Numbers], key: Array) -> Array:
            days, x = self.event_shape[0], self.regressors
            return functional.simulate(self.model, params, key, days, regressors=x).returns

        if not self.batch_shape:
            return one(self.params, key) + self.loc
        keys = jax.random.split(key, math.prod(self.batch_shape))
        drawn = jax.vmap(one)(self._flat_params(self.batch_shape), keys)
        return drawn.reshape(self.shape()) + self.loc

    def _flat_params(self, shape: tuple[int, ...]) -> dict[str, Array]:
        return {name: jnp.broadcast_to(x, shape).ravel() for name, x in self.params.items()}


def _checked(model: LatentModel, method: Method, params: Mapping[str, Numbers]) -> dict:
    """The scalars by name, each with any axes of the batch."""
    if not hasattr(params, "items"):
        return method.check_params(model, params)
    groups, scalars = {group.name: group for group in method.space(model).groups}, {}
    for name, value in params.items():
        if name not in groups:
            scalars[name] = value
        elif isinstance(value, eqx.Module):
            scalars |= groups[name].scalars(value, "params")
        else:
            shape = np.shape(groups[name].like)
            entries = (jnp.asarray(value)[..., *at] for at in np.ndindex(shape))
            scalars |= dict(zip(groups[name].names, entries, strict=True))
    arrays = {k: x if isinstance(x, jax.core.Tracer) else np.asarray(x) for k, x in scalars.items()}
    if not any(x.ndim for x in arrays.values()):
        return method.check_params(model, scalars)
    # The checks take one number each, and a parameter's range is an interval.
    for extreme in (np.min, np.max):
        ends = {k: x.ravel()[0] if isinstance(x, Array) else extreme(x) for k, x in arrays.items()}
        dataclasses.replace(method.space(model), polynomials=(), ordered=()).check(ends)
    return arrays
