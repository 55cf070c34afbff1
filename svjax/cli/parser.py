"""The commands and their arguments."""

import argparse
from typing import Any, NoReturn

from svjax import __version__
from svjax.cli import groups

SAMPLER_NAMES = ("quadrature", "mixture", "grid", "latent")
MODEL_NAMES = ("sv", "sv-t", "sv-ged", "sv-no-leverage", "sv2", "long-memory", "long-memory-t")
LOSS_NAMES = (
    "joint", "quantile", "log_score", "mse", "mae", "qlike",
    "log_square_1", "log_square_5", "log_square_10",
)  # fmt: skip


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

    _fit(command("fit", "estimate a model, and forecast volatility and value-at-risk"))
    _sample(command("sample", "draw from the posterior of one series, or of a factor model"))
    _backtest(command("backtest", "forecast past days out of sample, and test the value-at-risk"))
    _compare(command("compare", "rank SV and GARCH models by their forecasts"))
    _simulate(command("simulate", "simulate returns and log-variances, as CSV"))
    _report(command("report", "write one HTML page with forecasts, plots and a backtest"))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True)
    groups.add_model(parser)
    groups.add_estimation(parser).add_argument(
        "--covariance", choices=("hessian", "opg", "sandwich"), help="kind of standard error"
    )
    groups.add_rule(groups.add_risk(parser))
    groups.add_output(parser, "the daily volatility (or, for several columns, the table)")


def _sample(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True)
    groups.add_model(parser, factors=True)
    group = groups.add_estimation(parser, SAMPLER_NAMES, default=None)
    add = group.add_argument
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add("--draws", type=int, metavar="N", help="kept by each chain (default: 500; latent: 1000)")
    add("--warmup", type=int, default=150, metavar="N", help="default: 150")
    add("--target-accept", type=float, default=0.85, metavar="P", help="default: 0.85")
    groups.add_seed(group)
    groups.add_risk(parser)
    groups.add_output(parser, "the daily volatility").add_argument(
        "--evidence", action="store_true", help="add the log marginal likelihood"
    )


def _backtest(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser)
    groups.add_model(parser)
    groups.add_estimation(parser)
    add = groups.add_windows(parser, refit_every=1).add_argument
    add(
        "--level",
        type=float,
        nargs="+",
        default=[0.01, 0.025, 0.05],
        help="default: 0.01 0.025 0.05",
    )
    add(
        "--horizons",
        type=int,
        nargs="+",
        default=[1, 5, 10],
        metavar="DAYS",
        help="of the variance",
    )
    add("--checkpoint", metavar="PATH", help="keep finished days here, and resume from it")
    groups.add_output(parser, "the daily forecasts")


def _compare(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser)
    group = parser.add_argument_group("models")
    group.add_argument(
        "--models",
        nargs="+",
        default=["sv", "sv-t", "long-memory"],
        metavar="NAME[:METHOD]",
        help=f"from {', '.join(MODEL_NAMES)} (default: sv sv-t long-memory)",
    )
    kinds = ["garch", "gjr", "egarch"]
    group.add_argument("--rivals", nargs="*", choices=kinds, default=kinds, help="default: all")
    groups.add_demean(group)
    group = groups.add_windows(parser, refit_every=20)
    add = group.add_argument
    add("--level", type=float, default=0.01, help="the VaR that is scored (default: 0.01)")
    add("--side", choices=("long", "short"), default="long", help="default: long")
    add(
        "--loss",
        choices=LOSS_NAMES,
        default="joint",
        metavar="NAME",
        help=f"rank by one of {', '.join(LOSS_NAMES)} (default: joint)",
    )
    groups.add_seed(group)
    groups.add_output(parser, "the ranked table")


def _simulate(parser: argparse.ArgumentParser) -> None:
    groups.add_model(parser, factors=True).add_argument(
        "--assets", type=int, metavar="P", help="in a factor model (default: 10)"
    )
    groups.add_assignments(parser, "--params", "parameter values (default: like a stock index)")
    parser.add_argument("-n", type=int, default=2500, help="number of days (default: 2500)")
    groups.add_seed(parser)
    parser.add_argument("-o", "--output", metavar="CSV", help="default: standard output")


def _report(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser)
    groups.add_model(parser)
    groups.add_estimation(parser)
    parser.add_argument("-o", "--output", metavar="HTML", required=True, help="the page to write")
