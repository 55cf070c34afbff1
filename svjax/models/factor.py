"""The factor stochastic volatility models of Vogel (2022)."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from svjax.data.units import unit_of
from svjax.exceptions import InputError, check_choice, check_flag
from svjax.limits import check_cells, check_size
from svjax.models.arrays import AnyArray
from svjax.models.base import Model
from svjax.models.simulation import FactorSimulation
from svjax.runtime.precision import fetched

BOUNDS = {
    "loadings": (-math.inf, math.inf),
    "mu": (-math.inf, math.inf),
    "phi": (-1.0, 1.0),
    "sigma": (0.0, math.inf),
    "gamma": (-math.inf, math.inf),
    "kappa": (0.0, 1.0),
    "delta": (0.0, math.inf),
    "nu": (2.0, math.inf),
    "common_phi": (-1.0, 1.0),
    "common_sigma": (0.0, math.inf),
    "common_tau": (0.0, math.inf),
}
COMMON = ("common_phi", "common_sigma", "common_tau")
AUTO, FREE, TRIANGULAR = "auto", "free", "triangular"


class Jumps(NamedTuple):
    """Each asset's chance of a jump, and the standard deviation and the mean of its size."""

    kappa: AnyArray
    delta: AnyArray
    mean: AnyArray


class Common(NamedTuple):
    """The part of the log-variance that all the assets' own shocks share: an AR(1), and noise with
    the standard deviation `tau` that lasts for a day."""

    phi: AnyArray
    sigma: AnyArray
    tau: AnyArray


class FactorParams(NamedTuple):
    """The parameters of p assets and k factors. Without leverage, gamma is zero."""

    loadings: AnyArray
    mu: AnyArray
    phi: AnyArray
    sigma: AnyArray
    gamma: AnyArray
    jumps: Jumps | None = None
    nu: AnyArray | None = None
    common: Common | None = None
    floor: AnyArray | None = None
    """What is added to each asset's own variance."""

    @classmethod
    def of(cls, params: Mapping[str, AnyArray], unit: float) -> "FactorParams":
        """Build the parameters from arrays by name, for returns of which `unit` is 100%."""
        gamma = params["gamma"] if "gamma" in params else 0 * params["loadings"][..., 0, :]
        jumps = None
        if "delta" in params:
            jumps = Jumps(params["kappa"], params["delta"], -(params["delta"] ** 2) / (2 * unit))
        common = Common(*(params[name] for name in COMMON)) if COMMON[0] in params else None
        arrays = (params[name] for name in ("loadings", "mu", "phi", "sigma"))
        return cls(*arrays, gamma, jumps, params.get("nu"), common, params.get("floor"))  # type: ignore[call-arg, arg-type]

    def leverage(self) -> Array:
        """Shape (p + k,): how far a shock of 1 moves its own log-variance on the next day."""
        return jnp.pad(-self.gamma, (len(self.loadings), 0))

    def stationary_variance(self) -> Array:
        """Shape (p + k,): the variance of each log-variance."""
        return (self.sigma**2 + self.leverage() ** 2) / (1 - self.phi**2)


