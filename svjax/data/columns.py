"""What a column's name says about it, and which columns to read."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from svjax.exceptions import InputError

_FIELDS = {
    "adjusted": "adj(?:usted)? ?clos(?:e|ing)(?: price)?|close adj(?:usted)?|adjusted(?: price)?",
    "other": "(?:adj(?:usted)? )?(?:open|high|low)(?: price)?|prev(?:ious)? close|vwap|dividends?"
    "|stock splits|capital gains",
    "close": "close last|clos(?:e|ing)(?: price)?|(?:px )?last(?: price)?|settle(?:ment)?"
    "|schluss(?:kurs)?|zuletzt|cloture|dernier|cierre|ultimo|fechamento|chiusura|zamkniecie",
    "price": "prices?|nav|kurs|cours|precio|preco|prezzo",
    "returns": "(?:daily |simple )?(?:log ?)?(?:returns?|ret)|rendite|change %|% change|pct change",
    "volume": "volumen?|vol|turnover|open ?int(?:erest)?",
}
_PRICES = ("adjusted", "close", "price")
BAR = ("open", "high", "low", "close")
_VARIANCE_NAME = re.compile(r"(?:^| )(?:rv\d*|reali[sz]ed (?:variance|var|kernel))(?: |$)")
_DATE_NAME = re.compile(
    r"(?:\w+ )?(?:date|datum|data|fecha|datetime|timestamp)|date .*|time|day|period|month|year"
    r"|time period|unix|index"
)


@dataclass(frozen=True)
class Column:
    """A column of the file."""

    position: int
    name: str
    asset: str
    """The name without its field: the ticker of "SPY.Close", and "" for "Close"."""
    field: str | None
    """A key of `_FIELDS`, "label" for text and row numbers, or None if the name says nothing."""

    @property
    def kind(self) -> str | None:
        """Whether the name promises "prices" or "returns"."""
        return "prices" if self.field in _PRICES else "returns" if self.field == "returns" else None


def describe_column(
    position: int, header: list[str], ticker_row: int | None, cells: pd.Series, is_numeric: bool
) -> Column:
    """The column with these header cells, of which there may be none or two."""
    name = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", " ".join(header)).split())
    asset, field = _split(name)
    if ticker_row is not None:
        asset, field = header[ticker_row], _split(header[1 - ticker_row])[1]
    head = pd.to_numeric(cells.iloc[:50], errors="coerce")
    counts_rows = head.iloc[0] in (0, 1) and len(head) > 2 and (head.diff().iloc[1:] == 1).all()
    is_label = counts_rows or (is_date_name(name) and _words(name) not in ("index", "data"))
    if field is None and (is_label or not (is_numeric or _mostly_digits(cells))):
        field = "label"
    name = name or f"column {position + 1}"
    return Column(position, name, asset if field else name, field)


def named_column(position: int, name: str) -> Column:
    """A column of numbers with one header cell."""
    return Column(position, name, *_split(name))


def bar_columns(columns: Sequence[Column], asset: str) -> list[Column]:
    """An asset's columns in the order of `BAR`, all adjusted or all not; or none."""
    own = [column for column in columns if column.asset == asset]

    def find(is_adjusted: bool, part: str) -> Column | None:
        for column in own:
            words = _words(column.name.replace(asset, "", 1)).removesuffix(" price")
            if part == "close":
                is_it = column.field in (("adjusted",) if is_adjusted else ("close", "price"))
            else:
                is_it = bool(re.match(rf"{'adj(usted)? ' * is_adjusted}{part}\b", words))
            if is_it:
                return column
        return None

    # Last, plain highs and lows with an adjusted close: the days on which they clash are dropped.
    for ranges, close in ((False, False), (True, True), (False, True)):
        found = [find(close if part == "close" else ranges, part) for part in BAR]
        if None not in found:
            return [column for column in found if column]
    return []


def variance_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns whose names announce a realized variance."""
    return [column for column in columns if _VARIANCE_NAME.search(_words(column.name))]


def is_date_name(name: str) -> bool:
    """Whether a header cell announces dates."""
    return bool(_DATE_NAME.fullmatch(_words(name)))


def is_field_name(name: str) -> bool:
    """Whether a header cell is a bare field, such as "Close" or "Volume"."""
    asset, field = _split(name)
    return field is not None and not asset


def series_columns(columns: Sequence[Column], kind: str | None) -> dict[str, Column]:
    """Each series of the file by name, with its best column: adjusted prices before closes."""
    preference = ("returns", *_PRICES) if kind == "returns" else (*_PRICES, "returns")
    usable = [column for column in columns if column.field != "label"]
    best: dict[str, list[Column]] = {}
    for field in preference:
        for asset in dict.fromkeys(column.asset for column in usable if column.field == field):
            best.setdefault(asset, [c for c in usable if (c.asset, c.field) == (asset, field)])
    if "" in best and len(best) == 1 and (best[""][0].kind == "prices" or len(usable) <= 3):
        chosen = best[""]
    else:
        # Without a close beside it, "LOW" or "OPEN" is a ticker.
        rest = [c for c in usable if c.asset not in best and c.field != "volume"]
        chosen = [column for group in best.values() for column in group] + rest
    series: dict[str, Column] = {}
    for column in sorted(chosen or usable, key=lambda column: column.position):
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
        raise InputError("No column holds prices or returns. Name one with column= (--column).")
    if wanted is None and len(series) > 1:
        raise InputError(
            f"There are {len(series)} series: {_listed(list(series))}. Choose one with column= "
            "(--column), or take them all with columns='all' (--all-columns)."
        )
    if wanted is None or isinstance(wanted, str):
        return series
    return dict(_find(str(name), series, columns) for name in wanted)


def _find(name: str, series: dict[str, Column], columns: Sequence[Column]) -> tuple[str, Column]:
    entries = [*series.items(), *((column.name, column) for column in columns)]
    for normalise in (str, _words):
        found = {c: key for key, c in entries[::-1] if normalise(key) == normalise(name)}
        if len(found) == 1:
            return next((key, column) for column, key in found.items())
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    stacked = [c for c in columns if _words(c.name.replace(c.asset, "")) == _words(name)]
    if len(stacked) == 1:
        return stacked[0].name, stacked[0]
    names = list(dict.fromkeys(key for key, _ in entries))
    raise InputError(f"There is no column {name!r}. Choose among {_listed(names)}.")


def _split(name: str) -> tuple[str, str | None]:
    """A name's asset and field, where the field comes first or last and may have a unit."""
    plain = _plain(re.sub(r"\s*[(\[].*[)\]]$|\*+$", "", name))
    for field, pattern in _FIELDS.items():
        words = pattern.replace(" ", r"[\W_]")
        for layout in (rf"[\W_]*(?:{words})(?:[\W_]+|$)", rf"(?:^|[\W_]+)(?:{words})[\W_]*$"):
            found = (re.match if layout.startswith("[") else re.search)(layout, plain)
            if found:
                same_length = name if len(_plain(name)) == len(name) else _plain(name)
                return same_length[: found.start()] + same_length[found.end() : len(plain)], field
    return name, None


def _plain(name: str) -> str:
    """Lower case, without accents."""
    return "".join(
        c for c in unicodedata.normalize("NFD", name.lower()) if not unicodedata.combining(c)
    )


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", _plain(name))) or name


def _mostly_digits(cells: pd.Series) -> bool:
    return bool(cells.iloc[:200].str.fullmatch(r"[-+]?[\d.,]+").mean() > 0.2)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
