"""The pure functions give what fits give, and compose with JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpyro.infer.util import log_density
from own_models import REFERENCES, USUAL, Announced

import svjax as sv
from svjax import functional as svf
from svjax.runtime.deferred import with_deferred_derivative

BASIC = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
TWO = {"phi_slow": 0.99, "sigma_slow": 0.1, "rho_slow": -0.4, "phi_fast": 0.8, "sigma_fast": 0.2}
CASES = [
    (sv.SV(), BASIC),
    (REFERENCES[0][0], REFERENCES[0][1] | {"mu": -9.0, "level": 1e-3, "premium": -2.0}),
    (sv.SV(errors="skew-t"), BASIC | {"nu": 6.0, "skew": -0.2}),
    (sv.SV(components=2), {"mu": -9.0, "rho_fast": -0.8} | TWO),
    (sv.LongMemorySV(), {"mu": -9.0, "d": 0.6, "sigma": 0.3, "rho": -0.5}),
]


@pytest.fixture(scope="module")
def returns(sp500):
    return sp500.to_numpy()[:600]


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("model", "params"), CASES, ids=lambda x: getattr(x, "describe", str)()[:30]
)
def test_they_give_what_a_fit_gives(model, params, returns, x64):
    fit, out = (
        sv.fit(model, returns, fixed=params, demean=False),
        svf.filter(model, params, returns),
    )
    assert out.loglik.sum() == pytest.approx(fit.loglik, rel=1e-10)
    for kind in ("predicted", "filtered", "smoothed"):
        bands, moments = fit.volatility_bands(kind), getattr(out, kind)
        np.testing.assert_allclose(moments.mean, bands["log_variance"], rtol=1e-8)
        np.testing.assert_allclose(moments.variance**0.5, bands["log_variance_sd"], rtol=1e-6)
    ahead = fit.forecast(7)
    assert out.next.mean == pytest.approx(ahead["log_variance"].iloc[0])
    assert svf.volatility(model, params, returns, 7) == pytest.approx(ahead["volatility"].iloc[-1])
    risk = fit.value_at_risk(0.05, "short", rule="model")
    assert svf.value_at_risk(model, params, returns, 0.05, "short") == pytest.approx(risk, rel=1e-5)
    drawn = svf.simulate(model, params, jax.random.key(3), 50)
    np.testing.assert_array_equal(drawn.returns, sv.simulate(model, params, 50, 3).returns)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"), CASES[:4], ids=lambda x: getattr(x, "describe", str)()[:30]
)
def test_forecasts_and_paths_have_derivatives_and_work_in_float32(model, params, returns):
    def figures(params, returns):
        drawn = svf.simulate(model, params, jax.random.key(0), 20).returns
        smoothed = svf.filter(model, params, returns).smoothed.mean
        ahead = svf.volatility(model, params, returns, 3), svf.value_at_risk(model, params, returns)
        return jnp.array([*ahead, smoothed[50] / 1000]), drawn

    def scalar(x):
        moved = params | {"mu": params["mu"] + x[0]}
        found, drawn = figures(moved, returns[:100] * (1 + x[1]))
        return found.sum() + drawn.sum()

    single = figures(params, returns[:100])
    assert {x.dtype for x in single} == {np.dtype("float32")}
    with jax.enable_x64(True):
        np.testing.assert_allclose(single[0], figures(params, returns[:100])[0], rtol=2e-4)
        check_grads(jax.jit(scalar), (np.zeros(2),), 1, ["rev"], atol=1e-6, rtol=1e-4)


@pytest.mark.slow
def test_estimate_is_the_fit_and_its_derivative_matches_refits(returns, x64):
    def estimates(returns):
        found = svf.estimate(sv.SV(), returns)
        return found.params["phi"], found

    influence, found = jax.grad(estimates, has_aux=True)(returns)
    fit = sv.fit(sv.SV(), returns, demean=False)
    assert found.converged and found.loglik == pytest.approx(fit.loglik, abs=1e-6)
    # Each search ends within 0.002 standard errors of the maximum.
    assert (
        np.abs(pd.Series(found.params, fit.params.index, float) - fit.params)
        < 0.002 * fit.std_errors
    ).all()
    np.testing.assert_allclose(np.diag(found.covariance) ** 0.5, fit.std_errors, rtol=1e-3)
    step = 2e-5 * np.sign(influence)
    ends = [sv.fit(sv.SV(), returns + x, demean=False).params["phi"] for x in (step, -step)]
    assert influence @ step == pytest.approx((ends[0] - ends[1]) / 2, rel=2e-3)


@pytest.mark.slow
def test_estimate_under_vmap_in_float32_and_with_held_values(sp500):
    panel = sp500.to_numpy()[:3000].reshape(3, 1000)
    found = jax.jit(jax.vmap(lambda r: svf.estimate(sv.SV(), r, fixed={"rho": -0.5})))(panel)
    assert (
        found.converged.all() and found.params["phi"].dtype == found.covariance.dtype == np.float32
    )
    assert np.isnan(found.covariance[:, 3]).all() and (found.params["rho"] == -0.5).all()
    for row, phi in zip(panel, found.params["phi"], strict=True):
        fit = sv.fit(sv.SV(), row, fixed={"rho": -0.5}, demean=False)
        assert abs(phi - fit.params["phi"]) < 0.02 * fit.std_errors["phi"]


@pytest.mark.slow
def test_held_values_and_the_covariance_have_derivatives(returns, x64):
    def figures(rho):
        found = svf.estimate(sv.SV(), returns, fixed={"rho": rho})
        return jnp.array([found.params["sigma"], found.covariance[2, 2] ** 0.5, found.loglik])

    def by_fit(rho):
        fit = sv.fit(sv.SV(), returns, fixed={"rho": rho}, demean=False, tolerance=1e-10)
        return np.array([fit.params["sigma"], fit.std_errors["sigma"], fit.loglik])

    np.testing.assert_allclose(
        jax.jacfwd(figures)(-0.5), (by_fit(-0.499) - by_fit(-0.501)) / 0.002, 1e-2
    )


@given(st.floats(0.3, 2), st.floats(0.3, 2))
@pytest.mark.slow
def test_a_deferred_derivative_is_the_ordinary_one(a, b):
    def function(x, count):
        return jnp.sin(x[:, None] * x**count)

    def derivatives(f):
        batched = jax.vmap(jax.jacrev(f))
        return (
            jax.jacfwd(f)(x),
            jax.hessian(lambda x: f(x).sum())(x),
            batched(jnp.stack([x, 2 * x])),
        )

    x = jnp.array([a, b])
    ours = derivatives(lambda x: with_deferred_derivative(function, x, jnp.array(2)))
    for found, expected in zip(ours, derivatives(lambda x: function(x, 2)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_tracing_a_fit_or_a_simulation_names_the_pure_function(returns):
    with pytest.raises(sv.InputError, match=r"svjax\.functional\.estimate"):
        jax.grad(lambda r: sv.fit(sv.SV(), r).loglik)(returns)
    with pytest.raises(sv.InputError, match=r"svjax\.functional\.simulate"):
        jax.jit(lambda mu: sv.simulate(sv.SV(), BASIC | {"mu": mu}).returns)(-9.0)


def test_forecasts_take_the_regressors_of_the_days_ahead(returns, x64):
    params, event = USUAL | {"mu": -9.0, "effect": 2.0}, np.zeros(51)
    quiet = svf.volatility(Announced(), params, returns[:50], regressors={"event": event})
    event[-1] = 1
    loud = svf.volatility(Announced(), params, returns[:50], regressors={"event": event})
    assert loud / quiet == pytest.approx(np.e)
    with pytest.raises(sv.InputError, match=r"shape \(52,\)"):
        svf.volatility(Announced(), params, returns[:50], 2, regressors={"event": event})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"errors": "t", "common": True, "drift": 0.004}])
def test_a_factor_models_likelihood_is_that_of_its_fit(options, x64):
    model = sv.FactorSV(1, loadings="free", **options)
    params = {"loadings": [0.9, 1.2, 0.5], "mu": -9.0, "phi": 0.95, "sigma": 0.2, "gamma": 0.1}
    if options:
        params |= {"nu": 8.0, "common_phi": 0.9, "common_sigma": 0.1, "common_tau": 0.1}
    panel = sv.simulate(model, params, 120).returns
    panel[5, 1] = np.nan

    def by_numpy(gamma):
        return sv.fit(model, panel, fixed=params | {"gamma": gamma}, demean=False).loglik

    value, slope = jax.value_and_grad(lambda x: sv.loglik(model, params | {"gamma": x}, panel))(0.1)
    assert value == pytest.approx(by_numpy(0.1), rel=1e-9)
    assert slope == pytest.approx((by_numpy(0.1001) - by_numpy(0.0999)) / 2e-4, rel=1e-4)
    single = sv.loglik(model, params, panel.astype(np.float32))
    assert single.dtype == np.float32 and single == pytest.approx(float(value), rel=1e-5)


def test_returns_distribution_under_a_plate(returns, x64):
    panel, levels = returns.reshape(3, 200), np.array([-9.0, -8.5, -8.0])

    def model(observed):
        with numpyro.plate("stock", 3):
            mu = numpyro.sample("mu", dist.Normal(-9, 1))
            return numpyro.sample(
                "r", sv.ReturnsDistribution(sv.SV(), BASIC | {"mu": mu}, 200), obs=observed
            )

    each = [sv.loglik(sv.SV(), BASIC | {"mu": mu}, r) for mu, r in zip(levels, panel, strict=True)]
    expected = float(sum(each) + dist.Normal(-9, 1).log_prob(levels).sum())
    assert log_density(model, (panel,), {}, {"mu": levels})[0] == pytest.approx(expected, rel=1e-10)
    assert numpyro.handlers.seed(model, 0)(None).shape == (3, 200)
    wide = sv.ReturnsDistribution(sv.SV(), BASIC | {"mu": np.array([-9.0, 0.0])}, 200)
    sizes = wide.sample(jax.random.key(0), (20,)).std(axis=(0, 2))
    assert wide.batch_shape == (2,) and np.log(sizes[1] / sizes[0]) == pytest.approx(4.5, abs=0.4)
    with pytest.raises(sv.InputError, match="phi in params must be"):
        sv.ReturnsDistribution(sv.SV(), BASIC | {"phi": np.array([0.5, 1.5])}, 200)
