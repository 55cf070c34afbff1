import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, TAILS, companion, dense_quadrature, error_law
from scipy import linalg
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import svjax as sv
from svjax.estimation.methods.iqml import progress
from svjax.filters.linear import log_square_moments
from svjax.models.autoregression import inverse_roots, pull_in

NOISE_MEAN, NOISE_VARIANCE = -np.euler_gamma - np.log(2), np.pi**2 / 2
TRUTH = {"mu": -8.0, "phi": 0.95, "sigma": 0.4, "rho": -0.6}
SECOND_ORDER = {"mu": -9.0, "phi1": 0.3, "phi2": 0.62, "sigma": 0.5, "rho": -0.6}


def statsmodels_smoother(returns, mu, ar, sigma, drift, covariance, variance):
    """The linear model, with the noise of log r^2 as a state, so that it can be correlated."""
    days, size = len(returns), len(ar) + 1
    # With noise e, the shock is (covariance / Var[e]) e plus an independent part.
    transition = np.zeros((size, size, days))
    transition[:-1, :-1] = companion(np.array(ar))[::-1, ::-1, None]
    transition[0, -1] = sigma * covariance / NOISE_VARIANCE
    state_cov, intercept = np.zeros((size, size, days)), np.zeros((size, days))
    state_cov[0, 0] = sigma**2 * (variance - covariance**2 / NOISE_VARIANCE)
    state_cov[-1, -1], intercept[0] = NOISE_VARIANCE, sigma * drift
    model = KalmanSmoother(1, size, tolerance=0)
    model.bind(np.log(returns**2) - NOISE_MEAN - mu)
    model["design"] = np.eye(size)[:1] + np.eye(size)[-1:]
    model["selection"], model["transition"] = np.eye(size), transition
    model["state_cov"], model["state_intercept"] = state_cov, intercept
    first = np.diag(np.eye(size - 1)[0]) * sigma**2
    start = linalg.solve_discrete_lyapunov(transition[:-1, :-1, 0], first)
    model.initialize_known(np.zeros(size), linalg.block_diag(start, NOISE_VARIANCE))
    return model.smooth()


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("method", "order"), [("qml", 1), ("hs-qml", 1), ("hs-qml", 2), ("iqml", 1)]
)
def test_filter_and_smoother_agree_with_statsmodels(method, order, reference):
    returns = reference.to_numpy()[:600].copy()
    returns[[5, 300]] = np.nan
    model = sv.SV(order, leverage=method != "qml")
    params = {k: (PARAMS if order == 1 else SECOND_ORDER)[k] for k in model.parameter_names}
    fit = sv.fit(model, returns, method, fixed=params, demean=False)

    rho, signs = params.get("rho", 0), np.nan_to_num(np.sign(returns))
    drift = rho * np.sqrt(2 / np.pi) * signs
    shock = drift, 2 * np.log(2) * drift, 1 - drift**2
    if method == "iqml":
        errors = returns * np.exp(-fit.volatility_bands()["log_variance"].to_numpy() / 2)
        shock = rho * np.nan_to_num(errors), 0 * signs, 1 - rho**2 * signs**2
    ar = [value for name, value in params.items() if name.startswith("phi")]
    theirs = statsmodels_smoother(returns, params["mu"], ar, params["sigma"], *shock)

    assert fit.loglik == pytest.approx(theirs.llf - np.nansum(np.log(abs(returns))), abs=1e-8)
    for kind in ("predicted", "filtered", "smoothed"):
        ours = fit.volatility_bands(kind)
        means, variances = getattr(theirs, f"{kind}_state"), getattr(theirs, f"{kind}_state_cov")
        np.testing.assert_allclose(ours["log_variance"] - params["mu"], means[0, :600], atol=1e-8)
        np.testing.assert_allclose(ours["log_variance_sd"] ** 2, variances[0, 0, :600], atol=1e-8)


