import json
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, STOCHVOL, small_posterior
from scipy import stats

import svjax as sv
from svjax.bayes.evidence import log_mean
from svjax.bayes.samplers.importance import WeightedDraws, adapt, defensive_mixture, pareto_k, weigh
from svjax.bayes.samplers.laplace import find_mode
from svjax.cli import main


@pytest.fixture(scope="module")
def posterior(reference):
    return sv.sample(sv.SV(), reference, sampler="importance", demean=False)


def test_agrees_with_stochvol(posterior):
    table = posterior.summary()
    assert (abs(table["mean"] - STOCHVOL[0]) < 0.25 * STOCHVOL[1]).all()
    np.testing.assert_allclose(table["sd"], STOCHVOL[1], rtol=0.15)
    assert (posterior.sampler, posterior.method) == ("importance", "quadrature")
    assert "r_hat" not in table
    assert (table["pareto_k"] < 0.5).all()
    assert posterior.draws["phi"].shape == (4, 2000)
    # Copies of a draw must not count as new ones.
    assert 4000 < table["ess_bulk"].min() < 1.05 * len(np.unique(posterior.draws["phi"]))


def test_forecasts_agree_with_the_fit(posterior, reference):
    fit, origin = sv.fit(sv.SV(), reference, demean=False), "2003-03-03"
    at_mean = sv.fit(sv.SV(), reference, demean=False, fixed=posterior.params)
    np.testing.assert_allclose(posterior.volatility(), at_mean.volatility(), rtol=0.03)
    then = [x.forecast(3, origin=origin)["volatility"] for x in (posterior, at_mean)]
    np.testing.assert_allclose(*then, rtol=0.02)
    np.testing.assert_allclose(posterior.forecasts(3).loc[origin], then[0])
    assert posterior.value_at_risk() == pytest.approx(at_mean.value_at_risk(rule="model"), rel=0.03)
    first_days = posterior.simulate(1, 100_000).returns
    assert np.quantile(first_days, 0.05) == pytest.approx(posterior.value_at_risk(0.05), rel=0.02)
    np.testing.assert_allclose(posterior.long_run()["estimate"], fit.long_run()["estimate"], 0.15)


@pytest.mark.slow
def test_units_seeds_and_workers(posterior, reference):
    options = {"sampler": "importance", "demean": False}
    again = sv.sample(sv.SV(), reference, workers=1, **options)
    np.testing.assert_array_equal(again.draws["rho"], posterior.draws["rho"])
    other = sv.sample(sv.SV(), 100 * reference, seed=1, draws=500, **options)
    gaps = other.params - posterior.params - [2 * np.log(100), 0, 0, 0]
    assert (gaps.abs() < 0.12 * STOCHVOL[1]).all()


@pytest.mark.slow
def test_saves_forecasts_and_converts(posterior, reference, tmp_path):
    posterior.save(tmp_path / "posterior")
    loaded = sv.load(tmp_path / "posterior")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary(), check_exact=True)
    assert loaded.log_marginal_likelihood() == posterior.log_marginal_likelihood()
    assert sv.log_bayes_factor(loaded, posterior).value == pytest.approx(0, abs=1e-9)
    fit = sv.fit(sv.SV(), reference, demean=False)
    assert loaded.value_at_risk() == pytest.approx(fit.value_at_risk(rule="model"), rel=0.03)
    assert loaded.to_arviz().posterior["phi"].shape == (4, 2000)


@pytest.mark.slow
def test_moments_and_marginal_likelihood_are_the_integrals(reference):
    returns, options, exact, means = small_posterior(reference)
    found = sv.sample(sv.SV(), returns, sv.Grid(), sampler="importance", draws=500, **options)
    evidence, table = found.log_marginal_likelihood(), found.summary().loc[["mu", "sigma"]]
    assert (found.sampler, evidence.std_error < 0.02) == ("importance", True)
    assert evidence.value == pytest.approx(exact, abs=4 * evidence.std_error)
    assert (abs(table["mean"] - means) < 4 * table["sd"] / table["ess_bulk"] ** 0.5).all()


