"""`svjax scenarios`."""

import math
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import book
from svjax.cli.portfolio import inputs as portfolio
from svjax.cli.portfolio.fitting import fit_of
from svjax.cli.regressors import RegressorInput
from svjax.cli.terminal import say
from svjax.data.files import atomic_file
from svjax.data.output import write_table
from svjax.data.reader.result import Reading
from svjax.data.returns import describe_label
from svjax.exceptions import InputError, collected, warn
from svjax.limits import check_size

if TYPE_CHECKING:
    from svjax.bayes.factor.posterior import FactorPosterior
    from svjax.bayes.series.posterior import Posterior
    from svjax.estimation.results.factor import FactorFit
    from svjax.estimation.results.fit import Fit
    from svjax.forecasting.scenarios import Scenarios

    Result = Fit | Posterior | FactorFit | FactorPosterior

_PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)
_IMAGES = ("png", "svg", "pdf")
_MOST_ROWS = 20
Columns = dict[str, dict[str, pd.Series]]
Start = tuple["Result", Reading, Columns, pd.Series | None]


def run(args: Namespace) -> int:
    """Simulate the days after a series, and print the quantiles of its price."""
    check_size("--horizon", args.horizon, "horizon")
    check_size("--paths", args.paths, "paths")
    image = Path(args.plot or "").suffix[1:].lower()
    if args.plot and image not in _IMAGES:
        raise InputError(f"--plot needs a name that ends in .{', .'.join(_IMAGES)}.")
    result, reading, columns, weights = _loaded(args) if args.load else _fitted(args)
    if args.save:
        result.save(args.save)
    name = result.returns.name if result.returns.ndim == 1 else result.returns.columns[0]
    percent = process.percent(args, reading, name)
    with collected() as messages:
        scenarios = _simulate(args, result, columns, weights)
    warnings = list(dict.fromkeys([*result.warnings, *getattr(result, "notes", ()), *messages]))
    common.say_warnings(warnings)
    table = _quantiles(scenarios, args.start, percent)
    if args.output:
        write_table(_paths(scenarios), args.output)
    if args.plot:
        _plot(scenarios, args, percent, image)
    if args.json:
        record = {"series": scenarios.past.name, "paths": args.paths, "seed": args.seed}
        record |= {"start": args.start, "prices": table.reset_index().to_dict("records")}
        common.print_json(record | {"warnings": [*reading.all_warnings(), *warnings]})
        return 0
    shown = table.iloc[:: -math.ceil(len(table) / _MOST_ROWS)].iloc[::-1]
    shown = shown.set_index("date") if "date" in shown else shown
    model = getattr(result, "describe", result.model.describe)()
    common.print_text(
        f"{args.paths:,} paths of {model}, from a price of {args.start:g}",
        common.table_text(shown, {name: (name, "#.5g") for name in shown}),
        "The columns are quantiles of the price: 5% of the paths are below the 5% column.",
    )
    return 0


def _simulate(
    args: Namespace, result: "Result", columns: Columns, weights: pd.Series | None
) -> "Scenarios":
    from svjax.estimation.results.panel import PanelResult

    size = args.horizon, args.paths, args.seed
    if not isinstance(result, PanelResult):
        if args.weights:
            raise InputError("--weights needs a factor model, and this is of one series.")
        return result.simulate(*size, given=args.given, **process.view(args, result, columns))
    if args.given or args.origin or args.future:
        raise InputError("--given, --origin and --future need a single series. Leave them out.")
    if weights is None:
        holdings = book.given_holdings(args, {})
        if holdings is not None:
            say(holdings.description())
            for message in holdings.warnings:
                warn(message)
        weights = portfolio.weights_of(holdings, result.returns.columns)
    return result.simulate(*size).portfolio(weights)


def _fitted(args: Namespace) -> Start:
    if portfolio.is_asked(args) or args.columns:
        held = portfolio.read(args)
        return fit_of(args, held, portfolio.risk_model(args)), held.reading, {}, held.weights
    args.finds_measure &= args.pool
    reading = common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    series = common.one_series(args, reading)
    common.start_jax(args, runs_once=True)
    from svjax.estimation.api import quiet_fit

    fit = quiet_fit(
        common.build_series_model(args),
        series,
        common.build_method(args),
        demean=args.demean,
        fixed=dict(args.fixed),
        keep_zeros=args.keep_zeros,
        measure=common.measure_of(reading),
        will_filter=True,
        **regressors.keywords,
    )
    return fit, reading, regressors.columns, None


def _loaded(args: Namespace) -> Start:
    if args.file or args.example:
        raise InputError("A saved result holds its own data. Give --load or a FILE, not both.")
    common.check_outputs(args, [args.load, args.weights])
    common.start_jax(args, runs_once=True)
    from svjax.estimation.results.panel import PanelResult
    from svjax.estimation.results.series import SeriesResult
    from svjax.loading import load

    result = load(args.load)
    if not isinstance(result, SeriesResult | PanelResult):
        raise InputError(f"{args.load} holds no fit, pool or posterior.")
    return result, Reading(args.load), {}, None  # type: ignore[return-value]


def _quantiles(scenarios: "Scenarios", start: float, percent: bool | None) -> pd.DataFrame:
    found = np.quantile(scenarios.prices(start, percent=percent), _PROBABILITIES, axis=0)
    steps = pd.RangeIndex(1, found.shape[1] + 1, name="step")
    table = pd.DataFrame(found.T, steps, [f"{x:.0%}" for x in _PROBABILITIES])
    if scenarios.dates is not None:
        table.insert(0, "date", [*map(describe_label, scenarios.dates)])
    return table


def _paths(scenarios: "Scenarios") -> pd.DataFrame:
    paths, steps = (range(1, n + 1) for n in scenarios.returns.shape)
    table = pd.DataFrame(
        {"return": scenarios.returns.ravel(), "log_variance": scenarios.log_variance.ravel()},
        pd.MultiIndex.from_product([paths, steps], names=["path", "step"]),
    )
    if scenarios.dates is not None:
        table.insert(0, "date", np.tile([*map(describe_label, scenarios.dates)], len(paths)))
    return table


def _plot(scenarios: "Scenarios", args: Namespace, percent: bool | None, image: str) -> None:
    from matplotlib.figure import Figure

    from svjax import plots

    figure = Figure((8, 3.6), layout="constrained")
    plots.prices(scenarios, args.start, percent=percent, ax=figure.subplots())
    with atomic_file(args.plot) as file:
        figure.savefig(file, format=image, dpi=130)
