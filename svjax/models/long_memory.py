"""The stochastic volatility model with an ARFIMA log-variance."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from svjax.limits import check_size
from svjax.models.autoregression import inverse_roots
from svjax.models.error_choice import Errors, checked_errors
from svjax.models.fractional import exact_weights, geometric_terms, states_for
from svjax.models.long_run import RESPONSE_STEPS, LongRun, half_life_of, impulse_response
from svjax.models.parameters import (
    DefaultPrior,
    ParameterSpace,
    Params,
    ScalarParameter,
    Values,
    beta_between_ones,
    lag_coefficients,
)
from svjax.models.state_space import Companion, ParallelDecay
from svjax.models.sv_model import SVModel, gather, lag_names

_CANCELLING_DISTANCE = 0.15
_PRIOR_OF_D, _PRIOR_OF_PHI = DefaultPrior("Beta", (2.0, 2.0)), beta_between_ones(2.0, 2.0)
_USUAL_STATES = states_for(20_000)


class LongMemorySV(SVModel):
    """Stochastic volatility whose log-variance is ARFIMA(p, d, q), with 0 < d < 1.

        r_t = exp(h_t / 2) eps_t
        (1 - phi1 B - ...) (1 - B)^d (h_{t+1} - mu) = (1 + theta1 B + ...) sigma eta_t
        eta_t | z_t ~ N(rho z_t, 1 - rho^2)

    From d = 0.5 on there is no stationary distribution. So for every d the process starts from
    rest: h_1 = mu + sigma eta_0, with no earlier shocks, and mu is the level at the start.

    Args:
        ar: p. The coefficient of order 1 is named `phi`.
        ma: q. The coefficients are `theta1` and so on.
        leverage: True, False, "bounded" or "linear", as for `SV`, which says what z_t is.
        errors: "normal", "t", "ged" or "skew-t", as for `SV`.
        measure: As for `SV`.

    Examples:
        >>> import svjax as sv
        >>> sv.LongMemorySV(ar=1).parameter_names
        ('mu', 'd', 'phi', 'sigma', 'rho')

    References:
        Abbara and Zevallos (2023), "On the Estimation of Asymmetric Long Memory Stochastic
            Volatility Models".
    """

    ar: int = eqx.field(default=0, static=True)
    ma: int = eqx.field(default=0, static=True)
    leverage: bool | str = eqx.field(default=True, static=True)
    errors: Errors = eqx.field(default="normal", static=True, converter=checked_errors)
    measure: bool | None = eqx.field(default=None, static=True)

    has_long_memory: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_size("ar", self.ar, "order", minimum=0)
        check_size("ma", self.ma, "order", minimum=0)

    def process_name(self) -> str:
        return f"Long-memory SV({self.ar},d,{self.ma})"

    def dynamics(self) -> ParameterSpace:
        short = f"the data show no long memory; fit SV(order={max(self.ar, 1)}) instead"
        walk = "the log-variance is a random walk, which SV(order=1) describes more simply"
        d = ScalarParameter(
            "d", 0, 1, near_lower=(0.005, short), near_upper=(0.995, walk), prior=_PRIOR_OF_D
        )
        unit_root = "a unit root duplicates or undoes d; fit LongMemorySV(ar={}, ma={}) instead"
        return (
            ParameterSpace((d,))
            + lag_coefficients(
                lag_names(self.ar), 1, unit_root.format(self.ar - 1, self.ma), _PRIOR_OF_PHI
            )
            + lag_coefficients(self._ma_names(), -1, unit_root.format(self.ar, self.ma - 1))
        )

    def usual_states(self, days: int) -> int:
        return states_for(days)

    def state_space(self, params: Params, states: int | None = None) -> ParallelDecay:
        decays, weights = geometric_terms(params["d"], states or _USUAL_STATES)
        shock = params["sigma"] * jnp.pad(weights, (0, max(self.ar, self.ma)))
        ar, ma = self._coefficients(params)
        return ParallelDecay(params["mu"], shock, jnp.outer(shock, shock), decays, ar, ma)

    def truncated_state_space(self, params: Params, lags: int) -> Companion:
        """The form of Abbara and Zevallos: the autoregression cut off, and P_1 = sigma^2 I."""
        ar, ma = self._coefficients(params)
        expansion = jnp.convolve(exact_weights(-params["d"], lags + 1), jnp.append(1, -ar))
        kept = jnp.pad(-expansion[1 : lags + 1], (0, max(self.ma + 1 - lags, 0)))
        identity = params["sigma"] * jnp.eye(len(kept), dtype=kept.dtype)
        return Companion(params["mu"], identity[0], identity**2, kept, ma)

    def starts(self, variance: Array) -> dict[str, Array]:
        def starts(*values: float) -> Array:
            return jnp.array(values, variance.dtype)

        guesses = dict.fromkeys(self.dynamics().names, starts(0, 0, 0))
        guesses |= {"d": starts(0.6, 0.15, 0.8), "sigma": starts(0.3, 0.15, 0.15)}
        return guesses | dict.fromkeys(lag_names(self.ar)[:1], starts(0, 0.93, 0.4))

    def known_modes(self) -> int:
        # Persistence can come from d or from the autoregression, and each has its own maximum.
        return 2 if self.ar else 1

    def log_variance_path(self, params: Params, shocks: Array, key: Array) -> Array:
        days, (ar, ma) = len(shocks), self._coefficients(params)
        weights = jnp.convolve(exact_weights(params["d"], days), jnp.append(1, ma))[:days]
        if self.ar:

            def step(lags: Array, weight: Array) -> tuple[Array, Array]:
                newest = weight + (ar * lags).sum()
                return jnp.append(newest, lags[:-1]), newest

            weights = jax.lax.scan(step, jnp.zeros_like(ar), weights)[1]
        earlier = jnp.append(jax.random.normal(key, (), shocks.dtype), shocks[:-1])
        length = scipy.fft.next_fast_len(2 * days, real=True)
        spectrum = jnp.fft.rfft(weights, length) * jnp.fft.rfft(earlier, length)
        return params["mu"] + params["sigma"] * jnp.fft.irfft(spectrum, length)[:days]

    def estimate_warnings(self, values: dict[str, float]) -> list[str]:
        ar = inverse_roots(np.array([values[name] for name in lag_names(self.ar)]))
        ma = inverse_roots(-np.array([values[name] for name in self._ma_names()]))
        distance = np.abs(ar[:, None] - ma).min(initial=np.inf)
        if distance > _CANCELLING_DISTANCE:
            return []
        return [
            f"An autoregressive and a moving-average root nearly cancel (their inverses are "
            f"{distance:.2f} apart), so neither is well determined. Fit "
            f"LongMemorySV(ar={self.ar - 1}, ma={self.ma - 1}) instead."
        ]

    def long_run(self, params: Values) -> LongRun:
        ar = [params[name] for name in lag_names(self.ar)]
        ma = [params[name] for name in self._ma_names()]
        d = params["d"]
        weights = impulse_response(ar, ma, d)
        beyond = weights[-1] ** 2 * RESPONSE_STEPS / (1 - 2 * d) if d < 0.5 else math.inf
        variance = params["sigma"] ** 2 * (weights @ weights + beyond)
        return LongRun({"half_life": half_life_of(weights)}, params["mu"] + variance / 2)

    def _ma_names(self) -> tuple[str, ...]:
        return tuple(f"theta{lag}" for lag in range(1, self.ma + 1))

    def _coefficients(self, params: Params) -> tuple[Array, Array]:
        return gather(params, lag_names(self.ar)), gather(params, self._ma_names())
