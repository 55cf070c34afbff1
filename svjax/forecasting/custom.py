"""The days ahead of a user's model."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import jax
import numpy as np
from scipy import special

from svjax.data.regression.table import Regressors
from svjax.filters.records import Moments
from svjax.forecasting import custom_days
from svjax.forecasting.custom_days import CustomDay, ReturnMoments
from svjax.forecasting.distributions import ScaleMixture, lognormal_nodes
from svjax.forecasting.process import ORDINATES, Day
from svjax.forecasting.stochastic import LatentProcess
from svjax.models.custom.densities import reads_regressors
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.distributions.normal import Normal
from svjax.models.latent import LatentModel
from svjax.runtime.arrays import on_arrays

_TABULATED_BELIEFS = 17


@dataclass(frozen=True, eq=False)
class CustomProcess(LatentProcess):
    """The forecasts of a user's model. They start from a Gaussian belief about tomorrow's h, which
    each further day passes on as one.

    The `params` and the `belief` may have an axis over equally likely draws. As in every process,
    distributions and paths lack the `means`.
    """

    model: LatentModel
    params: dict[str, np.ndarray]
    belief: Moments
    covariates: Regressors | None
    errors: StandardisedErrors = field(default_factory=Normal)
    """Only what a fitted tail is drawn towards."""
    _later: dict[int, Moments] = field(default_factory=dict, init=False)

    has_own_mean: ClassVar = True

    @classmethod
    def stack(cls, processes: Sequence[Self]) -> Self:
        each = ((x.params, x.belief) for x in processes)
        params, belief = jax.tree.map(lambda *x: np.array(x), *each)
        return dataclasses.replace(processes[0], params=params, belief=belief)

    def means(self, horizon: int) -> np.ndarray:
        return np.reshape(self._returns(horizon).mean, (horizon, -1)).mean(axis=1)

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        _, log_variance, spread = self._returns(horizon)
        return np.asarray(log_variance), np.asarray(spread)

    def next_day(self) -> ScaleMixture:
        found = day_distribution(self._day(0), self.belief)
        return dataclasses.replace(found, centres=found.centres - self.means(1)[0])

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        generator, draws = np.random.default_rng(seed), np.shape(self.belief.mean)
        shape = (-(-paths // np.size(self.belief.mean)), *draws)
        h = self.belief.mean + np.sqrt(self.belief.variance) * generator.standard_normal(shape)
        numbers = np.arange(h.size).reshape(shape)
        for step, expected in enumerate(self.means(horizon)):
            day = self._day(step)
            key = tuple(generator.integers(2**32, size=2))
            returns, following, mean, variance = on_arrays(
                custom_days.drawn_step, day, h, key, numbers
            )
            errors = custom_days.observation_errors(day, h, mean, variance)
            yield Day(
                np.subtract(returns, expected),
                np.log(variance),
                errors,
                np.subtract(mean, expected),
            )
            h = following

    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The belief's mean follows each path, through a table of the filter's step. Its variance
        is that of the average path."""
        means, variance = np.atleast_1d(self.belief.mean), np.asarray(self.belief.variance)
        for step, ranks in enumerate(days):
            day = self._day(step)
            grid = np.linspace(means.min(), means.max() + 1e-6, _TABULATED_BELIEFS)
            log_variances, table = _filter_table(day, grid, variance, scores)
            yield ranks, np.broadcast_to(np.interp(means, grid, log_variances), ranks.shape)
            places = np.interp(means, grid, np.arange(len(grid))).clip(max=len(grid) - 1.000001)
            below, share = places.astype(int), places % 1
            means, variances = (1 - share) * table[:, below, ranks] + share * table[
                :, below + 1, ranks
            ]
            variance = variances.mean()

    def _returns(self, horizon: int) -> ReturnMoments:
        if self.covariates is not None:  # raises if a value that is needed is unknown
            self.covariates.ahead(horizon - (not reads_regressors(self.model, "observation")))
        beliefs = [self.belief]
        for step in range(1, horizon):
            if step not in self._later:
                day = self._day(step - 1)
                self._later[step] = on_arrays(custom_days.unseen_step, day, beliefs[-1])
            beliefs.append(self._later[step])
        each = [(self._day(step).covariates, x) for step, x in enumerate(beliefs)]
        x, belief = jax.tree.map(lambda *x: np.reshape(x, (horizon, *np.shape(x[0]))), *each)
        x = jax.tree.map(lambda each: each.reshape(-1, *[1] * np.ndim(self.belief.mean)), x)
        return on_arrays(custom_days.return_moments, CustomDay(self.model, self.params, x), belief)

    def _day(self, step: int) -> CustomDay:
        """Regressors that are unknown are projected. `_returns` has refused any that matter."""
        x = self.covariates and self.covariates.by_name(
            self.covariates.projected().ahead(step + 1)[-1]
        )
        return CustomDay(self.model, self.params, x)  # type: ignore[arg-type]


def day_distribution(day: CustomDay, belief: Moments) -> ScaleMixture:
    """The distribution of the return, with its mean. Arrays give a batch."""
    h, weights = lognormal_nodes(np.asarray(belief.mean), np.asarray(belief.variance))
    by_node = jax.tree.map(lambda x: np.expand_dims(x, -1), day)
    mean, variance = on_arrays(custom_days.given_log_variance, by_node, h)
    errors = custom_days.observation_errors(by_node, h, mean, variance)  # type: ignore[arg-type]
    return ScaleMixture(errors, np.sqrt(variance), weights, np.asarray(mean))


def _filter_table(
    day: CustomDay, means: np.ndarray, variance: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For beliefs with these `means`: the log of the return's variance; and shape (2, means,
    scores), the next belief after a return with each normal score."""
    belief = Moments._make([means[:, None], variance])
    centre, log_variance, spread = on_arrays(custom_days.return_moments, day, belief)
    log_variance = np.asarray(log_variance + spread / 2)
    errors = ORDINATES[60:-60:2]
    logs, following = on_arrays(
        custom_days.seen_step, day, belief, centre + np.exp(log_variance / 2) * errors
    )
    masses = special.softmax(np.nan_to_num(logs, nan=-np.inf) + np.log(np.gradient(errors)), axis=1)
    below, above = masses.cumsum(axis=1), masses[:, ::-1].cumsum(axis=1)[:, ::-1]
    known = np.sign(above - below) * special.ndtri(np.minimum(below, above) - masses / 2 + 1e-300)
    table = [[np.interp(scores, *row) for row in zip(known, x, strict=True)] for x in following]
    return log_variance[:, 0], np.array(table)