class FactorSV(eqx.Module, Model):
    """p assets driven by k factors. Each of the p + k shocks has its own log-variance h.

        y_t = B f_t + j_t + u_t,     (u_t, f_t) = exp(h_t / 2) eps_t,     eps_t ~ N(0, I)
        h_{t+1} = mu + phi (h_t - mu) - gamma eps_t + sigma eta_t,        eta_t ~ N(0, I)

    The parameter `loadings` is B, of shape (p, k). `mu`, `phi` and `sigma` list the assets and then
    the factors. The log-variances start stationary.

    Args:
        factors: k, or "auto" to have it chosen.
        leverage: Whether the factors have `gamma`, shape (k,). A positive value means that a fall
            raises the volatility. The assets' own shocks never have it.
        jumps: Whether asset i jumps with probability `kappa[i]` a day, by a normal amount with
            standard deviation `delta[i]` and, in decimal returns, mean -delta[i]^2 / 2. Only
            `sample` takes jumps.
        errors: "t" gives asset i's own errors `nu[i]` degrees of freedom. Only `fit` takes it.
        common: Whether the assets' own log-variances share a part: an AR(1) with `common_phi` and
            `common_sigma`, and daily noise of size `common_tau`. Only `fit` takes it.
        loadings: "triangular" is the thesis's B, with ones on its diagonal and zeros above. "free"
            has no such pattern, so the order of the assets does not matter. By default `fit` takes
            them as free, and `sample` and `simulate` as triangular.
        drift: The weight of each new day in loadings that follow the data, such as 0.004. It is a
            setting of the fit's filter, and is neither estimated nor simulated.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
        >>> fit.loadings.round(1)
                factor1
        SP500       1.0
        NASDAQ      1.3
        OIL         0.6

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            equation (72).
    """

    factors: int = eqx.field(default=1, static=True)
    leverage: bool = eqx.field(default=True, static=True)
    jumps: bool = eqx.field(default=False, static=True)
    errors: str = eqx.field(default="normal", static=True)
    common: bool = eqx.field(default=False, static=True)
    loadings: str | None = eqx.field(default=None, static=True)
    drift: float = eqx.field(default=0.0, static=True)

    is_panel: ClassVar[bool] = True

    if TYPE_CHECKING:  # inside the package, "auto" has been resolved before the count is used

        def __init__(
            self,
            factors: int | str = 1,
            leverage: bool = True,
            jumps: bool = False,
            errors: str = "normal",
            common: bool = False,
            loadings: str | None = None,
            drift: float = 0.0,
        ) -> None: ...

    def __check_init__(self) -> None:
        if not self.is_automatic:
            check_size("factors", self.factors, "factors")
        for flag in ("leverage", "jumps", "common"):
            check_flag(flag, getattr(self, flag))
        check_choice("For a factor model, errors", self.errors, ("normal", "t"))
        if not isinstance(self.drift, numbers.Real) or not 0 <= self.drift <= 0.05:
            raise InputError(f"drift must be from 0 to 0.05, such as 0.004; got {self.drift!r}.")
        if self.loadings is not None:
            check_choice("loadings", self.loadings, (FREE, TRIANGULAR))

    @property
    def is_automatic(self) -> bool:
        """Whether the number of factors is left to the fit."""
        return isinstance(self.factors, str) and self.factors == AUTO

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's arrays of parameters."""
        names = ["loadings", "mu", "phi", "sigma"]
        if self.leverage:
            names.append("gamma")
        if self.jumps:
            names += ["kappa", "delta"]
        if self.errors == "t":
            names.append("nu")
        if self.common:
            names += COMMON
        return tuple(names)

    def describe(self) -> str:
        text = f"{self.factors}-factor SV {'with' if self.leverage else 'without'} leverage"
        if self.jumps:
            text += ", with jumps"
        extras = {
            "t errors": self.errors == "t",
            "a common component": self.common,
            "drifting loadings": self.drift,
        }
        if any(extras.values()):
            return ", ".join([text, *(name for name, has in extras.items() if has)])
        return f"{text} ({'A' if self.leverage else ''}MSV{'J' if self.jumps else ''})"

    def not_sv_error(self) -> InputError:
        return InputError(
            "This function serves models of one series. Estimate a FactorSV with svjax.fit or "
            "svjax.sample, and find its likelihood with svjax.loglik or svjax.particle_loglik."
        )

    def simulate(self, params: Mapping[str, ArrayLike], n: int, key: Array) -> FactorSimulation:
        values = self.check(params)
        check_cells(days=n, series=len(values["mu"]))
        unit = unit_of(np.exp(np.clip(np.median(values["mu"]), -200, 200) / 2))
        drawn = fetched(draw_panel(FactorParams.of(values, unit), key, n))
        return FactorSimulation(*map(np.array, drawn))

    def shapes(self, assets: int) -> dict[str, tuple[int, ...]]:
        """The shape of each array of parameters."""
        special: dict[str, tuple[int, ...]] = {"loadings": (assets, self.factors)}
        special |= {"gamma": (self.factors,), **dict.fromkeys(COMMON, ())}
        special |= dict.fromkeys(("kappa", "delta", "nu"), (assets,))
        return {name: special.get(name, (assets + self.factors,)) for name in self.parameter_names}

    def labels(
        self, assets: Sequence[object], factors: Sequence[object] | None = None
    ) -> list[str]:
        """A name for each entry of each array of parameters, such as "phi[AAPL]"."""
        factors = factors or [f"factor{number}" for number in range(1, self.factors + 1)]
        owners = {"gamma": factors, **dict.fromkeys(("kappa", "delta", "nu"), assets)}
        labels = [f"loadings[{asset}, {factor}]" for asset in assets for factor in factors]
        for name in self.parameter_names[1:]:
            each = owners.get(name, [*assets, *factors])
            labels += [name] if name in COMMON else [f"{name}[{owner}]" for owner in each]
        return labels

    def check_is_of_the_thesis(self, what: str) -> None:
        """Raise if `what`, which serves only the thesis's errors, is given others."""
        if self.errors != "normal" or self.common or self.drift:
            raise InputError(
                f"{what} takes normal errors, no common component and no drift. Use jumps=True "
                "for heavy tails, or svjax.fit."
            )

    def pinned_loadings(self, assets: int) -> np.ndarray:
        """Shape (p, k): the ones and zeros that identify the factors, and NaN elsewhere."""
        shape = (assets, self.factors)
        if self.loadings == FREE:
            return np.full(shape, np.nan)
        return np.where(np.tri(*shape, -1, dtype=bool), np.nan, np.eye(*shape))

    def check(
        self, given: object, assets: int | None = None, what: str = "params", complete: bool = True
    ) -> dict[str, np.ndarray]:
        """`given` as full arrays, or an error. Unless `complete`, what it leaves out is NaN."""
        names = self.parameter_names
        if self.is_automatic:
            raise InputError(f"With {what}, the model needs a number of factors, and not 'auto'.")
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
            raise InputError(
                f"loadings in {what} must have ones on the diagonal and zeros above, unless the "
                "model has loadings='free', as a fit's own model does."
            )
        return values | {"loadings": np.where(np.isnan(pinned), values["loadings"], pinned)}


