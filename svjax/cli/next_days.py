"""What the commands ask of a result about the days ahead."""

import math
from argparse import Namespace
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax.cli.regressors import coming_values
from svjax.data.output import write_table
from svjax.data.reader.result import Reading
from svjax.data.regression import ACTUAL, PARTS, PROJECTED
from svjax.data.regression.table import GIVEN
from svjax.exceptions import InputError, check_tail_probability
from svjax.limits import check_size

if TYPE_CHECKING:
    from svjax.bayes.series.posterior import Posterior
    from svjax.estimation.results.fit import Fit
    from svjax.report.analyst import Position


def check_risk_flags(args: Namespace) -> None:
    """Refuse the flags of `groups.add_risk` before any work is done."""
    for horizon in args.horizons if "horizons" in args else [args.horizon]:
        check_size("Each of --horizons" if "horizons" in args else "--horizon", horizon, "horizon")
    for level in args.level:
        check_tail_probability(level)
    check_positive("--periods-per-year", args.periods_per_year)
    check_positive("--value", args.value)


def check_positive(flag: str, number: float | None) -> None:
    """Raise if a flag is given, and is not a positive number."""
    if number is not None and not 0 < number < math.inf:
        raise InputError(f"{flag} must be a positive number; got {number:g}.")


def refuse_files_of_one_series(args: Namespace) -> None:
    """Raise if a run over several series asks for a file that holds only one."""
    for flag in ("save", "forecasts"):
        if getattr(args, flag):
            raise InputError(f"--{flag} keeps the result of one series. Choose it with --column.")


def view(
    args: Namespace, result: "Fit | Posterior", columns: Mapping[str, dict[str, pd.Series]]
) -> dict[str, Any]:
    """The keywords `origin` and `..._regressors` of a forecast."""
    table = result.record.sample.regressors
    names = {
        part: [x.name for x in table.columns(GIVEN, part).values()] if table else []
        for part in PARTS
    }
    return {"origin": label(args.origin, result.returns.index)} | coming_values(
        args.future, names, dict(columns)
    )


def label(text: str | None, index: pd.Index) -> Hashable:
    """A day as the index has it. A file without dates has numbers for its labels."""
    return int(text) if text and index.dtype.kind in "iu" and text.isdecimal() else text


def percent(args: Namespace, reading: Reading | None, name: Hashable) -> bool | None:
    """Whether 1 is 1%, if the reader or the user knows."""
    if reading is not None and name in reading.decimals:
        if args.units == "percent":
            raise InputError("These returns were read as decimals. Leave out --units.")
        return False
    return None if args.units is None else args.units == "percent"


def position(args: Namespace, reading: Reading, returns: pd.Series) -> "Position | None":
    """What --value describes."""
    from svjax.forecasting.money import is_in_percent
    from svjax.report.analyst import Position

    if args.value is None:
        return None
    return Position(args.value, is_in_percent(returns, percent(args, reading, returns.name)))


def annual(args: Namespace) -> dict[str, Any]:
    """The keywords that scale a table of volatilities as the flags say."""
    return {"annualize": True, "periods_per_year": args.periods_per_year} if args.annualize else {}


def write_forecasts(args: Namespace, result: "Fit | Posterior", horizon: int) -> None:
    """The file of --forecasts, if that is asked for."""
    if args.forecasts:
        later = PROJECTED if PROJECTED in args.future else ACTUAL if "file" in args.future else None
        table = result.forecasts(horizon, variance_regressors=later, **annual(args))
        write_table(table.add_prefix("volatility_"), args.forecasts)
