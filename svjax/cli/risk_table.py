"""Tomorrow's volatility and risk, as the commands report them."""

from collections.abc import Sequence
from typing import Any


def next_days(result: Any, levels: Sequence[float], horizon: int, **options: Any) -> dict[str, Any]:
    """The forecast part of a command's JSON, from anything that forecasts as a `Fit` does."""
    tomorrow = result.forecast(1).iloc[0]
    risk = [
        {
            "level": level,
            "side": side,
            "horizon": horizon,
            "value_at_risk": result.value_at_risk(level, side, horizon, **options),
            "expected_shortfall": result.expected_shortfall(level, side, horizon, **options),
        }
        for side in ("long", "short")
        for level in levels
    ]
    return {
        "next_volatility": tomorrow["volatility"],
        "next_volatility_90": [tomorrow["lower"], tomorrow["upper"]],
        "risk": risk,
    }


def risk_text(record: dict[str, Any]) -> str:
    """What `next_days` found, for a terminal."""
    from svjax.estimation.summary import aligned

    lower, upper = record["next_volatility_90"]
    rows = [[f"{record['risk'][0]['horizon']}-day risk", "VaR", "expected shortfall"]]
    for entry in record["risk"]:
        measures = (f"{entry[key]:#.4g}" for key in ("value_at_risk", "expected_shortfall"))
        rows.append([f"{100 * entry['level']:g}% {entry['side']}", *measures])
    return "\n".join(
        [
            f"Next day's volatility: {record['next_volatility']:#.4g} "
            f"(90% interval {lower:#.4g} to {upper:#.4g})",
            "",
            *aligned(rows),
            "",
            "All are log returns in the data's units: from prices, 0.01 is 1%.",
        ]
    )
