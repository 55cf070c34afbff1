"""Regressors on the command line: where they are read from, and their coming values."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from svjax.cli.terminal import say
from svjax.data.reader.reading import read_lone_extra
from svjax.data.reader.result import Reading
from svjax.data.reader.selection import Extra
from svjax.data.regression import MEAN, PARTS, PROJECTED, VARIANCE
from svjax.data.regression.options import RegressorOptions
from svjax.data.returns import describe_label
from svjax.exceptions import InputError

_FROM_THE_FILE = "file"


class Source(NamedTuple):
    """One regressor, written COLUMN, FILE or FILE:COLUMN, and then perhaps :log or :returns."""

    file: str | None
    extra: Extra
    takes_log: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """What is no file is a column of the input."""
        rest, _, form = text.rpartition(":")
        text, form = (rest, form) if rest and form in ("log", "returns") else (text, "")
        file, _, column = (text, "", "") if _is_file(text) else text.rpartition(":")
        if not _is_file(file):
            file, column = "", text
        return cls(file or None, Extra(column or None, form == "returns"), form == "log")

    @property
    def name(self) -> str:
        """The name of its coefficient."""
        name = self.extra.column or Path(self.file or "").name.partition(".")[0]
        return (("log_") if self.takes_log else "") + name

    def values(self, reading: Reading) -> pd.Series:
        """The regressor's values, from the `reading` of the input, or from its own file."""
        if self.file is not None:
            own = read_lone_extra(self.file, self.extra)
            say(own.description())
            reading.warnings += [f"{own.source}: {text}" for text in own.all_warnings()]
            reading = own
        series = reading.extras[self.extra]
        if self.takes_log and (series <= 0).any():
            raise InputError(
                f"{series.name!r} is not positive on {describe_label((series <= 0).idxmax())}, so "
                "it has no logarithm. Leave out :log."
            )
        return np.log(series) if self.takes_log else series


def sources(args: Namespace) -> dict[str, list[Source]]:
    """The regressors' sources, by part of the model. A command without the flags has none."""
    return {x: [*map(Source.parse, getattr(args, f"{x}_regressors", ()))] for x in PARTS}


def observed_sources(args: Namespace) -> list[Source]:
    """The sources of --observed-factors, which are always read as returns."""
    found = map(Source.parse, getattr(args, "observed_factors", ()))
    return [x._replace(extra=x.extra._replace(returns=True), takes_log=False) for x in found]


def every_source(args: Namespace) -> list[Source]:
    """The regressors and the observed factors."""
    return [x for listed in sources(args).values() for x in listed] + observed_sources(args)


@dataclass(frozen=True)
class RegressorInput:
    """What the flags of `groups.add_regressors` ask for."""

    keywords: RegressorOptions
    columns: dict[str, dict[str, pd.Series]]
    """By part, and then by name."""

    @classmethod
    def read(cls, args: Namespace, reading: Reading) -> Self:
        """The warnings of other files go into `reading`."""
        columns: dict[str, dict[str, pd.Series]] = {part: {} for part in PARTS}
        for part, listed in sources(args).items():
            for source in listed:
                if source.name in columns[part]:
                    raise InputError(
                        f"Two {part} regressors are named {source.name!r}. Rename one."
                    )
                columns[part][source.name] = source.values(reading)
        lags = dict(_lag(text) for text in getattr(args, "regressor_lag", ()))
        usual = lags.pop("", 0)
        by_name = {name: usual for each in columns.values() for name in each} | lags
        keywords: RegressorOptions = {
            "mean_regressors": columns[MEAN] or None,
            "variance_regressors": columns[VARIANCE] or None,
            "mean_lags": getattr(args, "mean_lags", 0),
            "regressor_lag": by_name or usual,
            "seasons": getattr(args, "seasons", ()),
        }
        return cls(keywords, columns)


def coming_values(
    future: list[str], names: dict[str, list[str]], columns: dict[str, dict[str, pd.Series]]
) -> dict[str, Any]:
    """The keywords of a forecast for --future. `names` are the regressors' by part, and `columns`
    those that were read from files."""
    known = [name for each in names.values() for name in each]
    if future and not known:
        raise InputError("--future gives coming values of regressors, and there are none.")
    usual = [text for text in future if text in (_FROM_THE_FILE, PROJECTED)]
    chosen = dict.fromkeys(known, usual[-1]) if usual else {}
    for text in (text for text in future if text not in usual):
        name, _, value = text.rpartition("=")
        if name not in known:
            raise InputError(
                f"--future takes {_FROM_THE_FILE}, {PROJECTED} or NAME=X, with a name from "
                f"{', '.join(known)}; got {text!r}."
            )
        chosen[name] = value

    def values(part: str, name: str) -> object:
        if chosen[name] == _FROM_THE_FILE and name in columns.get(part, ()):
            return columns[part][name]
        try:
            numbers = [] if chosen[name] == PROJECTED else [*map(float, chosen[name].split(","))]
        except ValueError:
            raise InputError(
                f"--future needs numbers for {name}, as in {name}=1 or {name}=1,0,0; got "
                f"{chosen[name]!r}."
            ) from None
        return numbers if len(numbers) > 1 else next(iter(numbers), PROJECTED)

    return {
        f"{part}_regressors": {x: values(part, x) for x in listed if x in chosen} or None
        for part, listed in names.items()
    }


def _is_file(text: str) -> bool:
    try:
        return bool(text) and Path(text).expanduser().is_file()
    except (OSError, RuntimeError):
        return False


def _lag(text: str) -> tuple[str, int]:
    name, _, days = text.rpartition("=")
    if not days.isdecimal():
        raise InputError(f"--regressor-lag takes a number of days, or NAME=DAYS; got {text!r}.")
    return name, int(days)
