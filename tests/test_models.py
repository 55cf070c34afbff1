import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, TAILS, error_law
from scipy import optimize, special, stats
from statsmodels.tsa.arima_process import arma_acovf

import svjax as sv
from svjax.models import autoregression
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.gamma import log_gamma

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", TAILS)
def test_distribution_matches_scipy(name):
    ours, law = (
        DISTRIBUTIONS[name](*map(jnp.asarray, TAILS[name].values())),
        error_law(name, **TAILS[name]),
    )
    x = np.array([-6.0, -1.5, 0.0, 0.7, 3.0])
    assert law.var() == pytest.approx(1)
    np.testing.assert_allclose(ours.log_density(jnp.asarray(x)), law.logpdf(x), atol=1e-12)
    np.testing.assert_allclose(ours.cdf(x), law.cdf(x), rtol=1e-10)
    partial_means = [law.expect(lambda e: e, ub=limit) for limit in x]
    np.testing.assert_allclose(ours.partial_mean(x), partial_means, atol=1e-7)
    moment = np.exp(ours.log_absolute_moment(jnp.asarray(1.3)))
    assert moment == pytest.approx(law.expect(lambda e: abs(e) ** 1.3))
    draws = ours.sample(jax.random.key(0), (100_000,), jnp.float64)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("name", TAILS)
@given(size=st.floats(0, 30), variance=st.floats(0.01, 3))
def test_nodes_are_centred_near_the_posterior_mode(name, size, variance):
    ours, law = (
        DISTRIBUTIONS[name](*map(jnp.asarray, TAILS[name].values())),
        error_law(name, **TAILS[name]),
    )
    mode = optimize.minimize_scalar(
        lambda h: h**2 / (2 * variance) + h / 2 - law.logpdf(size * np.exp(-h / 2)), (-1, 1)
    ).x
    pull, curvature = ours.peak(jnp.asarray(size**2), jnp.asarray(0.0), jnp.asarray(variance))
    assert abs(pull - variance / 2 - mode) < 0.5 * np.sqrt(variance / (1 + curvature))


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=4))
def test_partial_autocorrelations_give_a_stationary_process(partials):
    ar = autoregression.coefficients_from_partials(jnp.array(partials))
    assert np.abs(autoregression.inverse_roots(ar)).max(initial=0) < 1
    np.testing.assert_allclose(autoregression.partials_from_coefficients(ar), partials, atol=1e-9)
    expected = arma_acovf(np.append(1, -ar), [1], nobs=len(partials) + 1)
    np.testing.assert_allclose(autoregression.autocovariances(ar), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("errors", TAILS)
def test_simulation_follows_the_model(errors):
    path = sv.simulate(sv.SV(1, "linear", errors), PARAMS | TAILS[errors], n=200_000, seed=1)
    h = path.log_variance + 9
    shocks, standardized = (
        (h[1:] - 0.98 * h[:-1]) / 0.15,
        path.returns / np.exp(path.log_variance / 2),
    )
    assert shocks.std() == pytest.approx(1, abs=0.01)
    assert standardized.std() == pytest.approx(1, abs=0.01)
    assert np.corrcoef(shocks, standardized[:-1])[0, 1] == pytest.approx(-0.7, abs=0.01)
    assert abs(np.corrcoef(shocks, standardized[1:])[0, 1]) < 0.01


def test_simulation_starts_stationary_and_repeats_with_its_seed():
    first_days = [sv.simulate(sv.SV(), PARAMS, 2, seed).log_variance[0] for seed in range(500)]
    assert np.std(first_days) == pytest.approx(0.15 / np.sqrt(1 - 0.98**2), rel=0.1)
    assert sv.simulate(sv.SV(), PARAMS, 2, 7).log_variance[0] == first_days[7]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi": 1.0}, "phi in params must be above -1 and below 1"),
        ({"sigma": 0}, "sigma in params must be above 0"),
        ({"mu": np.nan}, "must be finite"),
        ({"rho": "high"}, "one number"),
        ({"nu": 5}, "errors='t'"),
        ({"mu": 5000}, "overflowed"),
    ],
)
def test_invalid_parameters(change, message):
    with pytest.raises(sv.InputError, match=message):
        sv.simulate(sv.SV(), PARAMS | change, n=2)


@pytest.mark.parametrize("options", [{"order": 0}, {"errors": "cauchy"}, {"leverage": "no"}])
def test_invalid_models(options):
    with pytest.raises(sv.InputError, match=next(iter(options))):
        sv.SV(**options)


def test_log_gamma_and_its_derivatives_are_scipy_s(x64):
    x = np.geomspace(1e-3, 1e4, 300)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-13, atol=1e-13)
    for order, slope in enumerate([jax.grad(log_gamma), jax.grad(jax.grad(log_gamma))]):
        np.testing.assert_allclose(jax.vmap(slope)(x), special.polygamma(order, x), rtol=1e-11)
