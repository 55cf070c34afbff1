"""Studies of users' functions, posteriors, tests and panels; the bootstrap; tests of any losses."""

import json
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import own_models
import pandas as pd
import pytest
import statsmodels.api as sm

import svjax as sv

PARAMS = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
GJR = {"omega": 0.02, "alpha": 0.02, "gamma": 0.14, "beta": 0.89, "nu": 6.0}


def level(returns):
    return {"mu": jnp.log(returns**2).mean() + 1.2704}


def series_of(study):
    return [study.simulation(i) for i in range(len(study.estimates))]


def test_functions_are_vmapped_or_looped_on_the_same_series(tmp_path):
    calls = []

    def traced(returns, log_variance):
        calls.append("traced")
        return level(returns) | {"miss": jnp.log(returns**2).mean() - log_variance.mean()}

    def looped(returns):
        if returns[0] > 0.012:
            raise ArithmeticError("too large")
        return {"mu": np.log(np.asarray(returns) ** 2).mean() + 1.2704, "mu_se": 0.2}

    with pytest.warns(
        sv.SVWarning, match="a_b & c: . of 40 fits failed.*ArithmeticError: too large"
    ):
        study = sv.monte_carlo(sv.SV(), PARAMS, 300, 40, method={"jax": traced, "a_b & c": looped})
    assert len(calls) < 10
    expected = np.array([np.log(x.returns**2).mean() + 1.2704 for x in series_of(study)])
    truths = np.array([x.log_variance.mean() for x in series_of(study)])
    np.testing.assert_allclose(study.estimates["jax"], np.c_[expected, expected - 1.2704 - truths])
    is_ok = study.status["a_b & c"] == "ok"
    np.testing.assert_array_equal(is_ok, [x.returns[0] <= 0.012 for x in series_of(study)])
    row = study.summary().loc[("a_b & c", "mu")]
    assert row["coverage"] == np.mean(np.abs(expected + 9)[is_ok] <= 1.96 * 0.2)

    study.save(tmp_path / "file")
    for copy in (sv.load(tmp_path / "file"), pickle.loads(pickle.dumps(study))):
        pd.testing.assert_frame_equal(copy.summary(), study.summary())
    text = study.to_latex(tmp_path / "table.tex", columns=["true", "bias"], decimals=2)
    assert text == (tmp_path / "table.tex").read_text()
    assert f"a\\_b \\& c & $\\mu$ & $-9.00$ & ${row['bias']:.2f}$ \\\\" in text


def test_a_checkpoint_knows_its_function(tmp_path):
    options = {"n": 100, "replications": 4, "checkpoint": tmp_path / "file"}
    sv.monte_carlo(sv.SV(), PARAMS, method=lambda r: {"size": r.std()}, **options)
    with pytest.raises(sv.InputError, match="checkpoint"):
        sv.monte_carlo(sv.SV(), PARAMS, method=lambda r: {"size": r.var()}, **options)


