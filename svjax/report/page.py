"""The report's content."""

from collections.abc import Callable

from svjax import __version__, plots
from svjax.data.reader.result import Reading
from svjax.estimation.results.fit import Fit
from svjax.estimation.results.pool import PoolFit
from svjax.estimation.results.summary import number
from svjax.exceptions import only_notes, only_warnings
from svjax.flags import in_flags
from svjax.report import markup
from svjax.report.analyst import Position, Wording, forecast_figures
from svjax.report.markup import text
from svjax.report.meaning import explanations
from svjax.report.verdict import failure_warnings
from svjax.studies.backtest.comparison import Comparison

_DIAGNOSTICS = {
    "ljung_box": "autocorrelation in the returns",
    "ljung_box_squares": "volatility clustering",
    "leverage": "leverage",
    "jarque_bera": "the shape of the distribution",
}


def report_page(
    pool: PoolFit, fit: Fit, comparison: Comparison | None, reading: Reading, held: Position | None
) -> tuple[str, list[str]]:
    """The HTML, and the warnings on it. The first model of `comparison` is the pool."""
    in_percent = False if pool.returns.name in reading.decimals else None
    words = Wording(forecast_figures(pool, (0.01, 0.025, 0.05), (1, 10), in_percent, held=held))
    percent, show = words.figures["unit"] == 1, words.percent
    found = [*reading.all_warnings(), *words.figures["warnings"]]
    failed = []
    if comparison is not None:
        of_the_backtest = (*comparison.warnings, *comparison.notes)
        found += [f"In the backtest: {x}" for x in of_the_backtest if x not in found]
        failed = failure_warnings(next(iter(comparison.backtests.values())))
    found += [f"The single model: {x}" for x in (*fit.warnings, *fit.notes) if x not in found]
    warnings = list(dict.fromkeys(found))
    parts = [
        *failure_notice(failed),
        text("h2", words.title()),
        *_headline(words),
        warning_list(warnings, failed),
        markup.figure(
            lambda ax: plots.forecast(pool, percent=percent, ax=ax),
            "The recent volatility, and its forecast for the next 20 days.",
        ),
        text("p", f"The forecast is a mixture of these models. {words.basis()} {words.notes()}"),
        markup.table(*_headed(words.member_rows())),
        text("small", reading.description()),
        *note_list(warnings),
        text("h2", "Backtest beside GARCH"),
        *_backtest(comparison, percent),
        text("h2", "One model, to describe the series"),
        *_estimates(fit, show),
        markup.figure(
            lambda ax: plots.volatility(fit, percent=percent, ax=ax),
            "The returns, and the volatility that the model finds in them.",
        ),
        markup.figure(
            lambda ax: plots.news_impact(fit, percent=percent, ax=ax),
            "How the next return would move the forecast.",
        ),
        text("h2", "Does it fit?"),
        text("p", _misfit(fit)),
        markup.figure(
            lambda axes: plots.residuals(fit, axes=axes),
            "If the model is right, the points follow the line and most bars stay in the band.",
            panels=2,
        ),
        text(
            "small",
            f"Made by svjax {__version__}. The forecasts treat the estimates as the true "
            "parameters.",
        ),
    ]
    return markup.page(f"Volatility report: {fit.returns.name}", parts), [*failed, *warnings]


def _headline(words: Wording) -> list[str]:
    """The next day's figures."""
    figures = words.figures
    header, rows = _headed(words.risk_rows())
    return [
        headline_cards(words, rows[0], "A long position"),
        text("p", words.volatility()),
        markup.table(header, rows),
        *([markup.table(*_headed(words.risk_rows(in_money=True)))] if figures["value"] else []),
    ]


def headline_cards(words: Wording, row: list[str], subject: str) -> str:
    """The next day's volatility, and the 99% VaR and shortfall from their `row` of a risk table."""
    span, figures = f"1-{words.period}", words.figures
    yearly = words.percent(figures["annualized_volatility"])
    return markup.cards(
        (f"{span} volatility", words.percent(figures["volatility"]), f"{yearly} a year"),
        (f"{span} 99% value-at-risk (VaR)", row[1], f"{subject} has a 1% chance of doing worse"),
        (f"{span} expected shortfall (ES)", row[2], "Its mean outcome when the VaR is breached"),
    )


