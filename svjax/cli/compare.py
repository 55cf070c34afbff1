"""`svjax compare`."""

import textwrap
from argparse import Namespace

from svjax.cli import common
from svjax.cli.portfolio import backtesting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.data.output import write_table
from svjax.exceptions import check_choice
from svjax.forecasting import level_text
from svjax.studies.backtest import LOSSES

_LEGEND = (
    "All forecasts are for one period ahead, and lower losses are better. DM p is the "
    "Diebold-Mariano test against the best model. MCS p is the p-value in the model confidence "
    "set. Breached is the share of returns beyond the VaR, and Kupiec p tests that share. "
    "--json and -o give every loss."
)


def run(args: Namespace) -> int:
    """Rank models by their forecasts of one series."""
    if inputs.is_asked(args) or args.columns:
        return backtesting.compare(args)
    args.models, args.loss = args.models or ["sv", "sv-t", "long-memory"], args.loss or "joint"
    check_choice("For one series, --loss", args.loss, LOSSES)
    args.finds_measure &= "pool" in args.models
    reading = common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    series = common.one_series(args, reading)
    common.start_jax(args)
    from svjax.estimation.families.storage import model_content
    from svjax.estimation.results.summary import WIDTH
    from svjax.studies.backtest.api import compare

    names = (
        "window",
        "expanding",
        "refit_every",
        "level",
        "side",
        "rule",
        "demean",
        "seed",
        "keep_zeros",
    )
    pool = common.forecast_pool(series, common.measure_of(reading), args.keep_zeros)
    result = compare(
        {name: pool if name == "pool" else name for name in args.models},
        series,
        rivals=args.rivals,
        measure=common.measure_of(reading),
        **regressors.keywords,
        **{x: getattr(args, x) for x in names},
    )
    table = result.summary(args.loss)
    first = next(iter(result.backtests.values()))
    if args.save:
        result.save(args.save)
    if args.output:
        write_table(table, args.output)
    if args.json:
        record = {"series": series.name, "loss": args.loss, "forecasts": len(first.realized)}
        record |= {name: getattr(args, name) for name in names} | {
            "window": first.record.schedule.window,
            "refit_every": first.record.schedule.refit_every,
        }
        record["models"] = table.reset_index().to_dict("records")
        record["model"] = model_content(pool) if "pool" in args.models else None
        messages = [*reading.all_warnings(), *result.warnings, *result.notes]
        common.print_json(record | {"warnings": messages})
        return 0
    shown = dict.fromkeys([args.loss, "joint", "log_score", "qlike"])
    columns = {name: (name, "#.5g") for name in list(shown)[:3]}
    columns |= {"dm_pvalue": ("DM p", ".3f"), "mcs_pvalue": ("MCS p", ".3f")}
    columns |= {"violation_rate": ("breached", ".2%"), "kupiec_pvalue": ("Kupiec p", ".3f")}
    common.print_text(
        f"{len(first.realized):,} forecasts; windows {first.record.schedule.describe()}\n"
        f"Best first by the {args.loss} loss. The VaR is {level_text(args.level)}, {args.side}.",
        common.table_text(table, columns),
        f"In the 90% model confidence set: {', '.join(table.index[table['mcs_pvalue'] > 0.1])}.",
        *(
            [textwrap.fill(f"pool is {common.model_name(pool)}.", WIDTH)]
            if "pool" in args.models
            else []
        ),
        textwrap.fill(_LEGEND, WIDTH),
    )
    return 0
