"""Tomorrow's volatility and risk, as the commands report them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from svjax.data.archive import Content

if TYPE_CHECKING:
    from svjax.bayes.univariate.posterior import Posterior
    from svjax.estimation.result import Fit
    from svjax.forecasting.predictive import Predictive


def next_days(
    result: "Fit | Posterior", ahead: "Predictive[float]", levels: Sequence[float], horizon: int
) -> Content:
    """The forecast part of a command's JSON: the model's volatility, and risk from `ahead`."""
    from svjax.report.analyst import risk_entries

    tomorrow = result.forecast(1).iloc[0]
    return {
        "next_volatility": tomorrow["volatility"],
        "next_volatility_90": [tomorrow["lower"], tomorrow["upper"]],
        "risk": risk_entries(ahead, levels, horizon),
    }


def risk_text(record: Content) -> str:
    """What `next_days` found, for a terminal."""
    from svjax.estimation.summary import aligned

    limits = record.get("next_volatility_90")
    is_uncertain = limits and limits[0] < limits[1]  # a GARCH model knows tomorrow's
    interval = " (90% interval {:#.4g} to {:#.4g})".format(*limits or ()) if is_uncertain else ""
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
