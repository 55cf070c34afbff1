"""`svjax report`."""

from argparse import Namespace
from functools import partial

from svjax.cli import common
from svjax.cli.terminal import say
from svjax.data.files import atomic_file
from svjax.models import GARCH_KINDS
from svjax.runtime.threads import meanwhile

_FEWEST_RETURNS = 500
_MOST_RETURNS = 3000
"""The backtest takes the latest of a longer series, to keep the wait short."""


def run(args: Namespace) -> int:
    """Fit and backtest one series, and write the page."""
    reading = common.read_input(args)
    series = common.one_series(args, reading)
    common.start_jax(args)
    from svjax.estimation.fitting import quiet_fit
    from svjax.models.garch import GARCH
    from svjax.report.page import report_page
    from svjax.studies.backtesting.backtest import make_plan, run_plan
    from svjax.studies.backtesting.comparison import Comparison
    from svjax.studies.backtesting.names import LOG_SQUARE_HORIZONS

    model, method, fixed = common.build_model(args), common.build_method(args), dict(args.fixed)
    recent = series.loc[series.first_valid_index() :].iloc[-_MOST_RETURNS:]
    kinds = list(GARCH_KINDS) if recent.count() >= _FEWEST_RETURNS else []
    plan = partial(
        make_plan,
        recent,
        None,
        False,
        50,
        [0.01],
        LOG_SQUARE_HORIZONS,
        args.demean,
        args.keep_zeros,
    )
    comparison = None
    # arch works while our own model compiles.
    with meanwhile(lambda x: run_plan(GARCH(x), recent, plan(), progress=False), kinds) as rivals:
        fit = quiet_fit(
            model,
            series,
            method,
            demean=args.demean,
            fixed=fixed,
            keep_zeros=args.keep_zeros,
            will_filter=True,
        )
        if kinds:
            backtests = {"SV": run_plan(model, recent, plan(), method, fixed=fixed, label="SV")}
            backtests |= zip(GARCH_KINDS.values(), rivals, strict=True)
            comparison = Comparison(backtests, 0.01, "long", 0)
    page = report_page(fit, comparison, reading.description(), reading.all_warnings())
    with atomic_file(args.output) as file:
        file.write(page.encode(errors="replace"))
    common.say_warnings([*fit.warnings, *(comparison.warnings if comparison else ())])
    say(f"Wrote {args.output}.")
    return 0
