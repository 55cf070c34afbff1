"""A backtest beside the loop that it replaces.

python benchmarks/study_speed.py
"""

import warnings

from timing import announce, gjr_garch_t, seconds

import svjax as sv


def garch_loop(returns):
    start = None
    for day in range(2500, len(returns)):
        fit = gjr_garch_t(returns[day - 2500 : day], start)
        start, _ = fit.params.to_numpy(), fit.forecast(horizon=1)


announce()
warnings.simplefilter("ignore")
returns = sv.datasets.sp500()
compiling = seconds(lambda: sv.backtest(sv.SV(), returns[:2501], 2500))[0]
ours, backtest = seconds(lambda: sv.backtest(sv.SV(), returns, 2500).value_at_risk())
theirs = seconds(lambda: garch_loop(returns.to_numpy()))[0]
print(f"{len(backtest)} refits: {ours:.1f} s and {compiling:.1f} s to compile")
print(f"arch {theirs:.1f} s, which is {theirs / (ours + compiling):.1f} times as long")
