"""A panel as the search sees it, and the way between the search's coordinates and a user's values.

Observed factors are further columns after the assets, with no shock of their own. The search's
columns have unit variance, and its factors a mu of 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from svjax.estimation.families.factor import static
from svjax.estimation.families.factor.objective import PENALTIES, NamedArrays, constrained
from svjax.exceptions import InputError
from svjax.models.arrays import AnyArray
from svjax.models.factor import COMMON, TRIANGULAR, FactorSV

FLOOR = 1e-3
"""What is added to each asset's own variance, as a share of its variance."""
_OF_AN_OBSERVED_FACTOR = {"mu": -30.0, "phi": 0.5, "sigma": 0.1, "nu": 30.0}
_BY_ROW = ("loadings", "mu", "phi", "sigma", "nu", "floor")


@dataclass(frozen=True, eq=False)
class FactorProblem:
    """`returns` are demeaned, and `fixed` has NaN for what is free; both include observed
    factors."""

    model: FactorSV
    returns: np.ndarray
    observed: int
    fixed: NamedArrays

    @classmethod
    def of(
        cls,
        model: FactorSV,
        returns: np.ndarray,
        observed: int,
        fixed: Mapping[str, ArrayLike] | None,
    ) -> "FactorProblem":
        """Build the problem, with a user's `fixed`, checked."""
        assets, count = returns.shape[1] - observed, model.factors
        given = model.check({} if fixed is None else fixed, assets, "fixed", complete=False)
        if observed or any(np.isnan(x).any() for x in given.values()):
            if model.loadings == TRIANGULAR:  # the ones come afterwards, by scaling
                np.fill_diagonal(given["loadings"], np.nan)
            if np.nan_to_num(given["loadings"]).any() or not np.isnan(given["mu"]).all():
                raise InputError(
                    "A fit holds loadings only at 0, and mu not at all, unless fixed= gives every "
                    "parameter and no factor is observed. svjax.sample can hold any."
                )
            if (given["loadings"] == 0).all(axis=0).any():
                raise InputError("fixed= leaves a factor without an asset. Use fewer factors.")
        rows = {k: np.full(observed, x) for k, x in _OF_AN_OBSERVED_FACTOR.items()}
        rows["loadings"] = np.where(np.tri(observed, count, dtype=bool), np.nan, 0)
        joined = {k: np.insert(x, assets, rows[k], 0) if k in rows else x for k, x in given.items()}
        return cls(model, returns, observed, joined)

    @property
    def assets(self) -> int:
        """The number of assets, without the observed factors."""
        return self.returns.shape[1] - self.observed

    @property
    def is_given(self) -> bool:
        """Whether there is nothing to estimate."""
        return not any(np.isnan(x).any() for x in self.fixed.values())

    @cached_property
    def scales(self) -> np.ndarray:
        """The scale of each of the columns."""
        largest = np.nanmax(np.abs(self.returns), axis=0)
        return largest * np.sqrt(np.nanmean((self.returns / largest) ** 2, axis=0))

    @cached_property
    def floors(self) -> np.ndarray:
        """The floors of the own variances, as shares.

        An observed factor's only keeps the filter finite.
        """
        return FLOOR / np.where(np.arange(len(self.scales)) < self.assets, 1, 10)

    @cached_property
    def order(self) -> np.ndarray:
        """The search takes the assets in an order that their returns alone decide, so that not even
        its rounding depends on the user's. Equal columns become neighbours."""
        squares = np.nan_to_num(self.returns / self.scales)[:, : self.assets] ** 2
        keys = (squares * np.cos(np.arange(len(squares)) ** 2.0)[:, None]).sum(axis=0)
        return np.append(np.argsort(keys, kind="stable"), self.assets + np.arange(self.observed))

    @cached_property
    def standard(self) -> np.ndarray:
        """The search's returns."""
        return np.ascontiguousarray((self.returns / self.scales)[:, self.order])

    @cached_property
    def held(self) -> NamedArrays:
        """`fixed`, for the search."""
        mu = np.append(self.fixed["mu"][: len(self.scales)], np.zeros(self.model.factors))
        return _by_rows(self.fixed | {"mu": mu, "floor": self.floors}, self.order)

    def first_point(self) -> NamedArrays:
        """The starting point, from a static factor analysis."""
        held = self.held
        loadings, unique = static.first_guess(self.standard, held["loadings"] == 0, self.observed)
        usual = {"sigma": -0.7 if self.model.common else -0.3, "nu": 1.2}
        point = {
            name: np.full(held[name].shape, usual.get(name, PENALTIES[name][0]))
            for name in self.model.parameter_names
        }
        point["mu"][: len(unique)] = np.log(unique) - 0.7 - (0.3 if "nu" in point else 0.0)
        return point | {"loadings": 0.8 * loadings}

    def point_at(self, values: NamedArrays) -> NamedArrays:
        """The inverse of `values_at`."""
        columns = len(self.scales)
        point = dict(values)
        point["loadings"] = (
            values["loadings"] * np.exp(values["mu"][columns:] / 2) / self.scales[:, None]
        )
        point["mu"] = values["mu"] - np.append(2 * np.log(self.scales), values["mu"][columns:])
        for prefix in ("", "common_") if self.model.common else ("",):
            phi, sigma = values[f"{prefix}phi"], values[f"{prefix}sigma"]
            point[f"{prefix}phi"] = np.arctanh(np.clip(phi / 0.9999, -0.999999, 0.999999))
            point[f"{prefix}sigma"] = np.log(sigma / np.sqrt(1 - phi**2))
        if "nu" in values:
            point["mu"][:columns] += np.log1p(-2 / values["nu"])
            point["nu"] = np.log(np.maximum(values["nu"] - 2.05, 1e-9))
        if self.model.common:
            point["common_tau"] = np.log(values["common_tau"])
        return _by_rows(
            {name: np.asarray(point[name]) for name in self.model.parameter_names}, self.order
        )

    def values_at(self, point: NamedArrays, xp: ModuleType = np) -> NamedArrays:
        """The parameters at a point, in the user's units and order.

        A factor with a leader has a loading of 1 there; another's loadings have a mean square of 1
        and a positive sum. `xp` is numpy or jax.numpy.
        """
        values = _by_rows(constrained(point, self.held, xp), self.order.argsort())
        loadings = values["loadings"] * self.scales[:, None]
        own, leaders = loadings[: self.assets], self._leaders
        sizes = xp.sqrt((own**2).mean(axis=0)) * xp.where(own.sum(axis=0) < 0, -1, 1)
        sizes = xp.append(loadings[leaders, np.arange(len(leaders))], sizes[len(leaders) :])
        values["loadings"] = loadings / sizes + 0.0
        values["mu"] = values["mu"] + 2 * xp.log(xp.append(self.scales, xp.abs(sizes)))
        if "gamma" in values:
            values["gamma"] = values["gamma"] * xp.sign(sizes)
        return {name: values[name] for name in self.model.parameter_names}

    def largest_first(self, point: NamedArrays, factor_variances: AnyArray) -> NamedArrays:
        """The point with the factors in the order of what they explain, where nothing tells them
        apart."""
        columns = len(self.scales)
        places = np.arange(self.model.factors)
        sizes = (point["loadings"] ** 2).sum(axis=0) * factor_variances
        held = [self.held["loadings"], *(self.held[k][columns:] for k in ("phi", "sigma"))]
        marks = np.nan_to_num(np.vstack([*held, self.held.get("gamma", 0.0 * places)]), nan=9).T
        for alike in ((marks == each).all(axis=1) for each in np.unique(marks, axis=0)):
            places[alike] = places[alike][np.argsort(-sizes[alike], kind="stable")]
        rows = np.append(np.arange(columns), columns + places)
        moved = {name: point[name][rows] for name in ("mu", "phi", "sigma")}
        return (
            point | moved | {k: point[k][..., places] for k in ("loadings", "gamma") if k in point}
        )

    def twins(self) -> list[tuple[int, int]]:
        """Pairs of assets that are one series, up to a factor."""
        z = np.nan_to_num(self.standard)
        products = np.abs((z[:, 1:] * z[:, :-1]).sum(axis=0)) / (z[:, 1:] ** 2).sum(axis=0)
        found = np.flatnonzero(np.abs(products - 1) < 1e-6)
        return [(min(pair), max(pair)) for pair in self.order[np.add.outer(found, [0, 1])].tolist()]

    def of_assets(self, values: NamedArrays) -> NamedArrays:
        """The values without the rows of the observed factors."""
        rows = self.assets + np.arange(self.observed)
        return {
            name: np.array(x) if name in ("gamma", *COMMON) else np.delete(x, rows, axis=0)
            for name, x in values.items()
        }

    @property
    def _leaders(self) -> np.ndarray:
        if self.model.loadings == TRIANGULAR:
            return np.arange(self.model.factors)
        return self.assets + np.arange(self.observed)


def _by_rows(values: NamedArrays, order: np.ndarray) -> NamedArrays:
    def moved(x: np.ndarray) -> np.ndarray:
        return x[np.append(order, np.arange(len(order), len(x)))]

    return {name: moved(x) if name in _BY_ROW else x for name, x in values.items()}
