"""The posterior density of a factor model, in whitened coordinates."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from svjax.bayes.whitening import Dynamics, PathTarget, Reading
from svjax.filters import factors
from svjax.models.factor import FactorParams


class FactorTarget(PathTarget):
    """The parameters and the p + k log-variance paths; with jumps, the factors too."""

    data: factors.Panel
    unit: Any

    def log_density(self, position: Array, latent: Array) -> tuple[Array, Reading]:
        values, log_prior = self.prior.evaluate(position)
        params = FactorParams.of(self.prior.named(values), self.unit)
        dynamics = Dynamics(params.mu, params.phi, params.leverage(), params.sigma**2)
        h, precision, normals = self.unwhiten(dynamics, latent)
        log_prior -= jnp.log(precision).sum() / 2

        (assets, count), (returns, observed) = params.loadings.shape, self.data
        weights, jumps = jnp.where(observed, jnp.exp(-h[:assets]), 0), None
        if params.kappa is None:
            log_joint = factors.joint_log_density(params, self.data, h)
        else:
            # A return that the pilot took for a jump says little about the factors.
            widening = 1 + weights * params.delta[:, None] ** 2
            weights *= 1 - self.guide.jumps * (1 - 1 / widening)
            prior = factors.factor_prior(params, h)
            belief = factors.condition(params.loadings, returns, weights, *prior)
            drawn = belief.at(normals.reshape(count, -1))
            log_joint, jumps = factors.jump_log_density(params, self.data, h, drawn)
            log_joint -= belief.half_log_determinant().sum()

        # Only the pilot uses the rest, so the sampler's program leaves it out.
        inverse = jnp.exp(-h[assets:])
        today = factors.condition(params.loadings, returns, weights, inverse)
        errors = jnp.pad(today.mean * jnp.sqrt(inverse), ((assets, 0), (0, 0)))
        doubt = jnp.pad((today.variances(jnp.eye(count)) * inverse).mean(axis=1), (assets, 0))
        return log_prior + log_joint, Reading(h, precision, errors, doubt, jumps)
