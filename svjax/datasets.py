"""Example data."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["sp500", "sp500_ohlc"]


def sp500() -> pd.Series:
    """The 5,030 daily log returns of the S&P 500 from 1999 to 2018, as decimals, dated.

    The adjusted closing prices come from Yahoo Finance and ship with the `arch` package.
    """
    prices = _sp500_table()["Adj Close"]
    return pd.Series(np.diff(np.log(prices.to_numpy())), prices.index[1:], name="S&P 500")


def sp500_ohlc() -> pd.DataFrame:
    """The `Open`, `High`, `Low` and `Close` behind `sp500`, for `range_variance`.

    Until 2006 nearly every open only repeats the last close, so the measure starts late.
    """
    return _sp500_table()[["Open", "High", "Low", "Close"]]


def _sp500_table() -> pd.DataFrame:
    # Importing arch takes longer than a fit, so read its data file directly.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise ImportError("The example data ship with the arch package: pip install arch")
    table = pd.read_csv(Path(spec.origin).parent / "data" / "sp500" / "sp500.csv.gz")
    return table.set_axis(pd.DatetimeIndex(pd.to_datetime(table["Date"]), name="date"))
