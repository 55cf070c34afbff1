"""`svjax report`."""

import dataclasses
from argparse import Namespace
from typing import TYPE_CHECKING

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import forecasting
from svjax.cli.portfolio import inputs as portfolio
from svjax.cli.terminal import say
from svjax.data.files import atomic_file
from svjax.data.options import ReturnOptions
from svjax.keywords import select
from svjax.models import GARCH_KINDS
from svjax.runtime.threads import meanwhile

if TYPE_CHECKING:
    from svjax.studies.backtest.series_result import Backtest

_FEWEST_RETURNS = 500
_MOST_RETURNS = 3000
"""The backtest takes the latest of a longer series, to keep the wait short."""
_REFIT_EVERY = 125
_MOST_PADDED = 6144
"""Up to here it is quicker to pad the backtest's windows to the series than to compile again."""


def run(args: Namespace) -> int:
    """Forecast, fit and backtest one series, and write the page."""
    process.check_positive("--value", args.value)
    if portfolio.is_asked(args) or args.columns:
        return forecasting.report(args)
    reading = common.read_input(args)
    series = common.one_series(args, reading)
    measure = common.measure_of(reading)
    common.start_jax(args, runs_once=True, has_pool=True)
    from svjax.estimation.api import quiet_fit
    from svjax.estimation.sample import padded_length
    from svjax.models.garch import GARCH
    from svjax.models.pool import Pool
    from svjax.report.page import report_page
    from svjax.studies.backtest import LOG_SQUARE_HORIZONS
    from svjax.studies.backtest.comparison import Comparison
    from svjax.studies.backtest.options import BacktestOptions
    from svjax.studies.backtest.series import SeriesDesign

    held = process.position(args, reading, series)
    model = common.build_model(args)
    method = common.build_method(args)
    fixed = dict(args.fixed)
    data: ReturnOptions = {"demean": args.demean, "keep_zeros": args.keep_zeros}
    recent = series.loc[series.first_valid_index() :].iloc[-_MOST_RETURNS:]
    comparison, rivals = None, {}
    if recent.count() >= _FEWEST_RETURNS:
        rivals = {name: GARCH(kind) for kind, name in GARCH_KINDS.items()}
        rivals["Skewed GJR-GARCH"] = GARCH("gjr", "skew-t")
        options = select(BacktestOptions, data)
        options.update(
            {"refit_every": _REFIT_EVERY, "levels": [0.01], "horizons": LOG_SQUARE_HORIZONS}
        )
        if measure is not None and measure.reindex(recent.index).count():
            options["measure"] = measure
        design = SeriesDesign.of(recent, None, options)

    def test_rival(rival: GARCH) -> "Backtest":
        return design.run(rival, {**options, "progress": False})

    # arch works while our own models compile.
    with meanwhile(test_rival, [*rivals.values()]) as runs:
        fit = quiet_fit(model, series, method, will_filter=True, fixed=fixed, **data)
        pool = quiet_fit(Pool(), series, measure=measure, **data)
        if rivals:
            length = padded_length(len(series))
            padded = dataclasses.replace(design, length=length if length <= _MOST_PADDED else None)
            alone = dataclasses.replace(padded, sample=design.sample.returns_alone())
            tested_pool = common.forecast_pool(series, options["measure"], args.keep_zeros)
            # The figures need the smoothers, which compile meanwhile.
            with meanwhile(lambda each: each.volatility("filtered"), [pool, fit]):
                backtests = {
                    "Pool": padded.run(tested_pool, options, "Pool"),
                    "SV": alone.run(model, {**options, "method": method, "fixed": fixed}, "SV"),
                }
            backtests |= dict(zip(rivals, runs, strict=True))
            comparison = Comparison(backtests, 0.01, "long", 0)
    page, warnings = report_page(pool, fit, comparison, reading, held)
    with atomic_file(args.output) as file:
        file.write(page.encode(errors="replace"))
    common.say_warnings(x for x in warnings if x not in reading.all_warnings())
    say(f"Wrote {args.output}.")
    return 0
