"""The forecast that an analyst asks for: its figures, and its sentences."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.data.calendar import coming_labels, period_name, periods_per_year
from svjax.data.returns import describe_label
from svjax.data.units import hundred_percent, unit_of
from svjax.estimation.families.storage import model_content
from svjax.estimation.results.series import days_until
from svjax.exceptions import collected
from svjax.forecasting import SIDES, confidence_text, level_text
from svjax.forecasting.predictive import Predictive

if TYPE_CHECKING:
    from svjax.estimation.results.pool import PoolFit

MEASURES = ("value_at_risk", "expected_shortfall")
FROM_AN_ORIGIN = "The estimates still come from all the data."


class Position(NamedTuple):
    """A position's worth, and whether 1 is 1% in its returns."""

    value: float
    percent: bool


def amount(money: float) -> str:
    """An amount of money, with at least three digits."""
    return f"{money:,.0f}" if abs(money) >= 100 else f"{money:#.3g}"


def risk_entries(
    ahead: Predictive[float], levels: Sequence[float], horizon: int, held: Position | None = None
) -> list[dict[str, Any]]:
    """The value-at-risk and expected shortfall on both sides; for what is `held`, in money too."""
    entries = []
    for side, level in itertools.product(SIDES, levels):
        entry = {"level": level, "side": side, "horizon": horizon}
        for key in MEASURES:
            measure = partial(getattr(ahead, key), level, side, horizon)
            entry |= {key: measure()} | (
                {f"{key}_money": measure(**held._asdict())} if held else {}
            )
        entries.append(entry)
    return entries


def forecast_figures(
    fit: "PoolFit",
    levels: Sequence[float],
    horizons: Sequence[int],
    percent: bool | None,
    periods: float | None = None,
    view: dict[str, Any] | None = None,
    held: Position | None = None,
) -> dict[str, Any]:
    """The JSON of `svjax forecast`. `percent` says whether 1 is 1%, if that is known; and `view`
    holds the keywords of `Fit.forecast` for an origin and regressors."""
    view = view or {}
    members = [
        {"name": label, "model": model_content(member.model), **own, "at_bounds": member.at_bounds}
        for (label, member), own in zip(
            fit.members.items(), fit.views(levels[0], **view).to_dict("records"), strict=True
        )
    ]
    past = fit.volatility("predicted").iloc[: days_until(fit.returns.index, view.get("origin"))]
    ask = levels, horizons, percent, periods, held
    figures = common_figures(fit.returns, fit.predictive_distribution(**view), past, *ask)
    return figures | {
        "nobs": fit.nobs,
        "coefficients": {name: fit.params[name] for name in fit.record.sample.coefficients().names},
        "measured_days": fit.record.sample.measured_days,
        "model": model_content(fit.model),
        "members": members,
        "warnings": list(dict.fromkeys([*fit.warnings, *fit.notes, *figures["warnings"]])),
    }


def common_figures(
    returns: pd.Series,
    ahead: Predictive[float],
    past: pd.Series,
    levels: Sequence[float],
    horizons: Sequence[int],
    percent: bool | None,
    periods: float | None,
    held: Position | None,
) -> dict[str, Any]:
    """The figures of a series or a portfolio.

    `past` has the predicted volatilities up to the origin.
    """
    index = returns.index
    seen = len(past)
    history = past.to_numpy()[len(past) > 1 :]
    is_dated = isinstance(index, pd.DatetimeIndex)
    periods = periods_per_year(index) if periods is None else periods
    with collected() as messages:
        volatility = ahead.variance() ** 0.5
        risk = [entry for days in horizons for entry in risk_entries(ahead, levels, days, held)]
    return {
        "series": returns.name,
        "date": describe_label(coming_labels(index, seen, 1)[0]) if is_dated else None,
        "first_date": describe_label(index[0]) if is_dated else None,
        "last_date": describe_label(index[-1]) if is_dated else None,
        "origin": describe_label(index[seen - 1]) if seen < len(index) else None,
        "measured_days": 0,
        "unit": max(unit_of(float(returns.std())), 1.0)
        if percent is None
        else hundred_percent(percent),
        "value": held and held.value,
        "coefficients": {},
        "periods_per_year": periods,
        "volatility": volatility,
        "annualized_volatility": volatility * periods**0.5,
        "history": {"share_below": np.mean(history < volatility), "median": np.median(history)},
        "risk": risk,
        "members": [],
        "warnings": messages,
    }


