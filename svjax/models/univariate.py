"""What all models of one series have in common."""

import abc
import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.exceptions import InputError, LimitError, check_choice
from svjax.models import LEVERAGE_FORMS
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.factor import FactorSV
from svjax.models.garch import GARCH
from svjax.models.measure import MEASURE, MeasureEquation
from svjax.models.parameters import (
    Arrays,
    DefaultPrior,
    Numbers,
    Parameter,
    ParameterSpace,
    Params,
)
from svjax.models.shocks import RHO, SIGMA
from svjax.models.state_space import StateSpace
from svjax.runtime.modules import Module

# The priors of mu, and of phi in `SV`, are those of the R package stochvol.
LEVEL = ParameterSpace((Parameter("mu", prior=DefaultPrior("Normal", (0.0, 100.0))),))

_DAYS_FOR_A_LAG = 10


class UnivariateModel(Module):
    """r_t = exp(h_t / 2) eps_t, where h_{t+1} takes a shock sigma * eta_t correlated with eps_t.

    A model holds no parameter values. Only its constructor's arguments and `parameter_names`
    are public; the methods serve the estimators.
    """

    leverage: eqx.AbstractVar[bool | str]
    errors: eqx.AbstractVar[str]
    measure: eqx.AbstractVar[bool | None]

    def __check_init__(self) -> None:
        check_choice("errors", self.errors, DISTRIBUTIONS)
        if self.leverage not in (True, False, *LEVERAGE_FORMS):
            raise InputError(
                f"leverage must be True, False, 'bounded' or 'linear'; got {self.leverage!r}."
            )
        if not (self.measure is None or isinstance(self.measure, bool)):
            raise InputError(
                "A model's measure= is True, False or None. Pass the measure itself to fit, as in "
                "svjax.fit(model, returns, measure=x)."
            )
        if self.leverage == "bounded" and not DISTRIBUTIONS[self.errors].can_bound_leverage:
            raise InputError(
                f"With {self.errors} errors leverage is always linear. Use t errors for the "
                "bounded form."
            )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's parameters, in the order in which results list them."""
        return self.space().names

    def space(self) -> ParameterSpace:
        """The parameters and their constraints."""
        return _space(self)

    def describe(self) -> str:
        """The model in a few words."""
        leverage = "with" if self.leverage else "without"
        if self.leverage == "linear" and DISTRIBUTIONS[self.errors].can_bound_leverage:
            leverage += " linear"
        measure = ", daily measure" * bool(self.measure)
        return f"{self.family()} {leverage} leverage, {self.errors} errors{measure}"

    def given(self, has_measure: bool) -> Self:
        """The model that is estimated from data with a measure, or without."""
        if self.measure and not has_measure:
            raise InputError(
                f"{self.describe()} needs measure=, a daily measure of variance such as "
                "svjax.range_variance(prices). For the returns alone, leave out measure=True."
            )
        is_taken_up = has_measure and self.measure is None
        return dataclasses.replace(self, measure=True) if is_taken_up else self

    def check_length(self, days: int) -> None:
        """Raise if so many returns are far too few for the model's order."""
        lags = len(self.dynamics().names)
        if lags > days / _DAYS_FOR_A_LAG:
            raise LimitError(
                f"{days:,} returns are too few for {self.family()}: the limit on the order is one "
                f"lag for every {_DAYS_FOR_A_LAG} returns. Use a lower order."
            )

    def process(self) -> ParameterSpace:
        """The parameters of the log-variance, but for its level."""
        return self.dynamics() + ParameterSpace((SIGMA, RHO) if self.leverage else (SIGMA,))

    def unidentified(self, at_bounds: Iterable[str]) -> set[str]:
        """Without shocks, nothing identifies their persistence or their leverage."""
        names = self.process().names
        absent = [x.removeprefix("sigma") for x in at_bounds if x in names and "sigma" in x]
        return {name for name in names if name.endswith(tuple(absent))}

    def distribution(self, params: Mapping[str, Numbers]) -> ErrorDistribution:
        """The distribution of eps_t, with the form of its leverage."""
        return DISTRIBUTIONS[self.errors].of(params, self.leverage in (True, "bounded"))

    def rho(self, params: Mapping[str, Arrays]) -> Arrays:
        """The correlation of eta_t and the z_t behind eps_t: zero without leverage."""
        return params["rho"] if self.leverage else 0 * params["sigma"]

    def equation(self, params: Params) -> MeasureEquation | None:
        """How the measure follows h, if the model has one."""
        return MeasureEquation.of(params) if self.measure else None

    def draw(self, params: Params, key: Array, length: int) -> tuple[Array, Array]:
        """Simulated returns and log-variances, each of shape (length,). Pure JAX."""
        error_key, shock_key, start_key = jax.random.split(key, 3)
        dtype, rho = params["mu"].dtype, self.rho(params)
        law = self.distribution(params)
        errors = law.sample(error_key, (length,), dtype)
        z = law.link().draw(law.driver(errors), jax.random.fold_in(shock_key, 1))
        shocks = rho * z + jnp.sqrt(1 - rho**2) * jax.random.normal(shock_key, (length,), dtype)
        log_variance = self.log_variance_path(params, shocks, start_key)
        return jnp.exp(log_variance / 2) * errors, log_variance

    def draw_measure(self, params: Params, key: Array, returns: Array, h: Array) -> Array:
        """The log of the measure on the days that `draw` gave for the same `key`."""
        errors = returns * jnp.exp(-h / 2)
        return MeasureEquation.of(params).draw(jax.random.fold_in(key, 7), h, errors)

    def advice(self, values: dict[str, float]) -> list[str]:
        """Warnings about a set of estimates, other than single parameters at their bounds."""
        return []

    def known_modes(self) -> int:
        """How many of the starts in `guess` to search from, even if the first one converges."""
        return 1

    @abc.abstractmethod
    def family(self) -> str:
        """The name of the log-variance process, with its orders."""

    @abc.abstractmethod
    def dynamics(self) -> ParameterSpace:
        """The parameters that set the memory of the log-variance."""

    @abc.abstractmethod
    def state_space(self, params: Params, states: int | None = None) -> StateSpace:
        """The state-space form. `states` sizes it, where it is an approximation."""

    @abc.abstractmethod
    def guess(self, variance: Array) -> dict[str, Array]:
        """Three starts, shape (3,), for the dynamics and sigma, given the variance of h."""

    @abc.abstractmethod
    def log_variance_path(self, params: Params, shocks: Array, key: Array) -> Array:
        """h_1 .. h_T from eta_1 .. eta_T, with whatever precedes h_1 drawn from `key`."""


