"""How often do the tests between models reject a true hypothesis, at the 5% level?

python benchmarks/model_tests.py [REPLICATIONS [DAYS [TEST ...]]]

Simulated p-values get one simulation for each series, and those are pooled: the "warp-speed" method
of Giacomini, Politis and White (2013).
"""

import sys
import warnings

import numpy as np

import svjax as sv
from svjax.studies.hypotheses.ratio import nested_models, simulated_statistics

COUNT, DAYS = (int(x) for x in [*sys.argv[1:3], *["1000", "750"][len(sys.argv[1:3]) :]])
INDEX = {"mu": -9.0, "phi": 0.97, "sigma": 0.2, "rho": -0.6}
NEWS = np.random.default_rng(0).random(DAYS) < 0.1


def series(model=None, **more):
    for seed in range(COUNT):
        yield 5e-4 + sv.simulate(model or sv.SV(), INDEX | more, DAYS, seed).returns


def simulated(larger):
    rows = []
    for seed, returns in enumerate(series()):
        small, large = (sv.fit(model, returns) for model in (sv.SV(), larger))
        drawn = simulated_statistics(*nested_models(small, large)[:2], 1, seed)
        rows.append((2 * (large.loglik - small.loglik), *drawn))
    found, drawn = np.transpose(rows)
    return [(1 + np.sum(~(drawn < x))) / (1 + COUNT) for x in found]


def chi_squared():
    """Likelihood ratios and Wald tests: of two regressors, and of rho at its true value."""
    for returns in series():
        plain, held = (sv.fit(sv.SV(), returns, fixed=x) for x in (None, {"rho": INDEX["rho"]}))
        large = sv.fit(sv.SV(), returns, mean_lags=1, variance_regressors=NEWS)
        tests = [sv.lr_test(plain, large), sv.wald_test(large, {"mean:lag1": 0, "variance:z1": 0})]
        tests.append(sv.lr_test(held, plain))
        has_error = "rho" not in plain.at_bounds and plain.std_errors.notna()["rho"]
        wald = sv.wald_test(plain, {"rho": INDEX["rho"]}).pvalue if has_error else np.nan
        yield [*(test.pvalue for test in tests), wald]


TESTS = {
    "order": lambda: simulated(sv.SV(order=2)),
    "tails": lambda: simulated(sv.SV(errors="t")),
    "skew": lambda: [sv.skew_test(sv.SV(), x).pvalue for x in series(sv.SV(errors="t"), nu=8)],
    "chi-squared": lambda: list(chi_squared()),
}
warnings.simplefilter("ignore", sv.SVWarning)
for name in sys.argv[3:] or TESTS:
    pvalues = np.array(TESTS[name]())
    print(name, 100 * (pvalues <= 0.05).mean(0), "not run:", np.isnan(pvalues).sum(0), flush=True)
