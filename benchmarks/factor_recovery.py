"""The thesis's simulation design: recovery (its Tables 8 and 9), and Bayes factors.

    python benchmarks/factor_recovery.py [DATA_SETS_PER_MODEL]

Each data set is fitted by all three models, in about a quarter of an hour on two cores.
"""

import sys
import time
import warnings

import numpy as np

import svjax as sv

MODELS = {
    "AMSV": sv.FactorSV(3),
    "MSV": sv.FactorSV(3, leverage=False),
    "MSVJ": sv.FactorSV(3, leverage=False, jumps=True),
}
TRUTH = {"mu": -9, "phi": 0.98, "sigma": 0.14, "gamma": 0.2, "kappa": 0.02, "delta": 0.06}


def recovery(posterior, loadings):
    means, free = posterior.params, np.tri(10, 3, -1, dtype=bool)
    errors = (means["loadings"] - loadings)[free]
    scores = errors / posterior.draws["loadings"].std(axis=(0, 1))[free]
    print(
        f"    loadings: RMSE {np.sqrt(np.mean(errors**2)):.3f}, largest z {abs(scores).max():.1f}"
    )
    for name in ("mu", "phi", "sigma"):
        print(
            f"    {name}: assets {means[name][:10].mean():.3f}, factors {means[name][10:].round(3)}"
        )
    for name in means.keys() & {"gamma", "kappa", "delta"}:
        print(f"    {name}: {means[name].round(3)}")


warnings.simplefilter("ignore", sv.SVWarning)
for data_set in range(int(sys.argv[1]) if len(sys.argv) > 1 else 1):
    for number, (true_name, truth) in enumerate(MODELS.items()):
        seed = 3 * data_set + number
        drawn = np.random.default_rng(seed).normal(0.75, np.sqrt(0.5), (10, 3))
        loadings = np.tril(drawn, -1) + np.eye(10, 3)
        params = {name: TRUTH.get(name, loadings) for name in truth.parameter_names}
        returns = sv.simulate(truth, params, 1500, seed).returns
        print(f"Data set {data_set} from {true_name}")
        for name, model in MODELS.items():
            start = time.perf_counter()
            posterior = sv.sample(model, returns, priors=sv.factor_priors("simulation"), chains=2)
            evidence, table = posterior.log_marginal_likelihood(), posterior.summary()
            print(
                f"  {name}: {evidence.value:.1f} +- {evidence.std_error:.1f}, "
                f"{time.perf_counter() - start:.0f} s, R-hat {table['r_hat'].max():.3f}, "
                f"smallest ESS {table['ess_bulk'].min():.0f}, {posterior.divergences} divergences",
                *posterior.warnings,
                *evidence.warnings,
                flush=True,
            )
            if name == true_name:
                recovery(posterior, loadings)