@pytest.mark.parametrize("errors", TAILS)
def test_constants_of_the_linear_model(errors, x64):
    law, tail = error_law(errors, **TAILS[errors]), TAILS[errors]
    ours = sv.SV(1, "linear", errors).distribution({k: jnp.asarray(v) for k, v in tail.items()})

    def expect(function):
        return 2 * law.expect(function, lb=0)

    mean, absolute = expect(lambda x: np.log(x**2)), expect(abs)
    variance = expect(lambda x: (np.log(x**2) - mean) ** 2)
    covariance = expect(lambda x: x * np.log(x**2)) - absolute * mean
    expected = mean, variance, absolute, covariance
    np.testing.assert_allclose(log_square_moments(ours, jnp.float64), expected, rtol=1e-6)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (sv.SV(leverage=False), "qml"),
        (sv.SV(), "hs-qml"),
        (sv.SV(errors="t"), "hs-qml"),
        (sv.SV(), "iqml"),
        (sv.SV(), sv.WARMA(lags=10)),
        (sv.SV(order=2), "quadrature"),
        (sv.SV(order=2), sv.WARMA(lags=10)),
    ],
)
def test_recovers_simulated_parameters(model, method):
    values = (TRUTH if model.order == 1 else SECOND_ORDER) | {"nu": 4.0}
    truth = {name: values[name] for name in model.parameter_names}
    fit = sv.fit(model, sv.simulate(model, truth, 12_000).returns, method, demean=False)
    assert fit.converged
    assert (fit.std_errors.drop("nu", errors="ignore") < 0.2).all()
    assert (abs(fit.params - list(truth.values())) < 3.5 * fit.std_errors).all()
    assert fit.value_at_risk() < 0 < fit.forecast()["volatility"].min()


@pytest.mark.slow
def test_mixture_recovers_second_order_dynamics():
    returns = sv.simulate(sv.SV(2), SECOND_ORDER, 12_000).returns
    fit = sv.fit(sv.SV(2), returns, sv.Mixture(2), demean=False)
    for name in ("phi1", "phi2"):
        assert abs(fit.params[name] - SECOND_ORDER[name]) < 3.5 * fit.std_errors[name] < 0.2


def test_second_order_filter_against_a_dense_one(reference, x64):
    returns, transition = reference.to_numpy()[:200], np.array([[0.3, 0.62], [1, 0]])
    shock = np.array([0.5, 0])
    start = linalg.solve_discrete_lyapunov(transition, np.outer(shock, shock))
    dense = dense_quadrature(returns, -9, transition, np.array([1, 0]), shock, start, -0.6)
    ours = sv.loglik(sv.SV(2), SECOND_ORDER, returns, sv.Quadrature(nodes=40))
    assert float(ours) == pytest.approx(dense, abs=1e-5)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("ar", "factored", "direct"),
    [
        ([0.976446], [0.275311, -0.777310], [0.9326, -0.00005]),
        ([0.432627, 0.548248], [0.307216, -0.701931], [0.8116, -0.0023]),
        ([0.180552, 0.385662, 0.414241], [0.367131, -0.595270], [0.7454, -0.0254]),
    ],
)
def test_warma_agrees_with_the_authors_package(ar, factored, direct, sp500):
    """The figures are those of wARMASVp 0.2.0."""
    for formula, expected in {"factored": factored, "direct": direct}.items():
        method = sv.WARMA(lags=250, sigma_formula=formula, simulations=20)
        mu, *others = sv.fit(sv.SV(len(ar)), 100 * sp500, method).params
        np.testing.assert_allclose([np.exp(mu / 2), *others], [0.836712, *ar, *expected], atol=1e-3)


def test_warma_weights_are_those_of_the_stacked_regression(reference):
    weights, y = [3.0, 0.0, 1.0, 2.0], np.log(reference.to_numpy() ** 2)
    y -= y.mean()
    gamma = np.array([y[k:] @ y[: len(y) - k] / (len(y) - k) for k in range(9)])
    rows = [(np.sqrt(w), j + 2 + i) for j, w in enumerate(weights, 1) for i in range(2)]
    design = np.array([w * gamma[[lag - 1, lag - 2]] for w, lag in rows])
    expected = np.linalg.lstsq(design, [w * gamma[lag] for w, lag in rows])[0]
    with jax.enable_x64(True):
        solved = sv.WARMA(4, weights)._least_squares(jnp.asarray(gamma[:8]), jnp.full(2, jnp.nan))
    np.testing.assert_allclose(solved, expected, rtol=1e-9)


