"""How often do the tests reject, at the 5% level?

python benchmarks/rejection_rates.py var [REPLICATIONS]         a correct VaR
python benchmarks/rejection_rates.py leverage [REPLICATIONS]    no leverage, and then some
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import svjax as sv

ERRORS = {
    "normal": stats.norm(),
    "t, nu 5": stats.t(5),
    "skewed t, -0.3": None,
    "skew-normal": stats.skewnorm(-5),
    "gamma, skewness -1": stats.gamma(4),
}


def var(count):
    """GARCH returns with t errors, and their true VaR, which reacts to the violations."""
    model, law = sv.GARCH("gjr"), stats.t(6, scale=np.sqrt(4 / 6))
    params = {"omega": 0.02, "alpha": 0.02, "gamma": 0.14, "beta": 0.89, "nu": 6}
    rows = {}
    for days in (250, 1000, 5000):
        for level in (0.01, 0.05):
            quantile = law.ppf(level)
            shortfall, tables = law.expect(ub=quantile, conditional=True), []
            for seed in range(count):
                path = sv.simulate(model, params, days, seed)
                scale = np.exp(path.log_variance / 2)
                options = {"expected_shortfall": shortfall * scale}
                tables.append(sv.var_tests(path.returns, quantile * scale, level, **options))
            for column in ("pvalue", "asymptotic_pvalue"):
                rejected = [table[column] <= 0.05 for table in tables]
                rows[column, days, level] = 100 * pd.DataFrame(rejected).mean()
    print(pd.DataFrame(rows).T.sort_index().round(1).to_string())


def series(errors, rho, seed, days=2500):
    """phi = 0.98 and sigma = 0.15, in plain NumPy for the laws that svjax does not have."""
    if ERRORS[errors] is None:
        params = {"mu": -9, "phi": 0.98, "sigma": 0.15, "rho": rho, "nu": 8, "skew": -0.3}
        return sv.simulate(sv.SV(errors="skew-t"), params, days, seed).returns
    generator, law = np.random.default_rng(seed), ERRORS[errors]
    eps = (law.rvs(days + 500, random_state=generator) - law.mean()) / law.std()
    eps *= -1 if errors.startswith("gamma") else 1
    shocks = generator.normal(rho * eps, np.sqrt(1 - rho**2))
    return (np.exp((signal.lfilter([0, 0.15], [1, -0.98], shocks) - 9) / 2) * eps)[500:]


def leverage(count):
    cases = [(errors, 0.0, count) for errors in ERRORS]
    cases += [(errors, rho, count // 4) for errors in list(ERRORS)[:2] for rho in (-0.15, -0.3)]
    cases += [("skewed t, -0.3", rho, count // 4) for rho in (-0.3, 0.3)]
    for errors, rho, replications in cases:
        drawn = [series(errors, rho, seed) for seed in range(replications)]
        rates = {
            test: np.mean([sv.leverage_test(sv.SV(), x, test).pvalue <= 0.05 for x in drawn[:n]])
            for test, n in (("reversal", replications), ("lr", count // 4))
        }
        print(f"{errors:20} rho {rho:5}", *(f"{k} {x:.1%}" for k, x in rates.items()), flush=True)


warnings.simplefilter("ignore", sv.SVWarning)
{"var": var, "leverage": leverage}[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
