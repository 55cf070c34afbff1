"""How far is the default estimator from the exact MLE on real series?

    python benchmarks/hard_series.py FOLDER [ERRORS ...]

The exact MLE is reached by Newton steps on the grid likelihood, from the default's estimates and
with its Hessian. That is many times quicker than a grid fit, which takes over if the steps do not
settle. Parameters at a bound stay there.
"""

import sys
import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd
from series import read_folder

import svjax as sv
from svjax.data.screening import closed_days
from svjax.estimation.sample import padded_length

SETTLED = 0.1
"""A step of so few standard errors is the last: it leaves an error of about a tenth of itself."""
NOTABLE = 0.3
"""Beyond so many of the default's standard errors, the exact likelihood's own are worked out."""


@partial(jax.jit, static_argnums=(0, 1))
def exact_gradient(model, points, values, returns):
    def loglik(x):
        return sv.loglik(model, model.space().named(x), returns, sv.Grid(points))

    return jax.grad(loglik)(values)


def distances(model, returns):
    """In standard errors, without the part that an estimated mean would add to them."""
    traded = returns.reset_index(drop=True).mask(closed_days(returns.to_numpy()))
    traded -= traded.mean()
    fit = sv.fit(model, traded, demean=False, keep_zeros=True)
    values, covariance = fit.params.to_numpy(), fit.covariance.fillna(0).to_numpy()
    # The grid must resolve one day's shock, which is narrow if the leverage is strong.
    shock = fit.params["sigma"] * np.sqrt(1 - fit.params["rho"] ** 2)
    widest = fit.volatility_bands()["log_variance_sd"].quantile(0.99)
    points = 40 if 16 * widest / 40 < 1.3 * shock else 80
    padded = traded.reindex(range(padded_length(len(traded)))).to_numpy()

    def gradient(at):
        with jax.enable_x64(True):
            return np.asarray(exact_gradient(model, points, at, padded))

    for _ in range(6 * fit.converged):
        step = covariance @ gradient(values)
        values = values + step
        if not np.isfinite(step).all():
            break
        if (abs(step) / fit.std_errors).max() >= SETTLED:
            continue
        errors = fit.std_errors.copy()
        if (abs(values - fit.params) / errors).max() > NOTABLE:
            free, slope = errors.notna().to_numpy(), gradient(values)
            moves = np.diag(1e-3 * errors.fillna(0))[free]
            hessian = np.array([(gradient(values + x) - slope)[free] / x.sum() for x in moves])
            inverse = np.linalg.inv(-(hessian + hessian.T) / 2)
            values[free] += inverse @ slope[free]
            errors[free] = np.sqrt(np.diag(inverse))
        return abs(values - fit.params) / errors, fit
    exact = sv.fit(model, traded, "grid", demean=False, keep_zeros=True)
    return abs(exact.params - fit.params) / exact.std_errors, fit


warnings.simplefilter("ignore", sv.SVWarning)
rows = []
for errors in sys.argv[2:] or ("normal", "t", "skew-t"):
    for name, returns in read_folder(sys.argv[1]):
        found, fit = distances(sv.SV(errors=errors), returns)
        worst = found.fillna(0).idxmax()
        rows.append((name, errors, found.max(), worst, fit.converged, ",".join(fit.at_bounds)))
        print(*rows[-1], flush=True)

results = pd.DataFrame(rows, columns=["series", "errors", "distance", "in", "converged", "bounds"])
print("\nLargest distance among a fit's parameters, in standard errors:")
print(results.groupby("errors")["distance"].describe().round(2))
print("Fits beyond 0.5:", results[~(results["distance"] < 0.5)].round(2).to_string(), sep="\n")
print(f"Converged: {results['converged'].sum()} of {len(results)}")
