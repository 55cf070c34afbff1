"""Example data. They ship with the `arch` package, so they need no download."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["markets", "sp500", "sp500_ohlc"]

_BAR = ["Open", "High", "Low", "Close"]


def sp500() -> pd.Series:
    """The 5,030 daily returns of the S&P 500 from 1999 to 2018, from Yahoo Finance.

    Returns:
        Decimal log returns of the adjusted close, by date.

    Examples:
        >>> import svjax as sv
        >>> sv.datasets.sp500().tail(2).round(4)
        date
        2018-12-28   -0.0012
        2018-12-31    0.0085
        Name: S&P 500, dtype: float64
    """
    prices = _arch_table("sp500")["Adj Close"]
    return pd.Series(np.diff(np.log(prices.to_numpy())), prices.index[1:], name="S&P 500")


def sp500_ohlc() -> pd.DataFrame:
    """The daily prices behind `sp500`, for `range_variance`.

    Until 2006 nearly every open only repeats the last close, so the measure starts late.

    Returns:
        The columns `Open`, `High`, `Low` and `Close`, in index points, by date.

    Examples:
        >>> import svjax as sv
        >>> sv.datasets.sp500_ohlc().tail(2).round(2)
                       Open     High      Low    Close
        date
        2018-12-28  2498.77  2520.27  2472.89  2485.74
        2018-12-31  2498.94  2509.24  2482.82  2506.85
    """
    return _arch_table("sp500")[_BAR]


def markets() -> pd.DataFrame:
    """A small panel: the S&P 500, the NASDAQ Composite and crude oil, from 2016 to 2018.

    The indices come from Yahoo Finance. The oil is West Texas Intermediate, from FRED.

    Returns:
        Decimal log returns in the columns `SP500`, `NASDAQ` and `OIL`, on the days when all three
        were traded.

    Examples:
        >>> import svjax as sv
        >>> sv.datasets.markets().tail(2).round(4)
                     SP500  NASDAQ     OIL
        date
        2018-12-27  0.0085  0.0038 -0.0345
        2018-12-28 -0.0012  0.0008  0.0150
    """
    return np.log(_market_prices()).diff().iloc[1:]


def example_files() -> dict[str, pd.DataFrame]:
    """The tables that `svjax examples` writes, by file name."""
    symbols = pd.Index(["SP500", "NASDAQ", "OIL", "Cash"], name="Symbol")
    return {
        "prices.csv": sp500_ohlc()["2009":].round(2),
        "markets.csv": _market_prices(),
        "holdings.csv": pd.DataFrame({"Value": [500_000, 250_000, 150_000, 100_000]}, symbols),
        "vix.csv": _arch_table("vix")[["vix"]].dropna()[:"2018"],
    }


def _market_prices() -> pd.DataFrame:
    prices = {
        "SP500": _arch_table("sp500")["Close"],
        "NASDAQ": _arch_table("nasdaq")["Close"],
        "OIL": _arch_table("wti")["DCOILWTICO"],
    }
    return pd.DataFrame(prices).dropna()["2015-12-31":].round(2)


def _arch_table(name: str) -> pd.DataFrame:
    # Importing arch takes longer than a fit, so read its data file directly.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise ImportError("The example data ship with the arch package: pip install arch")
    path = Path(spec.origin).parent / "data" / name / f"{name}.csv.gz"
    table = pd.read_csv(path, na_values=".")
    return table.set_axis(pd.DatetimeIndex(pd.to_datetime(table["Date"]), name="date"))
