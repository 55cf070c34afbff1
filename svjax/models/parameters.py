"""Named parameters, with their bounds and their default priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError
from svjax.models import autoregression
from svjax.models.arrays import AnyArray, Arrays
from svjax.models.bounds import Bounds, from_interval, to_interval
from svjax.models.groups import ParameterGroup

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution

Params = Mapping[str, Array]
"""Parameter values by name, each a scalar, as the filters take them."""
Values = Mapping[str, float]
"""The same as plain numbers. A user's may also be a pandas Series."""
_ALIASES = {"phi1": "phi", "theta": "theta1"}
_UNIT_ROOT_MARGIN = 1e-4


class DefaultPrior(NamedTuple):
    """shift + stretch * x, where x has numpyro's distribution `family` with these `arguments`.

    It is only a description, so that a fit need not import numpyro.
    """

    family: str
    arguments: tuple[float, ...]
    shift: float = 0.0
    stretch: float = 1.0


def beta_between_ones(first: float, second: float) -> DefaultPrior:
    """The prior on (-1, 1) of 2 x - 1, where x ~ Beta(first, second)."""
    return DefaultPrior("Beta", (first, second), shift=-1.0, stretch=2.0)


_NEAR_ZERO = DefaultPrior("Normal", (0.0, 0.5))


@dataclass(frozen=True)
class ScalarParameter:
    """One scalar parameter, valid in the open interval from `lower` to `upper`."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    cap: float = math.inf
    """Larger values are valid, but too alike to be searched."""
    near_lower: tuple[float, str] | None = None
    """An estimate below this value is at the bound; and what that tells the user."""
    near_upper: tuple[float, str] | None = None
    prior: "DefaultPrior | Distribution" = _NEAR_ZERO
    is_closed: bool = False
    """Whether `lower` and `upper` are valid too."""
    harmless: tuple[bool, bool] = (False, False)
    """Whether sound fits often end at the lower and at the upper bound, and forecast as well."""

    @property
    def ceiling(self) -> float:
        """The top of the searched range."""
        return min(self.upper, self.cap)

    def constrain(self, position: np.ndarray) -> np.ndarray:
        """Map the real line onto the searched range."""
        return to_interval(position, self.lower, self.ceiling, np)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`."""
        return from_interval(value, self.lower, self.ceiling, np)

    def slope(self, value: float) -> float:
        """The derivative of `unconstrain` at `value`."""
        return 1 / (value - self.lower) + 1 / (self.ceiling - value) or 1.0


@dataclass(frozen=True)
class LagPolynomial:
    """Coefficients c for which 1 - sign * (c1 B + c2 B^2 + ...) has no root in the unit disc."""

    names: tuple[str, ...]
    sign: int = 1

    def places(self, names: Sequence[str]) -> slice:
        """Where its coefficients stand in a vector of parameters with these names."""
        start = names.index(self.names[0])
        return slice(start, start + len(self.names))

    def largest_root(self, values: Values) -> float:
        """The largest modulus among the inverse roots; below 1 if the constraint holds."""
        coefficients = self.sign * np.array([values[name] for name in self.names])
        return float(np.abs(autoregression.inverse_roots(coefficients)).max(initial=0.0))


