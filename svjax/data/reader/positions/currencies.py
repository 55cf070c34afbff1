"""Putting every line's value into the book's own currency."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from svjax.data.reader.positions.kinds import TOTAL
from svjax.data.reader.positions.lines import Line
from svjax.exceptions import InputError

_MOST_NAMES = 6


def convert(lines: list[Line], declared: str | None, rates: Mapping[str, float]) -> str | None:
    """Convert the values in place, and return the book's currency if the file names any."""
    for line in lines:
        if line.value_currency == "GBX":  # prices are in pence, and values mostly in pounds
            is_in_pence = math.isclose(line.value, line.quantity * line.price, rel_tol=0.01)
            line.value, line.price = line.value / (100 if is_in_pence else 1), line.price / 100
            line.value_currency = "GBP"
        line.currency = "GBP" if line.currency == "GBX" else line.currency
    held = [x for x in lines if x.kind != TOTAL]
    base = declared or _own_currency(held, rates)
    known = {**_rates_of_sums(lines, base), **rates}
    abroad = [x for x in held if x.value_currency not in (None, base) and not math.isnan(x.value)]
    converted, unknown = _converted_already(abroad), []
    for line in abroad:
        rate = known.get(str(line.value_currency), line.to_base)
        if line.value_currency in converted:
            continue
        if math.isnan(rate) and math.isnan(line.weight):
            unknown.append(line)
        line.value, line.notional = rate * line.value, rate * line.notional
    if unknown:
        raise _no_rate(unknown, base)
    return base


def _own_currency(lines: list[Line], rates: Mapping[str, float]) -> str | None:
    """The one that needs no rate; or else that of the most lines."""
    for line in lines:
        if line.to_base == 1 and line.currency:
            return line.currency
    as_given = [x for x in lines if math.isclose(x.value, x.quantity * x.price, rel_tol=0.002)]
    for among in (as_given, lines):
        counts = Counter(x.value_currency or x.currency for x in among)
        for code, _ in counts.most_common():
            if code and code not in rates:
                return code
    return None


def _converted_already(lines: list[Line]) -> set[str | None]:
    """The currencies whose values all differ from quantity times price, as by a rate."""
    ratios = defaultdict(list)
    for line in lines:
        if abs(line.quantity * line.price) > 0:
            ratios[line.value_currency].append(line.value / (line.quantity * line.price))
    # A factor of 100 is a contract's size, or a price in percent of par.
    scales = np.array([[0.01], [1], [100]])
    return {code for code, x in ratios.items() if not np.isclose(x, scales, 0.003, 0).any()}


def _rates_of_sums(lines: list[Line], base: str | None) -> dict[str, float]:
    """A statement may give a currency's sum twice: in that currency, and then in its own."""
    rates = {}
    for first, second in itertools.pairwise(lines):
        is_pair = first.kind == second.kind == TOTAL and second.value_currency == base
        if is_pair and first.value_currency not in (None, base) and first.value:
            rates[str(first.value_currency)] = second.value / first.value
    return rates


def _no_rate(lines: list[Line], base: str | None) -> InputError:
    codes = list(dict.fromkeys(str(x.value_currency) for x in lines))
    names = ", ".join(f"{x.name!r} ({x.value_currency})" for x in lines[:_MOST_NAMES])
    return InputError(
        f"The book is in {base}, but some values are in a second currency: {names}"
        f"{', ...' * (len(lines) > _MOST_NAMES)}. Their share of the book is unknown without a "
        f"rate. Give the worth of one unit in {base}, as in rates={{'{codes[0]}': 1.1}}."
    )
