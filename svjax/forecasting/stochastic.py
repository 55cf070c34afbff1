"""The days ahead of an SV model, from a Gaussian belief about tomorrow's state."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
import pandas as pd
from scipy import special

from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture
from svjax.forecasting.process import ORDINATES, Day, ModelProcess, draw_errors, volatility_table
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.distributions.leverage import library_of

_DEVIATIONS = np.linspace(-7, 7, 43)


class LatentProcess(ModelProcess):
    """It may stand for equally likely draws of the parameters, whose axis comes last in
    `moments`."""

    @classmethod
    @abc.abstractmethod
    def stack(cls, processes: Sequence[Self]) -> Self:
        """The forecast processes of several draws as one."""

    @abc.abstractmethod
    def next_day(self) -> ScaleMixture:
        """The distribution of tomorrow's return, as a batch over any draws."""

    def variances(self, horizon: int) -> np.ndarray:
        mean, variance = pooled_moments(*self.moments(horizon))
        return np.exp(mean + variance / 2)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        return volatility_table(*pooled_moments(*self.moments(horizon)), level)

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        return self.next_day().pooled() if horizon == 1 else super().distribution(horizon, seed)


@dataclass(frozen=True, eq=False)
class StateSpaceProcess(LatentProcess):
    """h = level + loading' x and x' = transition x + shock eta + noise; x ~ N(mean, covariance).

    Every field may have a first axis over equally likely draws of the parameters. That axis comes
    last in the results. `moments` also takes JAX arrays.
    """

    level: np.ndarray
    transition: np.ndarray
    loading: np.ndarray
    shock: np.ndarray
    noise: np.ndarray
    """The variance of each state's own."""
    mean: np.ndarray
    covariance: np.ndarray
    rho: np.ndarray
    errors: StandardisedErrors
    measure_noise: np.ndarray | None = None
    """The variance of the error with which a measure will show each day's h."""

    @classmethod
    def stack(cls, processes: Sequence[Self]) -> Self:
        return cls(**jax.tree.map(lambda *x: np.array(x), *map(vars, processes)))

    def loadings(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ..., n): row j maps tomorrow's state to the mean of h, j days later."""
        xp, rows, power = library_of(self.loading)[0], self.loading[None], self.transition
        while len(rows) < horizon:
            rows = xp.concatenate([rows, xp.einsum("h...i,...ij->h...j", rows, power)])
            power = power @ power
        return rows[:horizon]

    def predictions(self, states: np.ndarray, horizon: int) -> np.ndarray:
        """Shape (m, horizon): the mean of h on the days from each of m states on."""
        return self.level + states @ self.loadings(horizon).T

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        loadings = self.loadings(horizon)
        from_shocks = self.shock_variances(loadings)
        xp = library_of(loadings)[0]
        from_state = xp.einsum("h...i,...ij,h...j->h...", loadings, self.covariance, loadings)
        return self.level + (loadings * self.mean).sum(axis=-1), from_state + from_shocks

    def shock_variances(self, loadings: np.ndarray) -> np.ndarray:
        """The variance that the coming shocks give h, on the days of these `loadings`."""
        responses = (loadings * self.shock).sum(axis=-1) ** 2
        responses += (loadings**2 * self.noise).sum(axis=-1)
        return responses.cumsum(axis=0) - responses

    def next_day(self) -> ScaleMixture:
        return ScaleMixture.lognormal(self.errors, *(x[0] for x in self.moments(1)))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        generator = np.random.default_rng(seed)
        shape = (-(-paths // np.size(self.level)), *np.shape(self.level))
        # Only the state's effect on these few days matters, however large the state is.
        loadings = self.loadings(horizon)
        variances, axes = np.linalg.eigh(self._unlinked_covariance(loadings))
        kept = (variances > 1e-12 * variances.max()).reshape(-1, horizon).any(axis=0)
        factors = generator.standard_normal((kept.sum(), *shape))
        exposures = axes[..., kept] * np.sqrt(np.maximum(variances[..., None, kept], 0))
        centres = self.level + (loadings * self.mean).sum(axis=-1)
        responses = (loadings * self.shock).sum(axis=-1).astype(np.float32)

        shocks = np.empty((horizon, *shape), np.float32)
        for day in range(horizon):
            errors = draw_errors(self.errors, seed, day, shape)
            from_state = np.einsum("...k,kp...->p...", exposures[..., day, :], factors)
            from_shocks = np.einsum("d...,dp...->p...", responses[:day][::-1], shocks[:day])
            h = centres[day] + from_state + from_shocks
            yield Day(np.exp(h / 2) * errors, h, self.errors)
            noise = generator.standard_normal(shape)
            z = self.errors.link().draw_numpy(self.errors.driver(errors), generator)
            shocks[day] = self.rho * z + np.sqrt(1 - self.rho**2) * noise

    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The filter's mean follows each path. Its covariance is that of the average path."""
        states, covariance = self.mean[:, None], self.covariance
        for ranks in days:
            spread = covariance @ self.loading
            variance = max(self.loading @ spread, 1e-12)
            h = self.level + self.loading @ states + variance / 2
            yield ranks, np.broadcast_to(h, ranks.shape)
            known, *table = self._news(variance)
            news = np.array([np.interp(scores, known, row) for row in table])
            gains = np.column_stack([self.transition @ spread / variance, self.rho * self.shock])
            states = self.transition @ states + gains @ news.take(ranks, axis=1)
            covariance = self.transition @ covariance @ self.transition.T
            covariance += np.outer(self.shock, self.shock) + np.diag(self.noise)
            learnt = np.cov(news)
            covariance -= gains @ learnt @ gains.T
            if self.measure_noise is not None:
                left = max(variance - learnt[0, 0], 0)
                gain = gains[:, :1] * left / np.sqrt(left + self.measure_noise)
                states = states + gain * generator.standard_normal(len(ranks))
                covariance -= gain @ gain.T

    def _unlinked_covariance(self, loadings: np.ndarray) -> np.ndarray:
        """Shape (..., horizon, horizon): of the part of h that the coming returns do not move."""
        by_draw = np.moveaxis(loadings, 0, -2)
        found = by_draw @ self.covariance @ by_draw.swapaxes(-1, -2)
        if self.noise.any():
            of_one_day = by_draw * self.noise[..., None, :] @ by_draw.swapaxes(-1, -2)
            for day in range(1, len(loadings)):
                found[..., day:, day:] += of_one_day[..., :-day, :-day]
        return found

    def _news(self, variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a range of returns: their normal scores, and the means of h - E[h] and of z."""
        x, moves = ORDINATES[::2], np.sqrt(variance) * _DEVIATIONS
        weights = special.softmax(-(_DEVIATIONS**2) / 2)
        distribution = ScaleMixture(self.errors, np.exp(moves / 2), weights)
        errors = x[:, None] / distribution.scales
        mass = special.softmax(
            self.errors.log_pdf(errors) + np.log(weights / distribution.scales), axis=1
        )
        z = self.errors.link().moments().of_z((mass * self.errors.driver(errors)).sum(axis=1))[0]
        return distribution.tabulated_scores(x), mass @ moves, z


def pooled_moments(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments of each day's h, from those under equally likely draws along any second axis."""
    if mean.ndim == 1:
        return mean, variance
    return mean.mean(axis=1), variance.mean(axis=1) + mean.var(axis=1)
