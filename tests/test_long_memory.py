import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import companion, dense_mixture, dense_quadrature, fractional_weights
from scipy import signal, special, stats

import svjax as sv
from svjax.filters import blocks, gaussian
from svjax.models.fractional import geometric_terms, states_for

DESIGN = {"mu": -8.0, "d": 0.65, "sigma": 0.35, "rho": -0.45}
FULL = {"mu": -9.0, "d": 0.55, "phi": 0.3, "theta1": -0.2, "sigma": 0.35, "rho": -0.6}
COMPONENTS = {"mix_mean2": -2.0, "mix_mean3": -4.0, "mix_sd1": 0.7, "mix_sd2": 1.1, "mix_sd3": 2.7}


def impulse_response(count):
    return signal.lfilter([1, -0.2], [1, -0.3], fractional_weights(0.55, count))


@given(st.floats(0.05, 0.99), st.sampled_from([300, 5000, 100_000]))
def test_small_state_matches_the_fractional_weights(d, days):
    with jax.enable_x64(True):
        decays, weights = map(np.asarray, geometric_terms(jnp.asarray(d), states_for(days)))
    lags = np.unique(np.geomspace(1, days, 200).astype(int)) - 1
    approximate = decays ** lags[:, None] @ weights
    np.testing.assert_allclose(approximate, fractional_weights(d, days)[lags], rtol=0.03)


def test_simulation_uses_the_exact_weights(x64):
    params = {name: jnp.asarray(value) for name, value in FULL.items()}
    shocks = np.random.default_rng(0).standard_normal(400)
    path = sv.LongMemorySV(1, 1).log_variance_path(params, shocks, jax.random.key(0))
    first = (path[0] + 9) / 0.35
    expected = np.convolve(impulse_response(400), np.append(first, shocks))[:400]
    np.testing.assert_allclose(path, -9 + 0.35 * expected, atol=1e-10)


