"""`svjax forecast`."""

import textwrap
from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax.cli import common, morning
from svjax.cli import next_days as process
from svjax.cli.morning import Morning
from svjax.cli.portfolio import forecasting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.cli.terminal import say_error
from svjax.data.output import write_table
from svjax.data.reader.result import Reading
from svjax.data.regression.options import has_regressors
from svjax.exceptions import InputError
from svjax.flags import in_flags
from svjax.forecasting import level_text
from svjax.runtime.progress import progress_bar

if TYPE_CHECKING:
    from svjax.estimation.results.pool import PoolFit


def run(args: Namespace) -> int:
    """Forecast one series in words, or several in one table."""
    args.level, args.horizons = (list(dict.fromkeys(x)) for x in (args.level, args.horizons))
    process.check_risk_flags(args)
    morning.check_flags(args)
    if inputs.is_asked(args):
        return forecasting.forecast(args)
    if len(args.files) > 1 or args.columns:
        return _forecast_several(args)
    args.file = args.files[0] if args.files else None
    reading = common.read_input(args)
    (name,) = reading.frame()
    regressors = RegressorInput.read(args, reading)
    common.one_series(args, reading)
    _start(args, runs_once=True)
    record = _forecast(args, reading, regressors, name)
    if args.output:
        write_table(_table({name: record}, {}), args.output)
    common.say_warnings(x for x in record["warnings"] if x not in reading.all_warnings())
    if args.json:
        common.print_json(record)
    else:
        common.print_text(*_paragraphs(record))
    return 0


def _start(args: Namespace, runs_once: bool) -> None:
    common.start_jax(args, runs_once, has_pool=True)
    common.hide_matplotlib(args)


def _forecast(
    args: Namespace, reading: Reading, regressors: RegressorInput, name: str
) -> dict[str, Any]:
    from svjax.report.analyst import forecast_figures

    today = _todays_fit(args, reading, regressors, name)
    fit = today.fit
    record = forecast_figures(
        fit,
        args.level,
        args.horizons,
        process.percent(args, reading, name),
        args.periods_per_year,
        process.view(args, fit, regressors.columns),
        process.position(args, reading, fit.returns),
    )
    process.write_forecasts(args, fit, max(args.horizons))
    if args.save:
        fit.save(args.save)
    record |= today.figures()
    return record | {"warnings": [*reading.warnings_of(name), *record["warnings"]]}


def _todays_fit(
    args: Namespace, reading: Reading, regressors: RegressorInput, name: str
) -> "Morning[PoolFit]":
    from svjax.estimation.api import quiet_fit
    from svjax.estimation.results.pool import PoolFit
    from svjax.models.pool import ESTIMATED, Pool

    series, measure = reading.series[name], reading.measures.get(name)
    pool = Pool(weights=ESTIMATED if args.weighting == ESTIMATED else None)
    fit = partial(
        quiet_fit,
        pool,
        demean=args.demean,
        keep_zeros=args.keep_zeros,
        measure=measure,
        **regressors.keywords,
    )
    if not args.load:
        return Morning(fit(series))
    saved = morning.saved_fit(args, PoolFit, "one series")
    later, sample = morning.new_days(args, saved.returns, series), saved.record.sample
    change = morning.changed_cleaning(args, bool(saved.record.constant), sample.keep_zeros)
    if sample.regressors is not None or has_regressors(regressors.keywords):
        change = "it has regressors"
    elif (saved.model.weights == ESTIMATED) != (pool.weights == ESTIMATED):
        change = "--weighting has changed"
    elif (sample.measure is None) != (measure is None):
        change = "only one of the two has a measure"
    update = partial(saved.update, later, measure=measure)
    age = saved.record.later_days
    return morning.go_on(args, saved.returns, series, later, age, change, update, fit)


def _paragraphs(record: dict[str, Any]) -> list[str]:
    from svjax.estimation.results.summary import WIDTH, aligned
    from svjax.report.analyst import Wording

    words = Wording(record)
    fill = partial(textwrap.fill, width=WIDTH, break_on_hyphens=False)
    return [
        f"{record['series']}\n{fill(words.title())}\n{fill(words.basis())}",
        fill(words.volatility()),
        fill(words.risk()),
        "\n".join(aligned(words.risk_rows())),
        *(["\n".join(aligned(words.risk_rows(in_money=True)))] if record["value"] else []),
        "\n".join(aligned(words.member_rows())),
        fill(f"The forecast is a mixture of these members' forecasts. {words.notes()}"),
    ]


