"""A simulated panel for the tests of portfolios."""

import numpy as np
import pandas as pd

import svjax as sv

DAYS = pd.bdate_range("2021-01-04", periods=260, name="date")
TRUTH = {"mu": -8.5, "phi": 0.9, "sigma": 0.25, "gamma": 0.1}


def simulated(assets, seed=0):
    params = TRUTH | {"loadings": np.linspace(1, 1.4, assets)}
    returns = sv.simulate(sv.FactorSV(), params, len(DAYS), seed).returns
    return pd.DataFrame(returns, DAYS, [f"S{i}" for i in range(assets)]), params
