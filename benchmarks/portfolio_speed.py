"""How long `svjax forecast --weights` takes, each run in a process of its own.

python benchmarks/portfolio_speed.py FOLDER [first] [morning] [wide]

FOLDER holds dji30ret.csv and stocks471.csv.gz.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parents[1]


def run(*arguments):
    """The seconds and the peak gigabytes of one call of Python."""
    environment = os.environ | {"PYTHONPATH": str(HERE), "XDG_CACHE_HOME": os.getcwd()}
    start, silent = (
        time.perf_counter(),
        {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
    )
    process = subprocess.Popen([sys.executable, *arguments], env=environment, **silent)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def forecast(prices, *flags):
    names = pd.read_csv(prices, index_col=0, nrows=0).columns
    pd.Series(1 / len(names), names).to_csv("book.csv", header=False)
    flags = "--weights", "book.csv", "--value", "1e6", *flags
    return run("-m", "svjax", "forecast", prices, *flags)


def main(folder, *asked):
    folder = Path(folder).resolve()
    asked = asked or ("first", "morning", "wide")
    returns = pd.read_csv(folder / "dji30ret.csv", index_col=0)[-2501:]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        prices = (100 * np.exp(returns.cumsum())).round(4)
        prices[:-1].to_csv("yesterday.csv")
        prices.to_csv("today.csv")
        if "first" in asked or "morning" in asked:
            ours = forecast("yesterday.csv", "--no-cache", "--save", "yesterday.svjax")[0]
        if "first" in asked:
            imports = run("-c", "import jax, pandas")[0]
            print(f"First answer: {ours:.1f} s, of which imports take {imports:.1f}", flush=True)
        if "morning" in asked:
            flags = "--load", "yesterday.svjax", "--save", "today.svjax"
            laps = [
                (forecast("today.csv", *flags)[0], run("-c", "import jax, pandas")[0])
                for _ in range(7)
            ]
            ours, imports = map(statistics.median, zip(*laps, strict=True))
            print(
                f"Morning run: {ours:.2f} s, {ours / imports:.2f} times {imports:.2f}", flush=True
            )
        if "wide" in asked:
            found = forecast(folder / "stocks471.csv.gz", "--no-cache")
            print("471 stocks: {:.0f} s, {:.2f} GB".format(*found))


main(*sys.argv[1:])