def _forecast_several(args: Namespace) -> int:
    process.refuse_files_of_one_series(args)
    if args.load:
        raise InputError("--load needs one series, or a portfolio with --weights.")
    series, failures = _read_all(args)
    _start(args, runs_once=False)
    records = {}
    with progress_bar(len(series), "Forecasting", "series") as bar:
        for label, (reading, regressors, name) in series.items():
            try:
                records[label] = _forecast(args, reading, regressors, name)
            except InputError as error:
                failures[label] = str(error)
            bar.update()
    for label, record in records.items():
        reading, _, name = series[label]
        own = (x for x in record["warnings"] if x not in reading.warnings_of(name))
        common.say_warnings(f"{label}: {message}" for message in own)
    for label, message in failures.items():
        say_error(f"{label}: {message}")
    if not records:
        return 2
    if args.output:
        write_table(_table(records, failures), args.output)
    if args.json:
        common.print_json({"forecasts": records, "errors": failures})
    else:
        common.print_text(*_table_text(records, failures))
    return 1 if failures else 0


def _read_all(
    args: Namespace,
) -> tuple[dict[str, tuple[Reading, RegressorInput, str]], dict[str, str]]:
    """Each series with its reading, and why the others could not be read; both by label."""
    files = list(dict.fromkeys(args.files)) or [None]
    stems = Counter(Path(file or "").stem for file in files)
    series, failures = {}, {}
    for args.file in files:
        common.check_paths(args)
    for args.file in files:
        stem = Path(args.file or "").stem
        source = stem if stems[stem] == 1 else args.file
        try:
            reading = common.read_input(args)
            regressors = RegressorInput.read(args, reading)
        except InputError as error:
            if len(files) == 1:
                raise
            failures[source] = str(error)
            continue
        common.announce(args, reading, warns=False)
        common.say_warnings(
            ((f"{source}: ") if len(files) > 1 else "") + x for x in reading.all_warnings()
        )
        for name in (*reading.series, *reading.failures):
            label = name if len(files) == 1 else f"{source}: {name}" if args.columns else source
            if name in reading.failures:
                failures[label] = reading.failures[name]
            else:
                series[label] = reading, regressors, name
    return series, failures


def _table(records: dict[str, dict[str, Any]], failures: dict[str, str]) -> pd.DataFrame:
    rows = {}
    for label, record in records.items():
        row = {key: record[key] for key in ("date", "volatility", "annualized_volatility")}
        row["share_of_history_below"] = record["history"]["share_below"]
        for x in record["risk"]:
            for key in (key for key in x if key not in ("level", "side", "horizon")):
                row[f"{key}_{x['side']}_{x['level']:g}_{x['horizon']}"] = x[key]
        rows[label] = row | {"warnings": common.warnings_cell(record), "error": ""}
    rows |= {label: {"error": in_flags(message)} for label, message in failures.items()}
    return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="series"))


def _table_text(records: dict[str, dict[str, Any]], failures: dict[str, str]) -> list[str]:
    from svjax.estimation.results.summary import WIDTH, aligned
    from svjax.report.analyst import Wording

    level = next(iter(records.values()))["risk"][0]["level"]
    rows = []
    for label, record in records.items():
        risks = [x for x in record["risk"] if (x["level"], x["side"]) == (level, "long")]
        sizes = record["volatility"], record["annualized_volatility"]
        cells = map(Wording(record).percent, (*sizes, *(x["value_at_risk"] for x in risks)))
        rank = record["history"]["share_below"]
        status = "warning" if common.warnings_cell(record) else "ok"
        rows.append([label, record["date"] or "-", *cells, f"{rank:.0%}", status])
    span = Wording(record).period
    top = ["", "", f"1-{span}", "annual", *(f"{x['horizon']}-{span}" for x in risks), "", ""]
    header = ["series", "date", "volatility", "volatility", *["VaR"] * len(risks), "rank", "status"]
    rows += [[label, *["-"] * (len(header) - 2), "FAILED"] for label in failures]
    legend = (
        f"VaR is the {level_text(level)} value-at-risk of a long position. The rank is the share "
        f"of past {span}s that had a lower volatility. --json and -o give every figure."
    )
    return ["\n".join(aligned([top, header, *rows])), textwrap.fill(legend, WIDTH)]
