"""Where a study's series come from: a model at given parameters, or a user's simulator."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.units import unit_of
from svjax.estimation.families.storage import SavedSpec, model_content, restore_model
from svjax.exceptions import InputError
from svjax.models.base import Model
from svjax.models.factor import FactorParams, FactorSV, draw_panel
from svjax.models.garch import GARCH
from svjax.models.latent import Covariates, LatentModel
from svjax.models.simulation import random_key
from svjax.runtime.loops import own_program
from svjax.runtime.precision import double_precision
from svjax.studies.monte_carlo.functions import can_be_traced, digest, name_of

Simulator = Callable[[Array, int], object]


class Replication(NamedTuple):
    """One simulated series, or panel."""

    returns: Array
    log_variance: Array | None = None
    logs: Array | None = None
    """Of any measure."""


class Truth(eqx.Module):
    """What a study simulates.

    Its arrays are arguments of the study's program, so other values compile nothing anew.
    """

    is_traced: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def source(self) -> Model | Simulator | None:
        """The model, or the user's function."""

    @property
    def has_measure(self) -> bool:
        """Whether each series comes with a measure."""
        return isinstance(self.source, Model) and self.source.uses_measure

    @abc.abstractmethod
    def draw(self, key: Array, days: int, covariates: Covariates) -> Replication:
        """One series."""

    @abc.abstractmethod
    def describe(self) -> str:
        """The truth in a few words."""

    @abc.abstractmethod
    def content(self) -> SavedSpec:
        """The truth as the plain content of an archive."""


class ModelTruth(Truth):
    """An SV, a GARCH or a factor model."""

    model: Model
    params: dict
    unit: float = 1.0
    """For a factor model's jumps: what a return of 100% is."""

    @classmethod
    def of(cls, model: Model, params: Mapping) -> Self:
        """Build the truth, with a user's parameters, checked."""
        if isinstance(model, FactorSV):
            values = model.check(params)
            return cls(
                model, values, unit_of(np.exp(np.clip(np.median(values["mu"]), -200, 200) / 2))
            )
        if isinstance(model, LatentModel):
            model = model.with_measure_of(params)
            return cls(model, model.checked_values(params))
        if not isinstance(model, GARCH):
            raise InputError(f"{model.describe()} cannot be simulated. Give truth= another model.")
        scalars = model.space().check(params)
        model.check_dynamics(scalars, "params")
        return cls(model, scalars)

    @property
    def source(self) -> Model:
        return self.model

    def draw(self, key: Array, days: int, covariates: Covariates) -> Replication:
        model, params = self.model, {k: jnp.asarray(x, float) for k, x in self.params.items()}
        if isinstance(model, LatentModel):
            drawn = model.draw(params, key, days, covariates)
            return Replication(*drawn, model.draw_measure(params, key, *drawn))
        if isinstance(model, GARCH):
            return Replication(*model.draw(params, key, days))
        return Replication(*draw_panel(FactorParams.of(params, self.unit), key, days)[:2])

    def describe(self) -> str:
        return self.model.describe()

    def content(self) -> SavedSpec:
        return model_content(self.model)


class FunctionTruth(Truth):
    """A user's simulator, which JAX traces."""

    function: Simulator | None = eqx.field(static=True)
    """None once the study has been saved and loaded."""
    name: str = eqx.field(static=True)
    fingerprint: str = eqx.field(static=True)
    """Of one series, so that only the same simulator resumes from a checkpoint."""

    @staticmethod
    def of(function: Simulator, days: int, is_panel: bool) -> "FunctionTruth":
        """A truth of the class that suits the function."""
        with double_precision():
            first, again = (_returns_of(function, random_key(0), days) for _ in range(2))
            if first.shape[:1] != (days,) or first.ndim != 1 + is_panel:
                wanted = "(n, assets)" if is_panel else "(n,)"
                raise InputError(
                    f"truth(key, n) must give returns of shape {wanted}; for n = {days} it gave "
                    f"{first.shape}."
                )
            if not np.array_equal(first, again, equal_nan=True):
                raise InputError(
                    "truth(key, n) gave two different series for one key, so the study could not "
                    "be repeated. Draw with jax.random, or with "
                    "numpy.random.default_rng(jax.random.key_data(key).tolist())."
                )
            is_traced = can_be_traced(lambda key: _returns_of(function, key, days), random_key(0))
        return (FunctionTruth if is_traced else LoopedTruth)(
            function, name_of(function), digest(first)
        )

    @property
    def source(self) -> Simulator | None:
        return self.function

    def draw(self, key: Array, days: int, covariates: Covariates) -> Replication:
        if self.function is None:
            raise InputError(
                f"A saved study does not hold its simulator, {self.name}. Run the study again."
            )
        with own_program(False):
            return Replication(_returns_of(self.function, key, days))

    def describe(self) -> str:
        return self.name

    def content(self) -> SavedSpec:
        return {"name": "simulator", "function": self.name, "fingerprint": self.fingerprint}


class LoopedTruth(FunctionTruth):
    """One that JAX cannot trace. It is called for one series at a time."""

    is_traced: ClassVar[bool] = False


def restore_truth(content: SavedSpec, params: dict) -> Truth:
    """The inverse of `Truth.content`."""
    if "function" in content:
        return FunctionTruth(None, str(content["function"]), str(content["fingerprint"]))
    return ModelTruth.of(restore_model(content), params)


def _returns_of(function: Simulator, key: Array, days: int) -> Array:
    found = function(key, days)
    found = getattr(found, "returns", found)
    return jnp.asarray(found if isinstance(found, jax.Array) else np.asarray(found, float), float)
