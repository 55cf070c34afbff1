"""A root of the factor model's inverse information, roughly and in O(p k^2), to guide the search.

Given the factors, each asset has its own small blocks. Those overstate what is known of the few
directions that move all the assets at once, so these are added.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from svjax.estimation.families.factor.objective import PENALTIES, NamedArrays, constrained
from svjax.filters.factor_filter import DayUpdate
from svjax.filters.factor_rows import Belief

_FREQUENCIES, _WIDTHS = np.pi * ((np.arange(48) + 0.5) / 48) ** 3, ((np.arange(48) + 0.5) / 48) ** 2


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """A linear map from steps of about a standard error each to moves of the coordinates."""

    blocks: dict[tuple[str, ...], np.ndarray]
    """For some coordinates, one small matrix for each row that has them."""
    directions: list[NamedArrays]

    @classmethod
    def at(cls, point: NamedArrays, held: NamedArrays, days: tuple[Belief, DayUpdate]) -> Self:
        """From the filter's output at that point."""
        (ahead, seen), values = days, constrained(point, held, np)
        assets, count = point["loadings"].shape
        is_free = {k: np.isnan(held[k]) for k in point}
        counts = np.maximum((seen.weights > 0).sum(axis=0), 1)
        before = ahead.variance[:-1]
        daily = ((1 - seen.filtered.variance[1:] / before) / before).sum(axis=0) / counts
        daily, phi = np.maximum(daily, 0.01), values["phi"]
        products = (seen.factors[:, :, None] * seen.factors[:, None]).reshape(-1, count**2)
        memory, level = _whittle(phi, values["sigma"], 1 / daily, counts)
        informations = {
            ("loadings",): (seen.weights[:, :assets].T @ products).reshape(-1, count, count),
            ("mu",): level,
            ("phi", "sigma"): memory[:, :2, :2],
        }
        if "gamma" in point:
            kept = phi * (1 - before.mean(axis=0) * daily)
            informations["gamma",] = (counts * daily / (1 - kept**2))[assets:]
        if "nu" in point:
            nu = values["nu"]
            informations["nu",] = 3 * counts[:assets] * ((nu - 2) / (nu + 1) / (nu + 2)) ** 2

        directions = []
        for i, j in np.ndindex(count, count):
            moved = np.zeros((assets, count))
            moved[:, j] = point["loadings"][:, i] * is_free["loadings"][:, j]
            size = 4 * level[assets + j] if i == j else len(products)
            directions.append({"loadings": moved / np.sqrt(size + (moved**2).sum())})
        if "common_phi" in point:
            names = ("common_phi", "common_sigma", "common_tau")
            noise = 1 / daily[:assets].sum()
            phi, sigma, tau = (np.atleast_1d(values[name]) for name in names)
            memory, level = _whittle(phi, sigma, noise + tau**2, np.array([len(products)]))
            units = np.append([1, 1], 2 * tau**2)
            informations[names] = memory * units * units[:, None]
            is_own = is_free["mu"] * (np.arange(assets + count) < assets)
            directions.append({"mu": is_own / np.sqrt(level + assets / PENALTIES["mu"][1] ** 2)})
        return cls(
            {k: _root(np.asarray(x), k, is_free) for k, x in informations.items()}, directions
        )

    @property
    def size(self) -> int:
        """The length of a step."""
        return sum(x[..., 0].size for x in self.blocks.values()) + len(self.directions)

    def moved(self, point: NamedArrays, step: np.ndarray) -> NamedArrays:
        """The point after this step."""
        found = dict(point)
        for names, roots in self.blocks.items():
            own, step = np.split(step, [roots[..., 0].size])
            moves = (roots @ own.reshape(len(roots), -1, 1))[..., 0]
            for name, move in zip(names, np.hsplit(moves, len(names)), strict=True):
                found[name] = point[name] + move.reshape(point[name].shape)
        for direction, size in zip(self.directions, step, strict=True):
            found |= {name: found[name] + size * x for name, x in direction.items()}
        return found

    def slopes(self, gradient: NamedArrays) -> np.ndarray:
        """The gradient along the step."""
        parts = []
        for names, roots in self.blocks.items():
            own = np.hstack([gradient[name].reshape(len(roots), -1) for name in names])
            parts.append((own[:, None] @ roots).ravel())
        along = [sum((gradient[k] * x).sum() for k, x in each.items()) for each in self.directions]
        return np.concatenate([*parts, along])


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
