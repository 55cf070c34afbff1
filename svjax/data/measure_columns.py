"""Which columns of a file give a daily measure of variance: four prices, or one variance."""

from collections.abc import Sequence
from typing import NamedTuple

from svjax.data.columns import Column, bar_columns, select_columns, variance_columns
from svjax.exceptions import InputError

_NONE = (
    "No columns hold the open, high, low and close, and none is named as a realized variance. "
    "Name one of daily variances with column= (--measure)."
)


class MeasureChoice(NamedTuple):
    """A `column` by name, or else whatever the file offers."""

    column: str | None = None
    is_required: bool = True


def select_with_measures(
    columns: Sequence[Column],
    wanted: Sequence[str] | str | None,
    kind: str | None,
    choice: MeasureChoice | None,
) -> tuple[dict[str, Column], dict[str, list[Column]]]:
    """`select_columns`, and the columns of each series' measure."""
    if choice is None:
        return select_columns(columns, wanted, kind), {}
    if choice.column is not None:
        named = list(select_columns(columns, [choice.column], None).values())
        chosen = select_columns([x for x in columns if x not in named], wanted, kind)
        if len(chosen) > 1:
            raise InputError("A column of variances serves one series. Choose it with --column.")
        return chosen, dict.fromkeys(chosen, named)
    chosen = select_columns(columns, wanted, kind)
    variances = [x for x in variance_columns(columns) if x not in chosen.values()]
    is_alone = len(variances) == 1 and len(select_columns(columns, "all", kind)) == 1
    offered = {
        name: bar_columns(columns, column.asset) or variances * is_alone
        for name, column in chosen.items()
    }
    if choice.is_required and not all(offered.values()):
        raise InputError(_NONE)
    return chosen, {name: found for name, found in offered.items() if found}


def lone_measure_columns(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """The columns of the measure that is read by itself."""
    if wanted is not None:
        (column,) = select_columns(columns, [wanted], None).values()
        if column.kind is None:
            return [column]
        if bar := bar_columns(columns, column.asset):
            return bar
        raise InputError(f"Column {column.name!r} holds {column.kind}, and not variances.")
    bars = {x.asset: bar for x in columns if (bar := bar_columns(columns, x.asset))}
    offered = bars or {column.name: [column] for column in variance_columns(columns)}
    if len(offered) > 1:
        raise InputError(f"Choose one of {', '.join(map(repr, offered))} with column=.")
    if not offered:
        raise InputError(_NONE)
    return next(iter(offered.values()))
