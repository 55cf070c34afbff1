"""The factor model's fit. FOLDER holds dji30ret.csv and stocks471.csv.gz.

python benchmarks/factor_fit.py likelihood FOLDER     beside the particle filter
python benchmarks/factor_fit.py recovery [DATA_SETS]  on the thesis's design
python benchmarks/factor_fit.py speed FOLDER          each size in a process of its own
python benchmarks/factor_fit.py growth                one pass, by assets and days
"""

import subprocess
import sys
import warnings

import jax
import numpy as np
import pandas as pd
from timing import announce, peak_gigabytes, race, seconds

import svjax as sv
from svjax.estimation.families.factor.objective import penalised_loglik
from svjax.estimation.families.factor.problem import FactorProblem
from svjax.runtime.compilation import Program

# factorstochvol 1.1.2's posterior means.
REFERENCE = {"AA": 1, "AXP": 0.802, "BA": 0.706, "CAT": 0.791, "DD": 0.74, "DIS": 0.778}
REFERENCE |= {"GE": 0.756, "IBM": 0.595, "JNJ": 0.348, "KO": 0.431}


def panel(folder, name):
    if name == "dow":
        return 100 * pd.read_csv(f"{folder}/dji30ret.csv", index_col=0, parse_dates=True)[-2500:]
    return 100 * sv.read_returns(f"{folder}/stocks471.csv.gz", columns="all", quiet=True)


def likelihood(folder):
    returns = panel(folder, "dow")[-1500:][list(REFERENCE)]
    for count in (1, 2, 3):
        model = sv.FactorSV(count, leverage=count > 1)
        fit, turned = (sv.fit(model, x) for x in (returns, returns.iloc[:, ::-1]))
        exact = sv.particle_loglik(model, fit.params, returns - fit.mean, runs=4)
        ratios = np.diag(turned.forecast_covariance())[::-1] / np.diag(fit.forecast_covariance())
        print(
            f"{count} factor(s): {(fit.loglik - exact.value) / 1500:+.4f} a day "
            f"(error {exact.std_error / 1500:.4f}); reversed, {abs(ratios - 1).max():.1e}",
            *fit.warnings,
            *exact.warnings,
            flush=True,
        )
        if count == 1:
            gaps = fit.triangular_loadings()["factor1"] - pd.Series(REFERENCE)
            print(f"  loadings within {gaps.abs().max():.3f} of factorstochvol's")


def recovery(count=40):
    truth, free = {"mu": -9, "phi": 0.98, "sigma": 0.14, "gamma": 0.2}, np.tri(10, 3, -1, bool)
    rows = {"triangular": [], "free": []}
    for seed in range(int(count)):
        drawn = np.random.default_rng(seed).normal(0.75, np.sqrt(0.5), (10, 3))
        loadings = np.tril(drawn, -1) + np.eye(10, 3)
        returns = sv.simulate(sv.FactorSV(3), truth | {"loadings": loadings}, 1500, seed).returns
        for kind, found in rows.items():
            fit = sv.fit(sv.FactorSV(3, loadings=kind), returns)
            misses, params = (fit.triangular_loadings().to_numpy() - loadings)[free], fit.params
            row = {"converged": fit.converged, "loadings' bias": misses.mean()}
            row |= {
                "loadings' RMSE": np.sqrt(np.mean(misses**2)),
                "|gamma|": abs(params["gamma"]).mean(),
            }
            for name in ("mu", "phi", "sigma"):
                row |= {
                    f"{name}, own": params[name][:10].mean(),
                    f"{name}, factors": params[name][10:].mean(),
                }
            found.append(row)
    for kind, found in rows.items():
        print(kind, pd.DataFrame(found).agg(["mean", "sem"]).T.round(4), sep="\n")


def speed(folder):
    for size in (["dow", "30", "3"], ["wide", "60", "3"], ["wide", "471", "5"]):
        subprocess.run([sys.executable, __file__, "one", folder, *size], check=True)


def one(folder, name, assets, count):
    returns = panel(folder, name).iloc[-1520:, : int(assets)]
    elapsed, fit = seconds(lambda: sv.fit(sv.FactorSV(int(count)), returns[:-20]))
    updates = []
    for day in range(-20, 0):
        lap, fit = seconds(lambda x=fit, day=day: x.update(returns.iloc[[day]]))
        updates.append(1000 * lap)
    print(
        f"{assets} assets, {len(returns) - 20} days, {count} factors: {elapsed:.0f} s, "
        f"{peak_gigabytes():.2f} GB, converged {fit.converged}; an update {np.median(updates):.0f} "
        f"ms, the first {updates[0]:.0f} ms",
        flush=True,
    )


def growth():
    evaluate = Program(jax.value_and_grad(penalised_loglik, has_aux=True), static=0)
    model, passes = sv.FactorSV(3, loadings="free"), {}
    for assets, days in ((50, 500), (500, 500), (50, 5000)):
        loadings = np.random.default_rng(0).normal(0.5, 0.7, (assets, 3))
        params = {"loadings": loadings, "mu": -9, "phi": 0.97, "sigma": 0.18, "gamma": 0.1}
        returns = sv.simulate(model, params, days).returns
        problem = FactorProblem.of(model, returns, 0, None)
        arguments = problem.first_point(), problem.held, problem.standard
        passes[f"{assets} x {days}"] = lambda x=arguments: evaluate(*x)
        passes[f"the fit, {assets} x {days}"] = lambda x=returns: sv.fit(model, x).loglik
    race(1, **passes)


warnings.simplefilter("ignore", sv.SVWarning)
announce()
TASKS = (likelihood, recovery, speed, one, growth)
{task.__name__: task for task in TASKS}[sys.argv[1]](*sys.argv[2:])
