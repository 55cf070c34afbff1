"""The last check of a forecast: against the returns that came before it, whatever the model."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from svjax.data.panel import still_traded
from svjax.exceptions import UNRELIABLE
from svjax.forecasting.covariance import Covariance

_WINDOWS = (5, 20, 60, 250)
_BELOW_THE_CALMEST, _BELOW_THE_LATEST, _ABOVE_THE_WILDEST = 4.0, 8.0, 10.0
_JUMP = 3.0
"""In predicted standard deviations."""
_AFTER_A_JUMP = (0.55, 35.0)
"""How far one return may plausibly move the next day's volatility."""
_LEVELS = (0.001, 0.1)
_LONGEST_HORIZON = 30
"""Further out, a mean can outgrow the risk, and recent returns say little."""
_GROWTH = 3.0
"""How far a distant forecast may exceed tomorrow's, the sample's and the recent volatility."""
_OF_AN_ASSET = "The volatility forecast of"
_ADVICE = "Check the latest returns, and compare another model."


class PlausibilityCheck(NamedTuple):
    """The volatilities that the past makes plausible; for a backtest, on each of its days."""

    lowest: np.ndarray
    highest: np.ndarray
    jump_warning: str | None = None
    """What a recent jump did to the forecast, if that is not plausible."""
    overall: float = math.inf
    """The volatility of the whole sample."""

    @classmethod
    def of(cls, returns: np.ndarray, days: np.ndarray | int) -> "PlausibilityCheck":
        """The check for forecasts made after this many `days` of `returns`.

        Zeros say nothing of size.
        """
        moved = np.isfinite(returns) & (returns != 0)
        sizes = np.abs(returns[moved])
        counts = np.append(0, moved.cumsum())[days]
        if not len(sizes):
            return cls(np.zeros(np.shape(days)), np.full(np.shape(days), np.inf))

        def means(power: int) -> np.ndarray:
            terms = (sizes / sizes.max()) ** power
            sums = [np.append(0, np.convolve(terms, np.ones(n)))[counts] for n in _WINDOWS]
            averages = [x / np.clip(counts, 1, n) for x, n in zip(sums, _WINDOWS, strict=True)]
            return sizes.max() * np.array(averages) ** (1 / power)

        # The mean absolute return is less swayed by a jump, which a model may rightly ignore.
        typical = math.sqrt(math.pi / 2) * means(1)
        lowest = np.maximum(
            typical.min(axis=0) / _BELOW_THE_CALMEST, typical[1] / _BELOW_THE_LATEST
        )
        return cls(lowest, np.where(counts > 0, _ABOVE_THE_WILDEST * means(2).max(axis=0), np.inf))

    @classmethod
    def after(cls, returns: np.ndarray) -> "PlausibilityCheck":
        """The check for the forecast that follows all the `returns`."""
        moves = returns[np.isfinite(returns) & (returns != 0)]
        latest = moves[-max(_WINDOWS) :]
        overall = np.hypot.reduce(moves) / math.sqrt(len(moves)) if len(moves) else math.inf
        return cls.of(latest, len(latest))._replace(overall=float(overall))

    def after_jumps(self, returns: np.ndarray, volatilities: np.ndarray) -> "PlausibilityCheck":
        """The check with its `jump_warning`, from demeaned returns and their predicted
        volatilities, tomorrow's last."""
        low, high = _AFTER_A_JUMP
        for day in range(len(returns) - 1, max(len(returns) - 10, 0), -1):
            size = abs(returns[day]) / volatilities[day]
            change = volatilities[-1] / volatilities[day]
            at_once = volatilities[day + 1] / volatilities[day]
            if size > _JUMP and (max(change, at_once) < low or min(change, at_once) > high):
                return self._replace(
                    jump_warning=f"A recent return of {size:.0f} standard deviations has "
                    f"multiplied the volatility forecast by {change:.2g}, which is not plausible: "
                    f"this model does not cope with such a jump. {UNRELIABLE} it. {_ADVICE}"
                )
        return self

    def messages(self, what: str, volatility: np.ndarray) -> list[str]:
        """What is wrong with a figure that stands for this daily volatility, if anything."""
        found = [self.jump_warning] if self.jump_warning else []
        faults = {
            "not a finite number": ~np.isfinite(volatility),
            "far too small for the recent returns": volatility < self.lowest,
            "far too large for the recent returns": volatility > self.highest,
        }
        return found + [_message(f"{what} is {k}", x) for k, x in faults.items() if np.any(x)]

    def forecast_warnings(self, days: np.ndarray) -> list[str]:
        """What is wrong with the volatilities of the coming days, along the first axis."""
        tomorrow = np.where(np.isfinite(days).all(axis=0), days[0], np.nan)
        return self.messages("The volatility forecast", tomorrow) or self.growth_warnings(days)

    def growth_warnings(self, days: np.ndarray, horizon: int | None = None) -> list[str]:
        """A warning if the volatility runs away. Without a `horizon` for the last of the `days`,
        they follow each other."""
        horizon = horizon or len(days)
        known = np.maximum(np.maximum(self.overall, self.highest / _ABOVE_THE_WILDEST), days[0])
        # The median of the later days, since regressors may make single days extreme.
        growth = np.median(days[len(days) // 2 :], axis=0)
        limit = _GROWTH if horizon > _LONGEST_HORIZON else _ABOVE_THE_WILDEST
        if self.overall == math.inf or np.all(growth <= limit * known):
            return []
        return [
            f"Within {horizon:,} periods the volatility forecast grows to "
            f"{np.max(days[-1]) / self.overall:.3g} times that of the sample: the model is "
            f"explosive, or nearly so. {UNRELIABLE} it. Use a shorter horizon, or another model."
        ]

    def tail_warnings(
        self, level: float, side: str, horizon: int, quantile: np.ndarray, shortfall: np.ndarray
    ) -> list[str]:
        """What is wrong with a value-at-risk and its expected shortfall, if anything."""
        what = f"The {side} value-at-risk"
        loss = quantile * (-1 if side == "long" else 1)
        if not np.isfinite(quantile + shortfall).all():
            return [_message(f"{what} is not a finite number", ~np.isfinite(quantile + shortfall))]
        if level > _LEVELS[1]:
            return [self.jump_warning] if self.jump_warning else []
        if np.any(loss < 0):
            return [_message(f"{what} has the wrong sign: it promises a sure gain", loss < 0)]
        if horizon > _LONGEST_HORIZON:
            return [self.jump_warning] if self.jump_warning else []
        unit = math.sqrt(horizon) * -special.ndtri(level)
        # Far out, heavy tails make a quantile many times the normal one.
        leeway = math.sqrt(max(_LEVELS[0] / level, 1))
        found = self._replace(highest=leeway * self.highest).messages(what, loss / unit)
        runs_away = np.abs(shortfall) / unit > 3 * leeway * self.highest
        if np.any(runs_away) and not found:
            return [_message(f"The {side} expected shortfall is far too large", runs_away)]
        return found


def horizon_warnings(
    side: str, level: float, horizon: int, losses: tuple[np.ndarray, np.ndarray]
) -> list[str]:
    """A warning unless the second loss, over `horizon` days, is beyond the first, of one day."""
    if level > _LEVELS[1] or horizon > _LONGEST_HORIZON or losses[1] >= losses[0]:
        return []
    return [
        f"The {side} risk over {horizon} days comes out smaller than over one. Treat the one-day "
        "figure as a lower limit."
    ]


def covariance_warnings(
    ahead: Callable[[int, bool], Covariance],
    past: np.ndarray,
    names: Iterable[Hashable],
    horizon: int = 1,
) -> list[str]:
    """What is wrong with the volatility of any asset that is still traded.

    `ahead(horizon, cumulative)` gives a forecast, and `past` has the returns, of shape (T, p).
    """
    volatilities = np.sqrt([ahead(day, False).diagonal() for day in (1, horizon)])
    found = {}
    assets = zip(names, past.T, volatilities.T, strict=True)
    for name, returns, days in itertools.compress(assets, still_traded(past)):
        plausibility = PlausibilityCheck.after(returns)
        messages = plausibility.messages(f"{_OF_AN_ASSET} {name!r}", days[0])
        messages = messages or [
            f"{name!r}: {x}" for x in plausibility.growth_warnings(days, horizon)
        ]
        if messages:
            found[name] = messages[0]
    if not found:
        return []
    first, *others = found
    if not others:
        return [found[first]]
    listed = ", ".join(map(repr, others[:8])) + (", ..." if len(others) > 8 else "")
    return [f"{found[first]} Likewise for {len(others):,} more: {listed}."]


def is_about_an_asset(message: str) -> bool:
    """Whether `covariance_warnings` wrote it, of tomorrow."""
    return message.startswith(_OF_AN_ASSET)


def _message(fault: str, where: np.ndarray) -> str:
    days = f" on {where.sum():,} of {where.size:,} days" if np.ndim(where) else ""
    return f"{fault}{days}. {UNRELIABLE} it. {_ADVICE}"