class ForecastingModel(abc.ABC):
    """A way to forecast that is no law of the whole series, and so cannot be simulated."""

    @abc.abstractmethod
    def space(self) -> ParameterSpace:
        """The parameters and their constraints."""

    @abc.abstractmethod
    def describe(self) -> str:
        """The model in a few words."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's parameters, in the order in which results list them."""
        return self.space().names


SeriesModel = UnivariateModel | GARCH
"""Any model that `svjax.simulate` draws one series of."""
AnyModel = SeriesModel | ForecastingModel
"""Any model that `svjax.fit` estimates."""


@functools.cache
def _space(model: UnivariateModel) -> ParameterSpace:
    space = LEVEL + model.process() + ParameterSpace(DISTRIBUTIONS[model.errors].parameters)
    return space + MEASURE if model.measure else space


def lag_names(order: int) -> tuple[str, ...]:
    """The names of the coefficients of an autoregression."""
    return ("phi",) if order == 1 else tuple(f"phi{lag}" for lag in range(1, order + 1))


def gather(params: Params, names: tuple[str, ...]) -> Array:
    """The named parameters as one vector, which may be empty."""
    if not names:
        return jnp.zeros(0, params["mu"].dtype)
    return jnp.stack([params[name] for name in names])


def check_model(model: object) -> None:
    """Raise unless `model` is a model of one series."""
    if isinstance(model, FactorSV):
        raise InputError(
            "This function serves models of one series. Estimate a FactorSV with svjax.fit or "
            "svjax.sample, and find its likelihood with svjax.particle_loglik."
        )
    if isinstance(model, GARCH):
        raise InputError(
            "This function serves stochastic volatility models. A GARCH model works with "
            "svjax.fit, simulate, backtest and compare."
        )
    if isinstance(model, ForecastingModel):
        raise InputError(
            f"This function serves stochastic volatility models. A {type(model).__name__} works "
            "with svjax.fit, backtest and compare."
        )
    if not isinstance(model, UnivariateModel):
        found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(
            f"The first argument must be a model of one series, such as svjax.SV(); got {found}."
        )
