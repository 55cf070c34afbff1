"""The likelihood of one series at many values of the parameters."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from svjax.estimation.methods.base import Method
from svjax.filters.records import Observations
from svjax.models.latent import LatentModel
from svjax.runtime.compilation import program
from svjax.runtime.cores import worker_count
from svjax.runtime.lanes import WIDE_LANES, whole_groups
from svjax.runtime.progress import Bar
from svjax.runtime.threads import spread


class Logliks(NamedTuple):
    """Log-likelihoods of the scaled data.

    `offsets` is what the parameters in the user's units exceed the scaled ones by.
    """

    model: LatentModel
    method: Method
    data: Observations
    offsets: np.ndarray

    def prepare(self) -> None:
        """Start compiling."""
        _logliks.prepare(*self[:3], np.zeros((WIDE_LANES, len(self.offsets))))

    def __call__(self, values: np.ndarray, bar: Bar | None = None) -> np.ndarray:
        """Shape (n,), for values of shape (n, K); -inf where it cannot be computed."""
        count, found = len(values), []
        groups = whole_groups(count, WIDE_LANES)
        run = partial(_logliks, *self[:3])
        with spread(run, list((values - self.offsets)[groups]), worker_count()) as parts:
            for group, part in zip(groups, parts, strict=True):
                found.append(part)
                if bar is not None:
                    bar.update(int(group[-1] - group[0]) + 1)
        logliks = np.concatenate(found)[:count]
        return np.where(np.isfinite(logliks), logliks, -np.inf)

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Shape (n, T): the daily terms."""
        groups = list((values - self.offsets)[whole_groups(len(values), WIDE_LANES)])
        with spread(partial(_daily, *self[:3]), groups, worker_count()) as parts:
            return np.concatenate(list(parts))[: len(values)]


@program(static=2)
def _daily(model: LatentModel, method: Method, data: Observations, values: Array) -> Array:
    return jax.vmap(lambda x: method.daily_loglik(model, method.space(model).named(x), data))(
        values
    )


@program(static=2)
def _logliks(model: LatentModel, method: Method, data: Observations, values: Array) -> Array:
    return _daily.function(model, method, data, values).sum(axis=1)
