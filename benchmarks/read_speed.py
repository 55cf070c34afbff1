"""The reader beside `pandas.read_csv`, and how it grows with the rows.

python benchmarks/read_speed.py [PANEL.csv]
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import race

import svjax as sv

MEMORY = """
import sys, svjax as sv
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
sv.read_returns(sys.argv[1], quiet=True)
before = peak()
sv.read_returns(sys.argv[2], quiet=True)
print(peak() - before)
"""


def compare(path, **options):
    print(Path(path).name)
    warm = race(
        5,
        pandas=lambda: pd.read_csv(path, index_col=0, parse_dates=True).shape,
        svjax=lambda: sv.read_returns(path, quiet=True, **options).shape,
    )
    print(f"  svjax takes {warm['svjax'] / warm['pandas']:.1f} times as long.")
    return warm["svjax"]


def minute_prices(folder, rows):
    path, steps = f"{folder}/{rows}-rows.csv", np.random.default_rng(0).normal(0, 3e-4, rows)
    times = pd.date_range("2015-01-01", periods=rows, freq="min", name="Date")
    pd.Series(100 * np.exp(steps.cumsum()), times, name="Close").round(4).to_csv(path)
    return path


warnings.simplefilter("ignore", sv.SVWarning)
for panel in sys.argv[1:]:
    compare(panel, columns="all")
with tempfile.TemporaryDirectory() as scratch:
    tiny, *paths = (minute_prices(scratch, rows) for rows in (100, 100_000, 1_000_000))
    seconds = [compare(path) for path in paths]
    runs = ([sys.executable, "-c", MEMORY, tiny, path] for path in paths)
    megabytes = [float(subprocess.check_output(run)) for run in runs]
print(
    f"Ten times the rows take {seconds[1] / seconds[0]:.1f} times as long, and "
    f"{megabytes[1] / megabytes[0]:.1f} times the memory ({megabytes[1]:.0f} MB)."
)
