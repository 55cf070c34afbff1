"""What every SV model of one series offers its estimators, whether it is ours or a user's."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from svjax.models.base import Model, SeriesModel, check_is_model
from svjax.models.long_run import LongRun
from svjax.models.parameters import Params, Values
from svjax.models.simulation import Simulation
from svjax.runtime.precision import fetched

Covariates = Mapping[str, Any] | None
"""The regressors that a model reads itself, by name: one day's, or all the days'."""


class LatentModel(SeriesModel):
    """A model whose log-variance h is never seen. It holds no parameter values."""

    has_latent_volatility: ClassVar[bool] = True
    has_long_memory: ClassVar[bool] = False

    @abc.abstractmethod
    def draw(
        self, params: Params, key: Array, length: int, covariates: Covariates = None
    ) -> tuple[Array, Array]:
        """Simulated returns and log-variances, each of shape (length,). Pure JAX."""

    def draw_measure(self, params: Params, key: Array, returns: Array, h: Array) -> Array | None:
        """The log of any measure on the days that `draw` gave for the same `key`."""
        return None

    def simulate(
        self, params: Mapping[str, ArrayLike], n: int, key: Array, covariates: Covariates = None
    ) -> Simulation:
        model = self.with_measure_of(params)
        values = {name: np.float64(x) for name, x in model.checked_values(params).items()}
        returns, h, measure = jax.tree.map(
            np.array, fetched(draw(model, values, key, n, covariates))
        )
        return Simulation(returns, h, measure=measure)

    def checked_values(self, params: object) -> dict[str, float]:
        """A user's values of its parameters."""
        return self.space().check(params)

    def with_measure_of(self, params: object) -> Self:
        """The model with a measure, if a user's `params` name any parameter of one."""
        return self

    @property
    def has_one_state(self) -> bool:
        """Whether h_t is all that the past passes on."""
        return False

    @property
    def component_names(self) -> tuple[str, ...]:
        """The names of the states, if h is their sum."""
        return ()

    def usual_states(self, days: int) -> int | None:
        """The size of the filter's state for this many days, where that is an approximation."""
        return None

    def slowest_process(self) -> tuple[tuple[str, ...], str] | None:
        """The coefficients and the shock of the autoregression that limits what is known of mu."""
        return None

    def check_length(self, days: int) -> None:
        """Raise if this many returns are far too few for the model."""

    def known_modes(self) -> int:
        """How many starts to search from, even if the first one converges."""
        return 1

    def unidentified(self, at_bounds: Iterable[str]) -> set[str]:
        """The parameters that have no standard error, beside those `at_bounds`."""
        return set()

    def estimate_warnings(self, values: dict[str, float]) -> list[str]:
        """Warnings about a set of estimates, other than single parameters at their bounds."""
        return []

    def long_run(self, params: Values) -> LongRun | None:
        """The half-lives of its shocks, and its unconditional variance, if they are known."""
        return None

    def check_is_sound(
        self, params: Mapping[str, Any], returns: np.ndarray, covariates: Covariates
    ) -> None:
        """After a result that is not a number: raise if the model itself is to blame."""


@jax.jit(static_argnums=3)
def draw(
    model: LatentModel, params: Params, key: Array, n: int, covariates: Covariates
) -> tuple[Array, Array, Array | None]:
    """Returns, log-variances, and any measure."""
    returns, h = model.draw(params, key, n, covariates)
    logs = model.draw_measure(params, key, returns, h)
    return returns, h, None if logs is None else jnp.exp(logs)


def as_latent_model(model: Model) -> LatentModel:
    """A user's model, or an error unless it is an SV model of one series."""
    check_is_model(model)
    if not isinstance(model, LatentModel):
        raise model.not_sv_error()
    model.space()  # it checks the parameters of a user's own model
    return model
