"""What an estimator is, and the maximum-likelihood machinery that most of them share."""

import abc
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.starts import usual_starts
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Estimate, Objective
from svjax.filters.custom import custom_space
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.records import Observations, Paths
from svjax.models.custom.densities import Densities
from svjax.models.latent import LatentModel
from svjax.models.parameters import ParameterSpace, Params
from svjax.models.state_space import StateSpace
from svjax.models.sv_model import SVModel
from svjax.runtime.lanes import CPU_LANES
from svjax.runtime.modules import Module

MEAN_CHORD = 2.0
"""In standard errors of the mean. log r^2 is rough near zero, so its slope in the mean says
nothing; a chord this wide does."""
LocalFilter = Callable[[Params, Observations], GaussianFilter | None]
Served = TypeVar("Served", bound=LatentModel)
"""The kind of model that a method takes."""


class Method(Module, Generic[Served]):
    """An estimator and its options. Only the constructors' arguments are public.

    The numerical methods are pure JAX. `held` and `start` are vectors in the order of `space`,
    with NaN where a parameter is free, or has no start from the user.
    """

    name: ClassVar[str]
    likelihood_kind: ClassVar[str]
    covariances: ClassVar[tuple[str, ...]] = ("hessian", "opg", "sandwich")
    """The kinds of standard error on offer; the first is the default."""
    flag_messages: ClassVar[tuple[str, ...]] = ()
    maximises_loglik: ClassVar[bool] = True
    """Whether the estimates are a maximum of `daily_loglik`."""
    searches: ClassVar[bool] = True
    """Whether an optimizer finds them. If not, they are in closed form."""
    is_smooth_in_returns: ClassVar[bool] = False
    """Whether the likelihood has a useful derivative in the returns, as one of log r^2 has not."""
    has_true_level: ClassVar[bool] = True
    """Whether mu is the level of the log-variance, and not offset from it."""
    takes_a_measure: ClassVar[bool] = False
    takes_custom_models: ClassVar[bool] = False
    takes_padding: ClassVar[bool] = True
    """Whether missing days may be added after the data, so that few programs serve."""
    can_resume: ClassVar[bool] = False
    """Whether it has a `GaussianFilter` that can go on from any day's state."""

    looks_ahead: ClassVar[bool] = False
    """Whether its predicted path draws on later days."""
    written_if_set: ClassVar[Mapping[str, object]] = {}
    """Options that a saved file leaves out at these values, as the releases before them did."""

    def objection(self, model: Served) -> str | None:
        """Why this method cannot estimate `model`, if it cannot."""
        return None

    def sized_for(self, model: Served, days: int) -> Self:
        """This method, with the options that depend on the length of the series filled in."""
        return self

    def check_length(self, model: Served, days: int) -> None:
        """Raise if the options ask for more days than the series has."""

    def space(self, model: Served) -> ParameterSpace:
        """The model's parameters, and then any of the method's own."""
        return model.space()

    def own_names(self, model: Served) -> set[str]:
        """The parameters that the method adds to describe the errors."""
        return set(self.space(model).names) - set(model.parameter_names)

    def check_params(self, model: Served, params: object) -> dict[str, float]:
        """A user's parameters for the likelihood, checked."""
        return self.space(model).check(params)

    def state_space(self, model: Served, params: Params) -> StateSpace:
        """The state-space form in which `paths` reports states."""
        if isinstance(model, SVModel):
            return model.state_space(params)
        return custom_space(Densities.of(model, params))

    @abc.abstractmethod
    def daily_loglik(self, model: Served, params: Params, data: Observations) -> Array:
        """Shape (T,): terms that sum to the log-density of the returns."""

    @abc.abstractmethod
    def paths(
        self, model: Served, params: Params, data: Observations, length: Array | int
    ) -> Paths:
        """The predicted, filtered and smoothed log-variance. Days from `length` on are padding."""

    def starts(self, model: Served, data: Observations, held: Array) -> dict[str, Array]:
        """For each parameter, a starting value or a vector of them, to be tried in turn."""
        return usual_starts(model, data, held)

    def prefers_reverse_mode(self, model: Served) -> bool:
        """Whether a gradient is much cheaper than all the daily scores."""
        return False

    def cpu_lanes(self, model: Served) -> int:
        """How many series a CPU should fit side by side. A costly filter is best run alone."""
        return 1

    def estimate(
        self, model: Served, data: Observations, held: Array, start: Array, search: Search = USUAL
    ) -> Estimate:
        """Maximise the likelihood, with further starts if that fails or ends at a bound."""
        return self.resume(model, data, held, start, search, None)

    def resume(
        self,
        model: Served,
        data: Observations,
        held: Array,
        start: Array,
        search: Search,
        inverse_hessian: Array | None,
    ) -> Estimate:
        """The usual `estimate`, from the values and the curvature of one on similar data."""
        space = self.space(model)
        starts = self.start_vectors(model, data, held, start)
        objective = self.objective(model, data, partial(space.bounds.constrain, held=held))
        return self.maximise(model, objective, held, starts, search, inverse_hessian)

    def objective(
        self, model: Served, data: Observations, values: Callable[[Array], Array]
    ) -> Objective:
        """The likelihood of `data`, over the positions that `values` maps to parameters."""
        named = self.space(model).named

        return Objective(
            values,
            lambda vector: self.daily_loglik(model, named(vector), data),
            lambda vector: self.likelihood_filter(model, named(vector), data),
            self.prefers_reverse_mode(model),
            self.cpu_lanes(model),
        )

    def likelihood_filter(
        self, model: Served, params: Params, data: Observations
    ) -> GaussianFilter | None:
        """The Gaussian filter that gives `daily_loglik`, if one does."""
        return None

    def start_vectors(self, model: Served, data: Observations, held: Array, start: Array) -> Array:
        """`starts` as rows, shape (attempts, k), with the user's start in the first."""
        space, named = self.space(model), self.starts(model, data, held)
        rows = jnp.stack(jnp.broadcast_arrays(*(named[name] for name in space.names)), axis=1)
        given = jnp.where(jnp.isnan(held) & (np.arange(len(rows)) == 0)[:, None], start, held)
        return jax.vmap(space.hold)(rows.astype(held.dtype), given)

    def maximise(
        self,
        model: Served,
        objective: Objective,
        held: Array,
        starts: Array,
        search: Search,
        inverse_hessian: Array | None = None,
    ) -> Estimate:
        """Maximise over the free parameters, from `starts` on the scale of `space`."""
        # A command whose programs are in the cache should not wait for optax to load.
        from svjax.estimation.optimize.series import maximise

        space = self.space(model)
        positions = jax.vmap(space.bounds.unconstrain, in_axes=(0, None))(starts, held)
        is_interior = partial(space.is_interior, held=held)
        return maximise(
            objective, positions, is_interior, search, model.known_modes(), inverse_hessian
        )

    def local_likelihood(
        self, model: Served, params: Params, data: Observations, by_day: bool
    ) -> Callable[[Params, Observations], Array]:
        """The daily terms whose derivatives at `params` give the standard errors.

        `by_day` says that each term counts by itself, and not only their sum.
        """
        return partial(self.daily_loglik, model)

    def local_filter(self, model: Served, params: Params, data: Observations) -> LocalFilter:
        """The `likelihood_filter` whose derivatives at `params` give the standard errors."""
        return partial(self.likelihood_filter, model)

    def simulated_covariance(
        self, model: Served, data: Observations, values: Array, held: Array, demean: bool
    ) -> Array:
        """The covariance of the estimator over series simulated at `values`, shape (k, k)."""
        raise NotImplementedError(f"{self.name} does not list 'simulation' in its covariances")

    def at_bounds(self, model: Served, values: Mapping[str, float]) -> dict[str, str]:
        """For each estimate at a bound, what that means for the user."""
        return self.space(model).at_bounds(values)

    def data_warnings(self, returns: np.ndarray) -> list[str]:
        """Warnings about demeaned returns, with NaN for a missing day, that it copes badly with."""
        return []

    def likelihood_warnings(self, loglik: float, filtered_loglik: Callable[[], float]) -> list[str]:
        """Warnings from a check of the maximised likelihood against the one of `paths`."""
        return []


class GaussianMethod(Method[Served]):
    """An estimator whose filter keeps a Gaussian belief about the state."""

    can_resume: ClassVar[bool] = True

    @abc.abstractmethod
    def filter(self, model: Served, params: Params, data: Observations) -> GaussianFilter:
        """The method's filter of `data`."""

    def daily_loglik(self, model: Served, params: Params, data: Observations) -> Array:
        return self.filter(model, params, data).daily_loglik()

    def likelihood_filter(
        self, model: Served, params: Params, data: Observations
    ) -> GaussianFilter | None:
        is_overridden = type(self).daily_loglik is not GaussianMethod.daily_loglik
        return None if is_overridden else self.filter(model, params, data)

    def paths(
        self, model: Served, params: Params, data: Observations, length: Array | int
    ) -> Paths:
        return self.filter(model, params, data).paths(length)

    def cpu_lanes(self, model: Served) -> int:
        return CPU_LANES if model.has_one_state else 1
