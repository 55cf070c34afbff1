"""The coverage of 95% intervals, when the returns have a mean that is estimated and removed.

python benchmarks/interval_coverage.py [REPLICATIONS [DESIGN ...]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import svjax as sv

MEAN, DAYS = 5e-4, 2500
INDEX = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
SHAPE = {"nu": 8.0, "skew": -0.2}
SLOW_AND_FAST = {"mu": -9.0, "phi_slow": 0.99, "sigma_slow": 0.12, "rho_slow": -0.4}
SLOW_AND_FAST |= {"phi_fast": 0.87, "sigma_fast": 0.25, "rho_fast": -0.7}
RANGE = {"xi": -0.6, "tau1": -0.05, "tau2": 0.3, "sigma_u": 0.6, "nu_u": 12.0}
DESIGNS = {
    "index": (sv.SV(), INDEX),
    "phi-0.95": (sv.SV(), {"mu": -7.36, "phi": 0.95, "sigma": 0.15, "rho": -0.5}),
    "phi-0.99": (sv.SV(), {"mu": -7.36, "phi": 0.99, "sigma": 0.15, "rho": -0.75}),
    "phi-0.99-rho-0.4": (sv.SV(), {"mu": -7.36, "phi": 0.99, "sigma": 0.25, "rho": 0.4}),
    "skew-t": (sv.SV(errors="skew-t"), INDEX | SHAPE),
    "two-component": (sv.SV(errors="skew-t", components=2), SLOW_AND_FAST | SHAPE),
    "measure": (sv.SV(errors="skew-t", measure=True), INDEX | SHAPE | RANGE),
}


def covers(model, params, seed):
    days = sv.simulate(model, params, DAYS, seed)
    fit = sv.fit(model, MEAN + days.returns, measure=days.measure)
    limits, truth = fit.conf_int(), pd.Series(params)
    profile = fit.record.family.profile(fit.record, fit.covariance.to_numpy())
    # A profile interval holds the values that this test accepts.
    tested = [profile.distance(i, x) <= stats.norm.ppf(0.975) for i, x in enumerate(truth)]
    return (limits["lower"] <= truth) & (truth <= limits["upper"]), limits["lower"].isna(), tested


warnings.simplefilter("ignore", sv.SVWarning)
count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
for name in sys.argv[2:] or DESIGNS:
    model, params = DESIGNS[name]
    rates = 100 * np.mean([covers(model, params, seed) for seed in range(count)], axis=0)
    table = pd.DataFrame(rates, ["wald", "no wald interval", "profile"], list(params))
    print(name, table.round(1).to_string(), sep="\n", flush=True)
