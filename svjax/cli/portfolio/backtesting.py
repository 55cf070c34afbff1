"""`svjax backtest` and `svjax compare` of a portfolio."""

import textwrap
from argparse import Namespace
from typing import TYPE_CHECKING, cast

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import inputs
from svjax.data.output import write_table
from svjax.data.panel import typical_series
from svjax.estimation.results.summary import WIDTH
from svjax.exceptions import InputError
from svjax.forecasting import level_text

if TYPE_CHECKING:
    from svjax.models.factor import FactorSV
    from svjax.models.pool import Pool

_SHARED = ("expanding", "refit_every", "rule", "demean", "keep_zeros")
_COLUMNS = {
    "log_score": ("log score", ".4f"), "minimum_variance_volatility": ("min. vol.", "#.4g"),
    "turnover": ("turnover", ".3f"), "violation_rate": ("breached", ".2%"),
    "kupiec_pvalue": ("Kupiec p", ".3f"),
}  # fmt: skip
_LEGEND = (
    "All forecasts are for one period ahead. A higher log score is better. Min. vol. is the annual "
    "volatility of the minimum-variance portfolio, and turnover is the daily change in its "
    "weights. Breached is the share of your portfolio's returns beyond its {} {} VaR, and Kupiec "
    "p tests that share."
)


def backtest(args: Namespace) -> int:
    """Backtest the model of `svjax forecast --weights`, or another that the flags describe."""
    if args.method != "quadrature":
        raise InputError("A factor model's backtest has one method. Leave out --method.")
    held = inputs.read(args)
    model = inputs.risk_model(args)
    from svjax.report.verdict import failure_warnings
    from svjax.studies.backtest import api

    position = process.position(args, held.reading, typical_series(held.returns))
    result = api.backtest(
        model,
        held.returns,
        args.window,
        weights=held.weights,
        levels=args.level,
        fixed=dict(args.fixed),
        checkpoint=args.checkpoint,
        **{name: getattr(args, name) for name in _SHARED},
    )
    if args.save:
        result.save(args.save)
    if args.output:
        write_table(result.forecasts(**position._asdict() if position else {}), args.output)
    figures, failed = result.summary(args.level[0]), failure_warnings(result, args.level[0])
    if args.json:
        tests = [
            {"side": side, "level": level, **result.tests(level, side)["pvalue"]}
            for side in ("long", "short")
            for level in args.level
        ]
        record = {"series": list(held.returns), "forecasts": len(result.realized), **figures}
        record |= _model_figures(model) | {"failures": failed}
        warnings = [*held.reading.all_warnings(), *result.warnings]
        common.print_json(record | {"tests": tests, "warnings": warnings})
        return 0
    common.print_text(
        *(textwrap.fill(x, WIDTH) for x in failed),
        f"{textwrap.fill(f'Backtest of {_described(model)}', WIDTH)}\n{held.title(args)}\n"
        f"{len(result.realized):,} forecasts; windows {result.record.schedule.describe()}",
        common.table_text(figures.to_frame("").T, _COLUMNS),
        textwrap.fill(_LEGEND.format(level_text(args.level[0]), "long"), WIDTH),
    )
    return 0


def compare(args: Namespace) -> int:
    """Rank the model of `svjax forecast --weights` and its rivals."""
    held, loss = inputs.read(args), args.loss or "log_score"
    model = inputs.risk_model(args)
    from svjax.exceptions import check_choice
    from svjax.studies.backtest import PANEL_LOSSES, api

    check_choice("For a portfolio, --loss", loss, PANEL_LOSSES)
    names = (*_SHARED, "window", "rivals", "level", "side", "seed")
    options = {name: getattr(args, name) for name in names}
    models = cast("api.PanelEntries", {"factor-sv": model})
    result = api.compare(models, held.returns, weights=held.weights, **options)
    table = result.summary(loss)
    first = result.backtests["factor-sv"]
    if args.save:
        result.save(args.save)
    if args.output:
        write_table(table, args.output)
    if args.json:
        record = {"series": list(held.returns), "loss": loss, "forecasts": len(first.realized)}
        record |= _model_figures(model)
        record["models"] = table.reset_index().to_dict("records")
        common.print_json(record | {"warnings": [*held.reading.all_warnings(), *result.warnings]})
        return 0
    common.print_text(
        f"{held.title(args)}\n{len(first.realized):,} forecasts; windows "
        f"{first.record.schedule.describe()}\nBest first by {loss}",
        common.table_text(table, _COLUMNS | {"mcs_pvalue": ("MCS p", ".3f")}),
        textwrap.fill(f"factor-sv is {_described(model)}.", WIDTH),
        textwrap.fill(_LEGEND.format(level_text(args.level), args.side), WIDTH),
    )
    return 0


def _factor_model(model: "FactorSV | Pool") -> "FactorSV":
    from svjax.models.pool import PanelPool, Pool

    return PanelPool(model.factors).factor_model() if isinstance(model, Pool) else model


def _described(model: "FactorSV | Pool") -> str:
    own = _factor_model(model)
    return f"{'' if own is model else 'the pool of svjax forecast, with '}{own.describe()}"


def _model_figures(model: "FactorSV | Pool") -> dict[str, object]:
    """The factor model, and whether it is a member of the pool."""
    from svjax.estimation.families.storage import model_content

    own = _factor_model(model)
    return {"model": model_content(own), "is_pool": own is not model}
