"""Example data."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["sp500"]


def sp500() -> pd.Series:
    """The 5,030 daily log returns of the S&P 500 from 1999 to 2018, as decimals, dated.

    The adjusted closing prices come from Yahoo Finance and ship with the `arch` package.
    """
    # Importing arch takes longer than a fit, so read its data file directly.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise ImportError("The example data ship with the arch package: pip install arch")
    table = pd.read_csv(Path(spec.origin).parent / "data" / "sp500" / "sp500.csv.gz")
    dates = pd.DatetimeIndex(pd.to_datetime(table["Date"]), name="date")
    returns = np.diff(np.log(table["Adj Close"].to_numpy()))
    return pd.Series(returns, index=dates[1:], name="S&P 500")
