"""The command line's arguments."""

import argparse
from typing import Any, NoReturn

from svjax import __version__

METHOD_NAMES = ("quadrature", "grid", "mixture", "qml", "hs-qml", "iqml", "warma")
ERROR_NAMES = ("normal", "t", "ged")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could clash with a flag that is added later.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"svjax: error: {message}. See '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser. Each command has a module of its name, with a function `run`."""
    parser = _Parser(
        prog="svjax",
        description="Stochastic volatility models with leverage.",
        epilog="Start with: svjax fit --example sp500",
    )
    parser.add_argument("--version", action="version", version=f"svjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        added.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
        return added

    fit = command("fit", "estimate a model, and forecast volatility and value-at-risk")
    _add_input(fit, several=True)
    _add_model(fit)
    estimation = _add_estimation(fit)
    estimation.add_argument(
        "--covariance", choices=("hessian", "opg", "sandwich"), help="kind of standard error"
    )
    _add_risk(fit).add_argument(
        "--rule", choices=("model", "residuals"), help="how to find the VaR"
    )
    _add_output(fit, table="the daily volatility (or, for several columns, the table)")

    simulate = command("simulate", "simulate returns and log-variances, as CSV")
    _add_model(simulate)
    _add_assignments(simulate, "--params", "parameter values (default: like a stock index)")
    simulate.add_argument("-n", type=int, default=2500, help="number of days (default: 2500)")
    simulate.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
    simulate.add_argument("-o", "--output", metavar="CSV", help="default: standard output")
    return parser


def _add_input(parser: argparse.ArgumentParser, several: bool = False) -> None:
    group = parser.add_argument_group("input (each option overrides a guess)")
    add = group.add_argument
    add("file", nargs="?", metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input")
    add("--example", choices=("sp500",), help="use built-in data in place of a file")
    which = group.add_mutually_exclusive_group()
    which.add_argument("--column", metavar="NAME", help="the column or ticker to read")
    if several:
        which.add_argument("--columns", nargs="+", metavar="NAME", help="several columns")
        which.add_argument(
            "--all-columns", action="store_const", const="all", dest="columns", help="every series"
        )
    add("--kind", choices=("prices", "returns"), help="what the column holds")
    add("--date-column", metavar="NAME", help="the column of the dates")
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is 2 January")
    add("--date-format", metavar="FORMAT", help="as in %%d.%%m.%%Y")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--delimiter", metavar="CHAR", help="the character between cells, or 'tab'")
    add("--encoding", metavar="NAME", help="as in cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _add_model(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--order", type=int, metavar="P", help="order of the autoregression (default: 1)")
    add("--long-memory", action="store_true", help="an ARFIMA log-variance")
    add("--ar", type=int, metavar="P", help="its autoregressive order (default: 0)")
    add("--ma", type=int, metavar="Q", help="its moving-average order (default: 0)")
    add("--no-leverage", action="store_false", dest="leverage", help="leave out rho")
    add("--errors", choices=ERROR_NAMES, default="normal", help="default: normal")
    return group


def _add_estimation(
    parser: argparse.ArgumentParser, methods: tuple[str, ...] = METHOD_NAMES
) -> Any:
    group = parser.add_argument_group("estimation")
    add = group.add_argument
    add("--method", choices=methods, default="quadrature", help="default: quadrature")
    _add_assignments(group, "--options", "the method's options, as in components=2")
    _add_assignments(group, "--fixed", "hold parameters at these values")
    add("--no-demean", action="store_false", dest="demean", help="keep the mean in the returns")
    return group


def _add_risk(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("risk")
    add = group.add_argument
    add("--level", type=float, nargs="+", default=[0.01, 0.05], help="default: 0.01 0.05")
    add("--horizon", type=int, default=1, metavar="DAYS", help="days held (default: 1)")
    return group


def _add_output(parser: argparse.ArgumentParser, table: str, saves: bool = True) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object and no table")
    group.add_argument("-o", "--output", metavar="CSV", help=f"write {table}")
    if saves:
        group.add_argument("--save", metavar="PATH", help="save the result for svjax.load")
    return group


def _add_assignments(parser: Any, flag: str, text: str) -> None:
    parser.add_argument(
        flag, type=_assignment, nargs="+", action="extend", default=[], metavar="NAME=X", help=text
    )


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, as in phi=0.98; got {text!r}")
    for convert in (int, float):
        try:
            return name, convert(value)
        except ValueError:
            continue
    return name, value
