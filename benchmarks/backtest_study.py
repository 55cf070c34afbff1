"""Backtests on real series.

    python benchmarks/backtest_study.py table [MODEL ...]   the A-SV paper, Table 4; needs skfolio
    python benchmarks/backtest_study.py rules FILE.csv ...      which VaR rule is better?

Each file holds a column named "date" and columns of prices or of returns.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import svjax as sv

CASES = [("long", x) for x in (0.01, 0.025, 0.05)] + [("short", x) for x in (0.05, 0.025, 0.01)]


def table(wanted):
    from skfolio.datasets import load_sp500_index

    prices = load_sp500_index().iloc[:, 0]
    returns = np.log(prices).diff().loc["1996-01-03":"2021-12-30"]
    entries = {
        "m = 2": (sv.SV(), sv.Mixture(2), ["residuals"]),
        "m = 3": (sv.SV(), sv.Mixture(3), ["residuals"]),
        "default": (sv.SV(), "quadrature", ["auto", "model", "residuals"]),
        "GJR-GARCH-t": (sv.GARCH("gjr"), "quadrature", ["auto", "model", "residuals"]),
    }
    for name in wanted or entries:
        model, method, rules = entries[name]
        backtest = sv.backtest(model, returns, 2500, method=method)
        print(name, len(backtest.realized), backtest.fits)
        for rule in rules:
            # The paper's p-values are the asymptotic ones.
            tests = [backtest.tests(level, side, rule) for side, level in CASES]
            summary = pd.DataFrame([each["asymptotic_pvalue"] for each in tests])
            summary["rate"] = backtest.summary(rule).loc[CASES, "rate"].to_numpy()
            for column in ("rate", "kupiec", "conditional_coverage", "duration"):
                cells = " | ".join(f"{x:.3f}" for x in summary[column])
                print(f"| {name}, {rule} | {column} | {cells} |", flush=True)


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
table(sys.argv[2:]) if sys.argv[1] == "table" else rules(sys.argv[2:])
