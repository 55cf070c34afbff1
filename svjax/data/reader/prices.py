"""Telling prices from returns, and turning one into the other."""

import re

import numpy as np

from svjax.data.columns import Column
from svjax.data.reader.options import FileOptions
from svjax.data.reader.result import Finding
from svjax.data.reader.values import ColumnValues
from svjax.data.returns import JUMPY, persistence, usual_log_step
from svjax.data.vocabulary import words_of
from svjax.exceptions import InputError

_OF_INTEREST = {
    "bill",
    "bills",
    "tbill",
    "rf",
    "riskfree",
    "free",
    "yield",
    "interest",
    "bond",
    "cash",
}
_MOST_RANKED = 500
_CURRENCY = re.compile("usd|eur|gbp|chf|jpy|btc|eth")


def guess_kind(values: np.ndarray, column: Column, in_percent: bool) -> str:
    """Whether `values`, which hold no NaN, are "prices" or "returns". Values outrank names."""
    is_long = len(values) >= 30
    negative = np.mean(values < 0)
    named_kind = column.kind
    # Ranks, so that one mistyped price does not hide how the others follow each other.
    latest = values[-_MOST_RANKED:]
    memory = persistence(np.searchsorted(np.sort(latest), latest))
    straddles_zero = negative >= 0.1 and abs(np.median(values)) < values.std()
    is_tiny = np.abs(values).max() < 0.5
    if is_long and negative >= 0.1 and memory < 0.7:
        return "returns"
    if not is_long and (
        in_percent or (is_tiny and negative) or (straddles_zero and not named_kind)
    ):
        return "returns"
    if named_kind == "prices" and not in_percent:
        return "prices"
    step = usual_log_step(values)
    if named_kind == "returns" and (not is_long or in_percent or is_tiny or step > JUMPY / 2):
        return "returns"
    follows_on = not is_long or memory >= (0.7 if named_kind else 0.3)
    if follows_on and not in_percent and not _may_be_interest(values, step, column):
        return "prices"
    raise InputError(
        f"Column {column.name!r} is neither clearly like prices, which stay close to the day "
        "before, nor like returns, which are often negative. Say which with kind='prices' or "
        "kind='returns'."
    )


def log_returns(
    prices: ColumnValues, name: str, options: FileOptions
) -> tuple[ColumnValues, list[Finding]]:
    """The log returns of prices without NaN.

    Where those of zero or below are skipped, one return spans them.
    """
    wrong = np.flatnonzero((prices.numbers <= 0) & options.in_period(prices.labels))
    findings = []
    if len(wrong):
        more = f" (and {len(wrong) - 1} more like it)" if len(wrong) > 1 else ""
        fault = (
            f"{prices.place(wrong[0]).replace('r', 'R', 1)} of column {name!r} has the price "
            f"{prices.numbers[wrong[0]]:g}{more}, and a log return needs a positive one."
        )
        if not options.skip_nonpositive or len(wrong) > len(prices.numbers) - 2:
            skip = "" if options.skip_nonpositive else " Skip such days with skip_nonpositive=True."
            raise InputError(f"{fault}{skip} If these are returns, say so with kind='returns'.")
        findings = [
            Finding(
                "skipped", f"{fault} Such days are skipped, so the forecasts leave out their risk."
            )
        ]
    prices = prices.where(prices.numbers > 0)
    return prices.where(slice(1, None))._replace(numbers=np.diff(np.log(prices.numbers))), findings


def _may_be_interest(values: np.ndarray, step: float, column: Column) -> bool:
    """Bills earn small returns that are all positive, and follow each other as prices do."""
    largest, words = values.max(), words_of(column.name)
    if step > JUMPY or (largest < 2 and (step > JUMPY / 3 or _OF_INTEREST & set(words))):
        return True
    is_a_rate = any(_CURRENCY.search(word) for word in words)
    return bool(largest < 0.05 and not is_a_rate and not 0 < step < JUMPY / 10)