def draw_day(params: FactorParams, h: Array, key: Array) -> tuple[Array, tuple[Array, ...]]:
    """The next log-variances after h, shape (p + k,); and today's returns, factors and jumps."""
    assets = len(params.loadings)
    normal_key, jump_key = jax.random.split(key)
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
    returns, h, factors, jumps = jax.lax.scan(
        step, jnp.asarray(start), jax.random.split(path_key, days)
    )[1]
    if params.nu is None and params.common is None:
        return returns, h, factors, jumps
    tail_key, common_key = jax.random.split(jax.random.fold_in(key, 2))
    explained = factors @ params.loadings.T + jumps
    own = returns - explained
    if params.nu is not None:
        own *= jnp.sqrt((params.nu - 2) / jax.random.chisquare(tail_key, params.nu, own.shape))
    if params.common is not None:
        phi, sigma, tau = params.common
        lasting, brief = jax.random.normal(common_key, (2, days))
        shocks = sigma * lasting.at[0].divide(jnp.sqrt(1 - phi**2))
        common = jax.lax.scan(lambda g, x: (phi * g + x,) * 2, 0 * phi, shocks)[1] + tau * brief
        own, h = own * jnp.exp(common[:, None] / 2), h.at[:, : own.shape[1]].add(common[:, None])
    return explained + own, h, factors, jumps


def _checked_array(
    name: str, value: object, shape: tuple[int, ...], what: str, complete: bool
) -> np.ndarray:
    try:
        array = np.asarray(value, float)
        is_column = name == "loadings" and array.ndim == 1
        array = np.broadcast_to(array[:, None] if is_column else array, shape).copy()
    except (TypeError, ValueError):
        hint = (" It lists the assets, then the factors.") if name in ("mu", "phi", "sigma") else ""
        raise InputError(
            f"{name} in {what} must be a number or have shape {shape}.{hint}"
        ) from None
    low, high = BOUNDS[name]
    if not ((array > low) & (array < high) | (np.isnan(array) & (not complete))).all():
        raise InputError(f"{name} in {what} must lie between {low:g} and {high:g}.")
    return array


def for_forecasts(factors: int | str = AUTO) -> FactorSV:
    """The factor model in the pool of a panel."""
    return FactorSV(factors, errors="t", common=True, drift=0.004)
