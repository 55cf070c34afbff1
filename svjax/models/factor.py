"""The factor stochastic volatility models of Vogel (2022)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError, check_count, check_flag
from svjax.runtime.precision import PyTree

BOUNDS = {
    "loadings": (-math.inf, math.inf),
    "mu": (-math.inf, math.inf),
    "phi": (-1.0, 1.0),
    "sigma": (0.0, math.inf),
    "gamma": (-math.inf, math.inf),
    "kappa": (0.0, 1.0),
    "delta": (0.0, math.inf),
}


class Jumps(NamedTuple):
    """Each asset's chance of a jump, and the standard deviation and the mean of its size."""

    kappa: Array
    delta: Array
    mean: Array


class FactorParams(NamedTuple):
    """The parameters of p assets and k factors. Without leverage, gamma is zero."""

    loadings: Array
    mu: Array
    phi: Array
    sigma: Array
    gamma: Array
    jumps: Jumps | None = None

    @classmethod
    def of(cls, params: Mapping[str, PyTree], unit: float) -> "FactorParams":
        """From arrays by name, for returns of which `unit` is 100%."""
        gamma = params["gamma"] if "gamma" in params else 0 * params["loadings"][..., 0, :]
        jumps = None
        if "delta" in params:
            jumps = Jumps(params["kappa"], params["delta"], -(params["delta"] ** 2) / (2 * unit))
        return cls(params["loadings"], params["mu"], params["phi"], params["sigma"], gamma, jumps)

    def leverage(self) -> Array:
        """Shape (p + k,): how far a shock of 1 moves its own log-variance on the next day."""
        return jnp.pad(-self.gamma, (len(self.loadings), 0))

    def stationary_variance(self) -> Array:
        """Shape (p + k,): the variance of each log-variance."""
        return (self.sigma**2 + self.leverage() ** 2) / (1 - self.phi**2)


class FactorSV(eqx.Module):
    """p assets driven by k factors. Each of the p + k shocks has its own log-variance h.

        y_t = B f_t + j_t + u_t,     (u_t, f_t) = exp(h_t / 2) eps_t,     eps_t ~ N(0, I)
        h_{t+1} = mu + phi (h_t - mu) - gamma eps_t + sigma eta_t,        eta_t ~ N(0, I)

    `loadings` is B, of shape (p, k), with ones on its diagonal and zeros above. `mu`, `phi` and
    `sigma` list the assets and then the factors. The log-variances start stationary.

    Args:
        factors: k.
        leverage: Whether the factors have `gamma`, shape (k,). A positive value means that a fall
            raises the volatility. The assets' own shocks never have it.
        jumps: Whether asset i jumps with probability `kappa[i]` a day, by a normal amount with
            standard deviation `delta[i]` and, in decimal returns, mean -delta[i]^2 / 2.
    """

    factors: int = eqx.field(default=1, static=True)
    leverage: bool = eqx.field(default=True, static=True)
    jumps: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        check_count("factors", self.factors)
        check_flag("leverage", self.leverage)
        check_flag("jumps", self.jumps)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's arrays of parameters."""
        optional = ("gamma",) * self.leverage + ("kappa", "delta") * self.jumps
        return ("loadings", "mu", "phi", "sigma", *optional)

    def describe(self) -> str:
        """The model in a few words."""
        name = f"{'A' * self.leverage}MSV{'J' * self.jumps}"
        leverage = "with" if self.leverage else "without"
        return f"{self.factors}-factor SV {leverage} leverage{', with jumps' * self.jumps} ({name})"

    def shapes(self, assets: int) -> dict[str, tuple[int, ...]]:
        """The shape of each array of parameters."""
        special = {"loadings": (assets, self.factors), "gamma": (self.factors,)}
        special |= {"kappa": (assets,), "delta": (assets,)}
        return {name: special.get(name, (assets + self.factors,)) for name in self.parameter_names}

    def pinned_loadings(self, assets: int) -> np.ndarray:
        """Shape (p, k): the ones and zeros that identify the factors, and NaN elsewhere."""
        shape = (assets, self.factors)
        return np.where(np.tri(*shape, -1, dtype=bool), np.nan, np.eye(*shape))

    def check(
        self, given: object, assets: int | None = None, what: str = "params", complete: bool = True
    ) -> dict[str, np.ndarray]:
        """`given` as full arrays, or an error. Unless `complete`, what it leaves out is NaN."""
        names = self.parameter_names
        if not isinstance(given, Mapping) or not set(given) <= set(names):
            raise InputError(f"{what} must map some of {', '.join(names)} to numbers or arrays.")
        missing = [name for name in names if name not in given]
        if complete and missing:
            raise InputError(f"{what} lacks {', '.join(missing)}.")
        assets = assets or len(np.atleast_1d(given["loadings"]))
        if assets < self.factors:
            raise InputError(f"{self.factors} factors need as many rows of loadings; got {assets}.")
        values = {
            name: _checked_array(name, given.get(name, np.nan), shape, what, complete)
            for name, shape in self.shapes(assets).items()
        }
        pinned = self.pinned_loadings(assets)
        if (np.abs(values["loadings"] - pinned) > 1e-12).any():
            raise InputError(f"loadings in {what} must have ones on the diagonal and zeros above.")
        return values | {"loadings": np.where(np.isnan(pinned), values["loadings"], pinned)}


