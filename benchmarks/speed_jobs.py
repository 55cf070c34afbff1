"""One job of `speed.py`, which runs it. It uses only what the earliest release has, unless the job
is new."""

import json
import subprocess
import sys
import time
import warnings
from functools import partial

import pandas as pd
from timing import peak_gigabytes

import svjax as sv

PARAMS = {"mu": -7.36, "phi": 0.95, "sigma": 0.15, "rho": -0.5}
STOCKS = ["AA", "AXP", "BA", "CAT", "DD", "DIS", "GE", "IBM", "JNJ", "KO"]
STOCHVOL = """
y <- scan(file("stdin"), quiet = TRUE); set.seed(0)
time <- system.time(found <- stochvol::svlsample(y, draws = 20000, burnin = 2000, quiet = TRUE,
                                                 keeptime = "last"))
cat(min(coda::effectiveSize(stochvol::para(found)[, c("mu", "phi", "sigma", "rho")])) / time[[3]])
"""


def seconds(call):
    start = time.perf_counter()
    found = call()
    return time.perf_counter() - start, found


def laps(call, count):
    first, *warm = (seconds(call)[0] for _ in range(1 + count))
    return {"first": [first], "warm": warm}


def fit(model, days=2500, count=100, **options):
    run, returns = sv.fit, sv.datasets.sp500()[:days]
    return laps(lambda: run(model, returns, **options).std_errors, count)


def garch(days=2500, count=40, **options):
    from arch import arch_model

    returns = 100 * sv.datasets.sp500()[:days]
    returns -= returns.mean()
    return laps(lambda: arch_model(returns, mean="Zero", **options).fit(disp="off").std_err, count)


def rates(model, returns, **options):
    run = sv.sample
    elapsed, posterior = seconds(lambda: run(model, returns, **options))
    table = getattr(posterior.record, "sampler_table", posterior.summary())  # a baseline lacks it
    found = table["ess_bulk"].dropna() / elapsed
    return {"least": [found.min()], "median": [found.median()], "time": [elapsed]}


def stochvol():
    returns = sv.datasets.sp500()[:2500]
    text = "\n".join(map(repr, returns - returns.mean()))
    found = subprocess.check_output(["Rscript", "-e", STOCHVOL], input=text, text=True)
    return {"least": [float(found)]}


def panel():
    if len(sys.argv) > 2:
        return pd.read_csv(f"{sys.argv[2]}/dji30ret.csv", index_col=0, parse_dates=True)[STOCKS][
            -1500:
        ]
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().iloc[-1501:, :10].pct_change()[1:]


def study(model, params, count=1000):
    first = seconds(lambda: sv.monte_carlo(model, params, 2500, 20))[0]
    warm = seconds(lambda: sv.monte_carlo(model, params, 2500, count))[0]
    return {"first": [first], "warm": [warm], "memory": [peak_gigabytes()]}


def backtest():
    returns = sv.datasets.sp500()
    first = seconds(lambda: sv.backtest(sv.SV(), returns[:2501], 2500))[0]
    warm = seconds(lambda: sv.backtest(sv.SV(), returns, 2500).value_at_risk())[0]
    return {"first": [first], "warm": [warm]}


def wide():
    returns = sv.read_returns(f"{sys.argv[2]}/stocks471.csv.gz", columns="all", quiet=True)
    elapsed, found = seconds(lambda: sv.fit(sv.FactorSV(5), returns[:-20]))
    assert found.converged
    return {"first": [elapsed], "memory": [peak_gigabytes()]}


def loop():
    series = [sv.simulate(sv.SV(), PARAMS, 2500, seed=i).returns for i in range(1000)]
    sv.fit(sv.SV(), series[0], demean=False)
    return {"warm": [seconds(lambda: [sv.fit(sv.SV(), x, demean=False) for x in series])[0]]}


JOBS = {
    "fit": lambda: fit(sv.SV()),
    "skew-t": lambda: fit(sv.SV(errors="skew-t"), count=40),
    "long-memory": lambda: fit(sv.LongMemorySV(), 5000, 10),
    "mixture": lambda: fit(sv.LongMemorySV(), 5000, 3, method="mixture"),
    "gjr-t": partial(garch, o=1, dist="t"),
    "gjr-skew-t": partial(garch, o=1, dist="skewt"),
    "figarch": partial(garch, 5000, 5, vol="FIGARCH", dist="t"),
    "importance": lambda: rates(sv.SV(), sv.datasets.sp500()[:2500], sampler="importance"),
    "nuts": lambda: rates(sv.SV(), sv.datasets.sp500()[:2500]),
    "factor": lambda: rates(sv.FactorSV(leverage=False), panel(), sampler="nuts"),
    "factor-hmc": lambda: rates(sv.FactorSV(leverage=False), panel(), sampler="hmc"),
    "wide": wide,
    "backtest": backtest,
    "stochvol": stochvol,
    "study": lambda: study(sv.SV(), PARAMS),
    "study-t": lambda: study(sv.SV(errors="t"), PARAMS | {"nu": 8.0}),
    "long-study": lambda: study(sv.SV(), PARAMS, 10_000),
    "loop": loop,
}

warnings.simplefilter("ignore")
print(json.dumps(JOBS[sys.argv[1]]()))