def test_structured_mixture_filter_is_the_papers(reference, x64):
    returns, lags = reference.to_numpy()[:300], 75
    b = (-1.0) ** np.arange(lags + 1) * special.binom(0.55, np.arange(lags + 1))
    transition, loading = companion(0.3 * b[:-1] - b[1:]), np.r_[np.zeros(lags - 2), -0.2, 1]
    components = np.array([0, -2, -4]), np.array([0.7, 1.1, 2.7])
    start = 0.35**2 * np.eye(lags)
    dense = dense_mixture(returns, -9, transition, loading, start, 0.35, -0.6, *components)
    ours = sv.loglik(sv.LongMemorySV(1, 1), FULL | COMPONENTS, returns, "mixture")
    assert float(ours) == pytest.approx(dense, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", [sv.Mixture(2, lags=40), sv.Quadrature(states=32)], ids=str)
def test_scans_of_large_states_leave_the_gradient_alone(method, reference, x64, monkeypatch):
    def gradient():
        jax.clear_caches()
        returns = reference.to_numpy()[:110]
        return jax.grad(lambda p: sv.loglik(sv.LongMemorySV(), p, returns, method))(DESIGN)

    blocked = gradient()
    monkeypatch.setattr(gaussian, "_STAGED_UP_TO", 10**9)
    np.testing.assert_allclose(*(list(g.values()) for g in (blocked, gradient())), rtol=1e-9)


@pytest.mark.slow
def test_default_against_filters_with_the_exact_weights(reference, x64):
    days, particles = 120, 40_000
    returns, weights = reference.to_numpy()[:days], 0.35 * impulse_response(days)
    ours = float(sv.loglik(sv.LongMemorySV(1, 1), FULL, returns))

    # The state holds every shock so far, so nothing is truncated.
    shift, newest = np.eye(days, k=-1), np.eye(days)[0]
    dense = dense_quadrature(returns, -9, shift, weights, newest, np.diag(newest), -0.6)
    assert ours == pytest.approx(dense, abs=0.05)

    generator, total = np.random.default_rng(0), 0.0
    shocks = generator.standard_normal((particles, 1))
    for t, r in enumerate(returns):
        scale = np.exp((-9 + shocks @ weights[t::-1]) / 2)
        mass = stats.norm.pdf(r, scale=scale)
        total += np.log(mass.mean())
        kept = generator.choice(particles, particles, p=mass / mass.sum())
        following = generator.normal(-0.6 * r / scale[kept], 0.8)
        shocks = np.column_stack([shocks[kept], following])
    assert ours == pytest.approx(total, abs=0.3)


@pytest.fixture(scope="module")
def simulated_fit():
    return sv.fit(sv.LongMemorySV(), sv.simulate(sv.LongMemorySV(), DESIGN, 5000).returns)


def test_recovers_the_papers_design(simulated_fit):
    assert simulated_fit.method.states == 11
    assert (
        abs(simulated_fit.params - list(DESIGN.values())) < 3.5 * simulated_fit.std_errors
    ).all()
    assert simulated_fit.std_errors["d"] < 0.05


def test_forecasts_updates_and_saves(simulated_fit, tmp_path):
    simulated_fit.save(tmp_path / "fit.svjax")
    later = sv.load(tmp_path / "fit.svjax").update([np.nan, np.nan])
    expected = simulated_fit.forecast(2)["volatility"]
    np.testing.assert_allclose(later.volatility("predicted")[-2:], expected, rtol=1e-9)
    assert later.expected_shortfall(horizon=5) < later.value_at_risk(horizon=5) < 0


@pytest.mark.slow
def test_autocorrelation_shows_what_short_memory_misses(simulated_fit):
    table = simulated_fit.autocorrelation(lags=100)
    assert table["sample"].between(table["lower"], table["upper"]).mean() > 0.5
    params = {"mu": -8, "phi": 0.9, "sigma": 0.5, "rho": 0.0}
    short = sv.fit(sv.SV(), simulated_fit.returns, fixed=params).autocorrelation(lags=100)
    assert (short["sample"] > short["upper"])[50:].all()
    signal_variance = 0.25 / (1 - 0.81)
    expected = 0.9 ** np.arange(1, 101) * signal_variance / (signal_variance + np.pi**2 / 2)
    np.testing.assert_allclose(short["model"], expected, atol=0.01)


@pytest.mark.slow
def test_mixture_fit_starts_from_short_memory(reference):
    fit = sv.fit(sv.LongMemorySV(), reference, sv.Mixture(2, lags=10))
    assert fit.converged
    assert 0.4 < fit.params["d"] < 0.95
    assert fit.params["rho"] < -0.4


@pytest.mark.slow
def test_degenerate_fits_name_the_simpler_model():
    walk = np.cumsum(np.cumsum(np.random.default_rng(0).normal(0, 3e-5, 5000)))
    returns = np.exp(walk / 2) * np.random.default_rng(1).standard_normal(5000)
    with pytest.warns(sv.SVWarning, match=r"d = .* bound.*SV\(order=1\)"):
        sv.fit(sv.LongMemorySV(), returns, fixed={"rho": 0.0})
    model = sv.LongMemorySV(1, 1)
    assert (
        "LongMemorySV(ar=0, ma=0)"
        in model.estimate_warnings(FULL | {"phi": 0.5, "theta1": -0.45})[0]
    )
    assert not model.estimate_warnings(FULL | {"phi": 0.5, "theta1": 0.45})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "hs-qml"])
def test_blocks_carry_the_shocks_covariance_with_h(method, reference, x64, monkeypatch):
    model, returns = sv.SV(order=blocks.DAYS + 1), reference[:70].mask(np.arange(70) % 9 == 4)
    params = {f"phi{lag}": 0.27 / lag for lag in range(1, model.order + 1)}
    params |= {"mu": -9.0, "sigma": 0.4, "rho": -0.7}
    day_by_day = float(sv.loglik(model, params, returns, method))
    monkeypatch.setattr(gaussian, "_STAGED_UP_TO", blocks.DAYS)
    jax.clear_caches()
    assert float(sv.loglik(model, params, returns, method)) == pytest.approx(day_by_day, abs=1e-9)
    jax.clear_caches()


@pytest.mark.slow
def test_blocks_agree_in_float32_and_lower_for_accelerators(reference, x64):
    value = jax.jit(lambda r: sv.loglik(sv.LongMemorySV(), DESIGN, r, "mixture"))
    single = reference.to_numpy("float32")[:200]
    assert float(value(single)) == pytest.approx(float(value(single.astype(float))), rel=1e-5)
    assert jax.export.export(value, platforms=["cuda", "tpu"])(single).platforms == ("cuda", "tpu")
