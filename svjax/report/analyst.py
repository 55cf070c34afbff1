"""The forecast that an analyst asks for: its figures, and its sentences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.data.archive import Content
from svjax.data.calendar import periods_per_year
from svjax.data.returns import describe_label, following_labels
from svjax.data.units import unit_of
from svjax.estimation.pool_result import PoolFit
from svjax.estimation.storage import model_content
from svjax.exceptions import collected
from svjax.forecasting import SIDES
from svjax.forecasting.predictive import Predictive


def risk_entries(ahead: Predictive[float], levels: Sequence[float], horizon: int) -> list[Content]:
    """The value-at-risk and expected shortfall on both sides."""
    return [
        {
            "level": level,
            "side": side,
            "horizon": horizon,
            "value_at_risk": ahead.value_at_risk(level, side, horizon),
            "expected_shortfall": ahead.expected_shortfall(level, side, horizon),
        }
        for side in SIDES
        for level in levels
    ]


def forecast_figures(
    fit: PoolFit,
    levels: Sequence[float],
    horizons: Sequence[int],
    is_decimal: bool,
    periods: float | None = None,
) -> Content:
    """The JSON of `svjax forecast`. `is_decimal` says that 0.01 is known to be 1%."""
    index, ahead = fit.returns.index, fit.predictive_distribution()
    is_dated = isinstance(index, pd.DatetimeIndex)
    periods = periods_per_year(index) if periods is None else periods
    with collected() as doubts:
        volatility = ahead.variance() ** 0.5
        risk = [entry for days in horizons for entry in risk_entries(ahead, levels, days)]
    past = fit.volatility("predicted").to_numpy()[1:]
    members = [
        {"name": label, "model": model_content(member.model), **view, "at_bounds": member.at_bounds}
        for (label, member), view in zip(
            fit.members.items(), fit.views(levels[0]).to_dict("records"), strict=True
        )
    ]
    return {
        "series": fit.returns.name,
        "date": describe_label(following_labels(index, 1)[0]) if is_dated else None,
        "first_date": describe_label(index[0]) if is_dated else None,
        "last_date": describe_label(index[-1]) if is_dated else None,
        "nobs": fit.nobs,
        "measured_days": fit.record.sample.measured_days,
        "unit": 1.0 if is_decimal else max(unit_of(float(fit.returns.std())), 1.0),
        "periods_per_year": periods,
        "volatility": volatility,
        "annualized_volatility": volatility * periods**0.5,
        "history": {"share_below": np.mean(past < volatility), "median": np.median(past)},
        "risk": risk,
        "members": members,
        "warnings": list(dict.fromkeys([*fit.warnings, *doubts])),
    }


@dataclass(frozen=True)
class Wording:
    """`forecast_figures` in words and percent."""

    figures: Content

    def percent(self, value: float) -> str:
        """A return or a volatility, with at least three digits."""
        share = 100 * value / self.figures["unit"]
        return f"{share:.1f}%" if abs(share) >= 10 else f"{share:#.3g}%"

    @property
    def period(self) -> str:
        """What one return spans."""
        count = self.figures["periods_per_year"]
        return "day" if 200 <= count <= 366 else {52: "week", 12: "month"}.get(count, "period")

    def title(self) -> str:
        """The day that is forecast."""
        date = self.figures["date"]
        if date is None:
            return f"Forecast for the {self.period} after the data"
        if self.period == "day" and self.figures["periods_per_year"] < 360:
            return f"Forecast for {date}, or for the next trading day if that is a holiday"
        return f"Forecast for {date}"

    def basis(self) -> str:
        """The data behind it."""
        figures = self.figures
        span = f", {figures['first_date']} to {figures['last_date']}" * bool(figures["date"])
        measured = f", and a measure of variance on {figures['measured_days']:,} of those days"
        return f"From {figures['nobs']:,} returns{span}{measured * bool(figures['measured_days'])}."

    def volatility(self) -> str:
        """Its size, and its rank in the series' history."""
        figures, history = self.figures, self.figures["history"]
        below = history["share_below"]
        rank = f"higher than on {below:.0%}" if below >= 0.5 else f"lower than on {1 - below:.0%}"
        return (
            f"The volatility is {self.percent(figures['volatility'])} a {self.period}, or "
            f"{self.percent(figures['annualized_volatility'])} a year of "
            f"{figures['periods_per_year']:g} {self.period}s. That is {rank} of the past "
            f"{self.period}s, whose median is {self.percent(history['median'])}."
        )

    def risk(self) -> str:
        """What the first entry of the table means."""
        entry = self.figures["risk"][0]
        return (
            f"Over {self._span(entry['horizon'])}, the return has a {100 * entry['level']:g}% "
            f"chance of falling below {self.percent(entry['value_at_risk'])}: the value-at-risk "
            f"(VaR). If it does, its mean is {self.percent(entry['expected_shortfall'])}: the "
            "shortfall."
        )

    def risk_rows(self) -> list[list[str]]:
        """A table with its header."""
        header: dict[int, list[str]] = {}
        rows: dict[str, list[str]] = {}
        for entry in self.figures["risk"]:
            span = f"{entry['horizon']}-{self.period}"
            header[entry["horizon"]] = [f"{span} VaR", "shortfall"]
            cells = (self.percent(entry[key]) for key in ("value_at_risk", "expected_shortfall"))
            rows.setdefault(f"{100 * entry['level']:g}% {entry['side']}", []).extend(cells)
        top = ["Position", *(cell for pair in header.values() for cell in pair)]
        return [top, *([label, *cells] for label, cells in rows.items())]

    def member_rows(self) -> list[list[str]]:
        """A table with its header."""
        level = f"{100 * self.figures['risk'][0]['level']:g}%"
        return [["Member", "weight", "volatility", f"{level} long VaR"]] + [
            [
                x["name"],
                f"{x['weight']:.0%}",
                *map(self.percent, (x["volatility"], x["value_at_risk"])),
            ]
            for x in self.figures["members"]
        ]

    def notes(self) -> str:
        """The units, and any estimates at a bound."""
        bounds = [f"{k} of {x['name']}" for x in self.figures["members"] for k in x["at_bounds"]]
        at_bounds = f" At a bound, which is common and kept: {', '.join(bounds)}." * bool(bounds)
        return f"All are log returns; {self.figures['unit'] / 100:g} in the data is 1%.{at_bounds}"

    def _span(self, periods: int) -> str:
        return f"one {self.period}" if periods == 1 else f"{periods} {self.period}s"
