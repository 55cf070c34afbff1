"""The posterior density of a factor model, in whitened coordinates."""

import jax.numpy as jnp
from jax import Array

from svjax.bayes.latent.whitening import Autoregressions, LatentPaths, PathTarget
from svjax.filters import factors
from svjax.models.factor import FactorParams


class FactorTarget(PathTarget):
    """The parameters and the p + k log-variance paths; with jumps, the factors too."""

    data: factors.Panel
    unit: float

    def log_density(self, position: Array, latent: Array) -> tuple[Array, LatentPaths]:
        values, log_prior = self.prior.evaluate(position)
        params = FactorParams.of(self.prior.named(values), self.unit)
        (assets, count), (returns, observed) = params.loadings.shape, self.data
        mu, phi, variance = params.mu, params.phi, params.sigma**2
        dynamics = Autoregressions(mu[:assets], phi[:assets], variance[:assets])
        own, own_jacobian = self.unwhiten(dynamics, latent)
        weights = jnp.where(observed, jnp.exp(-own.log_variance), 0)
        if params.jumps is not None and self.guide.jumps is not None:
            # A return that the pilot took for a jump says little about the factors.
            widening = 1 + weights * params.jumps.delta[:, None] ** 2
            weights *= 1 - self.guide.jumps * (1 - 1 / widening)

        dynamics = Autoregressions(mu[assets:], phi[assets:], variance[assets:])
        if "gamma" in self.prior.distributions:
            # The factors' shocks depend on the assets' paths, so the factors' paths come second.
            root = jnp.exp(-self.guide.log_variance[assets:] / 2)
            today = factors.condition(params.loadings, returns, weights, root**2)
            doubt = (today.variances(jnp.eye(count)) * root**2).mean(axis=1)
            dynamics = dynamics._replace(
                variance=dynamics.variance + params.gamma**2 * doubt,
                pushes=-params.gamma[:, None] * today.mean * root,
            )
        common, common_jacobian = self.unwhiten(dynamics, latent, first=assets)
        h, precision = (jnp.vstack(pair) for pair in zip(own[:2], common[:2], strict=True))

        log_prior = log_prior + own_jacobian + common_jacobian
        jumps = None
        if params.jumps is None:
            log_joint = factors.joint_log_density(params, self.data, h)
        else:
            prior = factors.factor_prior(params, h)
            belief = factors.condition(params.loadings, returns, weights, *prior)
            drawn = belief.at((latent[h.size :] + self.guide.offset).reshape(count, -1))
            log_joint, jumps = factors.jump_log_density(params, self.data, h, drawn)
            log_joint -= belief.half_log_determinant().sum()
        return log_prior + log_joint, LatentPaths(h, precision, jumps)
