"""`svjax report`."""

from argparse import Namespace
from functools import partial

from svjax.cli import common
from svjax.cli.portfolio import fitting
from svjax.cli.portfolio import inputs as portfolio
from svjax.cli.terminal import say
from svjax.data.files import atomic_file
from svjax.models import GARCH_KINDS
from svjax.runtime.threads import meanwhile

_FEWEST_RETURNS = 500
_MOST_RETURNS = 3000
"""The backtest takes the latest of a longer series, to keep the wait short."""
_REFIT_EVERY = 125
_MOST_PADDED = 6144
"""Up to here it is quicker to pad the backtest's windows to the series than to compile again."""


def run(args: Namespace) -> int:
    """Forecast, fit and backtest one series, and write the page."""
    if portfolio.is_asked(args) or args.columns:
        return fitting.report(args)
    reading = common.read_input(args)
    series, measure = common.one_series(args, reading), common.measure_of(reading)
    common.start_jax(args, runs_once=True, has_pool=True)
    from svjax.estimation.fitting import quiet_fit
    from svjax.estimation.inputs import Inputs
    from svjax.estimation.pool_result import PoolFit
    from svjax.estimation.sample import padded_length
    from svjax.models.garch import GARCH
    from svjax.models.pool import Pool
    from svjax.report.page import report_page
    from svjax.studies.backtesting.backtest import run_plan
    from svjax.studies.backtesting.comparison import Comparison
    from svjax.studies.backtesting.names import LOG_SQUARE_HORIZONS
    from svjax.studies.backtesting.plan import make_plan

    model, method, fixed = common.build_model(args), common.build_method(args), dict(args.fixed)
    fit_with = partial(quiet_fit, returns=series, demean=args.demean, keep_zeros=args.keep_zeros)
    recent = series.loc[series.first_valid_index() :].iloc[-_MOST_RETURNS:]
    rivals = {name: GARCH(kind) for kind, name in GARCH_KINDS.items()}
    rivals["Skewed GJR-GARCH"] = GARCH("gjr", "skew-t")
    comparison, rivals = None, rivals if recent.count() >= _FEWEST_RETURNS else {}
    if rivals:
        is_measured = measure is not None and measure.reindex(recent.index).count()
        inputs = Inputs.of(recent, measure if is_measured else None, args.keep_zeros)
        plan = make_plan(
            inputs, None, False, _REFIT_EVERY, [0.01], LOG_SQUARE_HORIZONS, args.demean
        )
    # arch works while our own models compile.
    with meanwhile(lambda x: run_plan(x, inputs, plan, progress=False), [*rivals.values()]) as runs:
        fit = fit_with(model, method=method, fixed=fixed, will_filter=True)
        pool = fit_with(Pool(), measure=measure)
        if rivals:
            alone = inputs._replace(measure=None)
            length = padded_length(len(series))
            run = partial(run_plan, plan=plan, length=length if length <= _MOST_PADDED else None)
            # The figures need the smoothers, which compile meanwhile.
            with meanwhile(lambda each: each.volatility("filtered"), [pool, fit]):
                backtests = {
                    "Pool": run(
                        common.forecast_pool(series, measure if is_measured else None),
                        inputs,
                        label="Pool",
                    ),
                    "SV": run(model, alone, method=method, fixed=fixed, label="SV"),
                }
            comparison = Comparison(
                backtests | dict(zip(rivals, runs, strict=True)), 0.01, "long", 0
            )
    assert isinstance(pool, PoolFit)
    page, warnings = report_page(pool, fit, comparison, reading)
    with atomic_file(args.output) as file:
        file.write(page.encode(errors="replace"))
    common.say_warnings(x for x in warnings if x not in reading.all_warnings())
    say(f"Wrote {args.output}.")
    return 0