@dataclass(frozen=True)
class ParameterSpace:
    """A list of parameters, some of which are constrained jointly."""

    parameters: tuple[ScalarParameter, ...]
    polynomials: tuple[LagPolynomial, ...] = ()
    ordered: tuple[tuple[str, str], ...] = ()
    """Pairs of names, with the same bounds, of which the first has the smaller value."""
    groups: tuple[ParameterGroup, ...] = ()
    """The arrays and modules to which some of the scalars belong."""

    def __add__(self, other: "ParameterSpace") -> "ParameterSpace":
        return ParameterSpace(
            self.parameters + other.parameters,
            self.polynomials + other.polynomials,
            self.ordered + other.ordered,
            self.groups + other.groups,
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the order of every vector of this space."""
        return tuple(parameter.name for parameter in self.parameters)

    def named(self, vector: Arrays) -> dict[str, Arrays]:
        """A vector of shape (k,) as a dictionary."""
        return {name: vector[i] for i, name in enumerate(self.names)}

    def weights(self, params: Params) -> dict[str, Array]:
        """The scalars, with each group's gathered into its arrays. It is a pytree of arrays."""
        grouped = {name for group in self.groups for name in group.names}
        single = {name: x for name, x in params.items() if name not in grouped}
        return single | {group.name: group.weights(params) for group in self.groups}  # type: ignore[return-value]

    def whole(self, weights: Params) -> dict[str, Array]:
        """The parameters, with each module complete."""
        return dict(weights) | {x.name: x.whole(weights[x.name]) for x in self.groups}  # type: ignore[return-value]

    def as_values(self, vector: AnyArray) -> dict[str, float]:
        """The parameters by name, as plain numbers."""
        return dict(zip(self.names, vector.tolist(), strict=True))

    def vector(self, values: Values) -> np.ndarray:
        """A dictionary as a vector of shape (k,), with NaN for what it leaves out."""
        return np.array([values.get(name, np.nan) for name in self.names], dtype=float)

    @property
    def bounds(self) -> Bounds:
        """The ranges that a search for the maximum covers."""
        place = self.names.index
        return Bounds(
            np.array([each.lower for each in self.parameters], float),
            np.array([each.ceiling for each in self.parameters], float),
            tuple((each.places(self.names), each.sign) for each in self.polynomials),
            tuple((place(first), place(second)) for first, second in self.ordered),
            tuple(i for i, each in enumerate(self.parameters) if all(each.harmless)),
        )

    def hold(self, values: Array, held: Array) -> Array:
        """A starting vector with the held values put in.

        A persistent autoregression keeps the sum of its coefficients, and so stays stationary.
        """
        merged = jnp.where(jnp.isnan(held), values, held)
        for at, _ in self.bounds.polynomials:
            total = values[at].sum()
            first_free = at.start + jnp.argmax(jnp.isnan(held[at]))
            merged = merged.at[first_free].add(jnp.where(total > 0.5, total - merged[at].sum(), 0))
        for i, (low, high) in self.bounds.narrowed_ranges(merged, held, jnp):
            is_inside = (merged[i] > low) & (merged[i] < high)
            merged = merged.at[i].set(jnp.where(is_inside, merged[i], 0.1 * low + 0.9 * high))
        return jnp.where(jnp.isnan(held), merged, held)

    def is_interior(self, values: Array, held: Array) -> Array:
        """Whether every free parameter keeps clear of the bounds that are not harmless."""
        low, high = self._margins()
        may_be_low, may_be_high = np.array([p.harmless for p in self.parameters]).T
        is_clear = ((values >= low) | may_be_low) & ((values <= high) | may_be_high)
        return jnp.all(is_clear | ~jnp.isnan(held))

    def is_at_bound(self, values: Array) -> Array:
        """Shape (k,): whether each is at one of its own bounds, in JAX."""
        low, high = self._margins()
        return (values < low) | (values > high)

    def at_bounds(self, values: Values) -> dict[str, str]:
        """For each parameter at a bound, what that means for the user."""
        found = {}
        for p in self.parameters:
            if p.near_lower and values[p.name] < p.near_lower[0]:
                found[p.name] = p.near_lower[1]
            if p.near_upper and values[p.name] > p.near_upper[0]:
                found[p.name] = p.near_upper[1]
        for polynomial in self.polynomials:
            if polynomial.largest_root(values) > 1 - _UNIT_ROOT_MARGIN:
                advice = "its lag polynomial has a unit root; try a lower order"
                found.update(dict.fromkeys(polynomial.names, advice))
        return found

    def some(self, given: object, what: str = "fixed") -> dict[str, float]:
        """A user's values for some of the parameters, or for none, checked."""
        return self.check({} if given is None else given, what, complete=False)

    def check(self, given: object, what: str = "params", complete: bool = True) -> dict[str, float]:
        """`given` as a dictionary of scalars, or an error. Traced values pass unchecked."""
        if not hasattr(given, "items"):
            raise InputError(
                f"{what} must map names to values, as in {{'mu': -9.0, ...}}; got {given!r}."
            )
        groups = {group.name: group for group in self.groups}
        values: dict[str, float] = {}
        for name, value in given.items():
            if name in groups:
                values |= groups[name].scalars(value, what)
            else:
                values[self._resolve(name, what)] = value
        missing = [name for name in self.names if name not in values]
        if complete and missing:
            raise InputError(
                f"{what} lacks {self._listed(missing)}. This model needs "
                f"{self._listed(self.names)}."
            )
        known = {}
        for p in self.parameters:
            if p.name in values and not isinstance(values[p.name], jax.core.Tracer):
                known[p.name] = values[p.name] = _checked_value(p, values[p.name], what)
        for polynomial in self.polynomials:
            if set(polynomial.names) <= set(known) and polynomial.largest_root(known) >= 1:
                raise InputError(
                    f"{', '.join(polynomial.names)} in {what} give a lag polynomial with an "
                    f"inverse root of modulus {polynomial.largest_root(known):.4g}. Choose "
                    "stationary (or invertible) values, for which every modulus is below 1."
                )
        for smaller, larger in self.ordered:
            if known.get(smaller, -math.inf) >= known.get(larger, math.inf):
                raise InputError(f"{smaller} in {what} must be below {larger}. Swap the two.")
        return values

    def _resolve(self, name: str, what: str) -> str:
        for candidate in (name, _ALIASES.get(name)):
            if candidate in self.names:
                return str(candidate)
        hint = {"rho": " Use leverage=True to have rho.", "nu": " Use errors='t' to have nu."}
        hint["skew"] = " Use errors='skew-t' to have skew."
        hint["xi"] = " Pass measure= to have xi."
        hint |= {name: " A coefficient needs its regressor."} if is_coefficient(name) else {}
        raise InputError(
            f"{what} names {name!r}, but this model's parameters are "
            f"{self._listed(self.names)}.{hint.get(name, '')}"
        )

    def _margins(self) -> tuple[np.ndarray, np.ndarray]:
        low = np.array([p.near_lower[0] if p.near_lower else -np.inf for p in self.parameters])
        high = np.array([p.near_upper[0] if p.near_upper else np.inf for p in self.parameters])
        return low, high

    def _listed(self, names: Sequence[str]) -> str:
        owners = {name: group.name for group in self.groups for name in group.names}
        return ", ".join(dict.fromkeys(owners.get(name, name) for name in names))


def is_coefficient(name: object) -> bool:
    """Whether a parameter is a regressor's."""
    return str(name).startswith(("mean:", "variance:"))


def without_coefficients(given: object) -> object:
    """A user's values, less those of regressors."""
    if not hasattr(given, "items"):
        return given
    return {k: x for k, x in given.items() if not is_coefficient(k)}


def lag_coefficients(
    names: tuple[str, ...], sign: int, unit_root: str, lone_prior: DefaultPrior = _NEAR_ZERO
) -> ParameterSpace:
    """The space of one lag polynomial. `unit_root` explains a lone coefficient at its bound."""
    if len(names) != 1:
        polynomials = (LagPolynomial(names, sign),) if names else ()
        wider = {"phi1": DefaultPrior("Normal", (0.0, 1.0))}
        each = (ScalarParameter(name, prior=wider.get(name, _NEAR_ZERO)) for name in names)
        return ParameterSpace(tuple(each), polynomials)
    edge = 1 - _UNIT_ROOT_MARGIN
    low, high = (-edge, unit_root), (edge, unit_root)
    lone = ScalarParameter(names[0], -1, 1, near_lower=low, near_upper=high, prior=lone_prior)
    return ParameterSpace((lone,))


def _checked_value(parameter: ScalarParameter, value: float, what: str) -> float:
    try:
        if np.ndim(value) != 0:
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{parameter.name} in {what} must be one number; got {value!r}.") from None
    is_at_end = math.isfinite(number) and number in (parameter.lower, parameter.upper)
    if not (parameter.lower < number < parameter.upper or (parameter.is_closed and is_at_end)):
        limits = [f"above {parameter.lower:g}"] if math.isfinite(parameter.lower) else []
        limits += [f"below {parameter.upper:g}"] if math.isfinite(parameter.upper) else []
        raise InputError(
            f"{parameter.name} in {what} must be {' and '.join(limits) or 'finite'}; "
            f"got {number:g}."
        )
    return number