def draw_day(params: FactorParams, h: Array, key: Array) -> tuple[Array, tuple[Array, ...]]:
    """The next log-variances after h, shape (p + k,); and today's returns, factors and jumps."""
    assets, (normal_key, jump_key) = len(params.loadings), jax.random.split(key)
    errors, shocks, sizes = jax.random.normal(normal_key, (3, len(h)), h.dtype)
    own, factors = jnp.split(jnp.exp(h / 2) * errors, [assets])
    jumps = jnp.zeros_like(own)
    if params.jumps is not None:
        amounts = params.jumps.mean + params.jumps.delta * sizes[:assets]
        jumps = jnp.where(jax.random.bernoulli(jump_key, params.jumps.kappa), amounts, 0)
    following = params.mu + params.phi * (h - params.mu)
    following += params.leverage() * errors + params.sigma * shocks
    return following, (params.loadings @ factors + jumps + own, factors, jumps)


@jax.jit(static_argnums=2)
def draw_panel(params: FactorParams, key: Array, days: int) -> tuple[Array, ...]:
    """Returns, log-variances, factors and jumps, each with days along the first axis."""

    def step(h: Array, day_key: Array) -> tuple[Array, tuple[Array, ...]]:
        following, (returns, *parts) = draw_day(params, h, day_key)
        return following, (returns, h, *parts)

    start_key, path_key = jax.random.split(key)
    noise = jax.random.normal(start_key, params.mu.shape, params.mu.dtype)
    start = params.mu + jnp.sqrt(params.stationary_variance()) * noise
    return jax.lax.scan(step, start, jax.random.split(path_key, days))[1]


def _checked_array(
    name: str, value: object, shape: tuple[int, ...], what: str, complete: bool
) -> np.ndarray:
    try:
        array = np.asarray(value, float)
        is_column = name == "loadings" and array.ndim == 1
        array = np.broadcast_to(array[:, None] if is_column else array, shape).copy()
    except (TypeError, ValueError):
        hint = " It lists the assets, then the factors." * (name in ("mu", "phi", "sigma"))
        raise InputError(
            f"{name} in {what} must be a number or have shape {shape}.{hint}"
        ) from None
    low, high = BOUNDS[name]
    if not ((array > low) & (array < high) | (np.isnan(array) & (not complete))).all():
        raise InputError(f"{name} in {what} must lie between {low:g} and {high:g}.")
    return array
