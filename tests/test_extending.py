"""A new error distribution, or a new model family, is one file and one line."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import svjax as sv
from svjax.estimation.methods import METHODS

DISTRIBUTION = """
from typing import ClassVar
from svjax.models.distributions.student_t import StudentT
from svjax.models.parameters import DefaultPrior, ScalarParameter

class Other(StudentT):
    parameters: ClassVar = (ScalarParameter("df", 2, prior=DefaultPrior("Uniform", (30.0, 31.0))),)
"""
USE_THE_DISTRIBUTION = """
from svjax.cli import parser
parser.build_parser().parse_args("fit --errors other".split())
assert "sv-other" in parser.MODEL_NAMES and "jax" not in sys.modules
import svjax as sv
model = sv.SV(errors="other")
found["prior"] = sv.prior_predictive(model, 2, 9, fixed={"mu": 0}).params["df"].tolist()
fit = sv.fit(model, sv.datasets.sp500()[-1500:], fixed={"rho": -0.5})
found |= {"params": fit.params.to_dict(), "var": fit.value_at_risk(rule="model")}
"""
FAMILY_LINE = '    "EWMA": Entry("ewma.EWMAFamily", {"riskmetrics": {}}),\n'
USE_THE_FAMILY = """
from svjax.cli import parser
assert "riskmetrics" in parser.MODEL_NAMES and "jax" not in sys.modules
import svjax as sv
from svjax.estimation.families.ewma import EWMA

def saved(result):
    result.save("result.svjax")
    return sv.load("result.svjax")

returns = sv.datasets.sp500()[:700]
fit = saved(sv.fit(EWMA(first_days=30), returns, demean=False))
assert fit.model == EWMA(first_days=30) and "decay" in fit.summary()
found["decay"], found["loglik"] = fit.params["decay"], fit.loglik
found["volatility"] = fit.forecast(3)["volatility"].tolist()
found["var"] = [fit.value_at_risk(rule="model"), fit.value_at_risk(horizon=2)]
found["updated"] = fit.update([0.05]).forecast(1)["volatility"].item()
tested = saved(sv.backtest(EWMA(first_days=30), returns, 690, expanding=True, demean=False))
found["backtest"] = [tested.params["decay"].iloc[-1], tested.variance().iloc[-1]]
members = {"mine": EWMA(first_days=30), "arch": sv.GARCH()}
pool = saved(sv.fit(sv.Pool(members), returns, demean=False))
found["member"] = pool.params["mine.decay"]
found["pool"] = [pool.forecast(1)["volatility"].item(), *pool.views()["volatility"]]
rolled = sv.compare(["riskmetrics", pool.model], returns, window=660, rivals=[])
found["ranked"] = sorted(saved(rolled).summary().index)
"""


def run_with(folder, name, source, line, before, program):
    """What a `program` finds in a copy of the package that has one more file and one more line."""
    shutil.copytree(Path(sv.__file__).parent, folder.parents[2] / "svjax")
    (folder / name).write_text(source)
    registry = folder / "__init__.py"
    registry.write_text(registry.read_text().replace(before, line + before))
    program = f"import json, sys\nfound = {{}}\n{program}\nprint(json.dumps(found))"
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=folder.parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_new_distribution_is_fitted_has_its_prior_and_reaches_the_command_line(tmp_path, sp500):
    folder = tmp_path / "svjax" / "models" / "distributions"
    line = '"other": "other.Other", '
    found = run_with(folder, "other.py", DISTRIBUTION, line, '"t": "student', USE_THE_DISTRIBUTION)
    assert set(np.floor(found["prior"])) == {30}
    same = sv.fit(sv.SV(errors="t"), sp500[-1500:], fixed={"rho": -0.5})
    assert list(found["params"]) == ["mu", "phi", "sigma", "rho", "df"]
    gaps = (list(found["params"].values()) - same.params) / same.std_errors
    assert gaps.abs().max() < 0.02
    assert found["var"] == pytest.approx(same.value_at_risk(rule="model"), rel=1e-3)


def moving_average(returns, decay):
    variances = [np.mean(returns[:30] ** 2)]
    for each in returns:
        variances.append(decay * variances[-1] + (1 - decay) * each**2)
    return np.array(variances)


@pytest.mark.slow
def test_a_new_family_fits_forecasts_backtests_joins_a_pool_and_saves(tmp_path, sp500):
    folder = tmp_path / "svjax" / "estimation" / "families"
    source = (Path(__file__).parent / "ewma.py").read_text()
    found = run_with(folder, "ewma.py", source, FAMILY_LINE, '    "HAR": ', USE_THE_FAMILY)
    returns, decay = sp500[:700].to_numpy(), found["decay"]

    def loglik(decay):
        return stats.norm.logpdf(returns, scale=moving_average(returns, decay)[:-1] ** 0.5).sum()

    assert found["loglik"] == pytest.approx(loglik(decay), rel=1e-12)
    assert loglik(decay) > max(loglik(decay - 1e-3), loglik(decay + 1e-3))
    tomorrow = moving_average(returns, decay)[-1]
    assert found["volatility"] == pytest.approx([tomorrow**0.5] * 3)
    assert found["var"][0] == pytest.approx(stats.norm.ppf(0.01, scale=tomorrow**0.5))
    assert found["var"][1] / found["var"][0] == pytest.approx(2**0.5, rel=0.2)
    assert found["updated"] ** 2 == pytest.approx(decay * tomorrow + (1 - decay) * 0.05**2)
    on_the_eve, variance = found["backtest"]
    assert on_the_eve != decay
    assert variance == pytest.approx(moving_average(returns[:-1], on_the_eve)[-1])
    pooled, *members = found["pool"]
    assert found["member"] == decay and pooled**2 == pytest.approx(np.mean(np.square(members)))
    assert found["ranked"] == ["Pool of 2 model(s)", "riskmetrics"]


def test_methods_are_registered_under_their_own_names():
    assert [method.name for method in METHODS.values()] == list(METHODS)


def test_no_filter_uses_the_log_gamma_of_jax():
    """With JAX 0.12 a program that does may never finish compiling."""
    for errors in ("t", "skew-t", "ged"):
        model = sv.SV(errors=errors)
        params = dict(zip(model.parameter_names, (-9.0, 0.9, 0.2, -0.5, 3.0, 0.1), strict=False))
        gradient = jax.grad(lambda p, model=model: sv.loglik(model, p, np.sin(np.arange(60)) / 99))
        assert not re.search("lgamma|digamma", str(jax.make_jaxpr(gradient)(params)))