def failure_notice(failed: list[str]) -> list[str]:
    """What stands at the top of a page whose backtest fails."""
    return [markup.bullets(failed, "warnings")] if failed else []


def warning_list(messages: list[str], failed: list[str]) -> str:
    """The warnings among the `messages`. Their advice names flags, since a command wrote the page.

    A page whose backtest `failed` does not say that there are none.
    """
    if warnings := only_warnings(messages):
        return markup.bullets([in_flags(message) for message in warnings], "warnings")
    return "" if failed else text("p", "There are no warnings.")


def note_list(messages: list[str]) -> list[str]:
    """The notes among the `messages`."""
    return [text("p", f"Note: {in_flags(message)}") for message in only_notes(messages)]


def _headed(rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    return rows[0], rows[1:]


def _estimates(fit: Fit, show: Callable[[float], str]) -> list[str]:
    limits, errors = fit.conf_int(), fit.std_errors
    rows = [[k, *map(number, (x, errors[k], *limits.loc[k]))] for k, x in fit.params.items()]
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    return [
        text(
            "p",
            f"Stochastic volatility: {fit.model.describe()}. The {fit.method.name} method {state}, "
            f"with a log-likelihood of {fit.loglik:,.1f} ({fit.loglik_kind}).",
        ),
        markup.table(["", "Estimate", "Std. error", "95% lower", "95% upper"], rows),
        markup.bullets(explanations(fit, show)),
    ]


def _misfit(fit: Fit) -> str:
    pvalues = fit.diagnostics()["pvalue"]
    missed = [
        f"{_DIAGNOSTICS[k]} (p {pvalue_text(p, '= ')})" for k, p in pvalues.items() if p < 0.05
    ]
    if not missed:
        return "None of four tests of the residuals finds a fault at the 5% level."
    return (
        f"Tests of the residuals find that the model does not fully capture: {'; '.join(missed)}."
    )


def _backtest(comparison: Comparison | None, percent: bool) -> list[str]:
    if comparison is None:
        return [text("p", "The series is too short for a backtest, which needs 500 returns.")]
    table = comparison.summary()
    name, ours = next(iter(comparison.backtests.items()))
    rows = [
        [
            str(model),
            f"{x.violation_rate:.2%}",
            pvalue_text(x.kupiec_pvalue),
            f"{x.joint:.3f}",
            pvalue_text(x.mcs_pvalue),
        ]
        for model, x in table.iterrows()
    ]
    tied = [str(model) for model in table.index[1:] if table.loc[model, "mcs_pvalue"] > 0.1]
    rest = "any of the others" if len(tied) == len(table) - 1 else " or ".join(tied)
    verdict = f"The data cannot tell it from {rest}." if tied else "Its lead is significant."
    too = "often" if table.loc[name, "violation_rate"] > 0.01 else "seldom"
    coverage = (
        f"was breached significantly too {too}"
        if table.loc[name, "kupiec_pvalue"] < 0.05
        else "was breached about as often as it should be"
    )
    return [
        text(
            "p",
            f"Each of the last {len(ours.realized):,} days was forecast from earlier days alone "
            f"({ours.record.schedule.describe()}). The pool has the members above. "
            f"{table.index[0]} scored best. {verdict} "
            f"The pool's 99% VaR (1% tail) {coverage}.",
        ),
        markup.table(["", "Breached (should be 1%)", "Kupiec p", "Loss", "Confidence set p"], rows),
        text(
            "small",
            "The loss scores the VaR and the shortfall together, and lower is better. A Kupiec p "
            "under 0.05 rejects the rate of breaches. A confidence set p under 0.1 marks a model "
            "as worse than the best. The GARCH models have t errors, unless they are skewed.",
        ),
        markup.figure(
            lambda ax: plots.value_at_risk(ours, percent=percent, ax=ax),
            "The pool's VaR, and the days that breached it.",
        ),
    ]


def pvalue_text(value: float, equals: str = "") -> str:
    """To three decimals."""
    return "< 0.001" if value < 0.001 else f"{equals}{value:.3f}"
