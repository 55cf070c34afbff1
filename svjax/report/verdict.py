"""Whether a backtest's value-at-risk held, in a sentence."""

from typing import TYPE_CHECKING

from svjax.exceptions import collected
from svjax.forecasting import level_text

if TYPE_CHECKING:
    from svjax.studies.backtest.panel_result import PanelBacktest
    from svjax.studies.backtest.series_result import Backtest

SIGNIFICANCE = 0.05


def failures(backtest: "Backtest | PanelBacktest", level: float = 0.01) -> list[str]:
    """A sentence for each main test that the long side fails: the rate of breaches, the Basel
    traffic light, and the size of the losses beyond the VaR."""
    with collected():
        tests = backtest.tests(level, "long")
        rate = backtest.violations(level).sum() / backtest.realized.count()
    var, found = f"{level_text(level)} VaR", []
    if tests.loc["kupiec", "pvalue"] < SIGNIFICANCE:
        fault = "too small" if rate > level else "too large"
        found.append(f"The {var} was breached on {rate:.1%} of days, so it was {fault}.")
    if not (light := tests.loc["traffic_light", "note"]).startswith("green"):
        found.append(f"The Basel traffic light is {light}.")
    if tests.loc["expected_shortfall", "pvalue"] < SIGNIFICANCE:
        found.append(f"Losses beyond the {var} were larger than the expected shortfall.")
    return found


def failure_warnings(backtest: "Backtest | PanelBacktest", level: float = 0.01) -> list[str]:
    """The `failures` as one warning, if there are any."""
    found = failures(backtest, level)
    return [" ".join(["The backtest fails.", *found])] if found else []
