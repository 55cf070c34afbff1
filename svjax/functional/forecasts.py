"""Volatility and value-at-risk after the last day."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.estimation.families.sv.filtering import state_space_process
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import system_matrices
from svjax.estimation.tracing import DailyArrays
from svjax.exceptions import InputError, check_choice, check_tail_probability
from svjax.filters.records import Moments
from svjax.forecasting import SIDES, custom_days
from svjax.forecasting.custom_days import CustomDay
from svjax.forecasting.distributions import HERMITE_RULE
from svjax.functional.filtering import FilterInputs
from svjax.limits import check_horizon
from svjax.models.custom.integration import lower_tail
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.latent import Covariates, LatentModel
from svjax.models.sv_model import SVModel

_NEWTON_STEPS = 16


def volatility(
    model: LatentModel,
    params: Mapping[str, object],
    returns: ArrayLike,
    horizon: int = 1,
    *,
    method: str | Method = "quadrature",
    measure: ArrayLike | None = None,
    regressors: DailyArrays | None = None,
) -> Array:
    """Forecast the standard deviation of the return on one coming day.

    Args:
        model: An SV model of one series.
        params: A value for each parameter, in the units of the returns.
        returns: Log returns of shape (T,). NaN is a missing day.
        horizon: The day ahead. 1 is the next day.
        method: The filter, as for `svjax.fit`.
        measure: A daily measure of variance of shape (T,), with NaN where there is none.
        regressors: For a `CustomSV` that reads them: arrays of shape (T + horizon,) by name.

    Returns:
        A JAX scalar in the units of the returns. It is the last `volatility` of `Fit.forecast`.

    Examples:
        >>> import jax, svjax as sv
        >>> from svjax import functional as svf
        >>> params = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
        >>> returns = sv.datasets.sp500().to_numpy()
        >>> slopes = jax.grad(lambda r: svf.volatility(sv.SV(), params, r))(returns)
        >>> print(f"{slopes[-1]:.2f}")  # how today's return moves tomorrow's volatility
        -0.03
    """
    check_horizon(horizon)
    inputs = FilterInputs.of(model, params, returns, method, measure, regressors, horizon)
    return _volatility(_with_true_level(inputs), int(horizon))


def value_at_risk(
    model: LatentModel,
    params: Mapping[str, object],
    returns: ArrayLike,
    level: float | Array = 0.01,
    side: str = "long",
    *,
    method: str | Method = "quadrature",
    measure: ArrayLike | None = None,
    regressors: DailyArrays | None = None,
) -> Array:
    """The quantile of tomorrow's return that is breached with probability `level`.

    It comes from the model's own distribution, as with `Fit.value_at_risk(rule="model")`.

    Args:
        model: An SV model of one series.
        params: A value for each parameter, in the units of the returns.
        returns: Log returns of shape (T,). NaN is a missing day.
        level: The tail probability: 0.01 for a 99% value-at-risk.
        side: "long" for the lower tail, or "short" for the upper tail.
        method: The filter, as for `svjax.fit`.
        measure: A daily measure of variance of shape (T,), with NaN where there is none.
        regressors: For a `CustomSV` that reads them: arrays of shape (T + 1,) by name.

    Returns:
        A JAX scalar in the units of the returns. It is negative for a long position.

    Examples:
        Each day's influence on tomorrow's value-at-risk, through the estimates too:

        >>> import jax, svjax as sv
        >>> from svjax import functional as svf
        >>> def risk(returns):
        ...     params = svf.estimate(sv.SV(), returns).params
        ...     return svf.value_at_risk(sv.SV(), params, returns)
        >>> jax.grad(risk)(sv.datasets.sp500().to_numpy()[-1000:]).shape
        (1000,)
    """
    if not isinstance(level, jax.core.Tracer):
        check_tail_probability(float(level) if isinstance(level, Array) else level)
    check_choice("side", side, SIDES)
    inputs = FilterInputs.of(model, params, returns, method, measure, regressors, 1)
    probability = jnp.asarray(level, inputs.data.returns.dtype)
    return _value_at_risk(_with_true_level(inputs), probability, 1 if side == "long" else -1)


def _with_true_level(inputs: FilterInputs) -> FilterInputs:
    if not inputs.method.has_true_level:
        raise InputError(
            f"The mu of method {inputs.method.name!r} is offset from the log-variance's level, so "
            "it gives no forecast here. Use the default method, or svjax.fit."
        )
    return inputs


def _moments(inputs: FilterInputs, horizon: int) -> Moments:
    """The mean and variance of h, `horizon` days after the last return."""
    model, method, params, data, coming = inputs
    tomorrow = method.paths(model, params, data, len(data.returns)).tomorrow
    if isinstance(model, SVModel):
        dynamics = system_matrices(method.state_space(model, params))
        process = state_space_process(model, params, dynamics, tomorrow, 0.0)
        return Moments._make(x[-1] for x in process.moments(horizon))

    def step(belief: Moments, x: Covariates) -> tuple[Moments, None]:
        return custom_days.unseen_step(CustomDay(model, params, x), belief), None

    first = Moments(tomorrow.mean[0], tomorrow.variance[0, 0])
    return jax.lax.scan(step, first, jax.tree.map(lambda x: x[:-1], coming), horizon - 1)[0]


def _last_day(inputs: FilterInputs) -> CustomDay:
    return CustomDay(inputs.model, inputs.params, jax.tree.map(lambda x: x[-1], inputs.coming))


@jax.jit(static_argnums=1)
def _volatility(inputs: FilterInputs, horizon: int) -> Array:
    mean, variance = belief = _moments(inputs, horizon)
    if not isinstance(inputs.model, SVModel):
        _, mean, variance = custom_days.return_moments(_last_day(inputs), belief)
    return jnp.exp(mean / 2 + variance / 4)


@jax.jit(static_argnums=2)
def _value_at_risk(inputs: FilterInputs, level: Array, sign: int) -> Array:
    mean, variance = _moments(inputs, 1)
    nodes, weights = (jnp.asarray(x, mean.dtype) for x in HERMITE_RULE)
    h = mean + jnp.sqrt(variance) * nodes

    def component(h: Array) -> tuple[StandardisedErrors, Array, Array]:
        if isinstance(inputs.model, SVModel):
            return inputs.model.distribution(inputs.params), 0 * h, jnp.exp(h / 2)
        centre, square = custom_days.given_log_variance(_last_day(inputs), h)
        errors = custom_days.observation_errors(_last_day(inputs), h, centre, square)
        return errors, centre, jnp.sqrt(square)

    def below(h: Array, x: Array) -> Array:
        """The probability that the return times the `sign` is at most x."""
        errors, centre, scale = component(h)
        return lower_tail(lambda e: errors.log_density(sign * e), (x - sign * centre) / scale)[0]

    middle, size = jax.lax.stop_gradient(component(mean)[1:])

    def excess(u: Array) -> Array:
        """Against this u, the log of a heavy tail's probability is nearly straight."""
        x = sign * middle + size * jnp.sinh(u)
        return jnp.log(weights @ jax.vmap(below, (0, None))(h, x) / level)

    def solve(function: Callable[[Array], Array], first: Array) -> Array:
        def newton(_: int, u: Array) -> Array:
            value, slope = jax.jvp(function, (u,), (jnp.ones_like(u),))
            return u - jnp.clip(value / slope, -0.5, 0.5)

        return jax.lax.fori_loop(0, _NEWTON_STEPS, newton, first)

    first = jax.lax.stop_gradient(jnp.arcsinh(jax.scipy.special.ndtri(level)))
    root = jax.lax.custom_root(excess, first, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
    return middle + sign * size * jnp.sinh(root)
