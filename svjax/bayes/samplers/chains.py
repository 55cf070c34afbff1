"""What the sampler returns, and the diagnostics of Vehtari and others (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats

from svjax.bayes.samplers.importance import pareto_k
from svjax.bayes.samplers.target import NUTS
from svjax.exceptions import UNRELIABLE

MOST_DOUBLINGS = 9
STATISTICS = ("diverging", "n_steps", "energy", "acceptance_rate", "step_size")
_HOPELESS_R_HAT = 1.5
_SMALLEST_EFFECTIVE_SIZE = 100


@dataclass(frozen=True, eq=False)
class Chains:
    """C chains of D draws of K parameters."""

    values: np.ndarray
    """Shape (C, D, K), fixed ones included."""
    positions: np.ndarray
    """Shape (C, D, number of free parameters), unconstrained."""
    free: np.ndarray
    """Shape (K,): which parameters were sampled."""
    statistics: dict[str, np.ndarray]
    """Each of `STATISTICS`, with shape (C, D)."""
    reported: np.ndarray | None = None
    """`values` with the error of the sample mean added, if one was subtracted."""
    log_weights: np.ndarray | None = None
    """Shape (C D,): of the proposals that the draws were resampled from, if they were."""
    sampler: str = NUTS

    @classmethod
    def of(
        cls, values: np.ndarray, positions: np.ndarray, free: Sequence[int], statistics: np.ndarray
    ) -> Self:
        """Build the chains from the indices of the free parameters, and statistics of shape (C, D,
        5)."""
        named = dict(zip(STATISTICS, np.moveaxis(statistics, -1, 0), strict=True))
        named |= {"diverging": named["diverging"] > 0, "n_steps": named["n_steps"].astype(int)}
        return cls(values, positions, np.isin(np.arange(values.shape[-1]), free), named)

    @classmethod
    def without_trajectories(
        cls, values: np.ndarray, positions: np.ndarray, free: Sequence[int]
    ) -> Self:
        """Draws whose statistics are all zero."""
        return cls.of(values, positions, free, np.zeros((*values.shape[:2], len(STATISTICS))))

    @property
    def pooled(self) -> np.ndarray:
        """Shape (C D, K)."""
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def draws(self) -> np.ndarray:
        """Shape (C, D, K): what users see. Filters and warnings take `values`."""
        return self.values if self.reported is None else self.reported

    def table(self, labels: Sequence[str], of_draws: bool = False) -> pd.DataFrame:
        """Moments, quantiles and diagnostics, one row a parameter.

        The diagnostics are of the sampler's own `values`, unless they are to be `of_draws`.
        """
        diagnosed = self.draws if of_draws else self.values
        pooled = self.draws.reshape(self.pooled.shape)
        table = pd.DataFrame(index=pd.Index(labels, name="parameter"))
        table["mean"] = np.where(self.free, pooled.mean(axis=0), pooled[0])
        table["sd"] = np.where(self.free, pooled.std(axis=0, ddof=1), 0.0)
        for share in (0.05, 0.5, 0.95):
            table[f"{share:.0%}"] = np.quantile(pooled, share, axis=0)
        found = np.full((len(labels), 3), np.nan)
        for column in np.flatnonzero(self.free):
            found[column] = _diagnostics(diagnosed[..., column])
        table[["ess_bulk", "ess_tail", "r_hat"]] = found
        if self.log_weights is not None:
            del table["r_hat"]
            table["pareto_k"] = np.where(self.free, pareto_k(self.log_weights), np.nan)
        return table.assign(divergences=self.statistics["diverging"].sum())

    def problems(self, table: pd.DataFrame, largest_r_hat: float) -> list[str]:
        """What the diagnostics in `table` mean for the user, if anything."""
        found, table = [], table[self.free]
        diverged = self.statistics["diverging"].sum()
        total = self.statistics["diverging"].size
        if diverged:
            found.append(
                f"{diverged} of {total:,} draws diverged: the sampler could not follow part of the "
                "posterior, so the results may be biased. Raise target_accept towards 0.99, or "
                "use tighter priors or a simpler model."
            )
        r_hat = table["r_hat"].fillna(np.inf) if self.log_weights is None else None
        if r_hat is not None and (r_hat > largest_r_hat).any():
            found.append(
                f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should "
                f"be under {largest_r_hat}. Use more draws and a longer warmup; if that does not "
                "help, the posterior has several modes and the model is too rich for the data."
                + (f" {UNRELIABLE} this posterior." if r_hat.max() > _HOPELESS_R_HAT else "")
            )
        sizes = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
        if (sizes < _SMALLEST_EFFECTIVE_SIZE).any():
            found.append(
                f"The draws of {sizes.idxmin()} are worth only {sizes.min():.0f} independent ones, "
                "too few to trust its mean and quantiles. Use more draws."
            )
        if (self.statistics["n_steps"] >= 2**MOST_DOUBLINGS - 1).mean() > 0.1:
            found.append(
                "Many trajectories were cut short at their longest length, so sampling was slow. "
                "The data barely identify some parameter: try a simpler model."
            )
        return found


def mean_errors(seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normals that sum to zero over all draws, so that no posterior mean gains noise."""
    errors = np.random.default_rng([seed, 3]).standard_normal(shape)
    return errors - errors.mean(axis=(0, 1))


def _diagnostics(draws: np.ndarray) -> tuple[float, float, float]:
    """The bulk and tail effective sizes, and R-hat, of draws with shape (C, D)."""
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split)))
    tails = [split <= quantile for quantile in np.quantile(split, [0.05, 0.95])]
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain that never moved gives NaN
        # blackjax's sizes cut the autocorrelations off elsewhere, and take seconds to compile.
        sizes = np.array([effective_sample_size(x.astype(float)) for x in (bulk, *tails)])
        r_hat = max(float(gelman_rubin(x)) for x in (bulk, folded)) if half > 1 else np.nan
    # Antithetic chains can drive the estimate through infinity to below zero.
    ceiling = split.size * np.log10(split.size)
    sizes = np.where(sizes < 0, ceiling, np.minimum(sizes, ceiling))
    return sizes[0], sizes[1:].min(), r_hat


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
