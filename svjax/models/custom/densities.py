"""A user's three methods at given parameters, as the plain functions that filters and forecasts
call. Every call of a user's model passes through here, and is checked while it is traced."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError
from svjax.models.custom.integration import whole_line
from svjax.models.latent import Covariates, LatentModel
from svjax.models.parameters import Params, Values
from svjax.runtime.modules import Module
from svjax.runtime.precision import double_precision, fetched

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution

_ARGUMENTS = {"initial": ("p",), "observation": ("p", "h"), "transition": ("p", "h", "r")}
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class Densities(Module):
    """Each method takes scalars. `x` holds one day's regressors, if the model reads any."""

    model: LatentModel
    weights: dict[str, Array]
    """The parameters, with each array whole, and with the arrays of each module."""

    @classmethod
    def of(cls, model: LatentModel, params: Params) -> Self:
        """Build the densities from the scalars, among which there may be others."""
        space = model.space()
        return cls(model, space.weights({name: params[name] for name in space.names}))

    def first_moments(self) -> tuple[Array, Array]:
        """The mean and the variance of the first h."""
        return self._moments("initial")

    def log_density(self, h: Array, r: Array, x: Covariates) -> Array:
        """The log-density of the return r, given h."""
        return self._use("observation", lambda found: found.log_prob(r), h, x=x)

    def rough_return_moments(self, h: Array, x: Covariates) -> tuple[Array, Array]:
        """The mean and the variance of the return given h; or 0 and exp(h), if NumPyro lacks
        them."""
        return self._use("observation", _known_moments, h, x=x) or (0 * h, jnp.exp(h))

    def return_moments(self, h: Array, x: Covariates) -> tuple[Array, Array]:
        """The return's mean and variance given h. If NumPyro lacks them, they are integrated."""
        if known := self._use("observation", _known_moments, h, x=x):
            return known
        returns, weights = self.return_nodes(h, x)
        mean = weights @ returns
        return mean, weights @ (returns - mean) ** 2

    def return_nodes(self, h: Array, x: Covariates) -> tuple[Array, Array]:
        """Returns and weights that stand for the distribution of the return given h."""
        mean, variance = self.rough_return_moments(h, x)
        points, log_weights = (jnp.asarray(each, h.dtype) for each in whole_line())
        returns = mean + jnp.sqrt(variance) * points
        # A transition need not be finite at returns that cannot happen.
        logs = jax.vmap(lambda r: self.log_density(h, r, x))(jax.lax.stop_gradient(returns))
        matters = logs + log_weights > (logs + log_weights).max() - 50
        returns = jnp.where(matters, returns, mean)
        logs = jax.vmap(lambda r: self.log_density(h, r, x))(returns) + log_weights
        return returns, jax.nn.softmax(logs, where=matters)

    def next_moments(self, h: Array, r: Array, x: Covariates) -> tuple[Array, Array]:
        """The mean and the variance of the next h."""
        return self._moments("transition", h, r, x=x)

    def first_log_density(self, h: Array) -> Array:
        """The log-density of the first h."""
        return self._use("initial", lambda found: found.log_prob(h))

    def next_log_density(self, h: Array, r: Array, x: Covariates, following: Array) -> Array:
        """The log-density of the next h."""
        return self._use("transition", lambda found: found.log_prob(following), h, r, x=x)

    def draw_first(self, key: Array) -> Array:
        """The first h."""
        return self._use("initial", lambda found: found.sample(key))

    def draw_day(self, key: Array, h: Array, x: Covariates) -> tuple[Array, Array]:
        """The day's return, and the next h."""
        return_key, next_key = jax.random.split(key)
        r = self._use("observation", lambda found: found.sample(return_key), h, x=x)
        return r, self._use("transition", lambda found: found.sample(next_key), h, r, x=x)

    def _moments(self, method: str, *given: Array, x: Covariates = None) -> tuple[Array, Array]:
        found = self._use(method, _known_moments, *given, x=x)
        if found is None:
            raise InputError(
                f"{type(self.model).__name__}.{method} returns a distribution whose mean or "
                "variance NumPyro does not know, and the filter needs both. Use one that has them, "
                "such as Normal, StudentT or a mixture of those."
            )
        return found

    def _use(self, method: str, use: Callable, *given: Array, x: Covariates = None):  # type: ignore[no-untyped-def]
        """What `use` makes of the distribution that the user's `method` returns."""
        from numpyro.distributions import Distribution

        where, p = f"{type(self.model).__name__}.{method}", self.model.space().whole(self.weights)
        regressors = [dict(x or {})] if reads_regressors(self.model, method) else []
        with explained(where, {"parameters": p, "regressors": x}):
            found = getattr(self.model, method)(p, *given, *regressors)
            if not isinstance(found, Distribution):
                raise InputError(
                    f"{where} must return a NumPyro distribution, such as "
                    f"numpyro.distributions.Normal(mean, scale); got {type(found).__name__}."
                )
            if found.shape():
                raise InputError(
                    f"{where} returns a distribution of shape {found.shape()}, and must return one "
                    "of a single number, of shape (). Sum or index any array that enters it."
                )
            if found.support is not None and found.support.is_discrete:
                raise InputError(f"{where} returns a discrete distribution. Use a continuous one.")
            dtype = jax.tree.leaves(self.weights)[0].dtype
            return jax.tree.map(lambda each: jnp.asarray(each, dtype), use(found))


