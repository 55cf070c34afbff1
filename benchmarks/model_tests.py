"""How often do the tests between models reject a true hypothesis, at the 5% level?

python benchmarks/model_tests.py [REPLICATIONS [DAYS [TEST ...]]]
"""

import sys
import warnings

import numpy as np

import svjax as sv

COUNT, DAYS = (int(x) for x in [*sys.argv[1:3], *["1000", "750"][len(sys.argv[1:3]) :]])
INDEX = {"mu": -9.0, "phi": 0.97, "sigma": 0.2, "rho": -0.6}
NEWS = np.random.default_rng(0).random(DAYS) < 0.1


def with_regressors(returns):
    return sv.fit(sv.SV(), returns, mean_lags=1, variance_regressors=NEWS)


REGRESSORS = {
    "ratio": lambda r: sv.lr_test(sv.fit(sv.SV(), r), with_regressors(r)),
    "wald": lambda r: sv.wald_test(with_regressors(r), {"mean:lag1": 0, "variance:z1": 0}),
}
TESTS = {
    "order": {"method": "order_test"},
    "tails": {"method": "tail_test"},
    "skew": {"method": "skew_test", "truth": sv.SV(errors="t"), "params": INDEX | {"nu": 8}},
    "regressors": {"method": REGRESSORS},
    "rho": {"method": ["lr_test", "wald_test"], "fixed": {"rho": INDEX["rho"]}},
}
warnings.simplefilter("ignore", sv.SVWarning)
for name in sys.argv[3:] or TESTS:
    options = {"params": INDEX, "n": DAYS, "replications": COUNT, "demean": True} | TESTS[name]
    print(name, sv.monte_carlo(sv.SV(), **options).rejections([0.05]), sep="\n", flush=True)
