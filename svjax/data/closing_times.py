"""Finding markets that close at different hours.

News after the first close reaches that market's prices on the next day. So daily returns
understate the correlation, and one market seems to follow the other.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

_MOST_DAYS, _SMOOTHED_OVER, _WEEK = 2500, 41, 5
_LEAST_LEAD = 0.1
"""By how much one lagged correlation must exceed its opposite."""
_WORTH_SAYING = 0.03
_HOURS = "seem to close at different hours"


@dataclass(frozen=True, eq=False)
class ClosingLags:
    """The lagged correlations that come from different closing times."""

    lagged: np.ndarray
    """Shape (p, p): of the row's return with the column's of the day before; 0 for most."""
    example: str | None
    """The clearest pair, in words."""
    of_the_pair: float = 1.0
    """The `factor` over ten days for equal risks in those two."""

    @classmethod
    def of(cls, returns: np.ndarray, names: pd.Index) -> Self:
        """Find the lags in returns of shape (T, p), with NaN for the missing ones."""
        z, seen = _standardised(returns[-_MOST_DAYS:])
        pairs = np.maximum(seen[1:].T @ seen[:-1], 1)
        same, lagged = z.T @ z / np.maximum(seen.T @ seen, 1), z[1:].T @ z[:-1] / pairs
        lead = np.abs(lagged) - np.abs(lagged.T)
        # By chance, some pair exceeds this threshold in about one panel of ten thousand.
        by_chance = np.sqrt(2 * (2 * np.log(len(names)) + 16) / pairs)
        is_late = lead > np.maximum(by_chance * np.sqrt(1 - np.minimum(same**2, 0.9)), _LEAST_LEAD)
        if not is_late.any():
            return cls(0 * lagged, None)
        i, j = np.unravel_index(np.where(is_late, lead, 0).argmax(), lead.shape)
        both = pd.DataFrame(returns[-_MOST_DAYS:, [i, j]])
        both = both[both.notna().all(axis=1).cummax()].fillna(0)
        daily, weekly = (x.corr().iloc[0, 1] for x in (both, both.rolling(_WEEK).sum()))
        others = (is_late | is_late.T).any(axis=1).sum() - 2
        example = (
            f"{names[i]!r} and {names[j]!r}{f', and {others:,} more,' * bool(others)} {_HOURS}: "
            f"{names[i]!r} follows a day later. Their correlation is {daily:.2f} in daily returns, "
            f"and {weekly:.2f} in weekly ones."
        )
        across = np.outer(is_late.any(axis=1), is_late.any(axis=0)) & (lead > 0)
        of_the_pair = np.sqrt(1 + 0.9 * abs(lagged[i, j]) / (1 + abs(same[i, j])))
        return cls(np.where(across, lagged, 0), example, float(of_the_pair))

    def factor(self, risks: np.ndarray, variance: float, horizon: int) -> float:
        """The factor by which the volatility over `horizon` days differs from what daily
        correlations give.

        `risks` are the weights times the assets' daily volatilities, and `variance` is the
        portfolio's for a day.
        """
        missed = 2 * (1 - 1 / horizon) * risks @ self.lagged @ risks
        return float(np.sqrt(max(1 + missed / variance, 0.01))) if variance > 0 else 1.0

    def panel_warnings(self) -> list[str]:
        """The warnings for a fit, which knows of no portfolio."""
        if self.example is None:
            return []
        return [
            f"{self.example} So for equal risks in the two, a ten-day figure should be about "
            f"{self.of_the_pair - 1:.0%} larger than the model's. Weekly returns avoid that."
        ]

    def book_warnings(self, risks: np.ndarray, variance: float, horizon: int) -> list[str]:
        """The warnings for a portfolio's figures over several days; see `factor`."""
        factor = self.factor(risks, variance, horizon)
        if abs(factor - 1) < _WORTH_SAYING:
            return []
        return [
            f"{self.example} So this portfolio's {horizon}-day figures are too "
            f"{'small' if factor > 1 else 'large'}: multiply them by about {factor:.2f}, or use "
            "weekly returns."
        ]


def is_about_closing_times(message: str) -> bool:
    """Whether `ClosingLags` wrote it."""
    return _HOURS in message


def _standardised(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the size of their neighbours, so that a crisis does not decide; and 1 where seen."""
    seen = ~np.isnan(returns)
    sizes = pd.DataFrame(np.abs(returns)).rolling(_SMOOTHED_OVER, 1, center=True).mean().to_numpy()
    z = np.clip(np.nan_to_num(returns / np.where(sizes > 0, sizes, np.inf)), -4, 4)
    counts = np.maximum(seen.sum(axis=0), 1)
    z = (z - z.sum(axis=0) / counts) * seen
    return z / np.maximum(np.sqrt((z**2).sum(axis=0) / counts), 1e-12), seen.astype(float)
