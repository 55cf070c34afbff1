"""The GARCH models that SV is measured against."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from svjax.exceptions import InputError, check_choice
from svjax.models import GARCH_KINDS
from svjax.models.arrays import Arrays, Numbers
from svjax.models.base import SeriesModel
from svjax.models.distributions import DISTRIBUTIONS, why_errors_do_not_nest
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.long_run import LongRun, geometric_half_life
from svjax.models.parameters import ParameterSpace, Params, ScalarParameter, Values
from svjax.models.simulation import Simulation
from svjax.runtime.precision import fetched

LARGEST_SHOCK = 20.0
"""EGARCH's days ahead cap their errors here: with t errors its variance would have no mean."""
_BURN_IN = 500


@jax.tree_util.register_static
@dataclass(frozen=True)
class GARCH(SeriesModel):
    """A GARCH(1,1) model, which the arch package estimates. Its parameters are named as there.

    With v the variance, and eps = r / sqrt(v) the error:

        "garch", "gjr":    v' = omega + (alpha + gamma [eps < 0]) r^2 + beta v
        "egarch":      log v' = omega + alpha (|eps| - sqrt(2 / pi)) + gamma eps + beta log v

    Only the constructor's arguments, `parameter_names` and `describe` are public.

    Args:
        kind: "garch", "gjr" or "egarch". The last two have leverage, through `gamma`.
        errors: "normal", "t", "ged" or "skew-t", whose `nu` and `skew` are arch's eta and lambda.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.GARCH("gjr", errors="t"), sv.datasets.sp500())
        >>> fit.params[["alpha", "gamma", "beta"]].round(2).to_dict()
        {'alpha': 0.0, 'gamma': 0.19, 'beta': 0.9}

    References:
        Bollerslev (1986) for GARCH; Glosten, Jagannathan and Runkle (1993) for GJR; and Nelson
            (1991) for EGARCH.
    """

    kind: str = "garch"
    errors: str = "t"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, GARCH_KINDS)
        known = (name for name, family in DISTRIBUTIONS.items() if family.name_in_arch)
        check_choice("errors", self.errors, known)

    def space(self) -> ParameterSpace:
        floor = -math.inf if self.kind == "egarch" else 0.0
        parameters = [
            ScalarParameter("omega", floor),
            ScalarParameter("alpha", floor, is_closed=True),
        ]
        if self.kind != "garch":
            parameters.append(ScalarParameter("gamma"))
        parameters.append(ScalarParameter("beta", 0, 1, is_closed=True))
        return ParameterSpace((*parameters, *DISTRIBUTIONS[self.errors].parameters))

    def check_dynamics(self, params: Values, what: str) -> None:
        """Raise if some return would make the variance negative."""
        if self.kind == "gjr" and params["alpha"] + params["gamma"] < -1e-8:
            raise InputError(f"alpha + gamma in {what} must not be negative.")

    def describe(self) -> str:
        return f"{GARCH_KINDS[self.kind]}(1,1), {self.errors} errors"

    def distribution(self, params: Mapping[str, Numbers]) -> StandardisedErrors:
        return DISTRIBUTIONS[self.errors].of(params)

    def with_errors(self, errors: str) -> Self:
        return dataclasses.replace(self, errors=errors)

    def why_not_nested_in(self, larger: SeriesModel) -> str | None:
        if not isinstance(larger, GARCH):
            other = "SV" if larger.has_latent_volatility else type(larger).__name__
            return f"one is GARCH, and the other {other}"
        if self.kind != larger.kind and (self.kind, larger.kind) != ("garch", "gjr"):
            return "their variances follow different rules"
        return why_errors_do_not_nest(self.errors, larger.errors)

    def not_sv_error(self) -> InputError:
        return InputError(
            "This function serves stochastic volatility models. A GARCH model works with "
            "svjax.fit, simulate, backtest and compare."
        )

    def simulate(self, params: Mapping[str, ArrayLike], n: int, key: Array) -> Simulation:
        values = self.space().check(params)
        self.check_dynamics(values, "params")
        returns, log_variance = fetched(_draw(self, values, key, n))
        return Simulation(np.array(returns), np.array(log_variance))

    def long_run(self, params: Values, past_errors: np.ndarray) -> LongRun:
        """EGARCH's level is a mean over the `past_errors`."""
        persistence = self.persistence(params)
        if persistence > 1 - 1e-6:
            return LongRun({"half_life": math.inf}, math.inf)
        if self.kind == "egarch":  # the log of E[exp(h)], from three cumulants of the news
            news = self.advance(params, np.zeros(()), past_errors, np)
            cumulants = news.mean(), news.var() / 2, ((news - news.mean()) ** 3).mean() / 6
            log_variance = sum(x / (1 - persistence**k) for k, x in enumerate(cumulants, 1))
        else:
            log_variance = np.log(params["omega"] / (1 - persistence))
        return LongRun({"half_life": geometric_half_life(persistence)}, log_variance)

    def persistence(self, params: Values) -> float:
        """The share of a shock to the variance, or for EGARCH to its log, that is left a day on."""
        if self.kind == "egarch":
            return params["beta"]
        shape = (float(params[each.name]) for each in DISTRIBUTIONS[self.errors].parameters)
        falls = _lower_share(self.errors, *shape)
        return params["alpha"] + params.get("gamma", 0.0) * falls + params["beta"]

    def advance(
        self, params: Mapping[str, Numbers], h: Arrays, errors: Arrays, xp: ModuleType
    ) -> Arrays:
        """The log-variance that follows `h`. `xp` is numpy or jax.numpy."""
        omega, alpha, beta = (params[name] for name in ("omega", "alpha", "beta"))
        gamma = params.get("gamma", 0.0)
        if self.kind == "egarch":
            capped = xp.clip(errors, -LARGEST_SHOCK, LARGEST_SHOCK)
            return (
                omega + alpha * (abs(capped) - math.sqrt(2 / math.pi)) + gamma * capped + beta * h
            )
        return xp.log(omega + ((alpha + gamma * (errors < 0)) * errors**2 + beta) * xp.exp(h))

    def draw(self, params: Params, key: Array, length: int) -> tuple[Array, Array]:
        """Simulated returns and log-variances, each of shape (length,), after a burn-in."""
        omega = params["omega"]
        errors = self.distribution(params).sample(key, (_BURN_IN + length,), omega.dtype)
        gap = jnp.maximum(1 - params["beta"], 1e-3)  # roughly, which the burn-in mends
        start = omega / gap if self.kind == "egarch" else jnp.log(omega / gap)
        h = jax.lax.scan(lambda h, eps: (self.advance(params, h, eps, jnp), h), start, errors)[1]
        return (jnp.exp(h / 2) * errors)[_BURN_IN:], h[_BURN_IN:]


@jax.jit(static_argnums=3)
def _draw(model: GARCH, params: Params, key: Array, n: int) -> tuple[Array, Array]:
    return model.draw({name: jnp.asarray(x, jnp.float64) for name, x in params.items()}, key, n)


@lru_cache(maxsize=16)
def _lower_share(errors: str, *shape: float) -> float:
    """A backtest asks for the same one on every day between two fits."""
    return DISTRIBUTIONS[errors](*shape).lower_share()
