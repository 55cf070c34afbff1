"""The steps of the reader, from a source to its series and their measures."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from svjax.data.columns import Column, variance_columns
from svjax.data.measures import without_zeros
from svjax.data.ranges import bar_variances
from svjax.data.reader import oddities, prices
from svjax.data.reader.clocks import days_off
from svjax.data.reader.containers import Source, read_grid, source_name
from svjax.data.reader.layout import Table
from svjax.data.reader.options import FileOptions
from svjax.data.reader.parts import table_of
from svjax.data.reader.result import Finding, Reading
from svjax.data.reader.selection import (
    Extra,
    MeasureChoice,
    lone_measure_columns,
    select_columns,
    select_with_measures,
)
from svjax.data.reader.values import order_findings, read_values
from svjax.data.returns import describe_label
from svjax.exceptions import InputError


class _TooShortError(InputError):
    pass


def read_file(
    source: Source,
    wanted: Sequence[str] | str | None,
    options: FileOptions,
    measure: MeasureChoice | None = None,
    extras: Sequence[Extra] = (),
) -> Reading:
    """Read the `wanted` columns. A fault in one column is recorded, and spares the others."""
    reading = Reading(source_name(source))
    with _blaming(reading.source):
        names = [] if wanted is None or isinstance(wanted, str) else list(map(str, wanted))
        table = table_of(read_grid(source, options, names), options, wanted)
    with _blaming(reading.source, *table.grid.warnings):  # the column may be in another table
        taken = {_add_extra(reading, table, extra) for extra in extras}
        rest = [x for x in table.columns if x not in taken or names]
        chosen, measured = select_with_measures(rest, wanted, options.kind, measure)

    ways: dict[str, list[str]] = {}
    of_measures: list[str | None] = []
    market = oddities.Market(table)
    is_required = bool(measure and measure.is_required)
    for name, column in chosen.items():
        try:
            way = _add_series(reading, name, column, market, options)
            if name in measured:
                add = _add_measure if is_required else _try_measure
                of_measures.append(add(reading, name, measured[name], table, options))
            ways.setdefault(way, []).append(column.name)
        except _TooShortError as error:
            if wanted == "all":  # as of a stock that was listed on the last day
                reading.findings[name] = [Finding("short", f"{error} It is left out.")]
            else:
                reading.failures[name] = str(error)
        except InputError as error:
            reading.series.pop(name, None)
            reading.findings.pop(name, None)
            reading.failures[name] = str(error)
    if not reading.series and not reading.failures:
        raise InputError(f"{reading.source}: No series has two values.")

    if measure and not measured and (unused := variance_columns(table.columns)):
        reading.notes.append(
            f"{unused[0].name!r} not used, since it is not clear whose variance it is"
        )
    reading.notes[:0] = [f"{_columns(names)} as {way}" for way, names in ways.items()]
    reading.notes += dict.fromkeys(filter(None, of_measures))
    reading.notes += extent(list(reading.series.values()))
    return _completed(reading, table, chosen.values())


def read_lone_measure(source: Source, column: str | None, options: FileOptions) -> Reading:
    """A reading without series, whose one measure has the name ""."""
    reading = Reading(source_name(source))
    with _blaming(reading.source):
        wanted = None if column is None else [str(column)]
        table = table_of(read_grid(source, options, [str(column)]), options, wanted)
        chosen = lone_measure_columns(table.columns, None if column is None else str(column))
        reading.findings[""] = order_findings(table, chosen[0])
        reading.notes = [_add_measure(reading, "", chosen, table, options)]
    reading.notes.append(f"{reading.measures[''].count():,} days")
    return _completed(reading, table, chosen)


def read_lone_extra(source: Source, extra: Extra) -> Reading:
    """A reading without series, of a regressor in a file of its own."""
    reading, options = Reading(source_name(source)), FileOptions()
    with _blaming(reading.source):
        table = table_of(
            read_grid(source, options, [str(extra.column)]), options, [str(extra.column)]
        )
        return _completed(reading, table, [_add_extra(reading, table, extra)])


@contextlib.contextmanager
def _blaming(source: str, *hints: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(" ".join([f"{source}: {error}", *hints])) from error.__cause__


def _completed(reading: Reading, table: Table, columns: Iterable[Column]) -> Reading:
    calendars = [table.calendars[column.calendar] for column in columns]
    if any(x.in_order is not x for x in calendars):
        reading.notes.append("sorted to oldest first")
    if (table.marks.given or table.marks.usual) == ",":
        reading.notes.append("decimal comma")
    reading.notes += table.grid.notes
    reading.warnings += table.grid.warnings
    return reading


def _add_series(
    reading: Reading, name: str, column: Column, market: oddities.Market, options: FileOptions
) -> str:
    """Add the returns of one column to `reading`, and say how they were made."""
    values, findings = read_values(market.table, column, options)
    known = np.flatnonzero(~np.isnan(values.numbers))
    if len(known) < 2:
        if len(known) and values.numbers[known[0]] > 0 and options.kind != "returns":
            reading.last_prices[name] = float(values.numbers[known[0]])
        raise _TooShortError(f"Column {column.name!r} has fewer than two values.")
    kind = options.kind or prices.guess_kind(values.numbers[known], column, values.in_percent)
    if kind == "prices":
        values = values if len(known) == len(values.numbers) else values.where(known)
        returns, skipped = prices.log_returns(values, name, options)
        if len(latest := values.numbers[options.in_period(values.labels) & (values.numbers > 0)]):
            reading.last_prices[name] = float(latest[-1])
        findings += skipped
        way = "prices" + ((" without their signs") if column.field == "signed" else "")
        way += ", turned into log returns"
    else:
        returns = values.where(slice(known[0], known[-1] + 1))
        way = "percent returns, divided by 100" if values.in_percent else "returns, unchanged"
    reading.decimals |= {name} if way != "returns, unchanged" else set()
    is_off = days_off(returns.numbers, returns.labels)
    if is_off.any():
        returns = returns.where(~is_off)
        days = returns.labels.normalize()
        if days.is_unique:  # a daily series, which was filled in at another market's hours
            returns = returns._replace(labels=days)
        market.table.grid.note("weekly days off dropped, since the price never moves on them")
    used = returns.where(options.in_period(returns.labels))
    if len(used.numbers):
        if kind == "prices":
            findings += oddities.suspected_splits(used, name, market)
            findings += oddities.long_gaps(used, name)
        findings += oddities.stale_runs(used, name)
    findings += order_findings(market.table, column)
    reading.series[name] = returns.series(name)
    reading.findings[name] = findings
    return way


def _add_extra(reading: Reading, table: Table, extra: Extra) -> Column:
    wanted = None if extra.column is None else [extra.column]
    ((name, column),) = select_columns(table.columns, wanted, None).items()
    if extra.returns:
        own = Reading(reading.source)
        way = _add_series(own, name, column, oddities.Market(table), FileOptions())
        series, findings = own.series[name], own.findings[name]
    else:
        (values, findings), way = read_values(table, column), "it is"
        series = values.series(name)
    reading.extras[extra] = series
    reading.warnings += [finding.text for finding in findings]
    reading.notes.append(f"the regressor {column.name!r} as {way}")
    return column


def _add_measure(
    reading: Reading, name: str, columns: list[Column], table: Table, options: FileOptions
) -> str:
    """Add the measure in these columns to `reading`, and say how it was made."""
    parts = [read_values(table, column)[0].series(column.name) for column in columns]
    if len(columns) > 1:
        bars = pd.concat(parts, axis=1, sort=True)
        is_off = days_off(bars.iloc[:, -1].diff().to_numpy(), bars.index)
        measure, warnings = bar_variances(bars, counted=options.in_period(bars.index) & ~is_off)
        way = "highs and lows"
    else:
        measure = without_zeros(parts[0])[0]
        way = f"column {columns[0].heading!r}"
        warnings = without_zeros(parts[0][options.in_period(measure.index)])[1]
    reading.findings[name] += [Finding("measure", text) for text in warnings]
    reading.measures[name] = measure
    return f"{way} as the daily measure of variance"


def _try_measure(
    reading: Reading, name: str, columns: list[Column], table: Table, options: FileOptions
) -> str | None:
    """`_add_measure`; but one that the user did not ask for may not stop the work."""
    try:
        way = _add_measure(reading, name, columns, table, options)
    except InputError as error:
        text = f"The returns are used without a measure. {error}"
        reading.findings[name].append(Finding("no measure", text))
        return None
    if reading.measures[name].reindex(reading.series[name].index).count():
        return way
    del reading.measures[name]
    return None


def _columns(names: list[str]) -> str:
    if len(names) > 4:
        return f"{len(names)} columns, {names[0]!r} to {names[-1]!r},"
    return f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"


def extent(series: list[pd.Series]) -> list[str]:
    """A note on how many returns there are, and of which days."""
    if not series:
        return []
    count = f"{'up to ' * (len(series) > 1)}{max(x.count() for x in series):,} returns"
    if not isinstance(series[0].index, pd.DatetimeIndex):
        return [count]
    first = min(x.index[0] for x in series)
    last = max(x.index[-1] for x in series)
    return [f"{count} from {describe_label(first)} to {describe_label(last)}"]
