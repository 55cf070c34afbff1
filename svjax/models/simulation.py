"""Simulating a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from svjax.data.units import unit_of
from svjax.exceptions import InputError, check_seed
from svjax.limits import check_cells, check_size
from svjax.models.factor import FactorParams, FactorSV, draw_panel
from svjax.models.garch import GARCH
from svjax.models.measure import MEASURE
from svjax.models.parameters import Params
from svjax.models.univariate import AnyModel, SeriesModel, UnivariateModel, check_model
from svjax.runtime.forks import check_process
from svjax.runtime.precision import double_precision, fetched


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series: float64 NumPy arrays of shape (n,), in the units that `mu` sets."""

    returns: np.ndarray
    log_variance: np.ndarray
    """h_t, the log-variance of the return of the same day."""
    measure: np.ndarray | None = field(default=None, kw_only=True)
    """The daily measure of variance, if the parameters include those of a measure."""


@dataclass(frozen=True, eq=False)
class FactorSimulation(Simulation):
    """A simulated panel: `returns` has shape (n, p) and `log_variance` (n, p + k)."""

    factors: np.ndarray
    """Shape (n, k)."""
    jumps: np.ndarray
    """Shape (n, p): the size of each jump, and zero where there was none."""


def simulate_plain(
    model: AnyModel | FactorSV, params: Mapping[str, ArrayLike], n: int = 2500, seed: int = 0
) -> Simulation:
    """`svjax.simulate`, without regressors."""
    check_size("n", n, "days")
    measure = None
    with double_precision():
        if isinstance(model, FactorSV):
            values = model.check(params)
            check_cells(days=n, series=len(values["mu"]))
            unit = unit_of(np.exp(np.clip(np.median(values["mu"]), -200, 200) / 2))
            drawn = draw_panel(FactorParams.of(values, unit), random_key(seed), n)
        else:
            if not isinstance(model, GARCH):
                model = with_measure_of(model, params)
            drawn, measure = _draw(model, model_values(model, params), random_key(seed), n)
        drawn, measure = fetched((drawn, measure))
    returns, log_variance, *parts = map(np.array, drawn)
    if not np.isfinite(returns).all():
        raise InputError(
            f"The simulated log-variance reached {np.nanmax(log_variance):.0f}, and the returns "
            "overflowed. Use a smaller mu or sigma, or less persistence."
        )
    if parts:
        return FactorSimulation(returns, log_variance, *parts)
    return Simulation(returns, log_variance, measure=None if measure is None else np.array(measure))


def with_measure_of(model: object, params: object) -> UnivariateModel:
    """The model, checked; with a measure if `params` name any parameter of one."""
    check_model(model)
    assert isinstance(model, UnivariateModel)
    names = params.keys() if hasattr(params, "keys") else ()
    return model.given(bool(model.measure) or any(name in MEASURE.names for name in names))


def model_values(model: SeriesModel, params: object) -> dict[str, float]:
    """The model's own parameters, checked. Those that a mixture fit adds are passed over."""
    if hasattr(params, "items"):
        params = {k: v for k, v in params.items() if not str(k).startswith("mix_")}
    values = model.space().check(params)
    if isinstance(model, GARCH):
        model.check_dynamics(values, "params")
    return values


def random_key(seed: int) -> Array:
    """The random key of a user's seed, whatever generator JAX has been set to prefer."""
    check_seed(seed)
    check_process()
    return jax.random.key(int(seed), impl="threefry2x32")


@jax.jit(static_argnums=3)
def _draw(
    model: SeriesModel, params: Params, key: Array, n: int
) -> tuple[tuple[Array, Array], Array | None]:
    params = {name: jnp.asarray(value, jnp.float64) for name, value in params.items()}
    drawn = model.draw(params, key, n)
    if isinstance(model, UnivariateModel) and model.measure:
        return drawn, jnp.exp(model.draw_measure(params, key, *drawn))
    return drawn, None
