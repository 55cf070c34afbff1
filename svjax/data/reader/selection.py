"""Which columns to read: for the returns, and for a daily measure of variance."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from svjax.data.columns import LABEL, PRICES, Column, bars_by_asset, variance_columns
from svjax.data.vocabulary import key_of
from svjax.exceptions import InputError

_NO_MEASURE = (
    "No columns hold the open, high, low and close, and none is named as a realized variance. "
    "Name one of daily variances with {}."
)


class MeasureChoice(NamedTuple):
    """A `column` by name, or else whatever the file offers."""

    column: str | None = None
    is_required: bool = True


class Extra(NamedTuple):
    """A regressor's column; None is the file's only series. Unless it is turned into `returns`, its
    values stay as they are."""

    column: str | None
    returns: bool


def series_columns(columns: Sequence[Column], kind: str | None) -> dict[str, Column]:
    """Each series of the file by name, with its best column: adjusted prices before closes."""
    preference = {"returns": ("returns", *PRICES), "prices": (*PRICES, "signed", "returns")}.get(
        kind or "", (*PRICES, "returns", "signed")
    )
    usable = [column for column in columns if column.field != LABEL]
    best: dict[str, list[Column]] = {}
    for field in preference:
        own: dict[str, list[Column]] = {}
        for column in (x for x in usable if x.field == field and x.asset not in best):
            own.setdefault(column.asset, []).append(column)
        best |= own
    others = [x for x in usable if x.field is None]
    is_of_one = list(best) == [""] and (best[""][0].kind == "prices" or len(others) <= 2)
    if is_of_one or (list(best) == [""] and any(x.field == "signed" for x in usable)):
        chosen = best[""]
    else:
        # Without a close beside it, "LOW" or "OPEN" is a ticker.
        rest = [x for x in usable if x.asset not in best and x.field != "volume"]
        chosen = [column for group in best.values() for column in group] + rest
    series: dict[str, Column] = {}
    for column in sorted(chosen or usable, key=lambda column: (column.calendar, column.position)):
        alone = len(best.get(column.asset, ())) == 1
        name = column.asset if alone and column.asset else column.name
        series[f"{name} (column {column.position + 1})" if name in series else name] = column
    return series


def select_columns(
    columns: Sequence[Column], wanted: Sequence[str] | str | None, kind: str | None
) -> dict[str, Column]:
    """The columns to read, by series name. `wanted` is names, "all", or None for the only one."""
    series = series_columns(columns, kind)
    if not series:
        raise InputError("No column holds prices or returns. Name one with column=.")
    bare = {name: x for name, x in series.items() if not x.asset and x.field in PRICES[:2]}
    if wanted is None and len(bare) == 1:  # the close itself, beside others such as the bid's
        return bare
    if wanted is None and len(series) > 1:
        raise InputError(
            f"There are {len(series)} series: {_listed(list(series))}. Choose one with column= "
            "or take them all with columns='all'."
        )
    if wanted is None or isinstance(wanted, str):
        return series
    return dict(_find(str(name), series, columns) for name in wanted)


def select_with_measures(
    columns: Sequence[Column],
    wanted: Sequence[str] | str | None,
    kind: str | None,
    choice: MeasureChoice | None,
) -> tuple[dict[str, Column], dict[str, list[Column]]]:
    """`select_columns`, and the columns of each series' measure."""
    if choice is None:
        return select_columns(columns, wanted, kind), {}
    variances = variance_columns(columns)
    if choice.column is not None:
        variances = [x for x in columns if key_of(x.heading) == key_of(choice.column)]
        variances = variances or list(select_columns(columns, [choice.column], None).values())
    rest = [x for x in columns if x not in set(variances)] if choice.column else columns
    chosen = select_columns(rest, wanted, kind)
    bars = bars_by_asset(columns)
    variances = [x for x in variances if x not in chosen.values()]
    is_alone = (
        len(variances) == 1 and len(chosen if choice.column else series_columns(rest, kind)) == 1
    )
    own = {x.asset: [x] for x in variances}
    if (
        choice.column is not None
        and not is_alone
        and any(x.asset not in own for x in chosen.values())
    ):
        raise InputError("A column of variances serves one series. Choose it with column=.")
    offered = {
        name: (not choice.column and bars.get(x.asset))
        or own.get(x.asset)
        or (variances if is_alone else [])
        for name, x in chosen.items()
    }
    if choice.is_required and not all(offered.values()):
        raise InputError(_NO_MEASURE.format("measure="))
    return chosen, {name: found for name, found in offered.items() if found}


def lone_measure_columns(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """The columns of the measure that is read by itself."""
    bars = bars_by_asset(columns)
    variances = variance_columns(columns)
    if wanted is None and "" in bars:  # the chart's own prices, beside others that it compares
        return bars[""]
    if wanted is not None:
        (column,) = select_columns(columns, [wanted], None).values()
        if column.kind is None:
            return [column]
        if found := bars.get(column.asset) or [x for x in variances if x.asset == column.asset][:1]:
            return found
        raise InputError(f"Column {column.name!r} holds {column.kind}, and not variances.")
    offered = bars or {column.name: [column] for column in variances}
    if len(offered) > 1:
        raise InputError(f"Choose one of {_listed(list(offered))} with column=.")
    if not offered:
        raise InputError(_NO_MEASURE.format("column="))
    return next(iter(offered.values()))


def _find(name: str, series: dict[str, Column], columns: Sequence[Column]) -> tuple[str, Column]:
    if name in series and sum(x.name == name for x in columns) <= 1:
        return name, series[name]
    entries = [*series.items(), *((column.name, column) for column in columns)]
    key = key_of(name)
    tests: list[tuple[Sequence[tuple[str, Column]], Callable[[str, Column], bool]]] = [
        (entries, lambda label, _: label == name),
        (entries, lambda label, _: key_of(label) == key),
        (entries, lambda _, column: key in (key_of(column.heading), _field_key(column))),
        (list(series.items()), lambda _, column: key in map(key_of, column.aliases)),
        (entries, lambda _, column: key in map(key_of, column.aliases)),
    ]
    for among, test in tests:
        found = {column: label for label, column in among[::-1] if test(label, column)}
        if len(found) == 1:
            return next((label, column) for column, label in found.items())
        if len(set(found.values())) > 1:
            options = _listed([column.name for column in found][::-1])
            raise InputError(f"{name!r} fits {len(found)} series. Choose among {options}.")
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    names = list(dict.fromkeys(label for label, _ in entries))
    raise InputError(f"There is no column {name!r}. Choose among {_listed(names)}.")


def _field_key(column: Column) -> str:
    return key_of(column.name.replace(column.asset, ""))


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
