"""Telling the open, high, low and close by their numbers, where no header names them."""

import dataclasses

import numpy as np

from svjax.data.columns import LABEL, Column
from svjax.data.reader.grid import CellGrid

_MOST_ROWS, _MOST_COLUMNS = 2000, 12
_WIDEST_RANGE = 8.0
"""In usual moves from one row to the next. Four different assets lie further apart."""
_CLEAR = 3.0
"""In standard errors."""


def with_bars_named(grid: CellGrid, rows: np.ndarray, columns: list[Column]) -> list[Column] | None:
    """The columns with their fields, if four in a row are surely a bar. `rows` run oldest first."""
    values = [x for x in columns if x.field != LABEL]
    if not 4 <= len(values) <= 2 * _MOST_COLUMNS or any(x.kind for x in values):
        return None
    rows = rows[-_MOST_ROWS:]
    prices = np.array([grid.rough_numbers(rows, x.position) for x in values[:_MOST_COLUMNS]])
    for start in range(len(prices) - 3):
        is_whole = (prices[start : start + 4] > 0).all(axis=0)
        fields = _fields(np.log(prices[start : start + 4, is_whole]))
        if fields:
            following = prices[start + 4 : start + 5]
            close = prices[start + fields.index("close")]
            fields += ["adjusted" for x in following if _is_adjusted(x[is_whole], close[is_whole])]
            found = dict(zip(values[start:], fields, strict=False))
            return [
                dataclasses.replace(x, asset="", field=found[x]) if x in found else x
                for x in columns
            ]
    return None


def _fields(logs: np.ndarray) -> list[str]:
    if logs.shape[1] < 5:
        return []
    high = int(logs.mean(axis=1).argmax())
    low = int(logs.mean(axis=1).argmin())
    holds = (logs[high] >= logs.max(axis=0)) & (logs[low] <= logs.min(axis=0))
    ranges, moves = logs[high] - logs[low], np.abs(np.diff(logs))
    if high == low or holds.mean() < 0.95 or np.median(ranges) > _WIDEST_RANGE * moves.mean():
        return []
    # An open lies nearer to the last close than a close does to the last open.
    first, second = (i for i in range(4) if i not in (high, low))
    leads = np.sign(
        np.abs(logs[second, 1:] - logs[first, :-1]) - np.abs(logs[first, 1:] - logs[second, :-1])
    )
    evidence = leads.sum() / np.sqrt(max(np.abs(leads).sum(), 1))
    is_usual_order = (high, low) == (1, 2)
    if evidence <= -_CLEAR and (leads.mean() < -0.3 or not is_usual_order):
        first, second = second, first
    elif evidence < _CLEAR and not is_usual_order:
        return []
    found = {first: "open", high: "high", low: "low", second: "close"}
    return [found[i] for i in range(4)]


def _is_adjusted(prices: np.ndarray, close: np.ndarray) -> bool:
    """Whether the prices are the close times a factor that changes on few days."""
    if not (prices > 0).all():
        return False
    changes = np.abs(np.diff(np.log(prices / close)))
    return bool(np.median(changes) < 0.05 * np.median(np.abs(np.diff(np.log(close)))))
