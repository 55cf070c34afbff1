"""What the commands share: reading the input, building the model, and printing."""

import dataclasses
import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax import datasets
from svjax.cli.regressors import every_source
from svjax.cli.terminal import say, say_warning, show
from svjax.data.files import check_writable, is_same_file
from svjax.data.options import DataOptions
from svjax.data.output import TABLE_FORMATS, check_format
from svjax.data.ranges import bar_variances
from svjax.data.reader.options import FileOptions
from svjax.data.reader.reading import read_file
from svjax.data.reader.result import Finding, Reading
from svjax.data.reader.selection import MeasureChoice
from svjax.data.reader.several import is_several, read_files
from svjax.exceptions import InputError, only_notes, only_warnings
from svjax.flags import in_flags
from svjax.keywords import select

if TYPE_CHECKING:
    from svjax.estimation.methods.base import Method
    from svjax.models.base import SeriesModel
    from svjax.models.factor import FactorSV
    from svjax.models.pool import Pool
    from svjax.models.sv_model import SVModel

_OUTPUTS = ("output", "save", "checkpoint", "forecasts", "plot")
_PAGE_FORMATS = {"report": (".html",), "table": (".txt", ".html", ".tex")}


def read_input(args: Namespace) -> Reading:
    """The series that the arguments name, with the measures that they ask for."""
    if len(getattr(args, "more_files", ())) or is_several(args.file):
        raise InputError(
            "Give one FILE. Several, or a directory, are for a portfolio with --weights."
        )
    check_paths(args)
    is_asked = args.measure is not None or args.high_low
    choice = MeasureChoice(args.measure, is_asked) if is_asked or args.finds_measure else None
    extras = [x.extra for x in every_source(args) if x.file is None]
    options = _file_options(args)
    if args.example:
        if extras:
            raise InputError(
                f"There is no file {extras[0].column!r}, and the example has one column."
            )
        return _between(_example(args.example, choice, options), options)
    wanted = [args.column] if args.column is not None else getattr(args, "columns", None)
    return _between(read_file(args.file, wanted, options, choice, extras), options)


def read_panel(args: Namespace, other_inputs: list[str | None]) -> Reading:
    """`read_input` for a panel, which may be in several files or a folder."""
    files = args.files if "files" in args else [*filter(None, [args.file]), *args.more_files]
    args.file, args.more_files = files[0] if files else None, []
    check_paths(args, [*files, *other_inputs])
    if len(files) == 1 and not is_several(args.file):
        return read_input(args)
    if any(x.file is None for x in every_source(args)):
        raise InputError("With several files, name the file of each regressor or observed factor.")
    ignored = [*other_inputs, *(getattr(args, name, None) for name in _OUTPUTS)]
    options = _file_options(args)
    return _between(read_files(files, args.columns, options, list(filter(None, ignored))), options)


def _file_options(args: Namespace) -> FileOptions:
    return FileOptions(*(getattr(args, field.name) for field in dataclasses.fields(FileOptions)))


def one_series(args: Namespace, reading: Reading) -> pd.Series:
    """The only series of `reading`, checked before anything is said about it."""
    from svjax.data.returns import as_returns

    series = as_returns(reading.frame().iloc[:, 0])
    announce(args, reading)
    return series


def measure_of(reading: Reading) -> pd.Series | None:
    """The measure of the only series of `reading`, if it has one."""
    return next(iter(reading.measures.values()), None)


def announce(args: Namespace, reading: Reading, warns: bool = True) -> None:
    """Say how the file was read; and if it `warns`, what was wrong with it."""
    if not args.example and reading.series:
        say(reading.description())
    if warns:
        say_warnings(reading.all_warnings())


def say_warnings(messages: Iterable[str]) -> None:
    """Print each on standard error."""
    for message in messages:
        say_warning(message)


def start_jax(args: Namespace, runs_once: bool = False, has_pool: bool = False) -> None:
    """Import JAX, and keep compiled code on disk until the command ends. The library never does."""
    from svjax.runtime.cache import caching
    from svjax.runtime.compilation import allow_larger_kernels, compiling_quickly

    if has_pool and args.owns_process:
        allow_larger_kernels()
    if runs_once:
        args.until_done.enter_context(compiling_quickly())
    if not args.no_cache:
        args.until_done.enter_context(caching())