def test_warma_pulls_in_and_flags_an_explosive_root(sp500):
    with pytest.warns(sv.SVWarning, match="at its bound"):
        fit = sv.fit(sv.SV(), sp500, sv.WARMA(lags=10, simulations=20))
    assert "explosive" in fit.warnings[0]
    assert fit.params["phi"] == pytest.approx(0.9999)
    assert "phi" in fit.at_bounds
    held = sv.fit(sv.SV(), sp500, sv.WARMA(lags=10, simulations=20), fixed={"phi": 0.976446})
    assert held.params["sigma"] == pytest.approx(0.275311, abs=1e-3)


def test_warma_says_when_one_jump_sways_it(sp500):
    with pytest.warns(sv.SVWarning) as caught:
        sv.fit(sv.SV(), sp500.mask(sp500.index == "2013-12-30", -0.7), sv.WARMA(10, simulations=20))
    assert any("sways the moments" in str(warning.message) for warning in caught)


@given(st.lists(st.integers(-20, 20), min_size=3, max_size=3))
def test_pulling_in_moves_only_the_explosive_roots(steps):
    coefficients = np.array(steps) / 10 + 0.013
    with jax.enable_x64(True):
        pulled = jax.jit(pull_in)(coefficients, 0.99)
    before, after = (np.sort(abs(inverse_roots(c))) for c in (coefficients, pulled))
    np.testing.assert_allclose(after, np.minimum(before, 0.99), atol=1e-6)


def test_warma_filter_is_the_slides(reference):
    fit = sv.fit(sv.SV(), reference[:300], "warma", fixed=PARAMS, demean=False)
    mu, phi, sigma, rho = PARAMS.values()
    w, variance = 0, sigma**2 / (1 - phi**2)
    for r in reference[:300]:
        gain = variance / (variance + NOISE_VARIANCE)
        w += gain * (np.log(r**2) - NOISE_MEAN - mu - w)
        w = phi * w + rho * sigma * r * np.exp(-(mu + w) / 2)
        variance = phi**2 * (1 - gain) * variance + sigma**2
    np.testing.assert_allclose(fit.forecast(5)["log_variance"], mu + w * phi ** np.arange(5))


@pytest.mark.slow
def test_iqml_reports_its_cap_and_tells_a_cycle_from_slow_progress(reference):
    with pytest.warns(sv.SVWarning, match="reached its cap"):
        assert not sv.fit(sv.SV(), reference[:700], sv.IQML(max_iterations=2)).converged
    assert progress(jnp.array([5.0, 7, 5, 7, 5]), 1e-3) == (False, True)
    assert progress(jnp.array([5.0, 6, 7, 5, 6]), 1e-3) == (False, True)
    assert progress(jnp.array([5.0, 5.1, 4.9, 5.3, 4.5]), 1e-3) == (False, False)
    assert progress(jnp.array([5.0, 5.0005, 4, 3, 2]), 1e-3) == (True, False)


def test_impossible_requests_name_the_way_out(reference):
    with pytest.raises(sv.InputError, match="Methods that can: .*'hs-qml', 'iqml', 'warma'"):
        sv.fit(sv.SV(), reference, "qml")
    with pytest.raises(sv.InputError, match="normal errors. Methods that can: 'quadrature'"):
        sv.fit(sv.SV(errors="t"), reference, "warma")
    with pytest.raises(sv.InputError, match="Use fewer lags"):
        sv.fit(sv.SV(), reference[:100], sv.WARMA(lags=250))
    with pytest.raises(sv.InputError, match="no likelihood"):
        sv.loglik(sv.SV(), PARAMS, reference, "iqml")


@pytest.mark.slow
def test_order_selection_finds_the_true_order():
    for order, truth in {1: TRUTH, 2: SECOND_ORDER}.items():
        returns = sv.simulate(sv.SV(order), truth, 12_000).returns
        chosen = sv.select_order(sv.SV(), returns, max_order=2, demean=False)
        assert chosen.order == chosen.fit.model.order == chosen.table["bic"].idxmin() == order
