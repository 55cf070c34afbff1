"""The stochastic volatility model with an autoregressive log-variance."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError, check_count
from svjax.limits import check_size
from svjax.models.autoregression import autocovariances
from svjax.models.components import component_guess, component_space, component_states
from svjax.models.distributions.leverage import library_of
from svjax.models.parameters import (
    Arrays,
    ParameterSpace,
    Params,
    beta_between_ones,
    lag_coefficients,
)
from svjax.models.state_space import Companion, StateSpace
from svjax.models.univariate import UnivariateModel, gather, lag_names

_UNIT_ROOT = (
    "the log-variance does not revert to a mean, so mu is poorly determined; look for a break "
    "in the series, or try LongMemorySV"
)


_DISTINCT = 1.2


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
        components: With 2, h_t - mu is the sum of two such processes of order 1, whose parameters
            end in `_slow` and `_fast`, with phi_slow above phi_fast.
        measure: Whether the model also explains a daily measure of variance, which adds `xi`,
            `tau1`, `tau2`, `sigma_u` and `nu_u`. By default it does whenever it is given one. False
            keeps a member of a `Pool`, or a model in `compare`, to the returns.
    """

    order: int = eqx.field(default=1, static=True)
    leverage: bool | str = eqx.field(default=True, static=True)
    errors: str = eqx.field(default="normal", static=True)
    components: int = eqx.field(default=1, static=True)
    measure: bool | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        check_size("order", self.order, "order")
        check_count("components", self.components)
        if self.components > 2:
            raise InputError(
                f"components must be 1 or 2; got {self.components}. For more time scales, use "
                "LongMemorySV."
            )
        if self.components == 2 and self.order > 1:
            raise InputError("Each of two components has order 1. Leave out order= or components=.")

    @property
    def has_one_state(self) -> bool:
        """Whether h_t is all that the past passes on."""
        return self.order == self.components == 1

    def family(self) -> str:
        return f"SV({self.order})" if self.components == 1 else "Two-component SV"

    def process(self) -> ParameterSpace:
        return super().process() if self.components == 1 else component_space(bool(self.leverage))

    def rho(self, params: Mapping[str, Arrays]) -> Arrays:
        if self.components == 2:  # the shock that they share is z itself
            return library_of(params["mu"])[0].ones_like(params["mu"])
        return super().rho(params)

    def advice(self, values: dict[str, float]) -> list[str]:
        if self.components == 1 or 1 - values["phi_fast"] > _DISTINCT * (1 - values["phi_slow"]):
            return []
        return [
            "The two components fade at nearly the same rate, so neither is well determined. Fit "
            "SV(components=1) instead."
        ]

    def dynamics(self) -> ParameterSpace:
        if self.components == 2:
            return ParameterSpace(tuple(x for x in self.process().parameters if "phi" in x.name))
        return lag_coefficients(lag_names(self.order), 1, _UNIT_ROOT, beta_between_ones(5.0, 1.5))

    def state_space(self, params: Params, states: int | None = None) -> StateSpace:
        if self.components == 2:
            return component_states(params)
        ar, sigma = gather(params, lag_names(self.order)), params["sigma"]
        lags = np.arange(self.order)
        toeplitz = autocovariances(ar)[np.abs(lags[:, None] - lags)]
        shock = sigma * jnp.asarray(lags == 0, ar.dtype)
        return Companion(params["mu"], shock, sigma**2 * toeplitz, ar, ar[:0])

    def guess(self, variance: Array) -> dict[str, Array]:
        if self.components == 2:
            return component_guess(variance)
        persistence = jnp.array([0.96, 0.7, 0.995], variance.dtype)
        first, *later = lag_names(self.order)
        sigma = jnp.sqrt(variance * (1 - persistence**2))
        return {first: persistence, **dict.fromkeys(later, 0 * persistence), "sigma": sigma}

    def log_variance_path(self, params: Params, shocks: Array, key: Array) -> Array:
        space = self.state_space(params)
        noise = jax.random.normal(key, space.shock.shape, shocks.dtype)
        start = jnp.linalg.cholesky(space.initial_covariance) @ noise
        pushes = shocks[:, None] * space.shock
        if self.components == 2:
            own = jax.random.normal(jax.random.fold_in(key, 1), pushes.shape, shocks.dtype)
            pushes += own * jnp.sqrt(space.noise_variances())

        def step(state: Array, push: Array) -> tuple[Array, Array]:
            return space.advance(state) + push, space.observe(state)

        return space.level + jax.lax.scan(step, start, pushes)[1]
