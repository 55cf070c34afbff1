"""A joint prior, and its density in the unconstrained space that is sampled."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import ArrayLike

from svjax.exceptions import InputError
from svjax.models import autoregression
from svjax.models.arrays import Arrays
from svjax.models.bounds import Bounds
from svjax.models.parameters import DefaultPrior, LagPolynomial, beta_between_ones
from svjax.runtime.lanes import whole_groups

Priors = Mapping[str, dist.Distribution]
"""By parameter name."""
Shapes = tuple[tuple[str, tuple[int, ...]], ...]

_AT_ONCE = 64


class Block(NamedTuple):
    """A named array of parameters, each valid between `lower` and `upper`."""

    name: str
    held: np.ndarray
    """Gives the shape. NaN marks a free entry."""
    lower: float
    upper: float


class LevelScaling(NamedTuple):
    """The posterior of mu widens without limit as the log-variance nears a unit root. To take
    that funnel out, mu is sampled in units of its spread given the persistence and sigma."""

    centre: np.ndarray
    days: np.ndarray
    prior_precision: np.ndarray


class CoefficientScaling(NamedTuple):
    """Regressors come in any units, and about any level. So a coefficient is sampled in `units`,
    and an intercept as it would be if its regressors were centred."""

    units: np.ndarray
    """Shape (K,)."""
    shear: np.ndarray
    """Shape (K, K): what each slope adds to each intercept."""


class Prior(eqx.Module):
    """Independent priors, cut to the values that are valid.

    `values` is a flat vector of all K parameters, and a `position` has one entry for each that
    is free.
    """

    distributions: dict[str, dist.Distribution]
    low: np.ndarray
    high: np.ndarray
    held: np.ndarray
    level: LevelScaling | None
    shapes: Shapes = eqx.field(static=True)
    free: tuple[int, ...] = eqx.field(static=True)
    polynomials: tuple[LagPolynomial, ...] = eqx.field(static=True)
    is_truncated: bool = eqx.field(static=True)
    persistence: tuple[str, ...] = eqx.field(static=True, default=())
    """The coefficients whose sum sets the spread of mu."""
    shock: str = eqx.field(static=True, default="sigma")
    """The standard deviation of their process's shock."""
    ordered: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    """Pairs of which the first is the smaller."""
    slopes: CoefficientScaling | None = None

    @classmethod
    def of(
        cls,
        blocks: Sequence[Block],
        distributions: Priors,
        polynomials: tuple[LagPolynomial, ...] = (),
        ordered: tuple[tuple[str, str], ...] = (),
    ) -> Self:
        """The prior with these numpyro distributions, checked."""
        lows, highs, is_truncated = [], [], bool(polynomials or ordered)
        for block in blocks:
            low, high = _support(block, distributions[block.name])
            is_truncated |= bool((low < block.lower).any() or (high > block.upper).any())
            lows.append(np.maximum(low, block.lower).ravel())
            highs.append(np.minimum(high, block.upper).ravel())
        held = np.concatenate([block.held.ravel() for block in blocks])
        return cls(
            {block.name: distributions[block.name] for block in blocks},
            np.concatenate(lows),
            np.concatenate(highs),
            held,
            level=None,
            shapes=tuple((block.name, block.held.shape) for block in blocks),
            free=tuple(np.flatnonzero(np.isnan(held)).tolist()),
            polynomials=polynomials,
            is_truncated=is_truncated,
            ordered=ordered,
        )

    def without_funnel(
        self, centre: ArrayLike, days: int, persistence: tuple[str, ...], shock: str = "sigma"
    ) -> Self:
        """The same prior, with mu sampled around `centre` as `LevelScaling` describes."""
        if any(np.isfinite(self.named(end)["mu"]).any() for end in (self.low, self.high)):
            return self
        try:
            precision = np.nan_to_num(1 / np.asarray(self.distributions["mu"].variance, float))
        except NotImplementedError:
            precision = np.zeros(())
        level = LevelScaling(np.asarray(centre, float), np.array(float(days)), precision)
        return dataclasses.replace(self, level=level, persistence=persistence, shock=shock)

    def with_slopes(self, units: np.ndarray, shear: np.ndarray) -> Self:
        """The same prior, sampled as `CoefficientScaling` describes. A bounded value is free of
        units already."""
        is_open = np.isnan(self.held) & ~np.isfinite(self.low) & ~np.isfinite(self.high)
        slopes = CoefficientScaling(np.where(is_open, units, 1.0), shear * is_open[:, None])
        return dataclasses.replace(self, slopes=slopes)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The values, with the intercepts that centred regressors would have."""
        return values if self.slopes is None else values - self.slopes.shear @ values

    def recentred(self, position: np.ndarray) -> tuple[Self, np.ndarray]:
        """The prior whose `LevelScaling` is centred at `position`, and that point's new
        position."""
        if self.level is None:
            return self, position
        mu = self.named(self.centred(constrain(self, position)[0]))["mu"]
        moved = dataclasses.replace(self, level=self.level._replace(centre=np.asarray(mu)))
        return moved, np.where(np.isin(self.free, self._indices("mu")), 0.0, position)

    @property
    def bounds(self) -> Bounds:
        """The valid values, within the support of each prior."""
        names = [name for name, _ in self.shapes]  # only scalars are constrained jointly
        return Bounds(
            self.low,
            self.high,
            tuple((each.places(names), each.sign) for each in self.polynomials),
            tuple((names.index(first), names.index(second)) for first, second in self.ordered),
        )

    def named(self, values: Arrays) -> dict[str, Arrays]:
        """Values of shape (..., K) as arrays by name."""
        return split_values(self.shapes, values)

    def flat(self, params: Mapping[str, ArrayLike]) -> np.ndarray:
        """The inverse of `named`, for one set of parameters."""
        return np.concatenate([np.broadcast_to(params[n], s).ravel() for n, s in self.shapes])

    def evaluate(self, position: Array) -> tuple[Array, Array]:
        """The values at a position, and the position's log prior density up to `log_mass`."""
        values, log_jacobian = self.transform(position)
        free = np.array(self.free, int)
        log_density = self.log_densities(values)[free].sum() + log_jacobian
        return values, jnp.where(self.admits(values)[free].all(), log_density, -jnp.inf)

    def transform(self, position: Array) -> tuple[Array, Array]:
        """The values at a position, and the log-determinant of that map."""
        free = np.array(self.free, int)
        u = jnp.zeros(len(self.held), position.dtype).at[free].set(position)
        held = jnp.asarray(self.held)
        values = self.bounds.constrain(u, held)
        slopes = self.bounds.log_slopes(u, values, held)
        if self.level is not None:
            at, spread = self._indices("mu"), self._level_spread(values)
            values = values.at[at].set(jnp.ravel(self.level.centre + spread * u[at]))
            slopes = slopes.at[at].set(jnp.ravel(jnp.log(spread)))
        values = jnp.where(jnp.isnan(self.held), values, self.held)
        if self.slopes is not None:
            values = values * self.slopes.units
            slopes = slopes + jnp.log(self.slopes.units)
            values += self.slopes.shear @ values
        return values, slopes[free].sum()

    def position_near(self, values: np.ndarray) -> np.ndarray:
        """The position of `values`, once they are inside the support and mu is at its centre."""
        values = values if self.slopes is None else self.centred(values) / self.slopes.units
        u = self.bounds.unconstrain(self.bounds.pulled_inside(values, self.held), self.held, np)
        if self.level is not None:
            u[self._indices("mu")] = 0
        return u[np.array(self.free, int)]

    def log_densities(self, values: Array) -> Array:
        """Shape (K,): each value's own log-density, before any truncation."""
        named = self.named(values).items()
        return jnp.concatenate([jnp.ravel(self.distributions[k].log_prob(x)) for k, x in named])

    def admits(self, values: Array) -> Array:
        """Shape (K,): whether each value is valid. A polynomial's are valid all or none."""
        valid = ((values > self.low) & (values < self.high)) | ~jnp.isnan(self.held)
        for polynomial in self.polynomials:
            at = self._indices(*polynomial.names)
            partials = autoregression.partials_from_coefficients(polynomial.sign * values[at])
            valid = valid.at[at].set((jnp.abs(partials) < 1).all() & valid[at].all())
        for pair in self.ordered:
            at = self._indices(*pair)
            valid = valid.at[at].set((values[at[0]] < values[at[1]]) & valid[at].all())
        return valid

    def draw(self, key: Array, count: int) -> np.ndarray:
        """Shape (count, K): independent draws of the values, by rejection."""
        if not self._is_proper():
            raise InputError("An improper prior cannot be simulated. Give every prior a scale.")
        values = np.full((count, len(self.held)), np.nan)
        for attempt in range(2000):
            candidates, valid = _candidates(self, jax.random.fold_in(key, attempt), count)
            values = np.where(np.isnan(values) & np.asarray(valid), candidates, values)
            if not np.isnan(values).any():
                return values
        raise InputError("The priors put almost no mass on valid values. Move or narrow them.")

    def log_mass(self, key: Array) -> tuple[float, float]:
        """The log of the mass on valid values, and its Monte Carlo error. NaN if improper."""
        if not self._is_proper():
            return math.nan, math.nan
        if not self.is_truncated:
            return 0.0, 0.0
        count = min(200_000, 8_000_000 // len(self.held))
        shares = np.asarray(_candidates(self, key, count)[1]).mean(axis=0)
        for names in (*(polynomial.names for polynomial in self.polynomials), *self.ordered):
            shares[self._indices(*names[1:])] = 1
        if shares.min() == 0:
            return math.nan, math.nan
        return float(np.log(shares).sum()), math.sqrt(((1 - shares) / shares).sum() / count)

    def _is_proper(self) -> bool:
        return all(map(_is_proper, self.distributions.values()))

    def _indices(self, *names: str) -> np.ndarray:
        named = self.named(np.arange(len(self.held)))
        return np.concatenate([np.ravel(named[name]) for name in names])

    def _level_spread(self, values: Array) -> Array:
        assert self.level is not None
        params, days = self.named(values), self.level.days
        gap = jnp.abs(1 - sum(params[name] for name in self.persistence))
        variance = params[self.shock] ** 2 / (gap * (gap * days + 2)) + 3 / days
        return (1 / variance + self.level.prior_precision) ** -0.5


def split_values(shapes: Shapes, values: Arrays) -> dict[str, Arrays]:
    """Values of shape (..., K) as arrays by name."""
    named, start = {}, 0
    for name, shape in shapes:
        stop = start + math.prod(shape)
        named[name] = values[..., start:stop].reshape(values.shape[:-1] + shape)
        start = stop
    return named


def override(defaults: Priors, priors: Priors | None) -> Priors:
    """The default priors, with a user's in their place."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors must map names to numpyro distributions; got {priors!r}.")
    for name in priors or {}:
        if name not in defaults:
            raise InputError(
                f"priors names {name!r}, but this model's parameters are {', '.join(defaults)}."
            )
    return {**defaults, **(priors or {})}


def distribution_of(prior: DefaultPrior | dist.Distribution) -> dist.Distribution:
    """The numpyro distribution that a parameter's default prior describes."""
    if not isinstance(prior, DefaultPrior):
        return prior
    base = getattr(dist, prior.family)(*prior.arguments)
    if (prior.shift, prior.stretch) == (0, 1):
        return base
    move = dist.transforms.AffineTransform(prior.shift, prior.stretch, domain=base.support)
    return dist.TransformedDistribution(base, move)


def scaled_beta(first: float, second: float) -> dist.Distribution:
    """The distribution on (-1, 1) of 2 x - 1, where x ~ Beta(first, second)."""
    return distribution_of(beta_between_ones(first, second))


def constrain(prior: Prior, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Prior.evaluate` at positions of shape (..., n). One program serves any number of them."""
    *shape, size = positions.shape
    count, resident = math.prod(shape), jax.device_put(prior)
    groups = whole_groups(count, _AT_ONCE)
    found = [_evaluate(resident, group) for group in positions.reshape(count, size)[groups]]
    values, logs = (np.concatenate(x)[:count] for x in zip(*found, strict=True))
    return values.reshape(*shape, -1), logs.reshape(shape)


@jax.jit
def _evaluate(prior: Prior, positions: Array) -> tuple[Array, Array]:
    return jax.vmap(prior.evaluate)(positions)


@jax.jit(static_argnums=2)
def _candidates(prior: Prior, key: Array, count: int) -> tuple[Array, Array]:
    keys = jax.random.split(key, len(prior.shapes))
    blocks = [
        prior.distributions[name].expand(shape).sample(block_key, (count,)).reshape(count, -1)
        for (name, shape), block_key in zip(prior.shapes, keys, strict=True)
    ]
    values = jnp.where(jnp.isnan(prior.held), jnp.hstack(blocks), prior.held)
    return values, jax.vmap(prior.admits)(values)


def _is_proper(distribution: dist.Distribution) -> bool:
    """Whether it integrates to 1, however it has been expanded, masked or transformed."""
    if isinstance(distribution, dist.ImproperUniform):
        return False
    if isinstance(distribution, dist.MaskedDistribution):
        # NumPyro's mask is a private attribute. A masked prior has a flat density.
        points = np.add.outer([0.0, 1.0], np.zeros(distribution.batch_shape))
        inside = dist.biject_to(distribution.support)(points)
        if np.any(distribution.log_prob(inside) != distribution.base_dist.log_prob(inside)):
            return False
    inner = getattr(distribution, "base_dist", None)
    return not isinstance(inner, dist.Distribution) or _is_proper(inner)


def _support(block: Block, distribution: dist.Distribution) -> tuple[np.ndarray, np.ndarray]:
    name, shape = block.name, block.held.shape
    if not isinstance(distribution, dist.Distribution):
        raise InputError(
            f"The prior of {name} must be a numpyro distribution, such as "
            f"numpyro.distributions.Normal(0, 1); got {distribution!r}. To hold it, use fixed=."
        )
    support = distribution.support
    if support.is_discrete or distribution.event_shape or isinstance(distribution, dist.Delta):
        raise InputError(f"The prior of {name} must be continuous, and of one number at a time.")
    try:
        np.broadcast_to(np.empty(distribution.batch_shape), shape)
    except ValueError:
        raise InputError(
            f"The prior of {name} has shape {distribution.batch_shape}, but {name} has {shape}."
        ) from None
    low = np.broadcast_to(np.asarray(getattr(support, "lower_bound", -np.inf), float), shape)
    high = np.broadcast_to(np.asarray(getattr(support, "upper_bound", np.inf), float), shape)
    if (low >= block.upper).any() or (high <= block.lower).any():
        raise InputError(
            f"The prior of {name} has no mass between {block.lower:g} and {block.upper:g}, where "
            f"{name} must lie."
        )
    return low, high
