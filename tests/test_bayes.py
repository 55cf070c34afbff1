import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, SKEWED, STOCHVOL, error_law, fixed_grid, small_posterior
from scipy import fft, special, stats

import svjax as sv
from svjax.bayes.latent import pilot, whitening
from svjax.bayes.samplers.chains import Chains
from svjax.bayes.series.priors import series_prior
from svjax.bayes.series.targets import LatentTarget


@pytest.fixture(scope="module")
def posteriors(reference):
    # With 500 draws a chain, a standard deviation would have an error of 4%.
    lengths = {"quadrature": 2000, "latent": None}
    return {x: sv.sample(sv.SV(), reference, x, draws=draws) for x, draws in lengths.items()}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "latent"])
def test_agrees_with_stochvol(method, posteriors):
    # stochvol takes the mean as known, as the sampler itself does.
    table = dataclasses.replace(posteriors[method].record.chains, reported=None).table(PARAMS)
    assert (abs(table["mean"] - STOCHVOL[0]) < 0.25 * STOCHVOL[1]).all()
    np.testing.assert_allclose(table["sd"], STOCHVOL[1], rtol=0.15)
    assert table["r_hat"].max() < 1.01
    assert posteriors[method].divergences == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "latent"])
def test_draws_allow_for_the_estimated_mean(method, posteriors, reference_fit):
    table = posteriors[method].summary()
    assert table.loc["mu", "sd"] > 1.8 * STOCHVOL[1, 0]
    # The mean's error moves mu and phi as it does in a fit, and leaves the others as they were.
    expected = [*reference_fit.std_errors[:2], *STOCHVOL[1, 2:]]
    np.testing.assert_allclose(table["sd"], expected, rtol=0.15)
    assert table.loc["mu", "sd"] == pytest.approx(posteriors[method].draws["mu"].std(ddof=1))


@pytest.mark.slow
def test_latent_sampler_has_the_grids_bounded_leverage(reference):
    model, returns = sv.SV(errors="skew-t"), reference[:150].mask(np.arange(150) == 70, 0.09)
    options = {"fixed": PARAMS | SKEWED | {"sigma": 0.3}, "demean": False}
    latent = sv.sample(model, returns, "latent", chains=2, **options).volatility_bands()
    exact = sv.fit(model, returns, "grid", **options).volatility_bands()
    np.testing.assert_allclose(latent["log_variance"], exact["log_variance"], atol=0.06)


@pytest.mark.slow
def test_paths_and_forecasts_carry_the_parameters_uncertainty(posteriors, reference_fit):
    filtered, latent = posteriors.values()
    for posterior, method in ((filtered, "quadrature"), (latent, "grid")):
        at_mean = sv.fit(sv.SV(), posterior.returns, method, fixed=posterior.params)
        np.testing.assert_allclose(posterior.volatility(), at_mean.volatility(), rtol=0.03)
    assert filtered.value_at_risk() == pytest.approx(latent.value_at_risk(), rel=0.02)
    widths = [x.forecast(250)["log_variance_sd"].iloc[-1] for x in (filtered, reference_fit)]
    assert widths[0] > widths[1]
    draws = latent.predictive(5, 100_000)
    assert draws.shape == (100_000, 5)
    assert np.quantile(draws[:, 0], 0.05) == pytest.approx(latent.value_at_risk(0.05), rel=0.02)
    total = np.sort(draws.sum(axis=1))
    assert total[:5000].mean() == pytest.approx(
        latent.expected_shortfall(0.05, horizon=5), rel=0.02
    )


