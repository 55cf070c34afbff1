"""The days ahead of a factor model, over draws of the parameters and of tomorrow's h."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from svjax.models.factor import FactorParams, draw_day
from svjax.models.simulation import random_key

_CELLS_PER_BATCH = 200_000
_draw_days = jax.jit(jax.vmap(draw_day))


class PanelOutlook(NamedTuple):
    """Each array has a first axis over D draws."""

    params: FactorParams
    tomorrow: np.ndarray

    def covariances(self, horizon: int) -> np.ndarray:
        """Shape (horizon, p, p): the covariance of the returns on each of the next days."""
        params, (draws, assets, _) = self.params, self.params.loadings.shape
        shocks = params.sigma**2 + np.pad(params.gamma, ((0, 0), (assets, 0))) ** 2
        x, variance, found = self.tomorrow - params.mu, 0 * shocks, []
        for _ in range(horizon):
            own, common = np.hsplit(np.exp(params.mu + x + variance / 2), [assets])
            scaled = params.loadings * common[:, None]
            shared = np.tensordot(scaled, params.loadings, ([0, 2], [0, 2])) / draws
            found.append(shared + np.diag(own.mean(axis=0) + jump_variance(params)))
            x, variance = params.phi * x, params.phi**2 * variance + shocks
        return np.array(found)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[np.ndarray]:
        """Batches of shape (n, horizon, p) of demeaned returns, until there are `paths`."""
        copies = max(
            1, min(paths, _CELLS_PER_BATCH // self.params.loadings[0].size) // len(self.tomorrow)
        )
        params, tomorrow = jax.tree.map(lambda x: np.repeat(x, copies, axis=0), self)
        draws = len(tomorrow)
        # The sample mean already holds the jumps' drift.
        drift = 0 if params.kappa is None else params.kappa * params.jump_mean
        for batch in range(-(-paths // draws)):
            with jax.enable_x64(True):
                keys = jax.random.split(
                    jax.random.fold_in(random_key(seed), batch), (horizon, draws)
                )
                h, days = tomorrow, []
                for day_keys in keys:
                    h, (returns, *_) = _draw_days(params, h, day_keys)
                    days.append(np.asarray(returns) - drift)
            yield np.stack(days, axis=1)


def jump_variance(params: FactorParams) -> np.ndarray:
    """Shape (p,): the variance that jumps add to each asset, averaged over the draws."""
    if params.kappa is None:
        return np.zeros(params.loadings.shape[1])
    squares = params.delta**2 + (1 - params.kappa) * params.jump_mean**2
    return (params.kappa * squares).mean(axis=0)
