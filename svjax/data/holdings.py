"""A book of positions, and how they meet the assets of a panel."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from svjax.data.names import NameMatcher
from svjax.exceptions import InputError

MOST_UNPRICED = 0.05
"""The share of the positions that may lack prices with only a warning."""
_MOST_NAMES = 12


@dataclass(frozen=True, eq=False)
class NameRules:
    """How a book's names lead to series of prices."""

    other_names: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)
    """What else the file calls a position, such as its ISIN."""
    names: Mapping[Hashable, Hashable] = field(default_factory=dict)
    proxies: Mapping[Hashable, Hashable] = field(default_factory=dict)
    skip_unpriced: bool = False

    def series_of(
        self, positions: Iterable[Hashable], assets: Iterable[Hashable], with_proxies: bool = True
    ) -> dict[Hashable, Hashable]:
        """The asset of each position that has one."""
        among_assets = NameMatcher(assets)
        maps = {"proxies": self.proxies if with_proxies else {}, "names": self.names}
        sources = {keyword: NameMatcher(given) for keyword, given in maps.items()}
        found = {}
        for position in positions:
            spellings = [position, *self.other_names.get(position, ())]
            for keyword, given in maps.items():
                if (key := _first_match(sources[keyword], spellings)) is not None:
                    spellings = [given[key]]
                    if keyword == "proxies" and among_assets.find(given[key]) is None:
                        raise InputError(
                            f"The proxy {given[key]!r} of {position!r} is not a column of the "
                            "returns. Choose one that is."
                        )
                    break
            if (asset := _first_match(among_assets, spellings)) is not None:
                found[position] = asset
        return found

    def has_proxy(self, position: Hashable) -> bool:
        """Whether another asset's returns stand in for the position's."""
        spellings = [position, *self.other_names.get(position, ())]
        return _first_match(NameMatcher(self.proxies), spellings) is not None


@dataclass(frozen=True, eq=False, repr=False)
class Holdings:
    r"""A portfolio's positions. `read_holdings` makes it, and it can be passed as `weights`.

    Every share is a share of the whole portfolio, with its cash. Money is in the portfolio's own
    currency.

    Attributes:
        weights: Each position's share, by the file's own name for it. A short position's is
            negative.
        value: What the whole portfolio is worth, or None if the file gives only weights.
        cash: The share that is cash, or that the file does not list.
        left_out: The options, futures and the like, which no forecast covers. Each has its `kind`,
            its `share`, and the share of its `notional` amount if the file gives that.
        currencies: The share that is held in each foreign currency.
        warnings: What you should act on. Empty if there is nothing.
        source: The file's name.
        notes: How the file was read.

    Examples:
        >>> import io, svjax as sv
        >>> file = io.StringIO("Symbol,Value\nIBM,6000\nKO,3000\nCash,1000")
        >>> book = sv.read_holdings(file, quiet=True)
        >>> book.weights.to_dict(), round(book.cash, 2), book.value
        ({'IBM': 0.6, 'KO': 0.3}, 0.1, 10000.0)
    """

    weights: pd.Series
    value: float | None
    cash: float
    left_out: pd.DataFrame
    currencies: pd.Series
    warnings: tuple[str, ...] = ()
    source: str = field(default="the data", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    rules: NameRules = field(default_factory=NameRules, kw_only=True)
    """For the package's own use; it may change."""

    def description(self) -> str:
        """One line on the positions, the cash and the total."""
        held = self.weights[self.weights != 0]
        shorts = f", {(held < 0).sum():,} of them short" if (held < 0).any() else ""
        parts = [
            f"{len(held):,} position{'s' * (len(held) != 1)}{shorts}: {self._size(held.sum())}",
            f"cash: {self._size(self.cash)}",
            *([f"total: {self.value:,.2f}"] if self.value else []),
        ]
        return f"Read {self.source}: {'; '.join([*parts, *self.notes])}."

    def matched(self, assets: Iterable[Hashable]) -> tuple[dict[Hashable, Hashable], list[str]]:
        """The asset whose returns each position takes, and warnings of those that have none.

        It raises if over 5% of the positions' size has none, unless that was allowed.
        """
        held = self.weights[self.weights != 0]
        found = self.rules.series_of(held.index, assets)
        warnings = [
            f"{name!r} ({held[name]:.1%} of the book) takes the returns of {asset!r}. A new "
            "listing is often more volatile than its proxy, and that is not counted."
            for name, asset in found.items()
            if self.rules.proxies and self.rules.has_proxy(name)
        ]
        unpriced = held.drop(list(found))
        if unpriced.empty:
            return found, warnings
        remedy = "Add the prices, give the series' name with names=, or a stand-in with proxies=."
        listed = listed_shares(unpriced)
        is_large = unpriced.abs().sum() > MOST_UNPRICED * held.abs().sum() + 1e-12
        if not found or (is_large and not self.rules.skip_unpriced):
            raise InputError(
                f"The book holds {unpriced.index[0]!r}, which is not a column of the returns. "
                f"Without prices: {listed}. {remedy}"
                + " To leave them out, use skip_unpriced=True."
                * bool(found)
            )
        return found, [*warnings, f"The risk leaves out what has no prices: {listed}. {remedy}"]

    def split_proxies(self, table: pd.DataFrame, additive: list[str]) -> pd.DataFrame:
        """A table by asset, with a row of its own for each position that takes a proxy's returns.
        The `additive` columns are shared out in proportion to the column "weight"."""
        found = self.matched(table.index)[0]
        pairs = {name: x for name, x in found.items() if self.rules.has_proxy(name) and name != x}
        rows = table.loc[list(pairs.values())].copy()
        shares = self.weights[list(pairs)].to_numpy() / rows["weight"].replace(0, math.inf)
        rows[additive] = rows[additive].mul(shares.to_numpy(), axis=0)
        rest = table.drop(list(pairs), errors="ignore")
        rest[additive] -= rows[additive].groupby(level=0).sum().reindex(rest.index, fill_value=0)
        rest.loc[rest["weight"].abs() < 1e-12, additive] = 0.0
        return pd.concat([rest, rows.set_axis(list(pairs))])

    def __repr__(self) -> str:
        return f"<Holdings{self.description().removeprefix(f'Read {self.source}')[:-1]}>"

    def _size(self, share: float) -> str:
        share = round(share, 9) + 0.0
        return f"{share * self.value:,.2f} ({share:.1%})" if self.value else f"{share:.1%}"


def listed_shares(shares: pd.Series) -> str:
    """The largest first, as in "'A' (3.0% of the book), 'B' (1.0%)"."""
    ordered = shares.sort_values(key=abs, ascending=False, kind="stable")
    parts = [
        f"{name!r} ({percent_text(share)}{' of the book' * (not place)})"
        for place, (name, share) in enumerate(ordered.head(_MOST_NAMES).items())
    ]
    rest = ordered.iloc[_MOST_NAMES:]
    more = [f"and {len(rest):,} more ({percent_text(rest.abs().sum())})"] if len(rest) else []
    return ", ".join(parts + more)


def percent_text(share: float) -> str:
    """A share in percent, with one decimal. A share that would read as 0 gets more decimals."""
    if math.isnan(share):
        return "an unknown share"
    return f"{share:.1%}" if abs(share) >= 0.001 or not share else f"{share:.3%}"


def _first_match(matcher: NameMatcher, spellings: list[Hashable]) -> Hashable | None:
    return next((x for x in map(matcher.find, spellings) if x is not None), None)
