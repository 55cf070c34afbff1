"""Tomorrow's volatility and risk, as the commands report them."""

from collections.abc import Sequence
from typing import Any


def next_days(result: Any, levels: Sequence[float], horizon: int, **options: Any) -> dict[str, Any]:
    """The forecast part of a command's JSON, from anything that forecasts as a `Fit` does."""
    tomorrow = result.forecast(1).iloc[0]
    return {
        "next_volatility": tomorrow["volatility"],
        "next_volatility_90": [tomorrow["lower"], tomorrow["upper"]],
        "risk": risk_entries(result, levels, horizon, **options),
    }


def risk_entries(
    result: Any, levels: Sequence[float], horizon: int, *weights: Any, **options: Any
) -> list[dict[str, Any]]:
    """The value-at-risk and expected shortfall on both sides. A portfolio needs `weights`."""
    measures = "value_at_risk", "expected_shortfall"
    return [
        {"level": level, "side": side, "horizon": horizon}
        | {
            name: getattr(result, name)(*weights, level, side, horizon, **options)
            for name in measures
        }
        for side in ("long", "short")
        for level in levels
    ]


def risk_text(record: dict[str, Any]) -> str:
    """What `next_days` found, for a terminal."""
    from svjax.estimation.summary import aligned

    limits = record.get("next_volatility_90")
    interval = f" (90% interval {limits[0]:#.4g} to {limits[1]:#.4g})" if limits else ""
    rows = [[f"{record['risk'][0]['horizon']}-day risk", "VaR", "expected shortfall"]]
    for entry in record["risk"]:
        measures = (f"{entry[key]:#.4g}" for key in ("value_at_risk", "expected_shortfall"))
        rows.append([f"{100 * entry['level']:g}% {entry['side']}", *measures])
    return "\n".join(
        [
            f"Next day's volatility: {record['next_volatility']:#.4g}{interval}",
            "",
            *aligned(rows),
            "",
            "All are log returns in the data's units: from prices, 0.01 is 1%.",
        ]
    )
