"""The stochastic volatility model with an autoregressive log-variance."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import check_count
from svjax.models.autoregression import autocovariances
from svjax.models.parameters import ParameterSpace, Params, beta_between_ones, lag_coefficients
from svjax.models.state_space import Companion
from svjax.models.univariate import UnivariateModel, gather, lag_names

_UNIT_ROOT = (
    "the log-variance does not revert to a mean, so mu is poorly determined; look for a break "
    "in the series, or try LongMemorySV"
)


class SV(UnivariateModel):
    """Stochastic volatility of order p, started from its stationary distribution.

        r_t = exp(h_t / 2) eps_t
        h_{t+1} - mu = phi1 (h_t - mu) + ... + phip (h_{t+1-p} - mu) + sigma eta_t
        eta_t | z_t ~ N(rho z_t, 1 - rho^2)

    Args:
        order: p. The coefficient of order 1 is named `phi`.
        leverage: Whether the model has `rho`. Without it, rho is 0. With t and skewed t
            errors it is "bounded": z_t is the normal behind eps_t, so one jump cannot move the
            log-variance without limit. With "linear", and with other errors, z_t is eps_t.
        errors: The distribution of eps_t, always of unit variance: "normal"; "t" or "ged", which
            add the tail parameter `nu`; or Hansen's "skew-t", which adds `nu` and `skew`.
    """

    order: int = eqx.field(default=1, static=True)
    leverage: bool | str = eqx.field(default=True, static=True)
    errors: str = eqx.field(default="normal", static=True)

    def __check_init__(self) -> None:
        check_count("order", self.order)

    def family(self) -> str:
        return f"SV({self.order})"

    def dynamics(self) -> ParameterSpace:
        return lag_coefficients(lag_names(self.order), 1, _UNIT_ROOT, beta_between_ones(5.0, 1.5))

    def state_space(self, params: Params, states: int | None = None) -> Companion:
        ar, sigma = gather(params, lag_names(self.order)), params["sigma"]
        lags = np.arange(self.order)
        toeplitz = autocovariances(ar)[np.abs(lags[:, None] - lags)]
        shock = sigma * jnp.asarray(lags == 0, ar.dtype)
        return Companion(params["mu"], shock, sigma**2 * toeplitz, ar, ar[:0])

    def guess(self, variance: Array) -> dict[str, Array]:
        persistence = jnp.array([0.96, 0.7, 0.995], variance.dtype)
        first, *later = lag_names(self.order)
        sigma = jnp.sqrt(variance * (1 - persistence**2))
        return {first: persistence, **dict.fromkeys(later, 0 * persistence), "sigma": sigma}

    def log_variance_path(self, params: Params, shocks: Array, key: Array) -> Array:
        space = self.state_space(params)
        noise = jax.random.normal(key, (self.order,), shocks.dtype)
        start = jnp.linalg.cholesky(space.initial_covariance) @ noise

        def step(state: Array, shock: Array) -> tuple[Array, Array]:
            return space.advance(state) + space.shock * shock, space.observe(state)

        return space.level + jax.lax.scan(step, start, shocks)[1]