@pytest.mark.slow
def test_poor_weights_hand_over_to_nuts(reference, tmp_path):
    # A second mode, far narrower than the first, which no t can follow.
    parts = dist.Normal(np.array([-0.4, -0.2]), np.array([0.2, 2e-4]))
    prior = dist.MixtureSameFamily(dist.Categorical(np.array([0.3, 0.7])), parts)
    fixed = {name: x for name, x in PARAMS.items() if name != "rho"}
    options = {"priors": {"rho": prior}, "fixed": fixed, "chains": 1, "draws": 2000}
    with warnings.catch_warnings(action="ignore", category=sv.SVWarning):  # NUTS may struggle too
        found = sv.sample(sv.SV(), reference[:60], sampler="importance", **options)
    (note,) = found.notes
    assert "These draws are from NUTS" in note and note not in found.warnings
    found.save(tmp_path / "posterior.svjax")
    assert sv.load(tmp_path / "posterior.svjax").notes == (note,)
    assert found.sampler == "nuts"
    assert "r_hat" in found.summary()


@pytest.mark.parametrize(
    ("model", "method", "sampler", "message"),
    [
        (sv.SV(), "latent", "importance", "cannot draw the paths"),
        (sv.FactorSV(), None, "importance", "cannot draw the paths"),
        (sv.SV(), None, "gibbs", "must be one of 'nuts', 'importance'"),
    ],
)
def test_refusals(model, method, sampler, message, reference):
    with pytest.raises(sv.InputError, match=message):
        sv.sample(model, reference, method, sampler=sampler)


def test_command(reference, tmp_path, capsys):
    reference.rename("return").to_csv(tmp_path / "r.csv")
    command = ["sample", str(tmp_path / "r.csv"), "--sampler", "importance", "--draws", "200"]
    assert main(command) == 0
    text = capsys.readouterr().out
    assert all(x in text for x in ("800 draws by importance", "Pareto k", "marginal likelihood"))
    assert main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["sampler"] == "importance"
    assert record["summary"]["mu"]["sd"] > 1.8 * STOCHVOL[1, 0]  # by the error of the mean


@given(st.integers(1, 12), st.integers(0, 2**32))
def test_finds_the_mass_and_the_mean_of_a_skewed_density(size, seed):
    generator = np.random.default_rng(seed)
    mixing = np.eye(size) + np.tril(generator.normal(0, 0.4, (size, size)), -1)
    law = stats.loggamma(20.0)

    def log_density(x):
        return law.logpdf(x @ mixing.T).sum(axis=1)

    approximation = find_mode(log_density, np.linalg.solve(mixing, np.full(size, 2.0)))[1]
    np.testing.assert_allclose(mixing @ approximation.centre, np.log(20), atol=0.03)
    proposal = defensive_mixture(
        log_density, adapt(log_density, approximation, generator)[0], generator
    )
    found = weigh(log_density, proposal, 4000, generator)
    mass, error = log_mean(found.log_weights)
    assert found.flaw() is None
    assert abs(mass) < 4 * error
    means = mixing @ found.resampled(generator).mean(axis=0)
    np.testing.assert_allclose(means, law.mean(), atol=0.1 * law.std())


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_finds_the_shape(shape):
    weights = stats.genpareto(shape).rvs(1_000_000, np.random.default_rng(0))
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.1)


def test_flaws():
    def flaw(weights):
        with np.errstate(divide="ignore"):
            return WeightedDraws(np.zeros((len(weights), 1)), np.log(weights, dtype=float)).flaw()

    quantiles = (np.arange(4000) + 0.5) / 4000
    assert flaw(quantiles) is None
    assert "Pareto's k was 0.9" in flaw(1000 + quantiles**-0.97)
    assert "worth 5.0%" in flaw(quantiles < 0.05)
    assert "worth 0.0%" in flaw(0 * quantiles)
    assert "too few draws" in flaw(quantiles[:16] + 1)
