"""The stochastic volatility model with an autoregressive log-variance."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from svjax.exceptions import InputError, check_count
from svjax.limits import check_size
from svjax.models.arrays import Arrays
from svjax.models.autoregression import autocovariances
from svjax.models.components import (
    COMPONENTS,
    component_long_run,
    component_space,
    component_starts,
    component_states,
)
from svjax.models.distributions.leverage import library_of
from svjax.models.error_choice import Errors, checked_errors
from svjax.models.long_run import LongRun, geometric_half_life, half_life_of, impulse_response
from svjax.models.parameters import (
    ParameterSpace,
    Params,
    Values,
    beta_between_ones,
    lag_coefficients,
)
from svjax.models.state_space import Companion, StateSpace
from svjax.models.sv_model import SVModel, gather, lag_names

_UNIT_ROOT = (
    "the log-variance does not revert to a mean, so mu is poorly determined; look for a break "
    "in the series, or try LongMemorySV"
)


_DISTINCT = 1.2


class SV(SVModel):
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
            add the tail parameter `nu`; or Hansen's "skew-t", which adds `nu` and `skew`. Or an
            `ErrorDistribution` of your own.
        components: With 2, h_t - mu is the sum of two such processes of order 1, whose parameters
            end in `_slow` and `_fast`, with phi_slow above phi_fast.
        measure: Whether the model also explains a daily measure of variance, which adds `xi`,
            `tau1`, `tau2`, `sigma_u` and `nu_u`. By default it does whenever it is given one. False
            keeps a member of a `Pool`, or a model in `compare`, to the returns.

    Examples:
        >>> import svjax as sv
        >>> sv.SV().parameter_names
        ('mu', 'phi', 'sigma', 'rho')
        >>> sv.SV(order=2, errors="t").parameter_names
        ('mu', 'phi1', 'phi2', 'sigma', 'rho', 'nu')

    References:
        Abbara and Zevallos (2023), "Maximum Likelihood Inference for Asymmetric Stochastic
            Volatility Models", for order 1.

        Ahsan, Dufour and Rodriguez-Rondon (2024), "Estimation and inference for higher-order
            stochastic volatility models with leverage", for higher orders.
    """

    order: int = eqx.field(default=1, static=True)
    leverage: bool | str = eqx.field(default=True, static=True)
    errors: Errors = eqx.field(default="normal", static=True, converter=checked_errors)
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
    def is_autoregression(self) -> bool:
        return self.components == 1

    @property
    def has_one_state(self) -> bool:
        return self.order == self.components == 1

    @property
    def component_names(self) -> tuple[str, ...]:
        return COMPONENTS if self.components == 2 else ()

    def slowest_process(self) -> tuple[tuple[str, ...], str]:
        if self.components == 2:
            return ("phi_slow",), "sigma_slow"
        return lag_names(self.order), "sigma"

    def process_name(self) -> str:
        return f"SV({self.order})" if self.components == 1 else "Two-component SV"

    def process_space(self) -> ParameterSpace:
        return (
            super().process_space()
            if self.components == 1
            else component_space(bool(self.leverage))
        )

    def rho(self, params: Mapping[str, Arrays]) -> Arrays:
        if self.components == 2:  # the shock that they share is z itself
            return library_of(params["mu"])[0].ones_like(params["mu"])
        return super().rho(params)

    def estimate_warnings(self, values: dict[str, float]) -> list[str]:
        if self.components == 1 or 1 - values["phi_fast"] > _DISTINCT * (1 - values["phi_slow"]):
            return []
        return [
            "The two components fade at nearly the same rate, so neither is well determined. Fit "
            "SV(components=1) instead."
        ]

    def dynamics(self) -> ParameterSpace:
        if self.components == 2:
            return ParameterSpace(
                tuple(x for x in self.process_space().parameters if "phi" in x.name)
            )
        return lag_coefficients(lag_names(self.order), 1, _UNIT_ROOT, beta_between_ones(5.0, 1.5))

    def state_space(self, params: Params, states: int | None = None) -> StateSpace:
        if self.components == 2:
            return component_states(params)
        ar = gather(params, lag_names(self.order))
        sigma = params["sigma"]
        lags = np.arange(self.order)
        toeplitz = autocovariances(ar)[np.abs(lags[:, None] - lags)]
        shock = sigma * jnp.asarray(lags == 0, ar.dtype)
        return Companion(params["mu"], shock, sigma**2 * toeplitz, ar, ar[:0])

    def starts(self, variance: Array) -> dict[str, Array]:
        if self.components == 2:
            return component_starts(variance)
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

    def long_run(self, params: Values) -> LongRun:
        if self.components == 2:
            return component_long_run(params)
        ar = [params[name] for name in lag_names(self.order)]
        if self.order == 1:
            half_life = geometric_half_life(ar[0])
            variance = params["sigma"] ** 2 / (1 - ar[0] ** 2)
        else:
            half_life = half_life_of(impulse_response(ar))
            transition = scipy.linalg.companion(np.append(1, -np.array(ar)))
            shocks = np.diag(np.eye(self.order)[0]) * params["sigma"] ** 2
            variance = scipy.linalg.solve_discrete_lyapunov(transition, shocks)[0, 0]
        return LongRun({"half_life": half_life}, params["mu"] + variance / 2)