@dataclass(frozen=True)
class Wording:
    """`forecast_figures` in words and percent."""

    figures: dict[str, Any]

    def percent(self, value: float) -> str:
        """A return or a volatility, with at least three digits."""
        share = 100 * value / self.figures["unit"]
        return f"{share:.1f}%" if abs(share) >= 10 else f"{share:#.3g}%"

    @property
    def period(self) -> str:
        """What one return spans."""
        return period_name(self.figures["periods_per_year"])

    def title(self) -> str:
        """The day that is forecast."""
        date, origin = self.figures["date"], self.figures["origin"]
        if date is None:
            return f"Forecast for the {self.period} after {origin or 'the data'}"
        if self.period == "day" and self.figures["periods_per_year"] < 360 and not origin:
            return f"Forecast for {date}, or for the next trading day if that is a holiday"
        return f"Forecast for {date}"

    def basis(self) -> str:
        """The data behind it."""
        figures = self.figures
        span = (f", {figures['first_date']} to {figures['last_date']}") if figures["date"] else ""
        measured = (
            f", and a daily measure of variance on {figures['measured_days']:,} of those days"
        )
        measured = measured if figures["measured_days"] else ""
        parts = [f"It rests on {figures['nobs']:,} returns{span}{measured}."]
        if figures["coefficients"]:
            terms = ", ".join(f"{name} {x:.3g}" for name, x in figures["coefficients"].items())
            parts.append(f"The regressors' coefficients are {terms}.")
        if figures["origin"]:
            parts.append(f"The forecast sees nothing after {figures['origin']}. {FROM_AN_ORIGIN}")
        return " ".join(parts)

    def volatility(self) -> str:
        """A sentence on the volatility's size, and its rank in the series' history."""
        figures, history = self.figures, self.figures["history"]
        below = history["share_below"]
        rank = f"higher than on {below:.0%}" if below >= 0.5 else f"lower than on {1 - below:.0%}"
        return (
            f"The volatility is {self.percent(figures['volatility'])} a {self.period}, or "
            f"{self.percent(figures['annualized_volatility'])} over a year of "
            f"{figures['periods_per_year']:g} {self.period}s. That is {rank} of the past "
            f"{self.period}s. The median {self.period} had {self.percent(history['median'])}."
        )

    def risk(self) -> str:
        """What the first entry of the table means."""
        entry = self.figures["risk"][0]
        return (
            f"Over {self._span(entry['horizon'])}, the return has a {100 * entry['level']:g}% "
            f"chance of falling below {self.percent(entry['value_at_risk'])}. That is the "
            f"{confidence_text(entry['level'])} value-at-risk (VaR). When the VaR is breached, the "
            f"mean return is {self.percent(entry['expected_shortfall'])}. That is the expected "
            "shortfall (ES)."
        )

    def risk_rows(self, in_money: bool = False) -> list[list[str]]:
        """A table with its header."""
        header: dict[int, list[str]] = {}
        rows: dict[str, list[str]] = {}
        for entry in self.figures["risk"]:
            span = f"{entry['horizon']}-{self.period}"
            header[entry["horizon"]] = [f"{span} VaR", f"{span} ES"]
            cells = (
                amount(entry[f"{key}_money"]) if in_money else self.percent(entry[key])
                for key in MEASURES
            )
            rows.setdefault(f"{entry['side']}, {level_text(entry['level'])}", []).extend(cells)
        title = f"Holding {amount(self.figures['value'])}" if in_money else "Position"
        top = [title, *(cell for pair in header.values() for cell in pair)]
        return [top, *([label, *cells] for label, cells in rows.items())]

    def member_rows(self) -> list[list[str]]:
        """A table with its header."""
        level, span = confidence_text(self.figures["risk"][0]["level"]), f"1-{self.period}"
        return [["Member", "weight", f"{span} volatility", f"{span} {level} VaR, long"]] + [
            [
                x["name"],
                f"{x['weight']:.0%}",
                *map(self.percent, (x["volatility"], x["value_at_risk"])),
            ]
            for x in self.figures["members"]
        ]

    def notes(self) -> str:
        """The units."""
        return (
            "Volatilities and risk figures in percent are log returns. "
            f"In the data, {self.figures['unit'] / 100:g} stands for 1%."
        )

    def _span(self, periods: int) -> str:
        return f"one {self.period}" if periods == 1 else f"{periods} {self.period}s"
