"""`svjax backtest`."""

import textwrap
from argparse import Namespace

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import backtesting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.data.output import write_table
from svjax.data.returns import describe_label
from svjax.studies.backtest import POSTERIOR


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
        common.print_json(record | {"warnings": [*reading.all_warnings(), *result.warnings]})
        return 0
    table.index = [f"{100 * level:g}% {side}" for side, level in table.index]
    columns = {
        "violations": ("hits", "d"), "expected": ("due", ".1f"), "kupiec": ("Kupiec", ".3f"),
        "conditional_coverage": ("cover", ".3f"), "duration": ("duration", ".3f"),
        "dynamic_quantile": ("DQ", ".3f"), "expected_shortfall": ("ES", ".3f"),
        "traffic_light": ("Basel", "s"),
    }  # fmt: skip
    method = (
        result.method.name if result.method else "its members' own methods" if args.pool else "arch"
    )
    fits = ", ".join(f"{count:,} {name}" for name, count in result.fits.items())
    if is_posterior:
        method = "its posterior"
        fits = f"sampled {result.sampling['sampled'].sum():,} time(s)"
    title = f"Backtest of {common.model_name(result.model)}, by {method}"
    common.print_text(
        *(textwrap.fill(x, WIDTH) for x in failed),
        f"{textwrap.fill(title, WIDTH)}\n"
        f"Forecasts  {len(days):,}, {describe_label(days[0])} to {describe_label(days[-1])}\n"
        f"Windows    {result.record.schedule.describe()}\n"
        f"Fits       {fits}\n"
        f"VaR rule   {'model' if is_posterior else result.rule}",
        common.table_text(table, columns),
        "hits: returns beyond the VaR; due: how many there should be. The next five are\n"
        "p-values, and one under 0.05 rejects the rate of hits (Kupiec), their rate and\n"
        "independence (cover, DQ), their spacing, or the expected shortfall (ES).\n"
        "A dash is a test with too few hits. Basel is the zone of the last 250 days.",
        *(
            []
            if args.pool
            else ["svjax forecast uses another model. To test that one, add --pool."]
        ),
    )
    return 0
