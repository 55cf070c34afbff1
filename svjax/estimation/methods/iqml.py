"""Chirico's iterative quasi-maximum likelihood."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import LocalFilter
from svjax.estimation.methods.qml import QuasiMethod
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Estimate, Objective
from svjax.exceptions import InputError, check_count
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.linear import (
    KnownErrorMeasurement,
    linear_filter,
    log_square_moments,
    standardise,
)
from svjax.filters.records import Observations
from svjax.models.parameters import Params
from svjax.models.sv_model import SVModel

_LONGEST_CYCLE = 4
_SMOOTHING_PASSES = 200
_DAMPING = 0.7


class _Round(NamedTuple):
    estimate: Estimate
    errors: Array
    logliks: Array
    """Of the latest rounds, newest first."""
    number: Array


class IQML(QuasiMethod):
    """Iterative quasi-maximum likelihood.

    Each round estimates the linear model of log r^2 with the errors eps taken as known. It then
    updates those errors from the smoothed log-variance. As in the paper, the predicted and filtered
    volatilities use the smoothed errors. Within the sample they therefore draw a little on later
    days.

    Args:
        tolerance: The rounds stop once the quasi log-likelihood changes by less than this.
        max_iterations: The largest number of rounds.
        least_phi: A lower bound for the estimate of phi. 0 rules out a volatility that alternates.
        largest_rho: An upper bound for the estimate of |rho|.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500(), method=sv.IQML())
        >>> fit.params.round(2).to_dict()
        {'mu': -9.6, 'phi': 0.98, 'sigma': 0.21, 'rho': -0.79}

    References:
        Chirico (2024), "Iterative QML estimation for asymmetric stochastic volatility models".
    """

    tolerance: float = eqx.field(default=1e-3, static=True)
    max_iterations: int = eqx.field(default=50, static=True)

    name: ClassVar = "iqml"
    maximises_loglik: ClassVar = False
    can_resume: ClassVar = False
    looks_ahead: ClassVar = True
    flag_messages: ClassVar = (
        "The iteration cycles between several estimates and will not settle; these are its last. "
        "Use method='hs-qml' or the default.",
        "The iteration reached its cap before it settled; these are its last estimates. Raise "
        "IQML(max_iterations=), or use method='hs-qml' or the default.",
    )

    def __check_init__(self) -> None:
        check_count("max_iterations", self.max_iterations)
        if not isinstance(self.tolerance, numbers.Real) or not self.tolerance > 0:
            raise InputError(f"tolerance must be a positive number; got {self.tolerance!r}.")

    def check_params(self, model: SVModel, params: object) -> dict[str, float]:
        raise InputError(
            "Method 'iqml' maximises a different function in each round, so it has no likelihood "
            "to return. Use 'hs-qml' for a quasi-likelihood with leverage, or 'quadrature'."
        )

    def filter(self, model: SVModel, params: Params, data: Observations) -> GaussianFilter:
        return self._given(model, params, data, self._settled_errors(model, params, data))

    def local_likelihood(
        self, model: SVModel, params: Params, data: Observations, by_day: bool
    ) -> Callable[[Params, Observations], Array]:
        errors = self._settled_errors(model, params, data)
        return lambda moved, other: self._given(model, moved, other, errors).daily_loglik()

    def cpu_lanes(self, model: SVModel) -> int:
        return 1  # side by side, every series would take as many rounds as the slowest

    def local_filter(self, model: SVModel, params: Params, data: Observations) -> LocalFilter:
        return partial(self._given, model, errors=self._settled_errors(model, params, data))

    def estimate(
        self, model: SVModel, data: Observations, held: Array, start: Array, search: Search = USUAL
    ) -> Estimate:
        space = self.space(model)
        starts = self.start_vectors(model, data, held, start)

        def next_round(last: _Round) -> _Round:
            def filter_at(values: Array) -> GaussianFilter:
                return self._given(model, space.named(values), data, last.errors)

            objective = Objective(
                partial(space.bounds.constrain, held=held),
                lambda values: filter_at(values).daily_loglik(),
                filter_at,
            )
            # The round's own start comes first; the others stay as retries.
            found = self.maximise(
                model, objective, held, starts.at[0].set(last.estimate.values), search
            )
            params = space.named(found.values)
            evaluations = found.evaluations + last.estimate.evaluations
            return _Round(
                found._replace(evaluations=evaluations, path=None, inverse_hessian=None),
                self._smoothed_errors(model, params, data, last.errors),
                jnp.append(found.loglik, last.logliks[:-1]),
                last.number + 1,
            )

        def goes_on(last: _Round) -> Array:
            settled, cycles = progress(last.logliks, self.tolerance)
            return ~settled & ~cycles & (last.number < self.max_iterations)

        count = jnp.zeros((), jnp.int32)
        unknown = jnp.full(_LONGEST_CYCLE + 1, jnp.nan, held.dtype)
        blank = Estimate(starts[0], unknown[0], jnp.array(False), count, count)
        first = _Round(blank, _first_errors(data), unknown, count)
        last = jax.lax.while_loop(goes_on, next_round, first)
        settled, cycles = progress(last.logliks, self.tolerance)
        return last.estimate._replace(
            converged=last.estimate.converged & settled,
            flags=jnp.where(settled, 0, jnp.where(cycles, 1, 2)),
        )

    def _given(
        self, model: SVModel, params: Params, data: Observations, errors: Array
    ) -> GaussianFilter:
        distribution = model.distribution(params)
        noise = log_square_moments(distribution, data.returns.dtype)
        measurement = KnownErrorMeasurement(noise, distribution.link().moments(), model.rho(params))
        return linear_filter(
            self.state_space(model, params), measurement, data, distribution.driver(errors)
        )

    def _smoothed_errors(
        self, model: SVModel, params: Params, data: Observations, errors: Array
    ) -> Array:
        smoothed = self._given(model, params, data, errors).paths(len(errors)).smoothed
        found = standardise(data.returns, smoothed.mean, is_normal=model.errors == "normal")
        return jnp.where(data.observed, found, 0)

    def _settled_errors(self, model: SVModel, params: Params, data: Observations) -> Array:
        """The errors that the smoother reproduces at these parameters. Damping prevents cycles."""

        def smooth(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            errors, _, passes = state
            change = self._smoothed_errors(model, params, data, errors) - errors
            return errors + _DAMPING * change, jnp.abs(change).max(), passes + 1

        return jax.lax.while_loop(
            lambda state: (state[1] > 1e-8) & (state[2] < _SMOOTHING_PASSES),
            smooth,
            (_first_errors(data), jnp.ones_like(data.scale), 0),
        )[0]


def progress(logliks: Array, tolerance: float) -> tuple[Array, Array]:
    """Whether the latest log-likelihoods, newest first, have settled, and whether they cycle."""
    step, *over_more_rounds = jnp.abs(logliks[0] - logliks[1:])
    return step < tolerance, (jnp.stack(over_more_rounds) < 1e-3 * step).any()


def _first_errors(data: Observations) -> Array:
    return jnp.where(
        data.observed, standardise(data.returns, 2 * jnp.log(data.scale), is_normal=False), 0
    )
