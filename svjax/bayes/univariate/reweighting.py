"""Draws from the posterior of one window, reweighted to stand for that of a later one."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array
from scipy import special

from svjax.bayes.prior import Prior
from svjax.bayes.target import Settings
from svjax.bayes.univariate.filtered import Problem, sample_filtered
from svjax.estimation.methods.base import GaussianMethod, Method
from svjax.estimation.methods.regressed import Regressed, method_for
from svjax.estimation.programs import Dynamics, dynamics_of
from svjax.estimation.sample import Sample
from svjax.filters.records import Moments, Observations
from svjax.forecasting.stochastic import StateOutlook
from svjax.models.univariate import UnivariateModel
from svjax.runtime.batches import whole_groups
from svjax.runtime.compilation import program
from svjax.runtime.cores import worker_count
from svjax.runtime.precision import double_precision
from svjax.runtime.threads import spread

_DRAWS_AT_ONCE = 50
_LARGEST_R_HAT = 1.05


class Passes(NamedTuple):
    """The filter at each of N draws, after each of some consecutive days."""

    loglik: np.ndarray
    """Shape (N, days), up to a constant for each day."""
    states: Moments
    dynamics: Dynamics


@dataclass(frozen=True, eq=False)
class Draws:
    """The weight of a draw is its likelihood on the new window over that on its own. The prior is
    the same on both, so this is exact whichever days come and go."""

    model: UnivariateModel
    method: Method
    values: np.ndarray
    """Shape (N, K), in the user's units."""
    is_sound: bool
    """Whether the sampler's diagnostics were."""
    own_loglik: np.ndarray | None = None

    @classmethod
    def sampled(
        cls,
        model: UnivariateModel,
        method: Method,
        window: Sample,
        prior: Prior,
        settings: Settings,
        count: int,
    ) -> Self:
        """Afresh, by NUTS. `count` is that of the later calls of `passes`."""
        with double_precision():
            length = len(window.observations.returns)
            chains = sample_filtered(
                Problem.of(model, method, window, prior, length), settings
            ).chains
        table = chains.table([name for name, _ in prior.shapes])
        draws = cls(model, method, chains.pooled, not chains.problems(table, _LARGEST_R_HAT))
        own = draws.passes(window, len(window.returns), count).loglik[:, 0]
        return dataclasses.replace(draws, own_loglik=own)

    def passes(self, sample: Sample, days: int, count: int) -> Passes:
        """After the first so many `days` of `sample`, and after each of the next `count` - 1."""
        method, total = method_for(self.method, sample.regressors), len(self.values)
        scaled = self.values - sample.offsets(method.space(self.model))
        groups = whole_groups(total, _DRAWS_AT_ONCE)
        run = partial(_passes, self.model, method, count, sample.observations, np.array(days))
        with spread(run, list(scaled[groups]), worker_count()) as parts:
            return Passes(*jax.tree.map(lambda *x: np.concatenate(x)[:total], *parts))

    def weights(self, passes: Passes, day: int) -> np.ndarray:
        """They sum to 1."""
        logs = passes.loglik[:, day] - self.own_loglik
        return special.softmax(np.nan_to_num(logs, nan=-1e300, posinf=-1e300))

    def outlook(self, passes: Passes, day: int) -> StateOutlook:
        """Of the plain model, with every draw on its own."""
        params = self.model.space().named(self.values.T)
        return StateOutlook(
            params["mu"],
            **passes.dynamics._asdict(),
            mean=np.nan_to_num(passes.states.mean[:, day]),
            covariance=np.nan_to_num(passes.states.variance[:, day]),
            rho=self.model.rho(params),
            errors=self.model.distribution(params),
        )


@program(static=3)
def _passes(
    model: UnivariateModel,
    method: Method,
    count: int,
    data: Observations,
    days: Array,
    values: Array,
) -> tuple[Array, Moments, Dynamics]:
    def at(vector: Array) -> tuple[Array, Moments, Dynamics]:
        params, plain, own, jacobian = method.space(model).named(vector), data, method, 0.0
        if isinstance(method, Regressed):
            (params, plain, logs), own = method.without_effects(params, data), method.plain  # type: ignore[assignment]
            jacobian = logs.cumsum()[days - 1 + np.arange(count)] / 2  # type: ignore[assignment]
        assert isinstance(own, GaussianMethod)
        found = own.filter(model, params, plain)
        loglik, states = found.onward(days, count)
        return loglik - jacobian, states, dynamics_of(found.space)

    return jax.vmap(at)(values)
