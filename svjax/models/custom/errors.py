"""A user's own distribution of the errors."""

import abc
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.exceptions import InputError
from svjax.models.arrays import Numbers
from svjax.models.custom.declared import Parameter, declared_space
from svjax.models.custom.densities import explained
from svjax.models.custom.integration import half_line
from svjax.models.custom.numerical import NumericalErrors
from svjax.models.parameters import Params, ScalarParameter
from svjax.models.simulation import random_key
from svjax.runtime.arrays import on_arrays
from svjax.runtime.precision import double_precision, fetched

_TAKEN = ("mu", "phi", "sigma", "rho", "d", "xi", "tau1", "tau2", "sigma_u", "nu_u")
_CHECKED_DRAWS = 20_000


class ErrorDistribution(abc.ABC):
    """The base of your own distribution of the errors, for `SV` and `LongMemorySV`.

    Write `log_density` and `sample`, and declare any `parameters` as single numbers. The density
    should peak near 0, with a scale of about 1. It need not be normalised or standardised: svjax
    shifts and scales it to a mean of 0 and a variance of 1, by numerical integration. Quantiles and
    shortfalls are integrated too. Leverage is linear in the error.

    Pass the class as a model's `errors=`. After `register`, its `name` will do too, and saved files
    open.

    Examples:
        >>> import jax, svjax as sv
        >>> @sv.register
        ... class Logistic(sv.ErrorDistribution):
        ...     name = "logistic"
        ...
        ...     def log_density(self, p, x):
        ...         return jax.scipy.stats.logistic.logpdf(x)
        ...
        ...     def sample(self, p, key, shape):
        ...         return jax.random.logistic(key, shape)
        >>> sv.SV(errors="logistic").describe()
        'SV(1) with leverage, logistic errors'
    """

    name: ClassVar[str]
    """By default, that of the class."""
    parameters: ClassVar[Mapping[str, Parameter]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = vars(cls).get("name", cls.__name__)

    @abc.abstractmethod
    def log_density(self, p: Mapping[str, Array], x: Array) -> Array:
        """The log-density at the scalar `x`, up to a constant. `p` holds the parameters by name."""

    @abc.abstractmethod
    def sample(self, p: Mapping[str, Array], key: Array, shape: tuple[int, ...]) -> Array:
        """An array of independent draws from that density."""


@dataclass(frozen=True)
class UserErrorFamily:
    """Stands where a model holds the name of one of our distributions, and acts as its class."""

    user_class: type[ErrorDistribution]

    is_symmetric: ClassVar = False
    can_bound_leverage: ClassVar = False

    @property
    def parameters(self) -> tuple[ScalarParameter, ...]:
        """The declared parameters, with their bounds and their priors."""
        return declared_space(self.user_class.__name__, self.user_class.parameters)[0].parameters

    @property
    def start(self) -> tuple[float, ...]:
        """Where a search for the parameters begins."""
        return declared_space(self.user_class.__name__, self.user_class.parameters)[1]

    def of(self, params: Mapping[str, Numbers], is_bounded: bool = False) -> "UserErrors":
        """The distribution at a model's parameters, in NumPy or JAX as they are."""
        own = {each.name: params[each.name] for each in self.parameters}
        like = next(iter(params.values()), 0.0)
        raw = UserErrors(self.user_class, own, 0 * like, 0 * like + 1, 0 * like)  # type: ignore[arg-type]
        found = _standardising(raw) if isinstance(like, Array) else on_arrays(_standardising, raw)
        return UserErrors(self.user_class, own, *found)  # type: ignore[arg-type]

    def __str__(self) -> str:
        return self.user_class.name


class UserErrors(NumericalErrors):
    """The user's variable, less its `mean` and over its standard `deviation`."""

    user_class: type[ErrorDistribution] = eqx.field(static=True)
    params: Params
    mean: Array
    deviation: Array
    log_factor: Array
    """What normalises the density."""

    def scalar_log_density(self, x: Array) -> Array:
        where = f"{self.user_class.__name__}.log_density"
        with explained(where, {"parameters": dict(self.params)}):
            found = self.user_class().log_density(dict(self.params), self.mean + self.deviation * x)
            if jnp.shape(found):
                raise InputError(f"{where} must give one number; got shape {jnp.shape(found)}.")
            return jnp.asarray(found, x.dtype) + self.log_factor

    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        if jnp.ndim(self.mean):  # the last axis runs over draws of the parameters
            keys = jax.random.split(key, shape[-1])
            return jax.vmap(lambda x, k: x.sample(k, shape[:-1], dtype), out_axes=-1)(self, keys)
        where = f"{self.user_class.__name__}.sample"
        with explained(where, {"parameters": dict(self.params)}):
            draws = jnp.asarray(self.user_class().sample(dict(self.params), key, shape), dtype)
        if draws.shape != shape:
            raise InputError(f"{where} was asked for the shape {shape}, and gave {draws.shape}.")
        return self.sign * (draws - self.mean) / self.deviation


@functools.lru_cache(maxsize=64)
def user_error_family(user_class: type[ErrorDistribution]) -> UserErrorFamily:
    """The family; or an error, if the class is not a distribution at its starting values."""
    family, name = UserErrorFamily(user_class), user_class.__name__
    if lacking := sorted(user_class.__abstractmethods__):
        raise InputError(f"{name} lacks the method {' and '.join(lacking)}. Write it.")
    names = [each.name for each in family.parameters]
    if names != list(user_class.parameters) or set(names) & set(_TAKEN):
        raise InputError(
            f"{name}.parameters must be single numbers, and none may be named {', '.join(_TAKEN)}."
        )
    errors = family.of(dict(zip(names, family.start, strict=True)))
    if not np.isfinite(jax.tree.leaves(errors)).all():
        raise InputError(
            f"{name}.log_density is NaN somewhere, or has no finite variance, at the starting "
            "values. Check it far out in both tails."
        )
    with double_precision():
        draws = fetched(_sample(errors, random_key(0)))
    shares = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    gaps = np.abs(errors.cdf(np.quantile(draws, shares)) - shares)
    if not (gaps < 6 * np.sqrt(shares * (1 - shares) / _CHECKED_DRAWS)).all():
        raise InputError(
            f"{name}.sample does not draw from {name}.log_density: their distribution functions "
            f"differ by {gaps.max():.3f}. Give both the same location, scale and shape."
        )
    return family


def _standardising(raw: UserErrors) -> tuple[Array, Array, Array]:
    """The last three fields of a distribution that has 0, 1 and 0 there; NaN without a variance."""
    points, log_weights = (jnp.asarray(x, raw.mean.dtype) for x in half_line())
    points = jnp.stack([-points, points])
    matters = jax.lax.stop_gradient(raw).log_kernel(points) > -700
    logs = jnp.where(matters, raw.log_kernel(jnp.where(matters, points, 0)) + log_weights, -jnp.inf)
    log_mass = jax.nn.logsumexp(logs)
    weights = jnp.exp(logs - log_mass)
    mean = (weights * points).sum()
    squares = weights * (points - mean) ** 2
    deviation = jnp.where(
        squares[:, -1].sum() < 1e-3 * squares.sum(), squares.sum() ** 0.5, jnp.nan
    )
    return mean, deviation, jnp.log(deviation) - log_mass


@jax.jit
def _sample(errors: UserErrors, key: Array) -> Array:
    return errors.sample(key, (_CHECKED_DRAWS,), jnp.float64)