def hide_matplotlib(args: Namespace) -> None:
    """Keep arch from importing matplotlib in a command that draws nothing.

    That import takes longer than arch's search.
    """
    if args.owns_process:
        sys.modules.setdefault("matplotlib", None)  # type: ignore[arg-type]


def build_model(args: Namespace) -> "SVModel":
    """The SV model that the arguments describe."""
    from svjax.models.long_memory import LongMemorySV
    from svjax.models.sv import SV

    _refuse_factor_flags(args)
    shared = {"leverage": args.leverage, "errors": args.errors or "normal"}
    if args.long_memory:
        if args.order is not None:
            raise InputError("With --long-memory, set the orders by --ar and --ma, not --order.")
        if args.components is not None:
            raise InputError("Use --long-memory or --components, not both.")
        return LongMemorySV(ar=args.ar or 0, ma=args.ma or 0, **shared)
    if args.ar is not None or args.ma is not None:
        raise InputError("--ar and --ma need --long-memory. For short memory, use --order.")
    order, components = (1 if x is None else x for x in (args.order, args.components))
    return SV(order=order, components=components, **shared)


def build_series_model(args: Namespace) -> "SeriesModel":
    """`build_model`, for the commands that also take --garch and --pool."""
    from svjax.models.garch import GARCH
    from svjax.models.pool import Pool

    _refuse_factor_flags(args)
    if getattr(args, "pool", False):
        if sets_the_memory(args) or args.leverage is not True or args.errors or args.garch:
            raise InputError("--pool chooses its own members. Leave out the other model options.")
        return Pool()
    if args.garch is None:
        return build_model(args)
    if sets_the_memory(args) or args.leverage is not True:
        raise InputError("--garch goes with --errors only. For no leverage, use --garch garch.")
    return GARCH(args.garch, args.errors or "t")


def forecast_pool(series: pd.Series, measure: pd.Series | None, keep_zeros: bool) -> "Pool":
    """The pool with the members that `svjax forecast` gives this series. A backtest would otherwise
    choose them by its window, which is shorter."""
    from svjax.estimation.sample import read_series
    from svjax.models.pool import Pool

    data = select(DataOptions, {"measure": measure, "keep_zeros": keep_zeros})
    sample = read_series(series, data)[1]
    return Pool().for_series(sample.nobs, None if measure is None else sample.measured_days)[0]


def model_name(model: "SeriesModel") -> str:
    """`describe`, with the members of a pool."""
    members = getattr(model, "members", None)
    if not members:
        return model.describe()
    return f"a pool of {'; and '.join(member.describe() for member in members.values())}"


def build_factor_model(args: Namespace) -> "FactorSV":
    """The factor model that the arguments describe."""
    from svjax.models.factor import AUTO, FactorSV

    if sets_the_memory(args) or getattr(args, "garch", None) or getattr(args, "pool", False):
        raise InputError("A factor model has order 1. Leave out the options of a single series.")
    if args.leverage == "bounded":
        raise InputError("The factors have normal errors, so their leverage is linear.")
    count = AUTO if args.factors is None else args.factors
    errors = args.errors or "normal"
    return FactorSV(
        count, bool(args.leverage), args.jumps, errors, args.common, args.loadings, args.drift
    )


def build_method(args: Namespace) -> "Method | None":
    """The estimator that the arguments describe; None leaves it to the model."""
    from svjax.estimation.methods import DEFAULT_METHOD, METHODS

    if args.method == DEFAULT_METHOD and not args.options:
        return None
    if args.method not in METHODS:
        raise InputError(f"Method {args.method!r} has no options.")
    method, options = METHODS[args.method], dict(args.options)
    known = [field.name for field in dataclasses.fields(method)]
    for name in options:
        if name not in known:
            offered = ", ".join(known) or "none"
            raise InputError(f"Method {args.method!r} has no option {name!r}. It has: {offered}.")
    return method(**options)


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON, with null for a number that is not finite.

    The notes in each list of "warnings" move to a list of their own.
    """
    show(json.dumps(_finite(content), indent=2, allow_nan=False) + "\n")


def print_text(*blocks: object) -> None:
    """Print paragraphs, even if the terminal cannot show every character of a name."""
    show("\n\n".join(map(str, blocks)) + "\n")


def warnings_cell(record: dict[str, Any]) -> str:
    """A record's warnings, without its notes, for one cell of a table."""
    return in_flags(" ".join(only_warnings(record["warnings"])))


