"""Searches through optax, and the exact Hessian."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import PARAMS

import svjax as sv
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Objective
from svjax.estimation.optimize.series import maximise

LBFGS = optax.lbfgs()
OPTIMIZERS = {
    "lbfgs": LBFGS,
    "adam": optax.adam(0.05),
    "chain": optax.chain(
        optax.clip_by_global_norm(10.0), optax.adam(optax.exponential_decay(0.1, 200, 0.5))
    ),
    "bfgs in a chain": optax.chain(optax.zero_nans(), sv.bfgs()),
}


def minimise(function, x, steps):
    """The loop of optax's own manual."""
    optimizer = sv.bfgs()

    def step(carried, _):
        x, state = carried
        value, gradient = jax.value_and_grad(function)(x)
        updates, state = optimizer.update(gradient, state, x, value=value)
        return (optax.apply_updates(x, updates), state), None

    return jax.lax.scan(step, (x, optimizer.init(x)), length=steps)[0][0]


def test_bfgs_minimises_a_function_of_a_pytree_in_float32():
    def rosenbrock(p):
        return 100 * (p["y"][0] - p["x"] ** 2) ** 2 + (1 - p["x"]) ** 2

    found = minimise(rosenbrock, {"x": jnp.array(-1.2), "y": jnp.ones(1)}, 100)
    np.testing.assert_allclose([found["x"], *found["y"]], 1, atol=1e-3)


@jax.jit
def minimise_quadratic(matrix, vector):
    return minimise(lambda x: x @ matrix @ x / 2 - vector @ x, jnp.zeros_like(vector), 150)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([0.01, 1.0, 1000.0]))
def test_bfgs_solves_a_linear_system_at_any_scale(seed, scale):
    generator = np.random.default_rng(seed)
    root, solution = generator.normal(size=(8, 5)), generator.normal(size=5)
    matrix = scale * root.T @ root
    with jax.enable_x64(True):
        found = minimise_quadratic(matrix, matrix @ solution)
    np.testing.assert_allclose(found, solution, atol=1e-5)


@pytest.mark.parametrize("search", [USUAL, Search(LBFGS)], ids=["bfgs", "lbfgs"])
def test_search_on_a_curved_valley_and_after_a_failed_start(search, x64):
    def daily(x):
        return -jnp.array([100 * (x[1] - x[0] ** 2) ** 2, (1 - x[0]) ** 2])

    @jax.jit
    def top(*starts):
        return maximise(Objective(lambda x: x, daily), jnp.array(starts), lambda x: True, search)

    assert not top([np.nan, np.nan], [np.nan, 0.0]).converged
    found = top([np.nan, 0.0], [-1.2, 1.0])
    assert found.converged
    np.testing.assert_allclose(found.values, 1, atol=1e-3)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", ["adam", "lbfgs", "chain", "bfgs in a chain"])
def test_any_optimizer_finds_the_default_estimates(name, reference, reference_fit):
    fit = sv.fit(sv.SV(), reference, optimizer=OPTIMIZERS[name])
    assert fit.converged and not fit.params.equals(reference_fit.params)
    assert (abs(fit.params - reference_fit.params) < 0.01 * reference_fit.std_errors).all()
    assert fit.loglik == pytest.approx(reference_fit.loglik, abs=1e-4)
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
@pytest.mark.parametrize("name", ["adam", "lbfgs"])
def test_any_optimizer_goes_on_to_a_bound_and_says_so(name, sp500):
    fits = (sv.fit(sv.SV(), sp500[first : first + 250]) for first in range(0, 2500, 250))
    usual = next(fit for fit in fits if fit.at_bounds == ("rho",))
    fit = sv.fit(sv.SV(), usual.returns, optimizer=OPTIMIZERS[name])
    assert fit.at_bounds == ("rho",) and fit.loglik == pytest.approx(usual.loglik, abs=5e-4)


def test_naming_bfgs_changes_nothing(reference, reference_fit):
    assert sv.fit(sv.SV(), reference, optimizer=sv.bfgs()).params.equals(reference_fit.params)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"max_steps": 2},
        {"optimizer": optax.sgd(1e3)},
        {"optimizer": optax.sgd(0.0), "max_steps": 9},
    ],
    ids=["too few steps", "diverges", "stands still"],
)
def test_a_search_that_falls_short_says_so(options, reference):
    with pytest.warns(sv.SVWarning) as caught:
        fit = sv.fit(sv.SV(), reference, **options)
    assert "did not converge" in str(caught[0].message) and "max_steps=" in str(caught[0].message)
    assert not fit.converged and np.isfinite([*fit.params, fit.loglik]).all()


@pytest.mark.slow
def test_tolerance_bounds_what_is_left_to_gain(reference, reference_fit):
    fit = sv.fit(sv.SV(), reference, optimizer=OPTIMIZERS["adam"], tolerance=0.05)
    assert fit.converged and 1e-3 < reference_fit.loglik - fit.loglik < 0.5


