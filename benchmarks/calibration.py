"""Simulation-based calibration: is the truth's rank among the posterior draws uniform?

python benchmarks/calibration.py [DATA_SETS]
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import svjax as sv
from svjax.bayes.prior import scaled_beta

count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
priors = {"mu": dist.Normal(-9, 1), "phi": scaled_beta(20, 1.5), "sigma": dist.Gamma(6, 20)}
model = sv.SV()
simulated = sv.prior_predictive(model, n=300, draws=count, priors=priors)


def ranks(method, i):
    options = {"chains": 1, "draws": 297, "warmup": 100, "demean": False, "progress": False}
    posterior = sv.sample(model, simulated.returns[i], method, priors=priors, seed=i, **options)
    return [(x[0, ::3] < simulated.params[name][i]).sum() for name, x in posterior.draws.items()]


warnings.simplefilter("ignore", sv.SVWarning)
for method in ("quadrature", "latent"):
    found = [ranks(method, 0)]
    with ThreadPoolExecutor(2) as pool:
        found += pool.map(ranks, [method] * count, range(1, count))
    print(f"{method}: {count} series of 300 days, ranks among 99 draws in ten bins")
    for name, column in zip(model.parameter_names, np.transpose(found), strict=True):
        bins = np.bincount(column // 10, minlength=10)
        print(f"  {name:6}{bins}  chi-squared p = {stats.chisquare(bins).pvalue:.2f}", flush=True)
