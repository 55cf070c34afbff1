"""The parameters that users declare, and the scalars that estimators see in their place."""

import functools
import math
import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np

from svjax.exceptions import InputError
from svjax.models.groups import ParameterGroup
from svjax.models.parameters import DefaultPrior, ParameterSpace, ScalarParameter

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution

_MOST_SCALARS = 2000
_AT_A_BOUND = "the data push it to the end of its range; hold it with fixed=, or widen the range"
_PRIOR_WIDTH = 10.0


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter of a `CustomSV` or of an `ErrorDistribution`.

    Args:
        start: Where the search begins: a number, an array, or an Equinox module such as
            `eqx.nn.MLP`. Results name an array's entries as in "beta[0]". A module's weights get no
            standard errors, and the other parameters' take the module as known.
        lower: The parameter, or each of its entries, stays above this number.
        upper: And below this one.
        prior: For `sample`: a NumPyro distribution of one number, which each entry gets. The
            default is uniform between two bounds, half-normal from one, and else normal about 0.
            Its scale is 10, or 10 times the start's distance from there if that is more. A module's
            weights are standard normal.

    Examples:
        >>> import svjax as sv
        >>> sv.Parameter(0.95, lower=-1, upper=1)
        Parameter(start=0.95, lower=-1, upper=1, prior=None)
    """

    start: object
    lower: float = -math.inf
    upper: float = math.inf
    prior: "Distribution | None" = None
    _key: Hashable = field(init=False, repr=False)

    def __post_init__(self) -> None:
        parts = self.start, self.lower, self.upper, jax.tree.leaves(self.prior)
        object.__setattr__(self, "_key", (fingerprint(parts), type(self.prior)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameter) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def fingerprint(tree: object) -> Hashable:
    """Equal for pytrees of equal values. A leaf that has no hash counts by its identity."""

    def of_leaf(leaf: object) -> Hashable:
        if isinstance(leaf, np.ndarray | jax.Array):
            return leaf.shape, np.asarray(leaf).tobytes()
        return leaf if isinstance(leaf, Hashable) else id(leaf)

    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(of_leaf, leaves))


def declared_space(owner: str, parameters: object) -> tuple[ParameterSpace, tuple[float, ...]]:
    """The scalars behind the `parameters` of the class `owner`, and their starts; or an error."""
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"{owner}.parameters must be a dictionary, such as {{'mu': svjax.Parameter(0.0)}}; got "
            f"{parameters!r}."
        )
    for name, each in parameters.items():
        if not isinstance(name, str) or not name or set(name) & set(":["):
            raise InputError(f"{owner}.parameters has the name {name!r}. Use a plain word.")
        if not isinstance(each, Parameter):
            raise InputError(
                f"{owner}.parameters[{name!r}] must be an svjax.Parameter; got {each!r}. Write "
                "svjax.Parameter(start)."
            )
    return _space(owner, tuple(parameters.items()))


@functools.lru_cache(maxsize=64)
def _space(
    owner: str, parameters: tuple[tuple[str, Parameter], ...]
) -> tuple[ParameterSpace, tuple[float, ...]]:
    scalars, groups = [], []
    starts: list[float] = []
    for name, parameter in parameters:
        where = f"{owner}.parameters[{name!r}]"
        group = ParameterGroup(name, _checked_start(where, parameter.start))
        values = group.scalars(group.like, where)
        _check_range(where, parameter, list(values.values()))
        scalars += [_scalar(k, float(x), parameter, group.is_module) for k, x in values.items()]
        starts += map(float, values.values())
        if group.names != (name,):
            groups.append(group)
    if len(scalars) > _MOST_SCALARS:
        raise InputError(
            f"{owner}.parameters hold {len(scalars):,} numbers, and a fit takes at most "
            f"{_MOST_SCALARS:,}. Use a smaller network."
        )
    return ParameterSpace(tuple(scalars), groups=tuple(groups)), tuple(starts)


def _checked_start(where: str, start: object) -> object:
    if isinstance(start, eqx.Module):
        return start
    try:
        return np.asarray(start, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{where} must start at a number, an array or an Equinox module; got {start!r}."
        ) from None


def _check_range(where: str, parameter: Parameter, starts: list[float]) -> None:
    lower, upper = parameter.lower, parameter.upper
    if not all(isinstance(x, numbers.Real) for x in (lower, upper)) or not lower < upper:
        raise InputError(
            f"The bounds of {where} must be two numbers, with lower below upper; got {lower!r} and "
            f"{upper!r}."
        )
    if not starts:
        raise InputError(f"{where} holds no number to estimate. Leave it out.")
    for start in starts:
        if not lower < start < upper:
            raise InputError(
                f"{where} starts at {start:g}, which is outside its bounds: it must be above "
                f"{lower:g} and below {upper:g}. Move the start, or widen the bounds."
            )


def _scalar(name: str, start: float, parameter: Parameter, is_weight: bool) -> ScalarParameter:
    lower, upper = float(parameter.lower), float(parameter.upper)
    if math.isfinite(upper - lower):
        margin = 1e-4 * (upper - lower)
        prior = DefaultPrior("Uniform", (lower, upper))
    elif math.isfinite(lower) or math.isfinite(upper):
        bound, side = (lower, 1.0) if math.isfinite(lower) else (upper, -1.0)
        margin = 1e-3 * abs(start - bound)
        width = _PRIOR_WIDTH * max(abs(start - bound), 1)
        prior = DefaultPrior("HalfNormal", (width,), bound, side)
    else:
        margin = 0.0
        prior = DefaultPrior(
            "Normal", (0.0, 1.0 if is_weight else _PRIOR_WIDTH * max(abs(start), 1))
        )
    return ScalarParameter(
        name,
        lower,
        upper,
        near_lower=(lower + margin, _AT_A_BOUND) if math.isfinite(lower) else None,
        near_upper=(upper - margin, _AT_A_BOUND) if math.isfinite(upper) else None,
        prior=prior if parameter.prior is None else parameter.prior,
    )
