"""`svjax report`."""

from argparse import Namespace

from svjax.cli import common, say
from svjax.data.output import atomic_file

_FEWEST_RETURNS = 500
_MOST_RETURNS = 3000
"""The backtest takes the latest of a longer series, to keep the wait short."""


def run(args: Namespace) -> int:
    """Fit and backtest one series, and write the page."""
    reading = common.read_input(args)
    series = common.one_series(args, reading)
    common.start_jax(args)
    from svjax.estimation.fitting import quiet_fit
    from svjax.report.page import report_page
    from svjax.studies.backtesting.backtest import make_plan, run_plan
    from svjax.studies.backtesting.comparison import Comparison
    from svjax.studies.backtesting.garch import GARCH, KINDS
    from svjax.studies.backtesting.losses import LOG_SQUARE_HORIZONS

    model, method, fixed = common.build_model(args), common.build_method(args), dict(args.fixed)
    fit = quiet_fit(model, series, method, demean=args.demean, fixed=fixed, will_filter=True)
    comparison, recent = None, series.loc[series.first_valid_index() :].iloc[-_MOST_RETURNS:]
    if recent.count() >= _FEWEST_RETURNS:
        plan = make_plan(recent, None, False, 50, [0.01], LOG_SQUARE_HORIZONS, args.demean)
        backtests = {"SV": run_plan(model, recent, plan, method, fixed=fixed, label="SV")}
        for kind, name in KINDS.items():
            backtests[name] = run_plan(GARCH(kind), recent, plan, label=name)
        comparison = Comparison(backtests, 0.01, "long", 0)
    page = report_page(fit, comparison, reading.description(), reading.all_warnings())
    with atomic_file(args.output) as file:
        file.write(page.encode(errors="replace"))
    common.say_warnings([*fit.warnings, *(comparison.warnings if comparison else ())])
    say(f"Wrote {args.output}.")
    return 0
