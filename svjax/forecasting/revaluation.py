"""Each position's profit in the outcomes of a portfolio whose own distribution is known.

Given the portfolio's log return, an asset's is its regression on that, plus a normal residual. So
only the residuals are drawn, and they come in opposite pairs.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from svjax.forecasting.distributions import ForecastDistribution, Tail
from svjax.forecasting.money import LARGEST_RISE

_REACH = 4.4
"""The outcomes are evenly spaced in their normal scores, up to this one."""
_OUTCOMES, _FEWEST_OUTCOMES, _MOST_CELLS = 8192, 2048, 500_000
_CALM = 0.08
"""Beyond this volatility over the horizon, the residuals matter more, and need more outcomes."""


class Revaluation(NamedTuple):
    """n outcomes. Profits are shares of the portfolio's value."""

    by_position: np.ndarray
    """Shape (n, positions)."""
    first_order: np.ndarray
    """The weighted sum of the decimal log returns."""
    probabilities: np.ndarray
    is_capped: np.ndarray
    """Whether a price rose by more than `LARGEST_RISE`, and was held there."""

    @classmethod
    def of(
        cls,
        distribution: ForecastDistribution,
        covariance: np.ndarray,
        weights: np.ndarray,
        means: np.ndarray,
        unit: float,
        seed: int,
    ) -> Self:
        """Build it from the `distribution` of the demeaned portfolio, and the assets' moments over
        the same days, in returns whose 100% is `unit`."""
        wildness = covariance.diagonal().max(initial=0) / (unit * _CALM) ** 2
        wanted = _OUTCOMES * 2 ** int(np.ceil(np.log2(np.clip(wildness, 1, 16))))
        count = max(min(wanted, _MOST_CELLS // max(len(weights), 1)), _FEWEST_OUTCOMES)
        edges = np.linspace(-_REACH, _REACH, count + 1)
        probabilities = np.diff(special.ndtr(edges[1:-1]), prepend=0, append=1)
        outcomes = distribution.at_scores((edges[1:] + edges[:-1]) / 2)
        betas = covariance @ weights / (weights @ covariance @ weights or 1)
        normals = np.random.default_rng(seed).standard_normal((count, len(weights)))
        draws = normals @ np.linalg.cholesky(covariance).T
        residuals = draws - np.outer(draws @ weights, betas)
        centres = means + np.outer(outcomes, betas)
        returns = np.vstack([centres + residuals, centres - residuals]) / unit
        return cls(
            np.expm1(np.minimum(returns, LARGEST_RISE)) * weights,
            np.tile(centres @ weights / unit, 2),
            np.tile(probabilities / 2, 2),
            returns.max(axis=1, initial=0) > LARGEST_RISE,
        )

    def tail_of(self, outcomes: np.ndarray, level: float, side: str) -> tuple[Tail, np.ndarray]:
        """The tail of these outcomes, and each one's weight in its mean."""
        order = np.argsort(outcomes if side == "long" else -outcomes, kind="stable")
        ordered = self.probabilities[order]
        reached = ordered.cumsum()
        weights = np.empty(len(order))
        weights[order] = np.clip(level - (reached - ordered), 0, ordered) / level
        quantile = np.interp(level, reached - ordered / 2, outcomes[order])
        return Tail(np.asarray(quantile), weights @ outcomes), weights
