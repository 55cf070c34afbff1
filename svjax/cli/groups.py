"""Groups of arguments that several commands share."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from svjax.data.regression import SEASONS
from svjax.estimation.methods import METHODS
from svjax.forecasting import RULES
from svjax.models import GARCH_KINDS, LEVERAGE_FORMS
from svjax.models.distributions import DISTRIBUTIONS

Group: TypeAlias = "argparse._ActionsContainer"  # noqa: SLF001 (argparse has no public name for it)

METHOD_NAMES, ERROR_NAMES = tuple(METHODS), tuple(DISTRIBUTIONS)


def add_input(
    parser: argparse.ArgumentParser,
    several: bool = False,
    files: bool = False,
    finds_measure: bool = False,
    only_for: str = "",
) -> None:
    group = parser.add_argument_group("input (each option overrides a guess)")
    add = group.add_argument
    formats = "a text, Excel or Parquet file, which may be compressed; - is standard input"
    add("files" if files else "file", nargs="*" if files else "?", metavar="FILE", help=formats)
    if several and not files:
        text = "for a portfolio: further files of prices. A folder will do too."
        add("more_files", nargs="*", default=[], metavar="FILE", help=text)
    add("--example", choices=("sp500",), help="use built-in data in place of a file")
    which = group.add_mutually_exclusive_group()
    which.add_argument("--column", metavar="NAME", help="the column or ticker to read")
    if several:
        which.add_argument("--columns", nargs="+", metavar="NAME", help="read these columns")
        which.add_argument(
            "--all-columns",
            action="store_const",
            const="all",
            dest="columns",
            help="read every series",
        )
    add("--kind", choices=("prices", "returns"), help="what the column holds")
    add("--date-column", metavar="NAME", help="the column of the dates")
    add("--dayfirst", action="store_const", const=True, help="read 01/02/2024 as 1 February")
    add(
        "--monthfirst",
        action="store_const",
        const=False,
        dest="dayfirst",
        help="read 01/02/2024 as 2 January",
    )
    add("--date-format", metavar="FORMAT", help="the format of the dates, as in %%d.%%m.%%Y")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--delimiter", metavar="CHAR", help="the character between cells, or 'tab'")
    add("--encoding", metavar="NAME", help="the file's encoding, as in cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the file in a zip archive")
    add("--table", type=int, metavar="N", help="which of several tables in the file (default: 1)")
    add("--asset-column", metavar="NAME", help="the column that tells assets apart, or 'none'")
    add("--skip-nonpositive", action="store_true", help="skip days with a price of zero or below")
    add("--since", metavar="DATE", help="leave out the returns before this day")
    add("--until", metavar="DATE", help="leave out the returns after this day")
    title = "daily measure of variance" + (
        f" (default{only_for}: any that the file has)" if finds_measure else ""
    )
    add = parser.add_argument_group(title).add_mutually_exclusive_group().add_argument
    add("--measure", metavar="COLUMN", help="use this column of realized variances")
    add("--high-low", action="store_true", help="use the file's opens, highs and lows")
    if finds_measure:
        add("--no-measure", action="store_false", dest="finds_measure", help="use the closes alone")
    parser.set_defaults(finds_measure=finds_measure)


def add_model(parser: argparse.ArgumentParser, garch: bool = False) -> Group:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--order", type=int, metavar="P", help="order of the autoregression (default: 1)")
    add(
        "--components",
        type=int,
        choices=(1, 2),
        help="2 gives the log-variance a slow and a fast part (default: 1)",
    )
    add("--long-memory", action="store_true", help="give the log-variance long memory (ARFIMA)")
    add("--ar", type=int, metavar="P", help="the AR order of long memory (default: 0)")
    add("--ma", type=int, metavar="Q", help="the MA order of long memory (default: 0)")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--no-leverage", action="store_false", dest="leverage", help="leave out rho")
    form.add_argument(
        "--leverage",
        choices=LEVERAGE_FORMS,
        help="the form of leverage under t errors (default: bounded)",
    )
    add(
        "--errors",
        choices=ERROR_NAMES,
        help="the distribution of the errors (default: "
        f"normal{'; with --garch, t' if garch else ''})",
    )
    if garch:
        add("--garch", choices=GARCH_KINDS, help="a GARCH(1,1) model in place of SV")
    return group


def add_portfolio(
    parser: argparse.ArgumentParser, model: bool = True, weights: bool = True
) -> Group:
    group = parser.add_argument_group("portfolio")
    add = group.add_argument
    add(
        "--factors",
        type=_count_or_auto,
        metavar="K",
        help="use a factor model with K factors, or 'auto' to choose K",
    )
    if weights:
        text = "holdings, as weights, values or numbers of shares (default: equal weights)"
        add("--weights", metavar="FILE", help=text)
        pairs = partial(add, nargs="+", action="extend", default=[], metavar="NAME=SERIES")
        pairs(
            "--names",
            help="match holdings to price series with other names; or give a FILE of such pairs",
        )
        pairs(
            "--proxies",
            help="let other series stand in for holdings, such as new listings; or give a FILE of "
            "such pairs",
        )
        add_assignments(group, "--rates", "the worth of other currencies, as in EUR=1.08")
        add("--skip-unpriced", action="store_true", help="leave out any holdings without prices")
    if model:
        add("--jumps", action="store_true", help="add jumps to each asset (to sample or simulate)")
        add(
            "--common",
            action="store_true",
            help="add a common part to the assets' own volatilities",
        )
        add(
            "--drift",
            type=float,
            default=0.0,
            metavar="X",
            help="let the loadings follow the data with this daily weight, such as 0.004",
        )
        text = "the pattern of the loadings (default: free, but triangular in sample and simulate)"
        add("--loadings", choices=("free", "triangular"), help=text)
    return group


def add_what_ifs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("questions about a portfolio").add_argument
    add(
        "--trade",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=SIZE",
        help="show the effect of a trade, in money (IBM=-50000) or in percent of the portfolio "
        "(IBM=5%%)",
    )
    add(
        "--stress",
        nargs="+",
        action="append",
        default=[],
        metavar="NAME=MOVE",
        help="a stress test, as in SPY=-20%%; the other prices move as the correlations imply",
    )
    add(
        "--replay",
        nargs=2,
        action="append",
        default=[],
        metavar=("FIRST", "LAST"),
        help="a stress test that repeats the returns from one date to another",
    )


def add_estimation(
    parser: argparse.ArgumentParser,
    methods: Sequence[str] = METHOD_NAMES,
    default: str | None = "quadrature",
) -> Group:
    group = parser.add_argument_group("estimation")
    add = group.add_argument
    add("--method", choices=methods, default=default, help="the estimator (default: quadrature)")
    add_assignments(group, "--options", "the method's options, as in components=2")
    add_assignments(group, "--fixed", "hold parameters at these values")
    add_cleaning(group)
    return group


def add_regressors(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "regressors",
        "Each SOURCE is a COLUMN of the input, a FILE, or FILE:COLUMN. Add :log for its logarithm, "
        "or :returns to read it as prices are read. A day's value enters that same day's return, "
        "unless it has a lag.",
    )
    add = partial(group.add_argument, nargs="+", action="extend", default=[])
    add(
        "--mean-regressors",
        metavar="SOURCE",
        help="regressors in the mean, as in market.csv:returns",
    )
    add(
        "--variance-regressors",
        metavar="SOURCE",
        help="regressors in the log-variance, as in vix.csv:log",
    )
    add(
        "--regressor-lag",
        metavar="[NAME=]DAYS",
        help="lag the regressors; 1 uses the value of the day before",
    )
    add("--seasons", choices=SEASONS, help="add a seasonal pattern to the variance")
    group.add_argument(
        "--mean-lags",
        type=int,
        default=0,
        metavar="P",
        help="add this many past returns to the mean",
    )


def add_origin(group: Group) -> None:
    add = group.add_argument
    add(
        "--origin",
        metavar="DATE",
        help="forecast from this past day; the estimates still use every day",
    )
    add(
        "--future",
        nargs="+",
        action="extend",
        default=[],
        metavar="HOW",
        help="coming values of regressors: 'file', 'projected', NAME=X or NAME=X,Y,...",
    )
    add_units(group)


def add_units(group: Group) -> None:
    text = "the units of the returns, for figures in money (default: judged from their size)"
    group.add_argument("--units", choices=("decimal", "percent"), help=text)


def add_windows(parser: argparse.ArgumentParser, usual_refits: str) -> Group:
    group = parser.add_argument_group("backtest")
    add = group.add_argument
    add(
        "--window",
        type=int,
        metavar="DAYS",
        help="the days in each fit (default: half the series, and at most 2500)",
    )
    add("--expanding", action="store_true", help="let the window grow instead of rolling")
    add(
        "--refit-every",
        type=int,
        metavar="DAYS",
        help=f"the days between fits (default: {usual_refits})",
    )
    add_rule(group)
    return group


def add_cleaning(group: Group) -> None:
    group.add_argument(
        "--no-demean",
        action="store_false",
        dest="demean",
        help="do not subtract the mean of the returns",
    )
    text = "take long runs of zeros as returns, and not as a closed market"
    group.add_argument("--keep-zeros", action="store_true", help=text)


def add_rule(group: Group) -> None:
    group.add_argument(
        "--rule",
        choices=RULES,
        default="auto",
        help="how the tail of the VaR is found (default: auto)",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    text = "the most cores to use (default: all that are available)"
    parser.add_argument("--workers", type=int, metavar="N", help=text)


def add_seed(group: Group) -> None:
    group.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")


def add_risk(parser: argparse.ArgumentParser, horizons: bool = False) -> Group:
    group = parser.add_argument_group("risk")
    add = group.add_argument
    add(
        "--level",
        type=float,
        nargs="+",
        default=[0.01, 0.05],
        help="tail probabilities; 0.01 gives the 99%% VaR (default: 0.01 0.05)",
    )
    if horizons:
        text = "the numbers of days that the VaR covers (default: 1 10)"
        add("--horizons", type=int, nargs="+", default=[1, 10], metavar="DAYS", help=text)
    else:
        add(
            "--horizon",
            type=int,
            default=1,
            metavar="DAYS",
            help="the number of days that the VaR covers (default: 1)",
        )
    add_value(group)
    add_origin(group)
    add(
        "--periods-per-year",
        type=float,
        metavar="N",
        help="the periods in a year (default: judged from the dates, or else 252)",
    )
    add("--annualize", action="store_true", help="scale the volatilities in CSV files to a year")
    add("--forecasts", metavar="CSV", help="write the volatility forecasts from every origin")
    return group


def add_value(group: Group) -> None:
    text = (
        "what the position is worth, to give its risk in money too (default: the total of a "
        "holdings file)"
    )
    group.add_argument("--value", type=float, metavar="AMOUNT", help=text)


def add_output(parser: argparse.ArgumentParser, table: str) -> Group:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object and no table")
    group.add_argument(
        "-o", "--output", metavar="FILE", help=f"write {table}, as CSV, xlsx or Parquet"
    )
    group.add_argument("--save", metavar="PATH", help="save the result for svjax.load")
    return group


def add_assignments(parser: Group, flag: str, text: str) -> None:
    parser.add_argument(
        flag, type=_assignment, nargs="+", action="extend", default=[], metavar="NAME=X", help=text
    )


def _count_or_auto(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'auto'; got {text!r}") from None


def _assignment(text: str) -> tuple[str, float | str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, as in phi=0.98; got {text!r}")
    for convert in (int, float):
        try:
            return name, convert(value)
        except ValueError:
            continue
    return name, value
