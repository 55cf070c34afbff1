"""What a model says about the days ahead."""

import abc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from svjax.exceptions import InputError
from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture, Simulated
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.simulation import random_key
from svjax.runtime.precision import double_precision, fetched

SIMULATED_PATHS = 200_000
ORDINATES = 0.05 * np.sinh(np.linspace(-11, 11, 441))
"""Where distributions of unit size are tabulated."""
_PATHS_FOR_BANDS = 20_000


class Day(NamedTuple):
    """One day of many paths, on which returns = centre + exp(log_variance / 2) * error."""

    returns: np.ndarray
    log_variance: np.ndarray
    errors: StandardisedErrors
    centre: np.ndarray | float = 0.0


class ForecastProcess(abc.ABC):
    """How demeaned returns go on. To forecast with a new kind of model, write one of these."""

    @abc.abstractmethod
    def variances(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ...): the variance of each day's return."""

    @abc.abstractmethod
    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        """Each of the next days in turn, on at least `paths` paths."""

    def means(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ...): what regressors, or the model itself, add to each day's mean.
        Distributions and paths lack it."""
        return np.zeros(horizon)

    def sum_variances(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ...): the variance of the return summed up to each day."""
        return self.variances(horizon).cumsum(axis=0)

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        """The distribution of the return summed over `horizon` days. Override it where that is
        known without simulating."""
        return self.simulated(horizon, seed, SIMULATED_PATHS)

    def simulated(self, horizon: int, seed: int, paths: int) -> Simulated:
        """That distribution, from this many paths."""
        before = total = np.zeros(())
        for day in self.simulate(horizon, seed, paths):
            before, total = total, total + day.returns
        return simulated_distribution(before, day)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        """The columns of `volatility_table` for the next days."""
        rows = []
        for day in self.simulate(horizon, 0, _PATHS_FOR_BANDS):
            h = day.log_variance
            limits = np.exp(np.quantile(h, [(1 - level) / 2, (1 + level) / 2]) / 2)
            rows.append((*limits, h.mean(), (h - h.flat[0]).std()))
        table = pd.DataFrame(rows, columns=["lower", "upper", "log_variance", "log_variance_sd"])
        table.insert(0, "volatility", np.sqrt(self.variances(horizon)))
        return table


class ModelProcess(ForecastProcess):
    """The forecast process of one model at one set of parameters, whose tail can be refitted."""

    errors: StandardisedErrors

    has_own_mean: ClassVar[bool] = False
    """Whether its `means` can differ from 0."""

    @abc.abstractmethod
    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of h on each of the next days, each of shape (horizon, ...)."""

    @abc.abstractmethod
    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each day's ranks, with the log of the variance predicted from the ranks before them.

        Args:
            scores: For each rank, in rising order, the standard normal quantile of a return's
                probability under the model.
            days: For each day, every path's rank.
            generator: For what else moves the prediction, such as a daily measure.
        """


@dataclass(frozen=True, eq=False)
class RecordedProcess(ForecastProcess):
    """What a backtest kept of each of its days, which run along the last axis."""

    one_day: ForecastDistribution
    kept_variances: np.ndarray
    kept_sums: np.ndarray
    explained: np.ndarray

    def means(self, horizon: int) -> np.ndarray:
        return self.explained[None]

    def sum_variances(self, horizon: int) -> np.ndarray:
        return self.kept_sums[: len(self.variances(horizon))]

    def variances(self, horizon: int) -> np.ndarray:
        if horizon > len(self.kept_variances):
            raise InputError(f"This backtest stops short of {horizon} days. Add it to horizons=.")
        return self.kept_variances[:horizon]

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        return self.one_day if horizon == 1 else super().distribution(horizon, seed)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        raise InputError("Paths start from one day. Use predictive_distribution(day).")


def simulated_distribution(before: np.ndarray, last: Day) -> Simulated:
    """The distribution of paths whose returns sum to `before` until their `last` day."""
    scales = np.exp(last.log_variance / 2)
    given_the_rest = ScaleMixture(last.errors, scales, 1.0, before + last.centre).pooled()
    return Simulated(np.ravel(before + last.returns), given_the_rest)


def draw_errors(
    errors: StandardisedErrors, seed: int, day: int, shape: tuple[int, ...]
) -> np.ndarray:
    """One day's errors. The days' draws are independent, and do not depend on the horizon."""
    with double_precision():
        return fetched(_draw_errors(errors, random_key(seed), day, shape))


def expected_volatility(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """sqrt(E[exp(h)]) for h ~ N(mean, variance): the standard deviation of the return."""
    return np.exp(mean / 2 + variance / 4)


def volatility_table(
    mean: np.ndarray, variance: np.ndarray, level: float, index: pd.Index | None = None
) -> pd.DataFrame:
    """The volatility, a central interval for exp(h / 2), and the moments of a normal h."""
    deviation = np.sqrt(np.maximum(variance, 0))
    reach = special.ndtri((1 + level) / 2) * deviation
    columns = {
        "volatility": expected_volatility(mean, variance),
        "lower": np.exp((mean - reach) / 2),
        "upper": np.exp((mean + reach) / 2),
        "log_variance": mean,
        "log_variance_sd": deviation,
    }
    return pd.DataFrame(columns, index=index)


@jax.jit(static_argnums=3)
def _draw_errors(errors: StandardisedErrors, key: Array, day: int, shape: tuple[int, ...]) -> Array:
    return errors.sample(jax.random.fold_in(key, day), shape, jnp.float64)
