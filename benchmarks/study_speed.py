"""Backtests and Monte Carlo studies beside the loops that they replace.

python benchmarks/study_speed.py backtest|monte-carlo|memory
"""

import sys
import time
import warnings

from timing import announce, gjr_garch_t, peak_gigabytes, seconds

import svjax as sv

PARAMS = {"mu": -7.36, "phi": 0.95, "sigma": 0.15, "rho": -0.5}


def garch_loop(returns):
    start = None
    for day in range(2500, len(returns)):
        fit = gjr_garch_t(returns[day - 2500 : day], start)
        start, _ = fit.params.to_numpy(), fit.forecast(horizon=1)


announce()
warnings.simplefilter("ignore")
if sys.argv[1] == "backtest":
    returns = sv.datasets.sp500()
    compiling = seconds(lambda: sv.backtest(sv.SV(), returns[:2501], 2500))[0]
    ours, backtest = seconds(lambda: sv.backtest(sv.SV(), returns, 2500).value_at_risk())
    theirs = seconds(lambda: garch_loop(returns.to_numpy()))[0]
    print(f"{len(backtest)} refits: {ours:.1f} s and {compiling:.1f} s to compile")
    print(f"arch {theirs:.1f} s, which is {theirs / (ours + compiling):.1f} times as long")
elif sys.argv[1] == "monte-carlo":
    compiling = seconds(lambda: sv.monte_carlo(sv.SV(), PARAMS, 2500, 2))[0]
    before = time.process_time()
    ours, study = seconds(lambda: sv.monte_carlo(sv.SV(), PARAMS, 2500, 1000))
    cores = (time.process_time() - before) / ours
    series = [study.simulation(i).returns for i in range(1000)]
    sv.fit(sv.SV(), series[0])
    loop = seconds(lambda: [sv.fit(sv.SV(), x, demean=False).loglik for x in series])[0]
    print(
        f"1,000 replications: {ours:.1f} s on {cores:.1f} cores, and {compiling:.1f} s to compile"
    )
    print(f"a loop of warm fits: {loop:.1f} s; ratio {ours / loop:.2f}")
else:
    for count in (1000, 10_000):
        sv.monte_carlo(sv.SV(), PARAMS, 500, count)
        print(f"peak memory after {count:,} replications: {peak_gigabytes():.3f} GB", flush=True)
