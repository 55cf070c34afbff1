"""Tomorrow's volatility and risk, as the commands report them."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from svjax.cli import next_days as process
from svjax.cli.regressors import RegressorInput
from svjax.data.calendar import period_name
from svjax.data.reader.result import Reading
from svjax.data.regression.table import UnknownFutureError
from svjax.data.returns import describe_label
from svjax.exceptions import warn
from svjax.forecasting import level_text

if TYPE_CHECKING:
    from svjax.bayes.series.posterior import Posterior
    from svjax.estimation.results.fit import Fit


def next_days(
    args: Namespace, result: "Fit | Posterior", reading: Reading, regressors: RegressorInput
) -> dict[str, Any]:
    """The forecast part of a command's JSON. What needs unknown regressors is null or empty."""
    from svjax.report.analyst import risk_entries

    view = process.view(args, result, regressors.columns)
    periods = args.periods_per_year or result.periods_per_year
    record: dict[str, Any] = {
        "long_run": result.long_run().to_dict("index"),
        "origin": args.origin,
        "periods_per_year": periods,
        **dict.fromkeys(["next_volatility", "next_volatility_90", "annualized_volatility"]),
        "forecast": [],
        "risk": [],
    }
    try:
        days = result.forecast(args.horizon, **view).reset_index()
        if "date" in days:
            days["date"] = days["date"].map(describe_label)
        volatility, *limits = days.loc[0, ["volatility", "lower", "upper"]]
        record |= {"next_volatility": volatility, "next_volatility_90": limits}
        record |= {"annualized_volatility": volatility * periods**0.5}
        record["forecast"] = days.to_dict("records")
        ahead = result.predictive_distribution(*[args.rule] if "rule" in args else [], **view)
        held = process.position(args, reading, result.returns)
        record["risk"] = risk_entries(ahead, args.level, args.horizon, held)
    except UnknownFutureError as error:
        warn(f"There are no risk figures. {error}")
    return record


def risk_text(args: Namespace, record: dict[str, Any]) -> list[str]:
    """What `next_days` found, as paragraphs for a terminal."""
    from svjax.estimation.results.summary import aligned
    from svjax.report.analyst import FROM_AN_ORIGIN, MEASURES, amount

    if record["next_volatility"] is None:
        return []
    limits = record.get("next_volatility_90")
    unit = period_name(record["periods_per_year"])
    is_uncertain = (
        limits and limits[0] < limits[1]
    )  # a GARCH model has no doubt about tomorrow's variance
    interval = " (90% interval {:#.4g} to {:#.4g})".format(*limits or ()) if is_uncertain else ""
    lines = [f"Next {unit}'s volatility: {record['next_volatility']:#.4g}{interval}"]
    if args.annualize:
        year = f"a year of {record['periods_per_year']:,.6g} {unit}s"
        lines.append(f"That is {record['annualized_volatility']:#.4g} {year}.")
    if args.origin is not None:
        lines.append(f"The last {unit} seen is {args.origin}. {FROM_AN_ORIGIN}")
    if not record["risk"]:
        return ["\n".join(lines)]
    has_value = args.value is not None
    span = f"{record['risk'][0]['horizon']}-{unit}"
    rows = [["Position", f"{span} VaR", f"{span} ES"]]
    if has_value:
        rows[0] += ["VaR in money", "ES in money"]
    # A portfolio's weights have signs, so only its long side is held.
    for entry in (
        x for x in record["risk"] if x["side"] == "long" or "contributions" not in record
    ):
        cells = [f"{entry[key]:#.4g}" for key in MEASURES]
        if has_value:
            cells += [amount(entry[f"{key}_money"]) for key in MEASURES]
        rows.append([f"{entry['side']}, {level_text(entry['level'])}", *cells])
    notes = (
        "VaR is the value-at-risk, and ES the expected shortfall. Both are log returns\n"
        "in the data's units. If the file held prices, 0.01 stands for 1%."
    )
    if has_value:
        notes += f"\nMoney is the change in a holding worth {amount(args.value)}."
    return ["\n".join(lines), "\n".join(aligned(rows)), notes]
