"""A root of the factor model's inverse information, roughly and in O(p k^2), to guide the search.

Given the factors, each asset has its own small blocks. Those overstate what is known of the few
directions that move all the assets at once, so these are added.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.families.factor.objective import (
    PENALTIES,
    FilterSummary,
    NamedArrays,
    constrained,
)
from svjax.models.arrays import Numbers

_FREQUENCIES, _WIDTHS = np.pi * ((np.arange(48) + 0.5) / 48) ** 3, ((np.arange(48) + 0.5) / 48) ** 2


class Preconditioner(NamedTuple):
    """A linear map from steps of about a standard error each to moves of the coordinates. It is
    made in NumPy, and applied in JAX."""

    blocks: dict[str, np.ndarray]
    """For some coordinates, named with spaces between: a small matrix for each of their rows."""
    directions: NamedArrays
    """Each array has the directions on a further first axis."""

    @classmethod
    def at(cls, point: NamedArrays, held: NamedArrays, summary: FilterSummary) -> Self:
        """Build the preconditioner from the filter's output at that point."""
        values = constrained(point, held, np)
        assets, count = point["loadings"].shape
        is_free = {k: np.isnan(held[k]) for k in point}
        counts, days = np.asarray(summary.counts), summary.counts[-1]
        daily, phi = np.maximum(summary.information, 0.01), values["phi"]
        memory, level = _whittle(phi, values["sigma"], 1 / daily, counts)
        informations = {
            ("loadings",): summary.loading_information[:assets],
            ("mu",): level,
            ("phi", "sigma"): memory[:, :2, :2],
        }
        if "gamma" in point:
            kept = phi * (1 - summary.variance * daily)
            informations["gamma",] = (counts * daily / (1 - kept**2))[assets:]
        if "nu" in point:
            nu = values["nu"]
            informations["nu",] = 3 * counts[:assets] * ((nu - 2) / (nu + 1) / (nu + 2)) ** 2

        def mixing(matrix: np.ndarray, information: Numbers) -> NamedArrays:
            moved = point["loadings"] @ matrix * is_free["loadings"]
            return {"loadings": moved / np.sqrt(information + (moved**2).sum())}

        directions = []
        for i, j in np.ndindex(count, count):
            unit = np.outer(np.eye(count)[i], np.eye(count)[j])
            directions.append(mixing(unit, 4 * level[assets + j] if i == j else days))
            if i < j:  # only the differences between their volatilities show the factors' rotation
                directions.append(mixing(unit - unit.T, days / 10))
        if "common_phi" in point:
            names = ("common_phi", "common_sigma", "common_tau")
            noise = 1 / daily[:assets].sum()
            phi, sigma, tau = (np.atleast_1d(values[name]) for name in names)
            memory, level = _whittle(phi, sigma, noise + tau**2, np.array([days]))
            units = np.append([1, 1], 2 * tau**2)
            informations[names] = memory * units * units[:, None]
            is_own = is_free["mu"] * (np.arange(assets + count) < assets)
            directions.append({"mu": is_own / np.sqrt(level + assets / PENALTIES["mu"][1] ** 2)})
        blocks = {" ".join(k): _root(np.asarray(x), k, is_free) for k, x in informations.items()}
        moving = {name for each in directions for name in each}
        return cls(
            blocks, {k: np.array([x.get(k, 0 * point[k]) for x in directions]) for k in moving}
        )

    @property
    def size(self) -> int:
        """The length of a step."""
        return sum(x[..., 0].size for x in self.blocks.values()) + len(self.directions["loadings"])

    def moved(self, point: NamedArrays, step: Array) -> NamedArrays:
        """The point after this step."""
        found = dict(point)
        for names, roots in sorted(self.blocks.items()):
            own, step = jnp.split(step, [roots[..., 0].size])
            moves = (roots * own.reshape(len(roots), 1, -1)).sum(axis=-1)
            parts = jnp.hsplit(moves, len(names.split()))
            for name, move in zip(names.split(), parts, strict=True):
                found[name] = point[name] + move.reshape(point[name].shape)
        return found | {k: found[k] + jnp.tensordot(step, x, 1) for k, x in self.directions.items()}

    def slopes(self, gradient: NamedArrays) -> Array:
        """The gradient along the step."""
        origin = jax.tree.map(jnp.zeros_like, gradient)
        return jax.vjp(lambda x: self.moved(origin, x), jnp.zeros(self.size))[1](gradient)[0]


jax.export.register_namedtuple_serialization(Preconditioner, serialized_name="svjax.Preconditioner")


def _whittle(
    phi: np.ndarray, sigma: np.ndarray, noise: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For an AR(1) under noise, the information on its two coordinates and the noise's variance;
    and on its level."""
    cosines = np.cos(_FREQUENCIES)
    phi = phi[:, None]
    sigma = sigma[:, None]
    noise = noise[:, None]
    gain = 1 / (1 + phi**2 - 2 * phi * cosines)
    own = sigma**2 * gain
    by_phi = -2 * own * (phi + (phi - cosines) * (1 - phi**2) * gain)
    slopes = np.stack([by_phi, 2 * own, 1 + 0 * own], axis=1) / (own + noise)[:, None]
    information = (slopes * _WIDTHS / _WIDTHS.sum()) @ slopes.swapaxes(1, 2) / 2
    return counts[:, None, None] * information, counts / (sigma**2 / (1 - phi) ** 2 + noise)[:, 0]


def _root(information: np.ndarray, names: tuple[str, ...], is_free: NamedArrays) -> np.ndarray:
    free = np.hstack([is_free[name].reshape(len(information), -1) for name in names])
    penalty = np.eye(free.shape[1]) / np.array([PENALTIES[name][1] for name in names]) ** 2
    matrices = information.reshape(len(free), free.shape[1], -1) * free[:, None] * free[..., None]
    return np.linalg.inv(np.linalg.cholesky(matrices + penalty)).swapaxes(1, 2) * free[..., None]
