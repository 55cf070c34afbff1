"""The report of a portfolio."""

import pandas as pd
from matplotlib.axes import Axes

from svjax import __version__, plots
from svjax.data.reader.result import Reading
from svjax.estimation.families import short_names
from svjax.estimation.families.lookup import named_model
from svjax.estimation.results.factor import FactorFit
from svjax.exceptions import collected
from svjax.plots import style
from svjax.report import markup
from svjax.report.analyst import Wording, portfolio_figures
from svjax.report.markup import text
from svjax.report.page import headline, pvalue_text, warning_list
from svjax.studies.backtest.comparison import PanelComparison


def portfolio_page(
    title: str,
    fit: FactorFit,
    weights: pd.Series,
    comparison: PanelComparison | None,
    reading: Reading,
) -> tuple[str, list[str]]:
    """The HTML, and the warnings on it. The first model of `comparison` is ours."""
    in_percent = False if reading.decimals >= set(fit.returns) else None
    words = Wording(portfolio_figures(fit, weights, (0.01, 0.025, 0.05), (1, 10), in_percent))
    found = [*reading.all_warnings(), *words.figures["warnings"]]
    warnings = list(dict.fromkeys(found + (_doubts(comparison) if comparison else [])))
    header, *rows = words.contribution_rows()
    shares = fit.variance_shares().mean()

    def history(ax: Axes) -> None:
        with collected():
            path = fit.portfolio_volatility(weights, given="predicted")
        scale = 100 * words.figures["periods_per_year"] ** 0.5 / words.figures["unit"]
        ax = style.single(ax)
        ax.plot(style.time_axis(ax, path.index), scale * path.to_numpy(), color=style.BLUE, lw=0.8)
        ax.set(ylabel="Annual volatility (%)", ylim=(0, None))

    parts = [
        text("h2", words.title()),
        *headline(words),
        warning_list(warnings),
        markup.figure(history, "The volatility that these weights had, as seen on each eve."),
        text("h2", "Where the risk comes from"),
        markup.table(header, rows),
        text(
            "p",
            f"The model is {fit.model.describe()}. Of an asset's variance, the first factor "
            f"explains {shares.iloc[0]:.0%} on average, and {shares['own']:.0%} is its own. "
            f"{words.basis()} {words.notes()}",
        ),
        markup.figure(
            lambda ax: plots.correlations(fit, ax=ax), "The correlations between the assets."
        ),
        text("small", reading.description()),
        text("h2", "Backtest"),
        *_backtest(comparison, words),
        text("small", f"Made by svjax {__version__}. Forecasts take the estimates as known."),
    ]
    return markup.page(title, parts), warnings


def _backtest(comparison: PanelComparison | None, words: Wording) -> list[str]:
    if comparison is None:
        return [text("p", "The panel is too short for a backtest, which needs 500 days.")]
    ours = next(iter(comparison.backtests.values()))
    rows = [
        [
            named_model(name).describe() if name in short_names(is_panel=True) else str(name),
            f"{x.log_score:.3f}",
            words.percent(x.minimum_variance_volatility),
            f"{x.violation_rate:.2%}",
            pvalue_text(x.kupiec_pvalue),
        ]
        for name, x in comparison.summary().iterrows()
    ]
    return [
        text(
            "p",
            f"Each model was estimated before the last {len(ours.realized):,} days, and forecast "
            f"each of them from earlier days alone. {rows[0][0]} has the best log score.",
        ),
        markup.table(
            ["", "Log score", "Least volatility", "Violations (aim: 1%)", "Kupiec p"], rows
        ),
        text(
            "small",
            "The log score judges the whole covariance, and higher is better. The least volatility "
            "is that of the minimum-variance portfolio, for a year. Violations are of this "
            "portfolio's 1% VaR, and a Kupiec p under 0.05 rejects their rate.",
        ),
        markup.figure(
            lambda ax: plots.value_at_risk(ours, percent=words.figures["unit"] == 1, ax=ax),
            "The factor model's forecasts, and the days that went beyond them.",
        ),
    ]


def _doubts(comparison: PanelComparison) -> list[str]:
    with collected():
        figures = next(iter(comparison.backtests.values())).summary()
    rate = figures["violation_rate"]
    too_often = (
        f"In the backtest, losses passed the 1% VaR on {rate:.1%} of days: it may be too small."
    )
    return [
        *comparison.warnings,
        *(([too_often]) if rate > 0.01 and figures["kupiec_pvalue"] < 0.05 else []),
    ]