def test_any_simulator_or_a_garch_fit_is_a_truth(sp500, tmp_path):
    def by_numpy(key, n):
        return 3 * np.random.default_rng(jax.random.key_data(key).tolist()).normal(size=n)

    def size(returns):
        return {"variance": jnp.mean(returns**2)}

    garch = sv.fit(sv.GARCH("gjr"), 100 * sp500[:500], fixed=GJR)
    for truth, variance in (
        (lambda key, n: 2 * jax.random.normal(key, (n,)), 4),
        (by_numpy, 9),
        (garch, 1),
    ):
        study = sv.monte_carlo(sv.SV(), {"variance": variance}, 400, 60, method=size, truth=truth)
        row = study.summary().loc["variance"]
        assert row["true"] == variance and abs(row["bias"]) < 4 * row["bias_se"]
        assert study.estimates["variance"][5] == pytest.approx(
            np.mean(study.simulation(5).returns ** 2)
        )
    study.save(tmp_path / "file")
    np.testing.assert_array_equal(
        sv.load(tmp_path / "file").simulation(1).returns, study.simulation(1).returns
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": lambda r: 1.0}, "must give a dictionary"),
        ({"method": lambda r: 1 / 0}, "each of the first 5 series, with ZeroDivisionError"),
        ({"truth": lambda key, n: np.zeros(3)}, r"shape \(n,\)"),
        ({"truth": lambda key, n: np.random.default_rng().normal(size=n)}, "two different series"),
        ({"method": "lr_test"}, "fixed="),
        ({"draws": 500}, "need the method 'posterior'"),
    ],
)
def test_bad_studies_are_refused(options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.monte_carlo(sv.SV(), PARAMS, 100, 4, **options)


@pytest.mark.slow
def test_tests_between_fits_are_those_of_each_series():
    options = {"method": [sv.lr_test, "wald_test"], "fixed": {"rho": -0.2}, "demean": True}
    study = sv.monte_carlo(sv.SV(), PARAMS | {"sigma": 0.4}, 700, 3, **options)
    returns = study.simulation(2).returns
    small, large = sv.fit(sv.SV(), returns, fixed={"rho": -0.2}), sv.fit(sv.SV(), returns)
    expected = [sv.lr_test(small, large).pvalue, sv.wald_test(large, {"rho": -0.2}).pvalue]
    np.testing.assert_allclose(
        study.estimates.xs("pvalue", axis=1, level=1).iloc[2], expected, 1e-6
    )
    assert "Rejected at 5\\%" in study.to_latex() and "lr\\_test" in study.to_latex()


@pytest.mark.slow
def test_pooled_simulations_give_a_test_its_size_and_power():
    options = {"n": 700, "replications": 60, "method": "tail_test"}
    size = sv.monte_carlo(sv.SV(), PARAMS, **options).rejections([0.1])["rate"].item()
    heavy = sv.monte_carlo(sv.SV(), PARAMS | {"nu": 4.0}, truth=sv.SV(errors="t"), **options)
    assert size < 0.3 and heavy.rejections([0.1])["rate"].item() > 0.7


@pytest.mark.slow
def test_a_posterior_is_an_estimator():
    study = sv.monte_carlo(sv.SV(), PARAMS | {"sigma": 0.4}, 700, 3, method="posterior")
    table = sv.sample(
        sv.SV(), study.simulation(1).returns, demean=False, sampler="importance"
    ).summary()
    assert ((study.estimates.iloc[1] - table["mean"]) / table["sd"]).abs().max() < 0.2
    np.testing.assert_allclose(study.std_errors.iloc[1], table["sd"], rtol=0.2)
    assert (
        study.summary(0.999)["coverage"].min() == 1 and study.summary(0.01)["coverage"].mean() < 0.2
    )


@pytest.mark.slow
def test_a_factor_model_is_studied(tmp_path):
    params = {"loadings": [1, 0.8, 0.5], "mu": -9.0, "phi": 0.95, "sigma": 0.2, "gamma": 0.1}
    sv.monte_carlo(sv.FactorSV(1), params, 500, 3, std_errors=False).save(tmp_path / "file")
    study = sv.load(tmp_path / "file")
    fit = sv.fit(sv.FactorSV(1, loadings="triangular"), study.simulation(1).returns, demean=False)
    assert study.estimates["loadings[1, factor1]"][1] == pytest.approx(fit.params["loadings"][1, 0])
    row = study.summary().loc["loadings[2, factor1]"]
    assert row["true"] == 0.5 and row["rmse"] < 0.2


def test_bootstrap_intervals_are_near_the_profile_ones(reference_fit):
    found = reference_fit.conf_int(0.8, "bootstrap", replications=199)
    expected = reference_fit.conf_int(0.8, "profile")
    assert (found - expected).div(reference_fit.std_errors, axis=0).abs().max(axis=None) < 0.8
    pd.testing.assert_frame_equal(found, reference_fit.conf_int(0.8, "bootstrap", replications=199))
    with pytest.raises(sv.InputError, match="too few for a level"):
        reference_fit.conf_int(0.999, "bootstrap", replications=199)


def test_tests_of_anyones_losses():
    noise = np.random.default_rng(0).normal(size=(1000, 3))
    noise -= noise.mean(axis=0)
    losses = pd.DataFrame(noise + np.roll(noise, 1, 0) + [0, 0.01, 1], columns=["a", "b", "c"])
    regression = sm.OLS(losses["a"] - losses["b"], np.ones(1000)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 10}
    )
    found = sv.diebold_mariano(losses, "a", "b")
    np.testing.assert_allclose(found, [regression.tvalues.item(), regression.pvalues.item()])
    assert sv.model_confidence_set(losses)["included"].to_dict() == {
        "a": True,
        "b": True,
        "c": False,
    }
    with pytest.warns(sv.SVWarning, match="1 of 1,000 days lack"):
        sv.diebold_mariano(losses[["a", "c"]].mask(losses.cumsum() == losses))
    with pytest.raises(sv.InputError, match="Name two of the columns"):
        sv.diebold_mariano(losses)


def test_arviz_gets_each_days_log_likelihood(sp500, x64):
    returns = sp500[:300].mask(np.arange(300) == 7)
    posterior = sv.sample(sv.SV(), returns, fixed=PARAMS, chains=2, draws=4)
    daily = np.asarray(posterior.to_arviz()["log_likelihood"]["returns"])
    expected = sv.functional.filter(sv.SV(), PARAMS, returns - posterior.mean).loglik
    np.testing.assert_allclose(daily, np.broadcast_to(expected, (2, 4, 300)), rtol=1e-9)


def test_files_of_format_version_5_open():
    folder = Path(__file__).parent / "saved"
    sv.register(own_models.Basic)
    expected = json.loads((folder / "expected-v5.json").read_text())
    fit, study = (sv.load(folder / f"{kind}-v5.svjax") for kind in expected)
    found = [fit.params["rho"], fit.std_errors["phi"], fit.loglik], study.estimates.mean().tolist()
    for figures, saved in zip(found, expected.values(), strict=True):
        assert figures == pytest.approx(saved, rel=1e-9)
