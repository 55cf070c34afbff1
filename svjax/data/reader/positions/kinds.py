"""Telling positions from cash, derivatives and sums."""

import itertools
import math
import re

import numpy as np

from svjax.data.reader.positions.headings import CURRENCIES
from svjax.data.reader.positions.lines import Line
from svjax.data.vocabulary import is_cash_name, key_of, phrases, words_of

POSITION, CASH, TOTAL = "position", "cash", "total"

_TOTAL = phrases(
    """total, totals, subtotal, sum, summe, gesamt, gesamtwert, totaal, totale, totalt, nav,
    合计, 合計, 합계"""
)
_WHOLE_TOTAL = phrases("net assets, net asset value, net liquidation value, portfolio value")
_CASH_NAME = re.compile(
    r"(?i)\bcash\b|money (?:market|fund)|\bsweep\b|\*\*$|\bpending\b|\bmargin\b|\bdeposits?\b"
    r"|\bliquidit|\breceivable|\bpayable|\baccru|other (?:net )?(?:assets|liabilities)"
    r"|^(?:u\.?s\.?|canadian|australian|hong kong) dollars?$|^euros?$|^pound sterling$"
    r"|^british pounds?$|^japanese yen$|^swiss francs?$|^(?-i:[A-Z]{3}XX)$"
)
_MONEY_FUND = re.compile(r"(?i)money (?:market|fund)")
_CASH_CLASS = re.compile(r"(?i)\bcash\b|money market|\bcurrency\b|\bfx\b|\bliquidit|geldmarkt")
_CLASSES = {
    "option": re.compile(r"(?i)\bopt(?:ions?)?\b|\bwarrants?\b|\bfop\b|^(?:call|put)$"),
    "future": re.compile(r"(?i)\bfut(?:ures?)?\b"),
    "swap or forward": re.compile(r"(?i)\bswaps?\b|\bforwards?\b|\bcfds?\b"),
}
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_CONTRACTS = {
    "option": re.compile(
        r"(?i)^-?[a-z.]{1,6}\d? *\d{6}[cp]\d[\d.]*$"  # AAPL240621C00190000
        rf"|(?:\d+/\d+/\d+|\d\d{_MONTH}\d\d) +(?:\$?[\d.]+ +[cp]|[cp] ?[\d.]+)\b"
        r"|\d.*\b(?:call|put)$|^(?:call|put)\b.*\d"
    ),
    "future": re.compile(
        rf"(?i)\bfut(?:ures?|r)?\b.*{_MONTH} ?'?\d|{_MONTH} ?'?\d.*\bfut(?:ures?)?\b|\be-?mini\b"
        r"|^/[a-z]{2,3}[fghjkmnquvxz]\d{1,2}$"
    ),
}


def classify(lines: list[Line]) -> None:
    """Set the `kind` of each line of one table."""
    # Some brokers have a column "Type" that says "Cash" for a cash account.
    says_cash = [bool(_CASH_CLASS.search(x.asset_class)) for x in lines]
    priced = [says for x, says in zip(lines, says_cash, strict=True) if _has_a_price(x)]
    is_of_accounts = all(says_cash) or (bool(priced) and np.mean(priced) > 0.5)
    is_of_accounts |= any(key_of(x.asset_class) == "margin" for x in lines)
    for place, line in enumerate(lines):
        if (
            line.kind == TOTAL
            or _is_a_sum(line, lines[:place], lines[place + 1 :])
            or _heads_a_group(line, lines[place + 1 :])
        ):
            line.kind = TOTAL
        else:
            is_cash = _is_cash(line, says_cash[place] and not is_of_accounts)
            line.kind = _derivative(line) or (CASH if is_cash else POSITION)
        # A future is worth almost nothing, whatever its contracts cover.
        if line.kind == "future" and math.isclose(
            line.value, line.quantity * line.price, rel_tol=0.01
        ):
            line.value, line.notional, line.weight = 0.0, line.value, 0.0 * line.weight


def _has_a_price(line: Line) -> bool:
    """Other than the 1 of a unit of money."""
    price = line.price
    if math.isnan(price) and line.quantity:
        price = line.value / line.quantity
    return abs(price - 1) > 0.02 and price != 0


def _is_cash(line: Line, has_cash_class: bool) -> bool:
    """CASH is a ticker too, and many a fund has the word in its name. So the price must agree."""
    if line.is_plain:
        return is_cash_name(line.name) or bool(re.match(r"(?i)cash\b", line.name))
    is_named = any(is_cash_name(x) or _CASH_NAME.search(x) or x in CURRENCIES for x in line.names)
    if any(_MONEY_FUND.search(x) for x in (*line.names, line.asset_class)):
        return is_named or has_cash_class
    if _has_a_price(line):
        return is_named and (has_cash_class or line.name in CURRENCIES)
    if has_cash_class or not is_named:
        return has_cash_class
    # Without a price, a word in the description does not outweigh a ticker.
    is_priced = not math.isnan(line.price) or not math.isnan(line.value / (line.quantity or 1))
    has_ticker = len(line.names) > 1 and bool(re.fullmatch(r"[A-Z]{1,5}", line.name))
    if line.name in CURRENCIES and len(line.names) == 1:
        return is_priced or not math.isnan(line.value)
    is_ticker_cash = _CASH_NAME.search(line.name) or line.name in CURRENCIES
    return is_priced or not has_ticker or bool(is_ticker_cash)


def _derivative(line: Line) -> str | None:
    for kind, pattern in _CLASSES.items():
        if pattern.search(line.asset_class):
            return kind
    is_fund = any(re.search(r"(?i)\b(?:etf|fund|trust)\b", x) for x in line.names)
    for kind, pattern in _CONTRACTS.items():
        if not is_fund and any(map(pattern.search, line.names)):
            return kind
    return None


def _heads_a_group(line: Line, below: list[Line]) -> bool:
    """Whether it has no ticker or quantity, and is worth as much as the next holdings together, as
    a sector's row is."""
    if len(line.names) != 1 or not (math.isnan(line.quantity) and math.isnan(line.price)):
        return False
    parts = [x for x in below if not math.isnan(x.quantity)]
    if _is_cash(line, False):
        parts = list(itertools.takewhile(lambda x: _is_cash(x, False), parts))
    return bool(np.isclose(np.nancumsum([x.value for x in parts]), line.value, 1e-4).any())


def _is_a_sum(line: Line, above: list[Line], below: list[Line]) -> bool:
    """Total is a company too, and the start of some funds' names. So the numbers must agree."""
    words = words_of(line.name) if line.names else ()
    is_labelled = bool(words) and (
        bool(_TOTAL.intersection((words[0], words[-1]))) or key_of(line.name) in _WHOLE_TOTAL
    )
    if line.names and (not is_labelled or not math.isnan(line.price)):
        return False
    size = next(x for x in ("value", "weight", "quantity") if not math.isnan(getattr(line, x)))
    own = getattr(line, size)
    for others in (above[::-1], below):  # a sum may stand above its parts too
        sums = np.nancumsum([getattr(x, size) for x in others if x.kind != TOTAL])
        if np.isclose(sums[0 if len(sums) == 1 or not line.is_plain else 1 :], own, 0.005).any():
            return True
    if not line.names:
        return not below
    if line.is_plain:
        return not below and all(own >= getattr(x, size) for x in above) and len(above) > 1
    return len(line.names) == 1 and (math.isnan(line.quantity) or len(words) == 1)
