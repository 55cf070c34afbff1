"""Draws from the posterior of one window, reweighted to stand for that of a later one."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, cast

import jax
import numpy as np
from jax import Array
from scipy import special

from svjax.bayes.prior import Prior
from svjax.bayes.samplers.target import Settings
from svjax.bayes.series.filtered import SeriesProblem, sample_filtered
from svjax.estimation.methods.base import GaussianMethod, Method
from svjax.estimation.methods.programs import SystemMatrices, system_matrices
from svjax.estimation.methods.regressed import Regressed, method_for
from svjax.estimation.sample import Sample
from svjax.filters.records import Moments, Observations
from svjax.forecasting.stochastic import StateSpaceProcess
from svjax.models.arrays import Numbers
from svjax.models.parameters import Params
from svjax.models.sv_model import SVModel
from svjax.runtime.compilation import program
from svjax.runtime.cores import worker_count
from svjax.runtime.lanes import whole_groups
from svjax.runtime.precision import double_precision
from svjax.runtime.threads import spread

_DRAWS_AT_ONCE = 50
_LARGEST_R_HAT = 1.05


class FilterPasses(NamedTuple):
    """The filter at each of N draws, after each of some consecutive days."""

    loglik: np.ndarray
    """Shape (N, days), up to a constant for each day."""
    states: Moments
    dynamics: SystemMatrices


@dataclass(frozen=True, eq=False)
class Draws:
    """The weight of a draw is its likelihood on the new window over that on its own. The prior is
    the same on both, so this is exact whichever days come and go."""

    model: SVModel
    method: Method
    values: np.ndarray
    """Shape (N, K), in the user's units."""
    is_sound: bool
    """Whether the sampler's diagnostics were."""
    own_loglik: np.ndarray | None = None

    @classmethod
    def sampled(
        cls,
        model: SVModel,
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
                SeriesProblem.of(model, method, window, prior, length), settings
            ).chains
        table = chains.table([name for name, _ in prior.shapes])
        draws = cls(model, method, chains.pooled, not chains.problems(table, _LARGEST_R_HAT))
        own = draws.passes(window, len(window.returns), count).loglik[:, 0]
        return dataclasses.replace(draws, own_loglik=own)

    def passes(self, sample: Sample, days: int, count: int) -> FilterPasses:
        """The filter's output after the first `days` of `sample`, and after each of the next
        `count` - 1 days."""
        method = method_for(self.model, self.method, sample.regressors)
        total = len(self.values)
        scaled = self.values - sample.offsets(method.space(self.model))
        groups = whole_groups(total, _DRAWS_AT_ONCE)
        run = partial(_passes, self.model, method, count, sample.observations, np.array(days))
        with spread(run, list(scaled[groups]), worker_count()) as parts:
            return FilterPasses(*jax.tree.map(lambda *x: np.concatenate(x)[:total], *parts))

    def weights(self, passes: FilterPasses, day: int) -> np.ndarray:
        """They sum to 1."""
        logs = passes.loglik[:, day] - self.own_loglik
        return special.softmax(np.nan_to_num(logs, nan=-1e300, posinf=-1e300))

    def process(self, passes: FilterPasses, day: int) -> StateSpaceProcess:
        """The forecast process of the model without regressors, for each draw separately."""
        params = self.model.space().named(self.values.T)
        return StateSpaceProcess(
            params["mu"],
            **passes.dynamics._asdict(),
            mean=np.nan_to_num(passes.states.mean[:, day]),
            covariance=np.nan_to_num(passes.states.variance[:, day]),
            rho=self.model.rho(params),
            errors=self.model.distribution(params),
        )


@program(static=3)
def _passes(
    model: SVModel,
    method: Method,
    count: int,
    data: Observations,
    days: Array,
    values: Array,
) -> tuple[Array, Moments, SystemMatrices]:
    def at(vector: Array) -> tuple[Array, Moments, SystemMatrices]:
        params: Params = method.space(model).named(vector)
        plain, own = data, method
        jacobian: Numbers = 0.0
        if data.design is not None:
            regressed = cast("Regressed", method)
            params, plain, logs = regressed.without_effects(params, data)
            own = regressed.plain
            jacobian = logs.cumsum()[days - 1 + np.arange(count)] / 2
        found = cast("GaussianMethod", own).filter(model, params, plain)
        loglik, states = found.onward(days, count)
        return loglik - jacobian, states, system_matrices(found.space)

    return jax.vmap(at)(values)
