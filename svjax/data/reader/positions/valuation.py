"""From the lines of a file to their shares of the whole book."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from svjax.data.holdings import percent_text
from svjax.data.reader.positions.kinds import CASH, POSITION, TOTAL
from svjax.data.reader.positions.lines import Line
from svjax.exceptions import InputError

_MOST_GROSS = 10.0
"""Of bare weights. Larger numbers are amounts of some kind."""
_MOST_NAMES = 6


class Valuation(NamedTuple):
    """The values of the lines that are not sums."""

    shares: np.ndarray
    value: float | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def value_quantities(lines: list[Line], prices: Mapping[Hashable, float]) -> None:
    """Give a value to each line that has only a quantity: at its own price, or else at the latest
    of its series."""
    for line in lines:
        if math.isnan(line.value) and line.kind != TOTAL:
            price = prices.get(line.name, math.nan) if math.isnan(line.price) else line.price
            is_money = line.kind == CASH and math.isnan(price)
            line.value = line.quantity * (1.0 if is_money else price) if line.quantity else 0.0
            line.value_currency = line.currency


def valued(lines: list[Line], sums: list[Line], stated_total: float) -> Valuation:
    """Value the lines by their values if every position has one, since weights are rounded.

    Otherwise use the weights.
    """
    values, weights = (np.array([getattr(x, k) for x in lines]) for k in ("value", "weight"))
    counts = np.array([x.kind in (POSITION, CASH) for x in lines])
    if all(x.is_plain and math.isnan(x.quantity) for x in lines) and np.abs(values).sum() <= 10:
        return _by_weights(lines, values, np.nan * values)  # weights under the heading "value"
    has_weights = not np.isnan(weights[counts]).any()
    if not np.isnan(values[counts]).any() and not (has_weights and _disagree(lines)):
        total = float(np.fmax.reduce([stated_total, *(x.value for x in sums)]))
        return _by_values(values, weights, total, not math.isnan(stated_total))
    if has_weights:
        return _by_weights(lines, weights, values)
    lacking = [x for x in lines if x.kind in (POSITION, CASH) and math.isnan(x.value)]
    if all(math.isnan(x.quantity) for x in lacking) and not np.isnan(weights).all():
        first = next(x for x in lines if math.isnan(x.weight))
        raise InputError(f"Row {first.row} ({first.name!r}) has no weight. Give it one.")
    names = ", ".join(repr(x.name) for x in lacking[:_MOST_NAMES])
    raise InputError(
        f"There is a number of shares, but no price or value, for {names}"
        f"{', ...' * (len(lacking) > _MOST_NAMES)}. So their share of the book is unknown. Give "
        "prices for them with prices=, or their series' names with names=."
    )


def _disagree(lines: list[Line]) -> bool:
    """Whether the weights are out of proportion to the values in one account, as they are if the
    prices are of another day, or the values in several currencies."""
    if len({x.account for x in lines}) > 1:
        return False
    values, weights = np.nan_to_num([(x.value, x.weight) for x in lines]).T
    if abs(weights.sum()) > 1.5 or not (values.any() and weights.any()):  # several accounts
        return False
    gaps = values / np.abs(values).sum() - weights / np.abs(weights).sum()
    is_from_prices = all(math.isnan(x.price) and not math.isnan(x.quantity) for x in lines)
    return bool(np.abs(gaps).max() > (0.001 if is_from_prices else 0.011))


def _by_values(values: np.ndarray, weights: np.ndarray, total: float, is_net: bool) -> Valuation:
    """`total` is the largest sum in the file. If it `is_net`, it is the whole book's worth."""
    listed, gross, covered = np.nansum(values), np.nansum(np.abs(values)), np.nansum(weights)
    if not gross:
        raise InputError("Every value is 0.")
    whole, rounding = listed, max(0.002, 5e-5 * math.sqrt(len(values)) * 3)
    has_weights = not np.isnan(weights[np.nan_to_num(values) != 0]).any()
    if is_net or total > listed + rounding * gross:
        whole = total
    elif has_weights and rounding < 1 - covered and np.nansum(np.abs(weights)) > 0:
        whole = gross / np.nansum(np.abs(weights))
    if whole <= 0.02 * gross:
        note = "since the values sum to almost nothing, the total is the sum of their sizes"
        return Valuation(values / gross, float(gross), (note,))
    return Valuation(values / whole, float(whole), *_unlisted(1 - listed / whole))


def _by_weights(lines: list[Line], weights: np.ndarray, values: np.ndarray) -> Valuation:
    gross = np.nansum(np.abs(weights))
    if not gross:
        raise InputError("Every weight is 0.")
    if gross > _MOST_GROSS:
        raise InputError(
            f"The weights' sizes sum to {gross:,.6g}, so they are not shares of the portfolio. "
            "Write 0.25 or 25%. If they are amounts or numbers of shares, head the column 'Value' "
            "or 'Shares'."
        )
    if len({x.account for x in lines}) > 1 and np.nansum(weights) > 1.5:
        raise InputError(
            "Each account has its own weights, and nothing says how large it is. Add a column "
            "'Value', or keep one account."
        )
    is_known = np.isfinite(values) & (np.nan_to_num(weights) != 0)
    value = None
    if np.abs(weights[is_known]).sum() > gross / 2:
        value = float(np.abs(values[is_known]).sum() / np.abs(weights[is_known]).sum())
    notes, warnings = _unlisted(1 - np.nansum(weights))
    # A short list of weights leaves out the cash on purpose.
    return Valuation(weights, value, notes, () if lines[0].is_plain else warnings)


def _unlisted(share: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The note and the warning for a part of the book that no row accounts for."""
    if abs(share) < 0.002:
        return (), ()
    text = f"the rows add up to {percent_text(1 - share)} of the book, and the rest counts as cash"
    warning = f"{text.capitalize()}. If the file lists only some holdings, the risk is too low."
    return (text,), (warning,) if share > 0.1 else ()
