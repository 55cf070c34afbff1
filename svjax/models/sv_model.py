"""What svjax's own SV models of one series have in common."""

import abc
import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.exceptions import InputError, LimitError
from svjax.models import LEVERAGE_FORMS
from svjax.models.arrays import Arrays, Numbers
from svjax.models.base import Model, SeriesModel, check_is_model
from svjax.models.distributions import why_errors_do_not_nest
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.error_choice import Errors, error_family
from svjax.models.latent import Covariates, LatentModel
from svjax.models.measure import MEASURE, MeasureEquation
from svjax.models.parameters import DefaultPrior, ParameterSpace, Params, ScalarParameter
from svjax.models.shocks import RHO, SIGMA
from svjax.models.state_space import StateSpace
from svjax.runtime.modules import Module

# The priors of mu, and of phi in `SV`, are those of the R package stochvol.
LEVEL = ParameterSpace((ScalarParameter("mu", prior=DefaultPrior("Normal", (0.0, 100.0))),))

_DAYS_FOR_A_LAG = 10


class SVModel(Module, LatentModel):
    """r_t = exp(h_t / 2) eps_t, where h_{t+1} takes a shock sigma * eta_t correlated with eps_t.

    A model holds no parameter values. Only its constructor's arguments and `parameter_names`
    are public; the methods serve the estimators.
    """

    leverage: eqx.AbstractVar[bool | str]
    errors: eqx.AbstractVar[Errors]
    measure: eqx.AbstractVar[bool | None]

    def __check_init__(self) -> None:
        if self.leverage not in (True, False, *LEVERAGE_FORMS):
            raise InputError(
                f"leverage must be True, False, 'bounded' or 'linear'; got {self.leverage!r}."
            )
        if not (self.measure is None or isinstance(self.measure, bool)):
            raise InputError(
                "A model's measure= is True, False or None. Pass the measure itself to fit, as in "
                "svjax.fit(model, returns, measure=x)."
            )
        if self.leverage == "bounded" and not error_family(self.errors).can_bound_leverage:
            raise InputError(
                f"With {self.errors} errors leverage is always linear. Use t errors for the "
                "bounded form."
            )

    def space(self) -> ParameterSpace:
        return _space(self)

    def describe(self) -> str:
        leverage = "with" if self.leverage else "without"
        if self.leverage == "linear" and error_family(self.errors).can_bound_leverage:
            leverage += " linear"
        measure = ", daily measure" if self.measure else ""
        return f"{self.process_name()} {leverage} leverage, {self.errors} errors{measure}"

    def label(self) -> str:
        return self.describe() + (", no measure" if self.measure is False else "")

    @property
    def accepts_measure(self) -> bool:
        return self.measure is not False

    @property
    def uses_measure(self) -> bool:
        return bool(self.measure)

    def given(self, has_measure: bool) -> Self:
        if self.measure and not has_measure:
            raise InputError(
                f"{self.describe()} needs measure=, a daily measure of variance such as "
                "svjax.range_variance(prices). For the returns alone, leave out measure=True."
            )
        is_taken_up = has_measure and self.measure is None
        return dataclasses.replace(self, measure=True) if is_taken_up else self

    def with_measure_of(self, params: object) -> Self:
        names = params.keys() if hasattr(params, "keys") else ()
        return self.given(self.uses_measure or any(name in MEASURE.names for name in names))

    def with_errors(self, errors: str) -> Self:
        leverage = True if self.leverage == "bounded" else self.leverage
        return dataclasses.replace(self, errors=errors, leverage=leverage)

    def why_not_nested_in(self, larger: SeriesModel) -> str | None:
        if not larger.is_scale_free:
            return None  # a user's model, whose likelihood must show it
        if not isinstance(larger, SVModel):
            return f"one is {type(larger).__name__}, and the other SV"
        with_forms = [x for x in (self, larger) if x.leverage and x.errors != "normal"]
        if len({x.leverage == "linear" for x in with_forms}) > 1:
            return "their leverage has different forms"
        if self.has_long_memory and not larger.has_long_memory:
            return "only the smaller has long memory"
        return why_errors_do_not_nest(str(self.errors), str(larger.errors))

    @property
    def is_autoregression(self) -> bool:
        """Whether h is one autoregression."""
        return False

    def truncated_state_space(self, params: Params, lags: int) -> StateSpace:
        """The state-space form, with an infinite autoregression cut off after this many lags."""
        return self.state_space(params)

    def checked_values(self, params: object) -> dict[str, float]:
        """The checked parameters. Those that a mixture fit adds are ignored."""
        if hasattr(params, "items"):
            params = {k: v for k, v in params.items() if not str(k).startswith("mix_")}
        return self.space().check(params)

    def check_length(self, days: int) -> None:
        """Raise if this many returns are far too few for the model's order."""
        lags = len(self.dynamics().names)
        if lags > days / _DAYS_FOR_A_LAG:
            raise LimitError(
                f"{days:,} returns are too few for {self.process_name()}: the limit on the order "
                f"is one lag for every {_DAYS_FOR_A_LAG} returns. Use a lower order."
            )

    def process_space(self) -> ParameterSpace:
        """The parameters of the log-variance, but for its level."""
        return self.dynamics() + ParameterSpace((SIGMA, RHO) if self.leverage else (SIGMA,))

    def unidentified(self, at_bounds: Iterable[str]) -> set[str]:
        """Without shocks, nothing identifies their persistence or their leverage."""
        names = self.process_space().names
        absent = [x.removeprefix("sigma") for x in at_bounds if x in names and "sigma" in x]
        return {name for name in names if name.endswith(tuple(absent))}

    def distribution(self, params: Mapping[str, Numbers]) -> StandardisedErrors:
        """The distribution of eps_t, with the form of its leverage."""
        return error_family(self.errors).of(params, self.leverage in (True, "bounded"))

    def rho(self, params: Mapping[str, Arrays]) -> Arrays:
        """The correlation of eta_t and the z_t behind eps_t: zero without leverage."""
        return params["rho"] if self.leverage else 0 * params["sigma"]

    def equation(self, params: Params) -> MeasureEquation | None:
        """How the measure follows h, if the model has one."""
        return MeasureEquation.of(params) if self.measure else None

    def draw(
        self, params: Params, key: Array, length: int, covariates: Covariates = None
    ) -> tuple[Array, Array]:
        error_key, shock_key, start_key = jax.random.split(key, 3)
        dtype, rho = params["mu"].dtype, self.rho(params)
        distribution = self.distribution(params)
        errors = distribution.sample(error_key, (length,), dtype)
        z = distribution.link().draw(distribution.driver(errors), jax.random.fold_in(shock_key, 1))
        shocks = rho * z + jnp.sqrt(1 - rho**2) * jax.random.normal(shock_key, (length,), dtype)
        log_variance = self.log_variance_path(params, shocks, start_key)
        return jnp.exp(log_variance / 2) * errors, log_variance

    def draw_measure(self, params: Params, key: Array, returns: Array, h: Array) -> Array | None:
        if not self.measure:
            return None
        errors = returns * jnp.exp(-h / 2)
        return MeasureEquation.of(params).draw(jax.random.fold_in(key, 7), h, errors)

    @abc.abstractmethod
    def process_name(self) -> str:
        """The name of the log-variance process, with its orders."""

    @abc.abstractmethod
    def dynamics(self) -> ParameterSpace:
        """The parameters that set the memory of the log-variance."""

    @abc.abstractmethod
    def state_space(self, params: Params, states: int | None = None) -> StateSpace:
        """The state-space form. `states` sizes it, where it is an approximation."""

    @abc.abstractmethod
    def starts(self, variance: Array) -> dict[str, Array]:
        """Three starts, shape (3,), for the dynamics and sigma, given the variance of h."""

    @abc.abstractmethod
    def log_variance_path(self, params: Params, shocks: Array, key: Array) -> Array:
        """h_1 .. h_T from eta_1 .. eta_T, with whatever precedes h_1 drawn from `key`."""

    # Released programs call these four methods by their original names.

    def family(self) -> str:
        """The same as `process_name`."""
        return self.process_name()

    def process(self) -> ParameterSpace:
        """The same as `process_space`."""
        return self.process_space()

    def guess(self, variance: Array) -> dict[str, Array]:
        """The same as `starts`."""
        return self.starts(variance)

    def advice(self, values: dict[str, float]) -> list[str]:
        """The same as `estimate_warnings`."""
        return self.estimate_warnings(values)


@functools.cache
def _space(model: SVModel) -> ParameterSpace:
    space = LEVEL + model.process_space() + ParameterSpace(error_family(model.errors).parameters)
    return space + MEASURE if model.measure else space


def lag_names(order: int) -> tuple[str, ...]:
    """The names of the coefficients of an autoregression."""
    return ("phi",) if order == 1 else tuple(f"phi{lag}" for lag in range(1, order + 1))


def gather(params: Params, names: tuple[str, ...]) -> Array:
    """The named parameters as one vector, which may be empty."""
    if not names:
        return jnp.zeros(0, params["mu"].dtype)
    return jnp.stack([params[name] for name in names])


def as_sv_model(model: Model) -> SVModel:
    """A user's model, or an error unless it is one of svjax's own SV models of one series."""
    check_is_model(model)
    if not isinstance(model, SVModel):
        raise model.not_sv_error()
    return model
