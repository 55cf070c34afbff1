"""Skewed errors, and the bounded form of leverage."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, SKEWED, bounded_draws, bounded_particles
from scipy import integrate, stats

import svjax as sv
from svjax.filters.linear import log_square_moments
from svjax.models.distributions import DISTRIBUTIONS

SHAPES = {"t": {"nu": 6.0}, "skew-t": SKEWED}


@given(nu=st.floats(2.5, 60), skew=st.floats(-0.9, 0.9), x=st.floats(-8, 8))
def test_skewed_t_is_archs(nu, skew, x):
    ours, theirs = DISTRIBUTIONS["skew-t"].of({"nu": nu, "skew": skew}), SkewStudent()
    x, shape = np.array([x]), np.array([nu, skew])
    assert ours.log_pdf(x) == pytest.approx(theirs.loglikelihood(shape, x, np.ones(1), True))
    assert ours.cdf(x) == pytest.approx(theirs.cdf(x, shape), abs=1e-12)
    assert ours.mirrored().cdf(-x) == pytest.approx(1 - ours.cdf(x), abs=1e-12)
    assert ours.partial_mean(x) == pytest.approx(theirs.partial_moment(1, x[0], shape), abs=1e-9)
    assert ours.lower_share() == pytest.approx(theirs.partial_moment(2, 0.0, shape))


@pytest.mark.slow
def test_skewed_t_in_jax(x64):
    law, x = DISTRIBUTIONS["skew-t"].of(jax.tree.map(jnp.asarray, SKEWED)), np.linspace(-9, 9, 7)
    np.testing.assert_allclose(law.log_density(jnp.asarray(x)), law.log_pdf(x), rtol=1e-12)
    assert stats.kstest(law.sample(jax.random.key(0), (50_000,), float), law.cdf).pvalue > 0.001
    halves = (
        integrate.quad(lambda e: np.log(e * e) * np.exp(law.log_pdf(np.array(e))), *ends)[0]
        for ends in ((-np.inf, 0), (0, np.inf))
    )
    assert log_square_moments(law, jnp.float64).mean == pytest.approx(sum(halves), abs=1e-4)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("errors", SHAPES)
def test_simulation_ties_the_shock_to_the_normal_behind_the_error(errors):
    path = sv.simulate(sv.SV(errors=errors), PARAMS | SHAPES[errors], 200_000)
    h, generator = path.log_variance + 9, np.random.default_rng(0)
    ours = (path.returns / np.exp(path.log_variance / 2))[:-1], (h[1:] - 0.98 * h[:-1]) / 0.15
    eps, z = bounded_draws(generator, 1_000_000, **SHAPES[errors])
    theirs = eps, generator.normal(-0.7 * z, np.sqrt(0.51))
    edges = [-np.inf, -4, -2, -0.5, 0.5, 2, np.inf]
    for statistic in ("mean", "std"):
        found, expected = (stats.binned_statistic(*x, statistic, edges)[0] for x in (ours, theirs))
        np.testing.assert_allclose(found, expected, atol=0.1)
    assert (ours[1].mean(), ours[1].std()) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("errors", SHAPES)
def test_filters_against_plain_particles(errors, reference, x64):
    returns = reference.to_numpy()[:40].copy()
    returns[[10, 25]] = 0.06, -0.07
    params = PARAMS | SHAPES[errors] | {"sigma": 0.4, "phi": 0.9, "rho": -0.85}
    expected = bounded_particles(returns, **params, count=200_000)
    assert sv.loglik(sv.SV(errors=errors), params, returns, "grid") == pytest.approx(
        expected, abs=0.06
    )
    assert sv.loglik(sv.SV(errors=errors), params, returns) == pytest.approx(expected, abs=0.25)
    assert abs(sv.loglik(sv.SV(1, "linear", errors), params, returns) - expected) > 0.5


def test_constants_of_the_linear_model_with_bounded_leverage(x64):
    eps, z = bounded_draws(np.random.default_rng(0), 1_000_000, 6.0)
    logs = np.log(eps**2)
    found = log_square_moments(sv.SV(errors="t").distribution({"nu": jnp.array(6.0)}), jnp.float64)
    expected = logs.mean(), logs.var(), abs(z).mean(), np.cov(abs(z), logs)[0, 1]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_forecast_paths_have_bounded_leverage(sp500):
    fit = sv.fit(sv.SV(errors="skew-t"), sp500[:700], fixed=PARAMS | SKEWED)
    generator, total = np.random.default_rng(0), 5 * fit.mean
    h = generator.normal(*fit.forecast(1).loc[1, ["log_variance", "log_variance_sd"]], 500_000)
    for _ in range(5):
        eps, z = bounded_draws(generator, len(h), **SKEWED)
        total = total + np.exp(h / 2) * eps
        h = -9 + 0.98 * (h + 9) + 0.15 * generator.normal(-0.7 * z, np.sqrt(0.51))
    found = [fit.value_at_risk(0.01, side, 5, "model") for side in ("long", "short")]
    np.testing.assert_allclose(found, np.quantile(total, [0.01, 0.99]), rtol=0.02)


@pytest.mark.slow
def test_recovers_skewed_errors():
    model, truth = sv.SV(errors="skew-t"), pd.Series(PARAMS | SKEWED)
    fit = sv.fit(model, sv.simulate(model, truth, 2500).returns)
    assert (abs(fit.params - truth) < 3.5 * fit.std_errors).all()
    assert fit.std_errors["skew"] < 0.04
    assert fit.residuals("normal").std() == pytest.approx(1, abs=0.03)


def test_a_jump_does_not_turn_the_t_models_forecast_over(calm):
    fit = sv.fit(sv.SV(errors="t"), calm)
    for jump in (0.19, 0.5, -0.19):
        assert 1 < fit.update(jump).value_at_risk() / fit.value_at_risk() < 5
    linear = sv.fit(sv.SV(leverage="linear", errors="t"), calm, fixed=fit.params)
    with pytest.warns(sv.SVWarning) as caught:
        collapsed = linear.update(0.5)
    assert "does not cope with such a jump" in str(caught[0].message)
    assert any("far too small" in message for message in collapsed.warnings)


def test_refusals(reference):
    with pytest.raises(sv.InputError, match="always linear"):
        sv.SV(leverage="bounded", errors="ged")
    for method in ("hs-qml", "iqml"):
        with pytest.raises(sv.InputError, match="skew.*Methods that can: 'quadrature', 'grid'"):
            sv.fit(sv.SV(errors="skew-t"), reference, method)