@pytest.mark.slow
def test_backtests_and_pools_take_the_optimizer(sp500, tmp_path):
    returns, path = sp500[:2503], tmp_path / "days"
    usual = sv.backtest(sv.SV(), returns, 2500)
    found = sv.backtest(sv.SV(), returns, 2500, optimizer=LBFGS, checkpoint=path)
    np.testing.assert_allclose(found.value_at_risk(), usual.value_at_risk(), rtol=1e-3)
    assert not found.params.equals(usual.params)
    assert pickle.loads(pickle.dumps(found)).params.equals(found.params)
    resumed = sv.backtest(sv.SV(), returns, 2500, optimizer=optax.lbfgs(), checkpoint=path)
    assert resumed.params.equals(found.params)
    with pytest.raises(sv.InputError, match="differs in optimizer"):
        sv.backtest(sv.SV(), returns, 2500, optimizer=optax.lbfgs(memory_size=3), checkpoint=path)

    pool = sv.fit(sv.Pool({"sv": sv.SV(), "garch": sv.GARCH()}), returns, optimizer=LBFGS)
    assert pool.members["sv"].params.equals(sv.fit(sv.SV(), returns, optimizer=LBFGS).params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_studies_and_many_fits_take_the_optimizer(sp500):
    options = {"n": 1000, "replications": 4, "std_errors": False}
    usual = sv.monte_carlo(sv.SV(), PARAMS, **options)
    found = sv.monte_carlo(sv.SV(), PARAMS, optimizer=LBFGS, batch_size=2, **options)
    np.testing.assert_allclose(found.estimates, usual.estimates, atol=5e-3)
    assert not found.estimates.equals(usual.estimates)
    assert pickle.loads(pickle.dumps(found)).estimates.equals(found.estimates)
    panel = pd.DataFrame({"a": sp500[:1000], "b": 2 * sp500[:1000]})
    assert list(sv.fit_many(sv.SV(), panel, max_steps=2)["status"]) == ["failed", "failed"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: sv.fit(sv.SV(), r, optimizer="adam"), "optax optimizer"),
        (lambda r: sv.fit(sv.SV(), r, optimizer=optax.lbfgs), "with the brackets"),
        (lambda r: sv.fit(sv.SV(), r, max_steps=0), "max_steps"),
        (lambda r: sv.fit(sv.SV(), r, tolerance=np.nan), "positive number"),
        (lambda r: sv.fit(sv.GARCH(), r, optimizer=LBFGS), "no optax search"),
        (lambda r: sv.fit(sv.Pool([sv.GARCH()]), r, max_steps=5), "no optax search"),
        (lambda r: sv.fit(sv.SV(), r, "warma", tolerance=0.1), "no optax search"),
        (lambda r: sv.backtest(sv.SV(), r, method="posterior", max_steps=5), "takes no optimizer"),
        (lambda r: sv.monte_carlo(sv.SV(), PARAMS, method="warma", max_steps=5), "No method here"),
    ],
)
def test_bad_requests(reference, call, message):
    with pytest.raises(sv.InputError, match=message):
        call(reference)


def hessian_of_loglik(fit, returns, **options):
    def loglik(x):
        params = dict(zip(fit.params.index, x, strict=True))
        return sv.loglik(fit.model, params, returns, fit.method, **options)

    return np.asarray(jax.jit(jax.hessian(loglik))(fit.params.to_numpy()))


EXACT = {
    "normal": (sv.SV(), "quadrature", {}),
    "skew-t": (sv.SV(errors="skew-t"), "quadrature", {}),
    "mixture": (sv.SV(), "mixture", {}),
    "order 2": (sv.SV(order=2), "quadrature", {}),
    "long memory": (sv.LongMemorySV(leverage=False), "quadrature", {}),
    "regressors": (sv.SV(errors="ged"), "quadrature", {"mean_lags": 1}),
}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", EXACT)
def test_standard_errors_are_those_of_jax_hessian(name, reference, x64):
    model, method, options = EXACT[name]
    fit = sv.fit(model, reference, method, demean=False, **options)
    hessian = hessian_of_loglik(fit, reference.to_numpy(), **options)
    np.testing.assert_allclose(fit.std_errors, np.diag(np.linalg.inv(-hessian)) ** 0.5, rtol=1e-8)
    np.testing.assert_allclose(fit.hessian, hessian, rtol=1e-8)


@pytest.mark.slow
def test_a_measure_has_exact_standard_errors_too(sp500, ranges, x64):
    returns = sp500[-1500:]
    measure = ranges.loc[returns.index]
    fit = sv.fit(sv.SV(), returns, measure=measure, demean=False)
    hessian = hessian_of_loglik(fit, returns, measure=measure)
    np.testing.assert_allclose(fit.std_errors, np.diag(np.linalg.inv(-hessian)) ** 0.5, rtol=1e-8)


def test_the_allowance_for_the_mean_is_what_a_shifted_mean_does(reference, reference_fit):
    error = np.sqrt((reference**2).mean() / len(reference))
    low, known, high = (
        sv.fit(sv.SV(), reference + x * error, demean=False) for x in (-0.2, 0, 0.2)
    )
    expected = np.hypot(known.std_errors, (high.params - low.params) / 0.4)
    np.testing.assert_allclose(reference_fit.std_errors, expected, rtol=5e-3)
    assert "exact Hessian, allowing for the estimated mean" in reference_fit.summary()


def test_hessian_is_the_curvature_of_the_likelihood_with_all_parameters_fixed(reference, tmp_path):
    def at(params):
        return sv.fit(sv.SV(), reference, fixed=params)

    centre = pd.Series({"mu": -9.1, "phi": 0.98, "sigma": 0.16, "rho": -0.8})
    fit = at(centre)
    assert list(fit.hessian) == list(fit.hessian.index) == list(centre.index)
    for step in 1e-5 * np.random.default_rng(0).normal(size=(3, 4)):
        bend = at(centre + step).loglik - 2 * fit.loglik + at(centre - step).loglik
        assert step @ fit.hessian @ step == pytest.approx(bend, rel=1e-3)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(sv.load(tmp_path / "fit").update(0.01).hessian, fit.hessian)


def test_a_garch_fit_has_no_exact_hessian(reference):
    with pytest.raises(sv.InputError, match="no exact Hessian"):
        _ = sv.fit(sv.GARCH(), reference).hessian
