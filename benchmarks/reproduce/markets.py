"""Daily log returns, as decimals: the papers' series, or the nearest that can be had."""

import sys
import zlib

import numpy as np
import pandas as pd

import svjax as sv

_REALIZED = {"IBOV": "bvsp", "FTSE": "ftse", "DAX": "dax"}


def returns_of(paper, name, first=None, last=None):
    """A quick run simulates its series, so that it needs no files."""
    if paper.args.quick:
        params = {"mu": -9, "phi": 0.97, "sigma": 0.2, "rho": -0.5}
        drawn = sv.simulate(sv.SV(), params, 330, zlib.crc32(name.encode())).returns
        return pd.Series(np.asarray(drawn), pd.bdate_range("2020-01-01", periods=330), name=name)
    return _read(paper.args.data, name).loc[first:last].dropna().rename(name)


def _read(folder, name):
    if name == "S&P 500":
        from skfolio.datasets import load_sp500_index

        return np.log(load_sp500_index().iloc[:, 0]).diff()
    if name == "NASDAQ":
        from arch.data import nasdaq

        return np.log(nasdaq.load()["Close"]).diff()
    if folder is None:
        sys.exit(f"{name} is read from a file. Give --data FOLDER; see docs/reproduction/index.md.")

    def table(file, dates="date"):
        return pd.read_csv(folder / file, index_col=dates, parse_dates=True)

    if name in _REALIZED:
        return table(f"realized/{_REALIZED[name]}.csv")["return"] / 100
    if name == "Nikkei":
        return np.log(table("ohlc/N225.csv", "Date")["Close"].dropna()).diff()
    if name == "Dow Jones":
        return np.log(np.exp(table("dji30ret.csv")).mean(axis=1))
    if name.startswith("USD-"):
        euro = table("exrates.csv")
        return np.log(euro[name[4:]] / euro["USD"]).diff()
    return np.log(table("stocks471.csv.gz", "Date")[name]).diff()
