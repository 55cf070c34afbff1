"""Regressors: the time that they cost, and the coverage of their intervals.

python benchmarks/regressors.py speed
python benchmarks/regressors.py coverage [REPLICATIONS]
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal
from timing import announce, race

import svjax as sv

DAYS, GENERATOR = 2500, np.random.default_rng(0)
MEAN = pd.DataFrame({"market": 0.007 * GENERATOR.standard_t(5, DAYS)})
VARIANCE = pd.DataFrame(
    {
        "monday": np.arange(DAYS) % 5 == 0,
        "news": GENERATOR.random(DAYS) < 0.05,
        "slow": signal.lfilter([0.07], [1, -0.98], GENERATOR.standard_normal(DAYS)),
    }
)
TRUTH = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
TRUTH |= {"mean:const": 3e-4, "mean:market": 1.1, "mean:lag1": -0.05}
TRUTH |= {"variance:monday": 0.2, "variance:news": 0.7, "variance:slow": 1.0}
COLUMNS = {"mean_regressors": MEAN, "variance_regressors": VARIANCE}


def speed():
    returns = sv.datasets.sp500()[:DAYS].to_numpy()
    simulated = sv.simulate(sv.SV(), TRUTH, DAYS, **COLUMNS).returns
    plain = sv.simulate(sv.SV(), dict(list(TRUTH.items())[:4]), DAYS).returns
    for name, (without, given) in {
        "S&P 500": [returns] * 2,
        "simulated": (plain, simulated),
    }.items():
        print(name)
        warm = race(
            none=lambda x=without: sv.fit(sv.SV(), x).std_errors,
            five=lambda x=given: sv.fit(sv.SV(), x, mean_lags=1, **COLUMNS).std_errors,
        )
        print(f"  five regressors / none: {warm['five'] / warm['none']:.2f}")


def coverage(count=1000):
    study = sv.monte_carlo(sv.SV(), TRUTH, DAYS, int(count), **COLUMNS)
    print(study.summary()[["true", "bias", "bias_se", "sd", "coverage", "failed"]].to_string())


announce()
{"speed": speed, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
