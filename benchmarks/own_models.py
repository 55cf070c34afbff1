"""Users' models: the default filter beside the grid, and their times.

    python benchmarks/own_models.py [accuracy] [speed]

The models are those of the eighth notebook, which also backtests them.
"""

import json
import statistics
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from timing import announce, seconds

import svjax as sv

NOTEBOOK = Path(__file__).parents[1] / "notebooks" / "8-own-models.ipynb"


def notebook_models():
    """The cells that import or that define a class, and fit nothing."""
    cells = (
        "".join(x["source"])
        for x in json.loads(NOTEBOOK.read_bytes())["cells"]
        if x["cell_type"] == "code"
    )
    found = {"__name__": "notebook"}
    exec("\n".join(x for x in cells if x.startswith(("import", "class"))), found)
    return {name: found[name]() for name in ("Basic", "InMean", "Threshold", "Jumps", "LearntNews")}


def accuracy(returns):
    crashed = returns.mask(np.arange(len(returns)) == 1500, -25.0)
    for name in ("InMean", "Threshold", "Jumps"):
        model = MODELS[name]
        params = sv.fit(model, returns).params
        with jax.enable_x64(True):
            gaps = [
                sv.loglik(model, params, x) - sv.loglik(model, params, x, "grid")
                for x in (returns, crashed)
            ]
        print(f"{name}, less the grid: {gaps[0]:.2f}, and {gaps[1]:.1f} with a day of -25%")


def speed(returns):
    models = {"built-in": sv.SV(), "Basic": MODELS["Basic"]}
    laps = {name: [] for name in models}
    for _ in range(41):
        for name, model in models.items():
            laps[name].append(seconds(lambda x=model: sv.fit(x, returns).std_errors)[0])
    warm = {name: statistics.median(each[1:]) for name, each in laps.items()}
    for name in models:
        print(f"{name}: first {laps[name][0]:.1f} s, warm {1000 * warm[name]:.1f} ms")
    print(f"The ratio is {warm['Basic'] / warm['built-in']:.1f}")


warnings.simplefilter("ignore", sv.SVWarning)
announce()
MODELS, SP500 = notebook_models(), 100 * sv.datasets.sp500()
asked = sys.argv[1:] or ["speed", "accuracy"]
if "speed" in asked:
    speed(SP500[:2500])
if "accuracy" in asked:
    accuracy(SP500[:2500])
