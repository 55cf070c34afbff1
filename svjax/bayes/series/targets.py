"""The posterior densities of one series. The data are scaled, and the priors are not."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.bayes.latent.whitening import Autoregressions, LatentPaths, PathTarget
from svjax.bayes.samplers.target import Target
from svjax.estimation.methods.base import Method
from svjax.filters.records import Observations
from svjax.models.latent import LatentModel
from svjax.models.sv_model import SVModel

_LINK_NODES = 6
"""For the random scale of bounded leverage, which is integrated out."""


class FilterTarget(Target):
    """The parameters alone, with the log-variance integrated out by a filter."""

    model: LatentModel
    method: Method
    data: Observations
    offsets: np.ndarray

    def log_density(self, position: Array, latent: Array) -> tuple[Array, None]:
        values, log_prior = self.prior.evaluate(position)
        params = self.method.space(self.model).named(values - self.offsets)
        return log_prior + self.method.daily_loglik(self.model, params, self.data).sum(), None


class LatentTarget(PathTarget):
    """The parameters and the log-variance path of `SV(order=1)`."""

    model: SVModel
    data: Observations
    log_scale: float
    """What to add to a scaled log-variance for one in the user's units."""

    def log_density(self, position: Array, latent: Array) -> tuple[Array, LatentPaths]:
        values, log_prior = self.prior.evaluate(position)
        params, observed = self.prior.named(values), self.data.observed
        mu = params["mu"]
        phi = params["phi"]
        sigma = params["sigma"]
        rho = self.model.rho(params)

        def errors_at(h: Array | np.ndarray) -> Array:
            return jnp.where(observed, self.data.returns * jnp.exp((self.log_scale - h) / 2), 0)

        distribution = self.model.distribution(params)
        link = distribution.link()
        guessed = distribution.driver(errors_at(self.guide.log_variance))
        z_mean, z_variance = (jnp.where(observed, x, 0) for x in link.moments().of_z(guessed))
        variance = sigma**2 * (1 - rho**2 + rho**2 * z_variance.mean())
        dynamics = Autoregressions(mu[None], phi[None], variance[None], sigma * rho * z_mean)
        implied, log_jacobian = self.unwhiten(dynamics, latent)
        h = implied.log_variance[0]
        x, errors = h - mu, errors_at(h)
        log_returns = distribution.log_density(errors) - h / 2

        shocks = (x[1:] - phi * x[:-1]) / sigma
        multipliers, weights = link.nodes(_LINK_NODES, h.dtype)
        z = link.offset + multipliers[:, None] * distribution.driver(errors[:-1])
        logs = jnp.log(weights)[:, None] - (shocks - rho * z) ** 2 / (2 - 2 * rho**2)
        given_error = logs[0] if len(logs) == 1 else jax.nn.logsumexp(logs, axis=0)
        # After a missing day the shock has its whole variance.
        log_shocks = jnp.where(observed[:-1], jnp.log1p(-(rho**2)) - 2 * given_error, shocks**2)
        log_start = (x[0] / sigma) ** 2 * (1 - phi**2) - jnp.log1p(-(phi**2))
        log_path = log_jacobian - (log_start + log_shocks.sum()) / 2 - len(h) * jnp.log(sigma)
        return log_prior + log_path + jnp.where(observed, log_returns, 0).sum(), implied