@pytest.mark.slow
def test_origins_scenarios_and_the_long_run(posteriors, reference_fit):
    posterior, origin = posteriors["quadrature"], "2003-03-03"
    then = posterior.forecast(3, origin=origin)["volatility"]
    np.testing.assert_allclose(then, reference_fit.forecast(3, origin=origin)["volatility"], 0.02)
    np.testing.assert_allclose(posterior.forecasts(3).loc[origin], then)
    for each in posteriors.values():
        sums = each.simulate(10, 100_000, seed=1).returns.sum(axis=1)
        assert np.quantile(sums, 0.05) == pytest.approx(each.value_at_risk(0.05, horizon=10), 0.02)
        half_lives = np.log(0.5) / np.log(each.draws["phi"])
        expected = np.quantile(half_lives, [0.5, 0.025, 0.975])
        np.testing.assert_allclose(each.long_run().loc["half_life"], expected, rtol=0.1)


@pytest.mark.slow
def test_saves_loads_and_converts(posteriors, tmp_path):
    for posterior in posteriors.values():
        posterior.save(tmp_path / "posterior")
        loaded = sv.load(tmp_path / "posterior")
        pd.testing.assert_frame_equal(loaded.summary(), posterior.summary(), check_exact=True)
        assert (loaded.method, loaded.value_at_risk()) == (
            posterior.method,
            posterior.value_at_risk(),
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_agree_with_arviz(posteriors):
    import arviz

    data = posteriors["latent"].to_arviz()
    ours = posteriors["latent"].summary()
    assert data.posterior["phi"].shape == (4, 1000)
    for name in ours.index:
        assert ours.loc[name, "r_hat"] == pytest.approx(float(arviz.rhat(data)[name]), abs=1e-6)
        assert ours.loc[name, "ess_bulk"] == pytest.approx(float(arviz.ess(data)[name]), rel=0.05)
        assert ours.loc[name, "sd"] == pytest.approx(float(data.posterior[name].std(ddof=1)))


def test_bad_chains_are_explained():
    values = np.random.default_rng(0).normal(size=(2, 100, 1)) + np.arange(2)[:, None, None] * 3
    statistics = np.zeros((2, 100, 5))
    statistics[0, :3, 0] = 1
    chains = Chains.of(values, values, [0], statistics)
    diverged, disagree, few = chains.problems(chains.table(["phi"]), 1.02)
    assert "3 of 200 draws diverged" in diverged
    assert "chains disagree" in disagree
    assert "phi are worth only" in few


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(disagree|worth only|has warnings):svjax.SVWarning")
def test_marginal_likelihood_is_the_integral(reference):
    returns, options, exact, _ = small_posterior(reference)
    options |= {"chains": 2, "target_accept": 0.99}
    posterior = sv.sample(sv.SV(), returns, "latent", **options)
    found = posterior.log_marginal_likelihood()
    assert found.std_error < 0.05
    assert found.value == pytest.approx(exact, abs=4 * found.std_error)
    again = sv.sample(sv.SV(), returns, "latent", **options)
    np.testing.assert_array_equal(again.draws["mu"], posterior.draws["mu"])
    assert sv.log_bayes_factor(posterior, again).value == 0
    assert (posterior.draws["phi"] == 0.9).all()


@pytest.mark.slow
def test_everything_held(reference):
    fit = sv.fit(sv.SV(), reference, fixed=PARAMS)
    posterior = sv.sample(sv.SV(), reference, fixed=PARAMS)
    assert posterior.log_marginal_likelihood().value == pytest.approx(fit.loglik)
    assert posterior.value_at_risk() == pytest.approx(fit.value_at_risk(rule="model"))
    returns = reference[:200].mask(np.arange(200) % 9 == 4)
    latent = sv.sample(sv.SV(), returns, "latent", fixed=PARAMS, demean=False)
    exact = fixed_grid(returns.to_numpy(), error_law("normal"), **PARAMS)[1]["smoothed"]
    np.testing.assert_allclose(latent.volatility_bands()["log_variance"], exact, atol=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(disagree|worth only):svjax.SVWarning")
@pytest.mark.parametrize(
    ("model", "method"), [(sv.SV(2, errors="t"), None), (sv.SV(), sv.Mixture(2))]
)
def test_other_models_sit_near_their_maximum(model, method, reference):
    reference = reference[-700:]
    fit = sv.fit(model, reference, method or "quadrature", fixed={"rho": -0.7})
    options = {"chains": 1, "draws": 60, "warmup": 40, "fixed": {"rho": -0.7}}
    posterior = sv.sample(model, reference, method, **options)
    assert ((posterior.params - fit.params).abs() / fit.std_errors).max() < 2
    assert posterior.value_at_risk() == pytest.approx(fit.value_at_risk(rule="model"), rel=0.05)


@given(st.lists(st.floats(-2, 2), min_size=10, max_size=10))
def test_prior_jacobian(position):
    with jax.enable_x64(True):
        found, matrix = JACOBIANS(np.array(position))
    assert float(found) == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)


MODEL = sv.LongMemorySV(3, 2, errors="t")
PRIOR = series_prior(MODEL, MODEL.space(), {"sigma": dist.Uniform(0.1, 2)}, None)
PRIOR = PRIOR.without_funnel(-9.0, 500, ("phi1", "phi2", "phi3"))
JACOBIANS = jax.jit(lambda x: (PRIOR.transform(x)[1], jax.jacfwd(PRIOR.transform)(x)[0]))


@pytest.mark.slow
def test_whitening_has_the_determinant_that_it_claims(x64):
    noise = np.random.default_rng(0).normal(size=(3, 12))
    np.testing.assert_allclose(whitening.inverse_cosine(noise), fft.idct(noise, norm="ortho"))
    target = LatentTarget(None, pilot.first_guide(noise[:2], 12), None, None, None)
    dynamics = whitening.Autoregressions(
        *np.array([[-9, -8], [0.99, -0.4], [0.01, 0.5]]), noise[1:]
    )
    matrix = jax.jacfwd(lambda z: target.unwhiten(dynamics, z)[0].log_variance.ravel())(np.ones(24))
    assert target.unwhiten(dynamics, np.ones(24))[1] == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_prior_predictive():
    drawn = sv.prior_predictive(sv.SV(), 20, 4000, fixed={"mu": -9})
    assert drawn.returns.shape == (4000, 20)
    assert stats.kstest((drawn.params["phi"] + 1) / 2, stats.beta(5, 1.5).cdf).pvalue > 0.001
    start = (drawn.log_variance[:, 0] + 9) * np.sqrt(1 - drawn.params["phi"] ** 2)
    assert stats.kstest(special.ndtr(start / drawn.params["sigma"]), "uniform").pvalue > 0.001


def test_distribution_inside_numpyro(x64, reference):
    def regression(y=None):
        slope = numpyro.sample("slope", dist.Normal())
        law = sv.ReturnsDistribution(sv.SV(), PARAMS, 2500, loc=slope * jnp.ones(2500))
        return numpyro.sample("y", law, obs=y)

    found = numpyro.infer.util.log_density(
        regression, (reference.to_numpy() + 0.5,), {}, {"slope": 0.5}
    )
    assert found[0] == pytest.approx(7886.14 + stats.norm.logpdf(0.5), abs=0.01)
    assert numpyro.infer.Predictive(regression, num_samples=3)(jax.random.key(0))["y"].shape == (
        3,
        2500,
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sv.SV(), {"method": "iqml"}, "To sample, method must be one of"),
        (sv.SV(2), {"method": "latent"}, "Use 'quadrature'"),
        (sv.SV(), {"priors": {"phi": 0.9}}, "use fixed="),
        (sv.SV(), {"priors": {"nu": dist.Normal()}}, "this model's parameters are"),
        (sv.SV(), {"priors": {"phi": dist.Uniform(2, 3)}}, "no mass between -1 and 1"),
        (sv.SV(), {"chains": 0}, "chains must be"),
        (sv.FactorSV(), {}, "one column an asset"),
    ],
)
def test_refusals(model, options, message, reference):
    with pytest.raises(sv.InputError, match=message):
        sv.sample(model, reference, **options)