def reads_regressors(model: LatentModel, method: str) -> bool:
    """Whether the user's `method` has a last argument for them."""
    return _takes_one_more(type(model), method)


@contextlib.contextmanager
def explained(where: str, named: dict[str, Covariates]) -> Iterator[None]:
    """A block that calls a user's code, and says in any error `where` it went wrong. The code looks
    things up by name in the dictionaries of `named`."""
    try:
        yield
    except InputError:
        raise
    except _UNTRACEABLE as error:
        raise InputError(
            f"{where} cannot be traced by JAX ({type(error).__name__}). Write it with jax.numpy in "
            "the place of numpy and math, and with jnp.where(condition, a, b) in the place of if."
        ) from error
    except KeyError as error:
        known = (f"the {k} are {', '.join(map(repr, x))}" for k, x in named.items() if x)
        raise InputError(f"{where} asks for {error}, but {', and '.join(known)}.") from error
    except Exception as error:
        raise InputError(f"{where} failed with {type(error).__name__}: {error}") from error


def check_densities(
    model: LatentModel, values: Values, returns: np.ndarray, covariates: Covariates
) -> None:
    """Raise if a method gives what is not a number, on any of these days, at a usual h."""
    days = np.flatnonzero(np.isfinite(returns))
    x = jax.tree.map(lambda column: np.asarray(column)[days], covariates)
    with double_precision():
        params = {name: np.float64(values[name]) for name in model.parameter_names}
        h, found = fetched(_probe(model, params, returns[days], x))
    at = ", ".join(f"{name} = {value:.4g}" for name, value in list(params.items())[:8])
    faults = (
        ("initial", "a mean or a variance", found[0]),
        ("observation", "a log-density", found[1]),
        ("transition", "a mean or a variance", found[2]),
    )
    for (method, what, (value, slope)), is_slope in [(x, y) for y in (0, 1) for x in faults]:
        is_bad = ~np.isfinite(slope if is_slope else value)
        if is_bad.any():
            node, day = np.argwhere(is_bad)[0]
            given = (
                "" if method == "initial" else f"h = {h[node]:.4g}, r = {returns[days[day]]:.4g}, "
            )
            fault = (
                f"whose derivative is {slope[node, day]}" if is_slope else f"of {value[node, day]}"
            )
            remedy = (
                "Both branches of a jnp.where must have finite derivatives, as must a root or a "
                "power."
                if is_slope
                else "Check that every scale is positive, that every return is possible, and that "
                "each parameter has the bounds that it needs."
            )
            raise InputError(
                f"{type(model).__name__}.{method} gives {what} {fault.replace('nan', 'NaN')}, at "
                f"{given}{at}. {remedy}"
            )


@jax.jit
def _probe(
    model: LatentModel, params: Params, returns: Array, x: Covariates
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Some values of h. For each method, each h and each day: a number that is finite if its
    results are, and one that is finite if their derivatives are."""
    mean, variance = Densities.of(model, params).first_moments()
    h = mean + jnp.sqrt(variance) * np.array([0.0, -1, 1, -3, 3, -5, 5])

    def result(method: int, r: Array, x: Covariates, params: Params, h: Array) -> Array:
        densities = Densities.of(model, params)
        if method == 0:
            first_mean, first_variance = densities.first_moments()
            return first_mean + jnp.log(first_variance)
        if method == 1:
            return densities.log_density(h, r, x)
        return sum(densities.next_moments(h, r, x), 0 * h)

    def at(h: Array, r: Array, x: Covariates) -> list[tuple[Array, Array]]:
        # In reverse mode, which also meets a NaN in the branch of a `where` that is not taken; and
        # each method by itself, or one's NaN would reach the others.
        found = (jax.value_and_grad(result, (3, 4))(method, r, x, params, h) for method in range(3))
        return [(value, sum(jax.tree.leaves(slopes), 0 * h)) for value, slopes in found]

    return h, jax.vmap(lambda node: jax.vmap(functools.partial(at, node))(returns, x))(h)


def _known_moments(distribution: "Distribution") -> tuple[Array, Array] | None:
    try:
        return distribution.mean, distribution.variance
    except NotImplementedError:
        return None


@functools.lru_cache(maxsize=256)
def _takes_one_more(model_class: type, method: str) -> bool:
    arguments = list(inspect.signature(getattr(model_class, method)).parameters.values())
    if not isinstance(inspect.getattr_static(model_class, method), staticmethod):
        arguments = arguments[1:]
    usual = _ARGUMENTS[method]
    needed = [x for x in arguments if x.default is x.empty or x.name == "x"]
    if len(arguments) < len(usual) or len(needed) > len(usual) + (method != "initial"):
        extra = "" if method == "initial" else ", and then x if it reads regressors"
        raise InputError(
            f"{model_class.__name__}.{method} must take the arguments (self, {', '.join(usual)})"
            f"{extra}; it takes ({', '.join(['self', *(x.name for x in arguments)])})."
        )
    return len(needed) > len(usual)
