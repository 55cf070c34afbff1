"""The filter and the simulator."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.tracing import DailyArrays, as_covariates, as_observations, as_params
from svjax.filters.records import Moments, Observations
from svjax.limits import check_size
from svjax.models.latent import Covariates, LatentModel, as_latent_model, draw
from svjax.models.parameters import Params


class Filtered(NamedTuple):
    """What `filter` returns, as a pytree.

    All but `loglik` hold the `mean` and the `variance` of the log-variance.

    Attributes:
        loglik: Each day's log-density given the days before it, of shape (T,). A missing day has 0.
        predicted: Given the days before each day, of shape (T,).
        filtered: Given the days up to each day, of shape (T,).
        smoothed: Given all the days, of shape (T,).
        next: For day T + 1, as scalars.

    Examples:
        >>> import svjax as sv
        >>> from svjax import functional as svf
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> out = svf.filter(sv.SV(), params, sv.datasets.sp500().to_numpy())
        >>> print(f"{out.next.mean:.2f}, {out.next.variance:.2f}")
        -8.35, 0.18
    """

    loglik: Array
    predicted: Moments
    filtered: Moments
    smoothed: Moments
    next: Moments


class SimulatedSeries(NamedTuple):
    """What `simulate` returns, as a pytree.

    Attributes:
        returns: The log returns, of shape (n,).
        log_variance: Their log-variances, of shape (n,).

    Examples:
        >>> import jax, svjax as sv
        >>> from svjax import functional as svf
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> returns, log_variance = svf.simulate(sv.SV(), params, jax.random.key(0), 500)
        >>> returns.shape
        (500,)
    """

    returns: Array
    log_variance: Array


class MeasuredSeries(NamedTuple):
    """What `simulate` returns for a model with a daily measure of variance."""

    returns: Array
    log_variance: Array
    measure: Array


class FilterInputs(NamedTuple):
    """A user's arguments, checked."""

    model: LatentModel
    method: Method
    params: Params
    data: Observations
    coming: Covariates
    """The regressors of the days ahead."""

    @classmethod
    def of(
        cls,
        model: LatentModel,
        params: Mapping[str, object],
        returns: ArrayLike,
        method: str | Method,
        measure: ArrayLike | None,
        regressors: DailyArrays | None,
        ahead: int = 0,
    ) -> FilterInputs:
        """Check the arguments, with regressors that reach this many days `ahead`."""
        model = as_latent_model(model).given(measure is not None)
        data, coming = as_observations(model, returns, measure, regressors, ahead)
        chosen = choose_method(method, model, len(data.returns))
        values = as_params(chosen.space(model).check(params), data.returns.dtype)
        return cls(model, chosen, values, data, coming)


def filter(
    model: LatentModel,
    params: Mapping[str, object],
    returns: ArrayLike,
    *,
    method: str | Method = "quadrature",
    measure: ArrayLike | None = None,
    regressors: DailyArrays | None = None,
) -> Filtered:
    """Filter and smooth the log-variance.

    Args:
        model: An SV model of one series.
        params: A value for each parameter, in the units of the returns.
        returns: Shape (T,).
        method: As for `svjax.fit`.
        measure: Shape (T,): a daily measure of variance, with NaN where there is none.
        regressors: For a `CustomSV` that reads them: arrays of shape (T,) by name.

    Returns:
        A `Filtered`, with each day's log-likelihood and the moments of its log-variance.

    Examples:
        >>> import svjax as sv
        >>> from svjax import functional as svf
        >>> params = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
        >>> out = svf.filter(sv.SV(), params, sv.datasets.sp500().to_numpy())
        >>> out.smoothed.mean.shape, out.next.mean.shape
        ((5030,), ())
    """
    return _filter(FilterInputs.of(model, params, returns, method, measure, regressors))


def simulate(
    model: LatentModel,
    params: Mapping[str, object],
    key: Array,
    n: int,
    *,
    regressors: DailyArrays | None = None,
) -> SimulatedSeries | MeasuredSeries:
    """Simulate `n` days, in the precision of the `params`. It is differentiable in them.

    In float64, `jax.random.key(seed)` gives the series that `svjax.simulate` gives for that seed.
    With the parameters of a measure, the result has a `measure` too.

    Args:
        model: An SV model of one series.
        params: A value for each parameter.
        key: A JAX random key.
        n: The number of days. It cannot be traced.
        regressors: For a `CustomSV` that reads them: arrays of shape (n,) by name.

    Returns:
        A `SimulatedSeries`, in the units that `mu` sets.

    Examples:
        >>> import jax, svjax as sv
        >>> from svjax import functional as svf
        >>> params = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
        >>> keys = jax.random.split(jax.random.key(0), 8)
        >>> jax.vmap(lambda key: svf.simulate(sv.SV(), params, key, 500))(keys).returns.shape
        (8, 500)
    """
    check_size("n", n, "days")
    model = as_latent_model(model).with_measure_of(params)
    checked = model.checked_values(params)
    given = [x for _, x in params.items() if isinstance(x, Array | np.ndarray | np.floating)]
    dtype = jnp.result_type(float, *given)
    x = as_covariates(model, regressors, n, dtype)
    returns, h, measure = draw(model, as_params(checked, dtype), key, n, x)
    return SimulatedSeries(returns, h) if measure is None else MeasuredSeries(returns, h, measure)


@jax.jit
def _filter(inputs: FilterInputs) -> Filtered:
    model, method, params, data, _ = inputs
    paths = method.paths(model, params, data, len(data.returns))
    space = method.state_space(model, params)
    mean, covariance = paths.tomorrow
    following = Moments(space.level + space.observe(mean), space.observe(space.observe(covariance)))
    return Filtered(paths.loglik, paths.predicted, paths.filtered, paths.smoothed, following)
