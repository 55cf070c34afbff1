"""The report of a portfolio."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from svjax import __version__, plots
from svjax.data.returns import describe_label
from svjax.estimation.results.panel_pool import PanelPoolFit
from svjax.exceptions import collected
from svjax.plots import style
from svjax.report import markup
from svjax.report.analyst import amount
from svjax.report.committee import BookWording
from svjax.report.markup import text
from svjax.report.page import failure_notice, headline_cards, note_list, pvalue_text, warning_list
from svjax.report.verdict import failure_warnings
from svjax.studies.backtest.comparison import PanelComparison
from svjax.studies.backtest.panel_result import PanelBacktest

_MOST_POSITIONS = 40
_SHORTFALL_LEVEL = 0.025


def portfolio_page(
    title: str,
    fit: PanelPoolFit,
    weights: pd.Series,
    figures: dict[str, Any],
    comparison: PanelComparison | None,
    sources: list[str],
) -> tuple[str, list[str]]:
    """The HTML, and the warnings on it. The first model of `comparison` is ours, and the `sources`
    say how the files were read."""
    words, shares = BookWording(figures), fit.variance_shares().mean()
    ours = next(iter(comparison.backtests.values())) if comparison else None
    failed = failure_warnings(ours) if ours else []
    of_the_backtest = [x for x in ours.warnings if x not in figures["warnings"]] if ours else []
    warnings = [*figures["warnings"], *(f"In the backtest: {x}" for x in of_the_backtest)]

    def history(ax: Axes) -> None:
        with collected():
            path = fit.portfolio_volatility(weights, given="predicted")
        scale = 100 * figures["periods_per_year"] ** 0.5 / figures["unit"]
        ax = style.single(ax)
        ax.plot(style.time_axis(ax, path.index), scale * path.to_numpy(), color=style.BLUE, lw=0.8)
        ax.set(ylabel="Annual volatility (%)", ylim=(0, None))

    parts = [*failure_notice(failed), text("h2", words.title()), *_headline(words)]
    parts.append(warning_list(warnings, failed))
    for heading, (header, *rows) in words.sections(_MOST_POSITIONS):
        parts += [text("h2", heading.removesuffix(":")), markup.table(header, rows)]
    parts += [
        text("h2", "Backtest"),
        *_backtest(comparison, words),
        text("h2", "The model"),
        text(
            "p",
            f"The model is {fit.describe()}. Of an asset's variance, the first factor explains "
            f"{shares.iloc[0]:.0%} on average, and {shares['own']:.0%} is its own. "
            f"{words.basis()} {words.notes()}",
        ),
        markup.figure(history, "The volatility that was forecast for today's weights on each day."),
        markup.figure(
            lambda ax: plots.correlations(fit, ax=ax), "The correlations between the assets."
        ),
        *(text("p", source) for source in sources),
        *note_list(warnings),
        text(
            "small",
            f"Made by svjax {__version__}. The forecasts treat the estimates as the true "
            "parameters.",
        ),
    ]
    return markup.page(title, parts), [*failed, *warnings]


def _headline(words: BookWording) -> list[str]:
    tables = words.risk_tables()
    _, one_percent, *_ = tables[-1]
    return [
        headline_cards(words, one_percent, "The portfolio"),
        text("p", words.volatility()),
        *(markup.table(header, rows) for header, *rows in tables),
    ]


def _backtest(comparison: PanelComparison | None, words: BookWording) -> list[str]:
    if comparison is None:
        return [text("p", "The panel is too short for a backtest, which needs 500 days.")]
    ours = next(iter(comparison.backtests.values()))
    with collected():  # the page has the warnings of our own model
        return [
            text(
                "p",
                f"Each model was estimated before the last {len(ours.realized):,} days, and "
                "forecast each of them from earlier days alone, for today's weights.",
            ),
            _tests(ours),
            markup.figure(
                lambda ax: plots.value_at_risk(ours, percent=words.figures["unit"] == 1, ax=ax),
                "The 99% VaR, and the days that breached it.",
            ),
            *_breaches(ours, words),
            *_rivals(comparison, words),
        ]


def _tests(ours: PanelBacktest) -> str:
    tests, of_shortfall = ours.tests(), ours.tests(_SHORTFALL_LEVEL)
    rows = {
        "Rate of breaches of the 99% VaR (Kupiec)": tests.loc["kupiec"],
        "Basel traffic light": tests.loc["traffic_light"],
        "Independence of breaches (Christoffersen)": tests.loc["independence"],
        "99% shortfall (McNeil and Frey)": tests.loc["expected_shortfall"],
        "97.5% shortfall (McNeil and Frey)": of_shortfall.loc["expected_shortfall"],
    }
    findings = [
        f"{name}: "
        + "; ".join(filter(None, [x.note, f"p {pvalue_text(x.pvalue, '= ')}" * pd.notna(x.pvalue)]))
        for name, x in rows.items()
    ]
    return markup.bullets(findings) + text("small", "A p-value under 0.05 fails the test.")


def _breaches(ours: PanelBacktest, words: BookWording) -> list[str]:
    days, value = ours.violations(), words.figures["value"]
    if not days.any():
        return [text("p", "No day breached the 99% VaR.")]
    header = ["Date of breach", "Return", "99% VaR"]
    columns = [map(words.percent, x[days]) for x in (ours.realized, ours.value_at_risk())]
    if value:
        changes = np.expm1(ours.returns.loc[days.index[days]].fillna(0) / words.figures["unit"])
        header.append("Profit of today's book")
        columns.append(map(amount, value * changes @ ours.weights))
    rows = zip(map(describe_label, days.index[days]), *columns, strict=True)
    return [markup.table(header, list(rows))]


def _rivals(comparison: PanelComparison, words: BookWording) -> list[str]:
    table, losses = comparison.summary("quantile"), comparison.losses("quantile").mean()
    rows = [
        [
            name if name == losses.index[0] else comparison.backtests[name].describe(),
            f"{x.violation_rate:.2%}",
            pvalue_text(x.kupiec_pvalue),
            f"{losses[name] / losses.iloc[0]:.3f}",
            f"{x.log_score:.3f}",
            words.percent(x.minimum_variance_volatility),
        ]
        for name, x in table.iterrows()
    ]
    header = ["Beside its rivals", "Breached", "Kupiec p", "VaR loss", "Log score", "Min. vol."]
    return [
        markup.table(header, rows),
        text(
            "small",
            "The 99% VaR should be breached on 1% of the days. The VaR loss is each model's "
            "quantile loss divided by the pool's, and lower is better. The log score judges the "
            "whole covariance, and higher is better. Min. vol. is the annual volatility of the "
            "minimum-variance portfolio. Every model but the historical simulations has a tail "
            "that is fitted to this portfolio.",
        ),
    ]