def table_text(table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> str:
    """The named columns, each with its heading and its format, and a dash for NaN."""
    from svjax.estimation.results.summary import aligned

    cells = [["", *map(str, table.index)]]
    for name, (heading, form) in columns.items():
        cells.append([heading, *cells_text(table[name], form)])
    return "\n".join(aligned(list(zip(*cells, strict=True))))


def cells_text(values: pd.Series, form: str) -> list[str]:
    """Each value in this format, and a dash for NaN."""
    return ["-" if pd.isna(x) else format(x, form) for x in values]


def _finite(value: object) -> object:
    if isinstance(value, dict):
        found = value.get("warnings")
        if isinstance(found, list | tuple) and all(isinstance(x, str) for x in found):
            value = value | {"warnings": only_warnings(found), "notes": only_notes(found)}
        return {
            str(key): _advised(item) if key in ("warnings", "notes", "errors") else _finite(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _advised(messages: object) -> object:
    if isinstance(messages, dict):
        return {str(key): _advised(item) for key, item in messages.items()}
    if isinstance(messages, list | tuple):
        return [_advised(item) for item in messages]
    return in_flags(messages) if isinstance(messages, str) else _finite(messages)


def _between(reading: Reading, options: FileOptions) -> Reading:
    if options.since is None and options.until is None:
        return reading
    for name, series in reading.series.items():
        reading.series[name] = series[options.in_period(series.index)]
    if reading.series and not (most := max(x.count() for x in reading.series.values())):
        raise InputError("No return lies between --since and --until. Check the dates.")
    reading.notes += [f"{most:,} of them kept"] if reading.series else []
    return reading


def _example(name: str, choice: MeasureChoice | None, options: FileOptions) -> Reading:
    series = getattr(datasets, name)()
    reading = Reading(f"the example {name}", {series.name: series}, notes=["log returns"])
    reading.decimals.add(series.name)
    if choice is not None:
        if choice.column is not None:
            raise InputError("The example has no column of variances. Use --high-low.")
        bars = getattr(datasets, f"{name}_ohlc")()
        reading.measures[series.name], messages = bar_variances(
            bars, counted=options.in_period(bars.index)
        )
        reading.findings[series.name] = [Finding("measure", text) for text in messages]
        reading.notes.append("highs and lows as the daily measure of variance")
    return reading


def check_paths(args: Namespace, others: Iterable[str | None] = ()) -> None:
    """Refuse a path that cannot be written before the work is done, and never lose the input."""
    if (args.file is None) == (args.example is None):
        raise InputError("Give either a FILE of prices or returns, or --example sp500.")
    check_outputs(args, [args.file, *others, *(x.file for x in every_source(args))])


def check_outputs(args: Namespace, inputs: Iterable[str | None]) -> None:
    """`check_paths`, given the files that are read."""
    taken = [file for file in inputs if file]
    for name in (name for name in _OUTPUTS if getattr(args, name, None)):
        given = getattr(args, name)
        if any(is_same_file(given, other) for other in taken):
            raise InputError(f"Writing {given} would overwrite the input or another output.")
        if name != "save" and getattr(args, "load", None) and is_same_file(given, args.load):
            raise InputError(f"Writing {given} would overwrite the saved fit.")
        check_writable(given)
        if name in ("output", "forecasts"):
            check_format(given, _PAGE_FORMATS.get(args.command, TABLE_FORMATS))
        taken.append(given)


def _refuse_factor_flags(args: Namespace) -> None:
    for flag in ("jumps", "common", "drift", "loadings", "observed_factors", "std_errors"):
        if getattr(args, flag, None):
            raise InputError(f"--{flag.replace('_', '-')} needs a factor model. Add --factors 1.")


def sets_the_memory(args: Namespace) -> bool:
    """Whether a flag describes the dynamics of a single series."""
    return args.long_memory or {args.order, args.ar, args.ma, args.components} != {None}
