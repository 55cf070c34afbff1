"""`svjax backtest`."""

import textwrap
from argparse import Namespace

import pandas as pd

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import backtesting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.data.calendar import period_name, periods_per_year
from svjax.data.output import write_table
from svjax.data.returns import describe_label
from svjax.forecasting import confidence_text
from svjax.studies.backtest import POSTERIOR

_ROWS = {
    "violations": ("Breaches", "d"),
    "expected": ("Expected breaches", ".1f"),
    "kupiec": ("p: rate of breaches (Kupiec)", ".3f"),
    "conditional_coverage": ("p: rate and independence (Christoffersen)", ".3f"),
    "duration": ("p: time between breaches", ".3f"),
    "dynamic_quantile": ("p: predictable breaches (dynamic quantile)", ".3f"),
    "expected_shortfall": ("p: size of the expected shortfall", ".3f"),
    "traffic_light": ("Basel zone (the last 250 days at most)", "s"),
}


def run(args: Namespace) -> int:
    """Backtest one series, and print the tests of its value-at-risk."""
    if inputs.is_asked(args) or args.columns:
        return backtesting.backtest(args)
    args.finds_measure &= args.pool
    reading = common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    series = common.one_series(args, reading)
    common.start_jax(args)
    from svjax.estimation.results.summary import WIDTH
    from svjax.forecasting.money import check_value
    from svjax.report.verdict import failure_warnings
    from svjax.studies.backtest.api import backtest

    held = process.position(args, reading, series)
    if held:
        check_value(held.value)
    is_posterior = args.method == POSTERIOR and not args.options
    model = common.build_series_model(args)
    result = backtest(
        common.forecast_pool(series, common.measure_of(reading), args.keep_zeros)
        if args.pool
        else model,
        series,
        args.window,
        method=POSTERIOR if is_posterior else common.build_method(args),
        expanding=args.expanding,
        refit_every=args.refit_every,
        levels=args.level,
        horizons=args.horizons,
        rule=args.rule,
        demean=args.demean,
        keep_zeros=args.keep_zeros,
        fixed=dict(args.fixed),
        checkpoint=args.checkpoint,
        measure=common.measure_of(reading),
        draws=args.draws,
        seed=args.seed,
        **regressors.keywords,
    )
    if args.save:
        result.save(args.save)
    if args.output:
        write_table(result.forecasts(**held._asdict() if held else {}), args.output)
    failed = failure_warnings(result, args.level[0])
    table, days = result.summary(), result.realized.index
    lights = [result.tests(level, side).loc["traffic_light", "note"] for side, level in table.index]
    table["traffic_light"] = [note.split()[0] for note in lights]
    if args.json:
        record = {
            "series": series.name,
            **result.record.design(),
            "rule": result.rule,
            "forecasts": len(days),
        }
        record |= {"fits": result.fits, "tests": table.reset_index().to_dict("records")}
        record["failures"] = failed
        record["mean_log_score"] = result.log_scores().mean()
        messages = [*reading.all_warnings(), *result.warnings, *result.notes]
        common.print_json(record | {"warnings": messages})
        return 0
    method = (
        result.method.name if result.method else "its members' own methods" if args.pool else "arch"
    )
    fits = ", ".join(f"{count:,} {name}" for name, count in result.fits.items())
    if is_posterior:
        method = "its posterior"
        fits = f"sampled {result.sampling['sampled'].sum():,} time(s)"
    unit = period_name(periods_per_year(series.index))
    title = f"Backtest of {common.model_name(result.model)}, by {method}"
    common.print_text(
        *(textwrap.fill(x, WIDTH) for x in failed),
        f"{textwrap.fill(title, WIDTH)}\n"
        f"Forecasts  {len(days):,}, {describe_label(days[0])} to {describe_label(days[-1])}\n"
        f"Windows    {result.record.schedule.describe()}\n"
        f"Fits       {fits}\n"
        f"VaR rule   {'model' if is_posterior else result.rule}",
        *(_tests_text(side, table.loc[side], unit) for side in table.index.unique(0)),
        "A breach is a return beyond the VaR. A p-value under 0.05 fails its test.\n"
        "A dash marks a test that had too few breaches to run.",
        *(
            []
            if args.pool
            else ["svjax forecast uses another model, the pool. To test that one, add --pool."]
        ),
    )
    return 0


def _tests_text(side: str, table: pd.DataFrame, unit: str) -> str:
    """One side's summary, with a column for each level."""
    from svjax.estimation.results.summary import aligned

    rows = [
        [f"1-{unit} VaR of a {side} position", *map(confidence_text, table.index)],
        ["Tail probability", *(f"{100 * level:g}%" for level in table.index)],
    ]
    for name, (heading, form) in _ROWS.items():
        rows.append([heading, *common.cells_text(table[name], form)])
    return "\n".join(aligned(rows))
