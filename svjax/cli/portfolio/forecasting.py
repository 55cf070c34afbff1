"""`svjax forecast` and `svjax report` of a portfolio."""

import textwrap
from argparse import Namespace
from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from svjax.cli import common, morning
from svjax.cli import next_days as process
from svjax.cli.morning import Morning
from svjax.cli.portfolio import book, inputs
from svjax.cli.portfolio.fitting import fit_of
from svjax.cli.portfolio.inputs import Portfolio
from svjax.cli.terminal import say
from svjax.data.files import atomic_file
from svjax.data.output import write_table
from svjax.data.panel import typical_series
from svjax.exceptions import InputError, collected
from svjax.forecasting.stress import given_moves, replayed_moves

if TYPE_CHECKING:
    from svjax.estimation.results.panel_pool import PanelPoolFit

_FEWEST_FOR_A_BACKTEST, _LONGEST_BACKTEST = 500, 500
_REPORTED_LEVELS, _REPORTED_HORIZONS = (0.01, 0.025, 0.05), (1, 10)


def forecast(args: Namespace) -> int:
    """Give a portfolio's risk in words."""
    saved = _saved(args) if args.load else None
    held = inputs.read(args, saved=saved.returns if saved else None)
    if args.trade or args.stress or args.replay:
        _check_questions(args, saved.returns.combine_first(held.returns) if saved else held.returns)
    common.hide_matplotlib(args)
    today = _updated(args, held, saved) if saved else Morning(_fitted(args, held, held.returns))
    from svjax.estimation.results.summary import WIDTH, aligned
    from svjax.report.committee import BookWording, position_table

    record = _figures(args, today.fit, held, args.level, args.horizons) | today.figures()
    if args.save:
        today.fit.save(args.save)
    if args.output:
        write_table(position_table(record, today.fit.returns.columns), args.output)
    common.say_warnings(x for x in record["warnings"] if x not in held.reading.all_warnings())
    if args.json:
        common.print_json(record)
        return 0
    words = BookWording(record)
    fill = partial(textwrap.fill, width=WIDTH, break_on_hyphens=False)
    common.print_text(
        "\n".join(map(fill, (held.title(args), words.title(), words.basis()))),
        fill(words.volatility()),
        fill(words.risk()),
        *("\n".join(aligned(rows)) for rows in words.risk_tables()),
        *(f"{fill(title)}\n" + "\n".join(aligned(rows)) for title, rows in words.sections()),
        fill(f"The model is {today.fit.describe()}. {words.notes()}"),
    )
    return 0


def report(args: Namespace) -> int:
    """Write a portfolio's page."""
    if args.errors or args.fixed or args.leverage is not True or common.sets_the_memory(args):
        raise InputError("A portfolio's report chooses its own model. Leave out the model options.")
    held = inputs.read(args)
    _check_questions(args, held.returns)
    found = _fitted(args, held, held.returns)
    record = _figures(args, found, held, _REPORTED_LEVELS, _REPORTED_HORIZONS)
    comparison = None
    from svjax.report.portfolio import portfolio_page
    from svjax.studies.backtest.api import PanelEntries, compare

    if (days := len(held.returns)) >= _FEWEST_FOR_A_BACKTEST:
        tested = min(days // 3, _LONGEST_BACKTEST)
        with collected():  # the page lists these warnings
            comparison = compare(
                cast("PanelEntries", {"svjax": found.model}),
                held.returns,
                window=days - tested,
                refit_every=tested,
                weights=held.weights,
                demean=args.demean,
                keep_zeros=args.keep_zeros,
            )
    sources = [held.reading.description(), *([held.book.description()] if held.book else [])]
    page, warnings = portfolio_page(
        held.title(args), found, held.weights, record, comparison, sources
    )
    with atomic_file(args.output) as file:
        file.write(page.encode(errors="replace"))
    common.say_warnings(x for x in warnings if x not in held.reading.all_warnings())
    say(f"Wrote {args.output}.")
    return 0


def _periods(args: Namespace, index: pd.Index) -> list[tuple[Hashable, ...]]:
    return [tuple(process.label(x, index) for x in each) for each in args.replay]


def _check_questions(args: Namespace, returns: pd.DataFrame) -> None:
    """Refuse a slip now, and not after the fit."""
    book.trade_of(args, returns.columns, args.value)
    for moves in book.stress_moves(args):
        given_moves(moves, returns.columns)
    for period in _periods(args, returns.index):
        with collected():  # the figures repeat these warnings
            replayed_moves(returns, period)


def _fitted(args: Namespace, held: Portfolio, returns: pd.DataFrame) -> "PanelPoolFit":
    return cast(
        "PanelPoolFit", fit_of(args, held._replace(returns=returns), inputs.risk_model(args))
    )


def _saved(args: Namespace) -> "PanelPoolFit":
    """A plain factor fit, as earlier releases saved, is taken too. It calls for a refit."""
    from svjax.estimation.results.factor import FactorFit

    return morning.saved_fit(args, cast("type[PanelPoolFit]", FactorFit), "a portfolio")


def _updated(args: Namespace, held: Portfolio, saved: "PanelPoolFit") -> "Morning[PanelPoolFit]":
    from svjax.estimation.results.panel_pool import PanelPoolFit

    old, record = saved.returns, saved.record
    shared = held.returns[[name for name in old if name in held.returns]]
    later = morning.new_days(args, old, shared) if shared.shape[1] else shared
    change = morning.changed_cleaning(args, bool(record.mean.any()), record.keep_zeros)
    if unknown := [name for name in held.needed if name not in old]:
        change = f"{unknown[0]!r} is new"
    elif not isinstance(saved, PanelPoolFit) or saved.observed_factors.shape[1]:
        change = "it holds another model"
    elif saved.model.factors != inputs.factor_count(args):
        change = "--factors has changed"
    return morning.go_on(
        args,
        old,
        held.returns,
        later,
        len(record.later),
        change,
        lambda: saved.update(later.reindex(columns=old.columns)),
        partial(_fitted, args, held),
    )


def _figures(
    args: Namespace,
    fit: "PanelPoolFit",
    held: Portfolio,
    levels: Sequence[float],
    horizons: Sequence[int],
) -> dict[str, Any]:
    from svjax.report.committee import Questions, portfolio_figures

    typical = typical_series(held.returns)
    questions = Questions(
        levels,
        horizons,
        book.trade_of(args, fit.returns.columns, args.value),
        book.stress_moves(args),
        _periods(args, fit.returns.index),
    )
    record = portfolio_figures(
        fit,
        held.book or held.weights,
        questions,
        process.percent(args, held.reading, typical.name),
        getattr(args, "periods_per_year", None),
        process.position(args, held.reading, typical),
    )
    warnings = dict.fromkeys([*held.reading.all_warnings(), *record["warnings"]])
    return record | {"warnings": list(warnings)}
