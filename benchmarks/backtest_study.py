"""Which VaR rule is better, on real series?

    python benchmarks/backtest_study.py FILE.csv ...

Each file holds a column named "date" and columns of prices or of returns.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import svjax as sv

CASES = [("long", x) for x in (0.01, 0.025, 0.05)] + [("short", x) for x in (0.05, 0.025, 0.01)]


def rules(paths):
    rows = []
    for path in paths:
        panel = pd.read_csv(path, index_col="date")
        panel = np.log(panel).diff().iloc[1:] if (panel > 0).all(axis=None) else panel
        for name in panel.columns[::3]:
            backtest = sv.backtest(sv.SV(), panel[name].iloc[-3000:], 1500, refit_every=25)
            for rule in ("residuals", "model", "auto"):
                summary = backtest.summary(rule)
                for side, level in CASES:
                    gap = backtest.realized - backtest.value_at_risk(level, side, rule)
                    gap *= 1 if side == "long" else -1
                    loss = (gap * (level - (gap < 0))).mean()
                    rows.append((name, rule, side, level, loss, *summary.loc[(side, level)]))
    found = pd.DataFrame(rows, columns=["series", "rule", "side", "level", "loss", *summary])
    found["loss"] /= found.groupby(["series", "side", "level"])["loss"].transform("first")
    found["rejected"] = found["kupiec"] < 0.05
    print(found["series"].nunique(), "series")
    print(found.groupby(["level", "rule"])[["rate", "rejected", "loss"]].mean().round(4))


warnings.simplefilter("ignore", sv.SVWarning)
rules(sys.argv[1:])
