"""The coverage of 95% intervals, when the returns have a mean that is estimated and removed.

python benchmarks/interval_coverage.py [REPLICATIONS [DESIGN ...]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import svjax as sv
from svjax.estimation.result import profile_of

MEAN, DAYS = 5e-4, 2500
INDEX = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
DESIGNS = {
    "index": (sv.SV(), INDEX),
    "phi-0.95": (sv.SV(), {"mu": -7.36, "phi": 0.95, "sigma": 0.15, "rho": -0.5}),
    "phi-0.99": (sv.SV(), {"mu": -7.36, "phi": 0.99, "sigma": 0.15, "rho": -0.75}),
    "phi-0.99-rho-0.4": (sv.SV(), {"mu": -7.36, "phi": 0.99, "sigma": 0.25, "rho": 0.4}),
    "skew-t": (sv.SV(errors="skew-t"), INDEX | {"nu": 8.0, "skew": -0.2}),
}


def covers(model, params, seed):
    fit = sv.fit(model, MEAN + sv.simulate(model, params, DAYS, seed).returns)
    limits, truth, profile = fit.conf_int(), pd.Series(params), profile_of(fit)
    # A profile interval holds the values that this test accepts.
    tested = [profile.distance(i, x) <= stats.norm.ppf(0.975) for i, x in enumerate(truth)]
    return (limits["lower"] <= truth) & (truth <= limits["upper"]), tested


warnings.simplefilter("ignore", sv.SVWarning)
count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
for name in sys.argv[2:] or DESIGNS:
    model, params = DESIGNS[name]
    rates = 100 * np.mean([covers(model, params, seed) for seed in range(count)], axis=0)
    print(
        name, pd.DataFrame(rates, ["wald", "profile"], list(params)).round(1), sep="\n", flush=True
    )
