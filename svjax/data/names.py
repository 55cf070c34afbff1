"""Matching the names of holdings to the names of price series."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

from svjax.data.vocabulary import key_of
from svjax.exceptions import InputError

_EXCHANGE = re.compile(
    r"(?i)^[a-z]{3,8}:\s*"  # NASDAQ:AAPL
    r"|(?:\s+[a-z]{2})?\s+(?:equity|index|curncy|comdty)$"  # AAPL US Equity
    r"|[ .:](?:us|un|uw|uq|oq|ln|gy|fp|jp|de|pa|as|mi|mc|sw|to|hk|ax|ks|st|co|ol|he|l|t|o|n)$"
)
"""One letter is mostly a share class, as in BRK.B. Only those of large exchanges are listed."""


class NameMatcher:
    """Finds a name among the assets: as it is, then in any case and with any punctuation, and
    then without its exchange. So BRK.B, BRK-B, brk/b, BRKB and "BRK B US Equity" are one."""

    def __init__(self, assets: Iterable[Hashable]) -> None:
        self._assets = dict.fromkeys(assets)
        self._by_key: list[dict[str, list[Hashable]]] = [defaultdict(list) for _ in _KEYS]
        for asset in self._assets:
            for known, key in zip(self._by_key, _KEYS, strict=True):
                known[key(str(asset))].append(asset)

    def find(self, name: Hashable) -> Hashable | None:
        """The asset, or None. It raises if several fit equally well."""
        if name in self._assets:
            return name
        for known, key in zip(self._by_key, _KEYS, strict=True):
            found = [x for x in known.get(key(str(name)), ()) if _may_be_one(str(name), str(x))]
            if len(found) > 1:
                raise InputError(
                    f"{name!r} could be the series {' or '.join(map(repr, found))}. Spell it as "
                    "the prices do, or say which with names=."
                )
            if found:
                return found[0]
        return None


def _without_exchange(name: str) -> str:
    return key_of(_EXCHANGE.sub("", name))


def _may_be_one(first: str, second: str) -> bool:
    """RIO.L and RIO.AX are different listings."""
    if key_of(first) == key_of(second):
        return True
    return not all(_EXCHANGE.search(x) for x in (first, second))


_KEYS: tuple[Callable[[str], str], ...] = (str.casefold, key_of, _without_exchange)
