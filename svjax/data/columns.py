"""A column of a table, and what its name says about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from svjax.data.vocabulary import split_name, words_of

PRICES = ("adjusted", "close", "price")
BAR = ("open", "high", "low", "close")
LABEL = "label"
_VARIANCE_NAME = re.compile(r"(?:^| )(?:rv\d*|reali[sz]ed (?:variance|var|kernel))(?: |$)")
_ESTIMATOR = re.compile(r"(?:rv\d*|reali[sz]ed \w+)(?: (?:ss|sub\w*|\d+(?:m|min)?|min\w*))*")


@dataclass(frozen=True)
class Column:
    """A column of the file; in a long table, one asset's part of it."""

    position: int
    name: str
    asset: str
    """The name without its field: the ticker of "SPY.Close", and "" for "Close"."""
    field: str | None
    """One of the vocabulary's, `LABEL` for text and row numbers, or None if nothing tells."""
    heading: str = ""
    """The name, without an asset that another row or column gave it."""
    aliases: tuple[str, ...] = ()
    """What else the file calls it, or its asset."""
    calendar: int = 0
    """Which of the table's calendars holds its rows and their dates."""

    @property
    def kind(self) -> str | None:
        """Whether the name promises "prices" or "returns"."""
        if self.field in (*PRICES, "signed"):
            return "prices"
        return "returns" if self.field == "returns" else None


def named_column(position: int, name: str) -> Column:
    """A column of numbers with one header cell."""
    return Column(position, name, *split_name(name), name)


def bars_by_asset(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """For each asset that has them, its columns in the order of `BAR`."""
    fields: dict[str, dict[str | None, Column]] = {}
    for column in columns:
        fields.setdefault(column.asset, {}).setdefault(column.field, column)
    plain = BAR[:3]
    adjusted = tuple(f"adjusted {part}" for part in BAR[:3])
    # Last, plain highs and lows with an adjusted close: the days on which they clash are dropped.
    layouts = (*plain, "close"), (*plain, "price"), (*adjusted, "adjusted"), (*plain, "adjusted")
    return {
        asset: [own[field] for field in layout]
        for asset, own in fields.items()
        for layout in layouts[::-1]
        if own.keys() >= set(layout)
    }


def variance_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns whose names announce a realized variance. Of several estimators that name no
    asset, only the plainest is listed: five-minute returns before others."""
    found = [x for x in columns if _VARIANCE_NAME.search(" ".join(words_of(x.heading)))]
    bare = [x for x in found if _ESTIMATOR.fullmatch(" ".join(words_of(x.heading)))]
    ranked = sorted(bare, key=lambda x: (words_of(x.heading) != ("rv5",), len(words_of(x.heading))))
    best = {x.calendar: x for x in reversed(ranked)}
    return [x for x in found if x not in bare or best[x.calendar] is x]
