"""Long memory: the error of the small state, and fits of every order.

python benchmarks/long_memory.py [--orders]
"""

import sys
import warnings

import jax
import numpy as np
from timing import announce

import svjax as sv
from svjax.models.fractional import exact_weights, geometric_terms, states_for

announce()
if "--orders" in sys.argv:
    warnings.simplefilter("ignore", sv.SVWarning)
    returns = sv.datasets.sp500()
    for method in ("quadrature", "mixture"):
        for ar, ma in ((0, 0), (1, 0), (0, 1), (1, 1)):
            fit = sv.fit(sv.LongMemorySV(ar, ma), returns, method)
            print(fit, f"log-likelihood {fit.loglik:.2f}", *fit.warnings, sep="\n  ", flush=True)
    sys.exit()

print("Largest relative error of the fractional weights, for d from 0.05 to 0.99")
with jax.enable_x64(True):
    for days in (500, 5000, 50_000):
        errors = []
        for d in jax.numpy.linspace(0.05, 0.99, 20):
            decays, weights = geometric_terms(d, states_for(days))
            approximate = decays ** np.arange(days)[:, None] @ weights
            errors.append(abs(approximate / exact_weights(d, days) - 1).max())
        print(f"  {days} lags, {states_for(days)} states: {max(errors):.2%}")
