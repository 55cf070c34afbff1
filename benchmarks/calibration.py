"""Simulation-based calibration: is the truth's rank among the posterior draws uniform?

python benchmarks/calibration.py [DATA_SETS]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import svjax as sv
from svjax.bayes.prior import scaled_beta

RUNS = [("quadrature", "importance"), ("quadrature", "nuts"), ("latent", "nuts"), ("latent", "hmc")]
count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
priors = {"mu": dist.Normal(-9, 1), "phi": scaled_beta(20, 1.5), "sigma": dist.Gamma(6, 20)}
model = sv.SV()
simulated = sv.prior_predictive(model, n=300, draws=count, priors=priors)


def ranks(method, sampler, i):
    """Among 99 thinned draws; and the sampler that made them."""
    stride = 40 if sampler == "importance" else 3
    options = {"chains": 1, "draws": 99 * stride, "demean": False, "progress": False, "seed": i}
    found = sv.sample(
        model, simulated.returns[i], method, priors=priors, sampler=sampler, **options
    )
    below = [(x[0, ::stride] < simulated.params[name][i]).sum() for name, x in found.draws.items()]
    return below, found.sampler


warnings.simplefilter("ignore", sv.SVWarning)
for method, sampler in RUNS:
    found, samplers = zip(*(ranks(method, sampler, i) for i in range(count)), strict=True)
    print(f"{method}, {dict(Counter(samplers))}: series of 300 days, ranks in ten bins")
    for name, column in zip(model.parameter_names, np.transpose(found), strict=True):
        bins = np.bincount(column // 10, minlength=10)
        print(f"  {name:6}{bins}  chi-squared p = {stats.chisquare(bins).pvalue:.2f}", flush=True)
