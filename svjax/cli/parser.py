"""The commands and their arguments."""

import argparse
from typing import NoReturn

from svjax import __version__
from svjax.cli import groups
from svjax.cli.terminal import say, show
from svjax.estimation.families import short_names
from svjax.estimation.methods import BOOTSTRAP, COVARIANCE_NAMES, INTERVALS, SAMPLER_NAMES
from svjax.forecasting import SIDES
from svjax.studies.backtest import LOSSES, PANEL_LOSSES, POSTERIOR
from svjax.studies.hypotheses import NAMED_TESTS

MODEL_NAMES = short_names()
_RIVALS = short_names(rivals_only=True)
_PANEL_RIVALS = short_names(is_panel=True, rivals_only=True)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"svjax: error: {message}. See '{self.prog} --help'.")
        self.exit(2)

    def _print_message(self, message: str, file: object = None) -> None:
        show(message)  # the help or the version; argparse's own would hide a failure


def build_parser() -> argparse.ArgumentParser:
    """The parser. Each command has a module of its name, with a function `run`."""
    parser = _Parser(
        prog="svjax",
        allow_abbrev=False,  # one that works today could clash with a flag that is added later
        description="Stochastic volatility models with leverage.",
        epilog="Start with: svjax forecast --example sp500",
    )
    parser.add_argument("--version", action="version", version=f"svjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sentence = f"{text[0].upper()}{text[1:]}."
        added = commands.add_parser(name, help=text, description=sentence, allow_abbrev=False)
        added.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
        if name not in ("simulate", "examples"):
            groups.add_workers(added)
        return added

    _forecast(command("forecast", "give the best forecast of volatility and value-at-risk"))
    _fit(command("fit", "estimate one model, and forecast with it"))
    _sample(command("sample", "draw from the posterior of one series, or of a factor model"))
    _backtest(command("backtest", "forecast past days out of sample, and test the value-at-risk"))
    _compare(command("compare", "rank SV and GARCH models by their forecasts"))
    _scenarios(command("scenarios", "simulate the coming days, also after a given shock"))
    _test(command("test", "test for leverage, a higher order, heavy tails or skew"))
    _table(command("table", "set saved fits side by side, and test one against the next"))
    _simulate(command("simulate", "simulate returns and log-variances, as CSV"))
    _report(command("report", "write one HTML page with forecasts, plots and a backtest"))
    examples = command("examples", "write the small files of prices that the manual uses")
    examples.add_argument(
        "folder",
        nargs="?",
        default=".",
        help="the folder to write them in (default: the current one)",
    )
    return parser


def _forecast(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True, files=True, finds_measure=True)
    group = parser.add_argument_group("pool")
    text = "how the pool's members are weighted (default: equal)"
    group.add_argument("--weighting", choices=("equal", "estimated"), default="equal", help=text)
    groups.add_cleaning(group)
    groups.add_portfolio(parser, model=False)
    groups.add_regressors(parser)
    groups.add_risk(parser, horizons=True)
    groups.add_what_ifs(parser)
    add = groups.add_output(parser, "one row for each series or position").add_argument
    add(
        "--load",
        metavar="PATH",
        help="go on from a file that --save wrote, and take in only the new days",
    )
    add(
        "--refit-every",
        type=int,
        metavar="DAYS",
        help="with --load, estimate again after this many days (default: 60)",
    )


def _fit(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True)
    groups.add_model(parser, garch=True)
    add = groups.add_estimation(parser).add_argument
    add("--covariance", choices=COVARIANCE_NAMES, help="kind of standard error")
    add(
        "--intervals",
        choices=(*INTERVALS, BOOTSTRAP),
        default="wald",
        help="kind of interval (default: wald)",
    )
    add(
        "--wald",
        nargs="+",
        metavar="EQUATION",
        help="test these restrictions jointly, as in 'rho = 0'",
    )
    add = groups.add_portfolio(parser).add_argument
    text = "the first factors' returns, as COLUMN, FILE or FILE:COLUMN"
    add("--observed-factors", nargs="+", default=[], metavar="SOURCE", help=text)
    add(
        "--std-errors",
        action="store_true",
        help="add a factor model's standard errors, which take longer than the fit",
    )
    groups.add_regressors(parser)
    groups.add_rule(groups.add_risk(parser))
    groups.add_output(parser, "the daily volatility (or, for several columns, the table)")


def _sample(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True)
    groups.add_model(parser)
    groups.add_portfolio(parser)
    group = groups.add_estimation(parser, SAMPLER_NAMES, default=None)
    add = group.add_argument
    add("--chains", type=int, default=4, metavar="N", help="the number of chains (default: 4)")
    add(
        "--draws",
        type=int,
        metavar="N",
        help="the draws that each chain keeps (default: 500; latent: 1000; importance: 2000)",
    )
    add(
        "--warmup",
        type=int,
        metavar="N",
        help="the draws that each chain spends on tuning (default: 40 to 150)",
    )
    add(
        "--sampler",
        choices=("nuts", "importance", "hmc"),
        help="default: nuts; importance is quicker for one series, and hmc for factors",
    )
    add(
        "--target-accept",
        type=float,
        default=0.85,
        metavar="P",
        help="raise it towards 1 if draws diverge (default: 0.85)",
    )
    groups.add_seed(group)
    groups.add_regressors(parser)
    groups.add_risk(parser)
    groups.add_output(parser, "the daily volatility").add_argument(
        "--evidence", action="store_true", help="add the log marginal likelihood"
    )


def _backtest(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True, finds_measure=True, only_for=" for the pool")
    _add_pool(groups.add_model(parser, garch=True))
    groups.add_portfolio(parser)
    group = groups.add_estimation(parser, (*groups.METHOD_NAMES, POSTERIOR))
    group.add_argument(
        "--draws", type=int, metavar="N", help="the draws of a rolling posterior (default: 1000)"
    )
    groups.add_seed(group)
    groups.add_regressors(parser)
    windows = groups.add_windows(
        parser, "1; for a posterior, the window divided by 125; for a portfolio, 250"
    )
    groups.add_value(windows)
    groups.add_units(windows)
    add = windows.add_argument
    add(
        "--level",
        type=float,
        nargs="+",
        default=[0.01, 0.025, 0.05],
        help="tail probabilities; 0.01 gives the 99%% VaR (default: 0.01 0.025 0.05)",
    )
    add(
        "--horizons",
        type=int,
        nargs="+",
        default=[1, 5, 10],
        metavar="DAYS",
        help="the days ahead for which -o gives the variance (default: 1 5 10)",
    )
    add("--checkpoint", metavar="PATH", help="keep finished days here, and resume from it")
    groups.add_output(parser, "the daily forecasts")


def _compare(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True, finds_measure=True, only_for=" for the pool")
    groups.add_portfolio(parser, model=False)
    group = parser.add_argument_group("models")
    group.add_argument(
        "--models",
        nargs="+",
        metavar="NAME[:METHOD]",
        help=f"from {', '.join(MODEL_NAMES)} (default: sv sv-t long-memory)",
    )
    group.add_argument(
        "--rivals",
        nargs="*",
        choices=[*_RIVALS, *_PANEL_RIVALS],
        metavar="NAME",
        help=f"from {', '.join(_RIVALS)} (default: the first three; beside a pool or a "
        "measure also "
        "gjr-skew-t, and with a measure har); for a portfolio from "
        f"{', '.join(_PANEL_RIVALS)} (default: all)",
    )
    groups.add_cleaning(group)
    groups.add_regressors(parser)
    windows = groups.add_windows(parser, "20; for a portfolio, 250")
    add = windows.add_argument
    add(
        "--level",
        type=float,
        default=0.01,
        help="the tail probability of the VaR that is scored (default: 0.01)",
    )
    add(
        "--side",
        choices=SIDES,
        default="long",
        help="the position whose VaR is scored (default: long)",
    )
    add(
        "--loss",
        choices=dict.fromkeys([*LOSSES, *PANEL_LOSSES]),
        metavar="NAME",
        help=f"rank by one of {', '.join(LOSSES)} (default: joint); for a portfolio by "
        f"{', '.join(PANEL_LOSSES)}",
    )
    groups.add_seed(windows)
    groups.add_output(parser, "the ranked table")


def _scenarios(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True, finds_measure=True, only_for=" for the pool")
    groups.add_portfolio(parser)
    group = groups.add_model(parser, garch=True)
    _add_pool(group)
    group.add_argument(
        "--load",
        metavar="PATH",
        help="start from a saved fit, pool or posterior, instead of a FILE",
    )
    groups.add_estimation(parser)
    groups.add_regressors(parser)
    group = parser.add_argument_group("scenarios")
    add = group.add_argument
    add(
        "--horizon",
        type=int,
        default=10,
        metavar="DAYS",
        help="the days in each path (default: 10)",
    )
    add(
        "--paths",
        type=int,
        default=10_000,
        metavar="N",
        help="the number of paths (default: 10000)",
    )
    add(
        "--given",
        type=float,
        nargs="+",
        metavar="RETURN",
        help="fix the returns of the first days, as a stress test",
    )
    add("--start", type=float, default=100.0, metavar="PRICE", help="the last price (default: 100)")
    groups.add_seed(group)
    groups.add_origin(group)
    add = groups.add_output(parser, "each path's returns and log-variances").add_argument
    add("--plot", metavar="IMAGE", help="write a fan chart of the price, as PNG, SVG or PDF")


def _test(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("test", choices=NAMED_TESTS, help="what to test for")
    groups.add_input(parser)
    groups.add_model(parser, garch=True)
    groups.add_regressors(parser)
    group = parser.add_argument_group("test")
    add = group.add_argument
    add("--method", metavar="NAME", help="for leverage: reversal (default), lr, lmc or mmc")
    _add_simulations(group)
    groups.add_cleaning(group)
    add("--json", action="store_true", help="print one JSON object")


def _table(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="PATH", help="files that svjax fit --save wrote")
    add(
        "--format",
        choices=("text", "html", "latex"),
        default="text",
        help="the format of the table (default: text)",
    )
    add("--lr", action="store_true", help="add a likelihood-ratio test of each fit and the next")
    _add_simulations(parser)
    add("--json", action="store_true", help="print one JSON object and no table")
    add("-o", "--output", metavar="FILE", help="write the table there")


def _add_pool(group: groups.Group) -> None:
    text = "use the pool of svjax forecast instead of one SV model"
    group.add_argument("--pool", action="store_true", help=text)


def _add_simulations(group: groups.Group) -> None:
    text = "the series behind a simulated p-value (default: 199; for leverage, 999)"
    group.add_argument("--simulations", type=int, metavar="N", help=text)
    groups.add_seed(group)


def _simulate(parser: argparse.ArgumentParser) -> None:
    groups.add_model(parser, garch=True)
    groups.add_portfolio(parser, weights=False).add_argument(
        "--assets",
        type=int,
        metavar="P",
        help="the number of assets in a factor model (default: 10)",
    )
    groups.add_assignments(parser, "--params", "parameter values (default: like a stock index)")
    parser.add_argument("--measure", action="store_true", help="also draw a realized variance")
    parser.add_argument("-n", type=int, default=2500, help="number of days (default: 2500)")
    groups.add_seed(parser)
    parser.add_argument(
        "-o", "--output", metavar="CSV", help="the file to write (default: standard output)"
    )


def _report(parser: argparse.ArgumentParser) -> None:
    groups.add_input(parser, several=True, finds_measure=True)
    groups.add_portfolio(parser, model=False)
    groups.add_model(parser)
    groups.add_estimation(parser)
    group = parser.add_argument_group("money")
    groups.add_value(group)
    groups.add_units(group)
    groups.add_what_ifs(parser)
    parser.add_argument("-o", "--output", metavar="HTML", required=True, help="the page to write")
