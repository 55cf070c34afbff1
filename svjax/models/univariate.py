"""What all models of one series have in common."""

import abc
import functools
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.exceptions import InputError, check_choice
from svjax.models import LEVERAGE_FORMS
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.factor import FactorSV
from svjax.models.garch import GARCH
from svjax.models.parameters import (
    Arrays,
    DefaultPrior,
    Numbers,
    Parameter,
    ParameterSpace,
    Params,
    beta_between_ones,
)
from svjax.models.state_space import StateSpace

_CONSTANT = "the data show no stochastic volatility, and only the level mu means anything"
_ONE_SHOCK = (
    "returns alone drive the volatility, as in an EGARCH model; this is common in short series, "
    "so use more data or hold rho fixed"
)

# The priors of mu, sigma and rho, and that of phi in `SV`, are those of the R package stochvol.
LEVEL = ParameterSpace((Parameter("mu", prior=DefaultPrior("Normal", (0.0, 100.0))),))
_SIGMA = Parameter(
    "sigma", lower=0, near_lower=(1e-3, _CONSTANT), prior=DefaultPrior("HalfNormal", (1.0,))
)
_RHO = Parameter(
    "rho",
    -1,
    1,
    near_lower=(-0.999, _ONE_SHOCK),
    near_upper=(0.999, _ONE_SHOCK),
    prior=beta_between_ones(4.0, 4.0),
)


class UnivariateModel(eqx.Module):
    """r_t = exp(h_t / 2) eps_t, where h_{t+1} takes a shock sigma * eta_t correlated with eps_t.

    A model holds no parameter values. Only its constructor's arguments and `parameter_names`
    are public; the methods serve the estimators.
    """

    leverage: eqx.AbstractVar[bool | str]
    errors: eqx.AbstractVar[str]

    def __check_init__(self) -> None:
        check_choice("errors", self.errors, DISTRIBUTIONS)
        if self.leverage not in (True, False, *LEVERAGE_FORMS):
            raise InputError(
                f"leverage must be True, False, 'bounded' or 'linear'; got {self.leverage!r}."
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
        return f"{self.family()} {leverage} leverage, {self.errors} errors"

    def distribution(self, params: Mapping[str, Numbers]) -> ErrorDistribution:
        """The distribution of eps_t, with the form of its leverage."""
        return DISTRIBUTIONS[self.errors].of(params, self.leverage in (True, "bounded"))

    def rho(self, params: Mapping[str, Arrays]) -> Arrays:
        """The correlation of eta_t and the z_t behind eps_t: zero without leverage."""
        return params["rho"] if self.leverage else 0 * params["sigma"]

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


SeriesModel = UnivariateModel | GARCH
"""Any model that `svjax.fit` estimates."""


@functools.cache
def _space(model: UnivariateModel) -> ParameterSpace:
    shocks = (_SIGMA, _RHO) if model.leverage else (_SIGMA,)
    tail = DISTRIBUTIONS[model.errors].parameters
    return LEVEL + model.dynamics() + ParameterSpace(shocks + tail)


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
            "This function serves models of one series. Estimate a FactorSV with svjax.sample, "
            "and find its likelihood with svjax.particle_loglik."
        )
    if isinstance(model, GARCH):
        raise InputError(
            "This function serves stochastic volatility models. A GARCH model works with "
            "svjax.fit, simulate, backtest and compare."
        )
    if not isinstance(model, UnivariateModel):
        found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(
            f"The first argument must be a model of one series, such as svjax.SV(); got {found}."
        )
