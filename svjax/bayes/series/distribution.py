"""The likelihood as a NumPyro distribution."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from svjax.estimation.likelihood import loglik
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.exceptions import InputError
from svjax.limits import check_size
from svjax.models.arrays import Numbers
from svjax.models.sv_model import SVModel, as_sv_model


class ReturnsDistribution(dist.Distribution):
    """The joint distribution of `n` returns, for `numpyro.sample(..., obs=returns)`.

    The log-variance is integrated out, so only the parameters are sampled. NaN in the observed
    returns is a missing day.

    Args:
        model: A model of one series.
        params: A scalar for each parameter, usually from `numpyro.sample`.
        n: The number of days.
        loc: The mean of the returns: a number, or shape (n,) as in a regression.
        method: The likelihood, as for `loglik`.
    """

    support = dist.constraints.real_vector
    pytree_data_fields = ("params", "loc")
    pytree_aux_fields = ("model", "method")

    def __init__(
        self,
        model: SVModel,
        params: Mapping[str, Numbers],
        n: int,
        loc: Numbers = 0.0,
        method: str | Method = "quadrature",
    ) -> None:
        check_size("n", n, "days")
        if as_sv_model(model).uses_measure:
            raise InputError("With a measure, use numpyro.factor on svjax.loglik(..., measure=x).")
        self.model, self.method = model, choose_method(method, model, n)
        self.params = self.method.check_params(model, params)
        self.loc = loc
        if jnp.shape(loc) not in ((), (n,)):
            raise InputError(f"loc must be a number or have shape ({n},); got {jnp.shape(loc)}.")
        super().__init__(event_shape=(n,), validate_args=False)

    def log_prob(self, value: Numbers) -> Array:
        """The log-density of returns of shape (..., n)."""
        value = jnp.asarray(value)
        if value.shape[-1:] != self.event_shape:
            raise InputError(f"Expected {self.event_shape[0]} returns; got shape {value.shape}.")
        if value.ndim > 1:
            return jax.vmap(self.log_prob)(value)
        return loglik(self.model, self.params, value - self.loc, self.method)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Simulated returns, of shape (*sample_shape, n)."""
        if sample_shape:
            keys = jax.random.split(key, sample_shape[0])
            return jax.vmap(lambda each: self.sample(each, sample_shape[1:]))(keys)
        params = {name: jnp.asarray(x, float) for name, x in self.params.items()}
        return self.model.draw(params, key, self.event_shape[0])[0] + self.loc
