import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, TAILS

import svjax as sv
from svjax.filters import gaussian, scan
from svjax.filters.records import Observations
from svjax.filters.sensitivity import sensitivity
from svjax.models.measure import LIKE_A_RANGE

METHODS = ["quadrature", "mixture", "grid"]
_TWO = {"phi_slow": 0.99, "phi_fast": 0.8, "sigma_slow": 0.1, "sigma_fast": 0.2}
RICHER = {
    "SV": (sv.SV(), PARAMS),
    "skewed t": (sv.SV(errors="skew-t"), PARAMS | {"nu": 8.0, "skew": -0.2}),
    "long memory": (sv.LongMemorySV(), {"mu": -9.0, "d": 0.6, "sigma": 0.35, "rho": -0.5}),
    "two components": (
        sv.SV(components=2),
        {"mu": -9.0, **_TWO, "rho_slow": -0.3, "rho_fast": -0.6},
    ),
    "measure": (sv.SV(measure=True), PARAMS | LIKE_A_RANGE),
}
pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
def hard(reference):
    """120 days with a crash, a zero and missing days."""
    returns = reference.to_numpy()[:120].copy()
    returns[[30, 60, 80, 81]] = -0.12, 0.0, np.nan, np.nan
    return returns


def test_reference_values(reference):
    # From an independent fixed-grid filter, and a prototype of the quadrature filter.
    assert sv.loglik(sv.SV(), PARAMS, reference, "grid") == pytest.approx(7887.10447, abs=1e-3)
    assert sv.loglik(sv.SV(), PARAMS, reference) == pytest.approx(7886.14, abs=0.01)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("errors", TAILS)
def test_filters_against_a_fixed_grid(errors, hard):
    model, params = sv.SV(leverage="linear", errors=errors), PARAMS | TAILS[errors]
    exact, paths = plain.fixed_grid(hard, plain.error_law(errors, **TAILS[errors]), **PARAMS)
    assert sv.loglik(model, params, hard, "grid") == pytest.approx(exact, abs=1e-5)
    assert sv.loglik(model, params, hard) == pytest.approx(exact, abs=1.5)
    for method, tolerance in [("grid", 1e-5), ("quadrature", 0.2)]:
        fit = sv.fit(model, hard, method, demean=False, fixed=params)
        for kind, expected in paths.items():
            found = fit.volatility_bands(kind)["log_variance"]
            np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("ar", [[0.97], [0.5, 0.2, 0.25]])
def test_mixture_filter_is_the_papers(ar, reference):
    model, returns = sv.SV(order=len(ar)), reference.to_numpy()[:300]
    means, sds = np.array([0, -2.0, -4.0]), np.array([0.7, 1.1, 2.5])
    names = [*model.parameter_names, "mix_mean2", "mix_mean3", "mix_sd1", "mix_sd2", "mix_sd3"]
    params = dict(zip(names, [-8.5, *ar, 0.2, -0.6, *means[1:], *sds], strict=True))
    transition, loading = plain.companion(ar), np.eye(len(ar))[-1]
    expected = plain.dense_mixture(
        returns, -8.5, transition, loading, 0 * transition, 0.2, -0.6, means, sds
    )
    assert sv.loglik(model, params, returns, "mixture") == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("method", METHODS)
def test_jit_grad_hessian_and_vmap(method, hard):
    def loglik(x, returns=hard):
        return sv.loglik(sv.SV(), dict(zip(PARAMS, x, strict=True)), returns, method)

    x, steps = jnp.array(list(PARAMS.values())), 1e-6 * np.eye(4)
    gradient = jax.jit(jax.grad(loglik))
    slopes = [(loglik(x + step) - loglik(x - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient(x), slopes, rtol=1e-5, atol=1e-5)
    curvatures = [(gradient(x + step) - gradient(x - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jax.jit(jax.hessian(loglik))(x), curvatures, rtol=1e-4, atol=1e-3)
    points, series = jnp.stack([x, 0.99 * x]), jnp.stack([hard, hard[::-1]])
    one_by_one = [loglik(*pair) for pair in zip(points, series, strict=True)]
    np.testing.assert_allclose(jax.vmap(loglik)(points, series), one_by_one, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (sv.SV(errors="t"), PARAMS | TAILS["t"]),
        (sv.SV(errors="ged"), PARAMS | TAILS["ged"]),
        (sv.LongMemorySV(ar=1), PARAMS | {"d": 0.4, "phi": 0.3}),
    ],
    ids=["t", "ged", "long memory"],
)
def test_split_derivative_equals_plain_autodiff(model, params, hard, monkeypatch):
    def derivatives():
        jax.clear_caches()
        gradient = jax.grad(lambda p, r: sv.loglik(model, p, r), argnums=(0, 1))
        return jax.tree.leaves(gradient(params, jnp.asarray(hard)))

    split = derivatives()
    monkeypatch.setattr(gaussian, "_STAGED_UP_TO", 0)
    for ours, expected in zip(split, derivatives(), strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SV", "long memory"])
def test_a_guess_leaves_the_square_of_its_error(name, hard):
    (model, params), method = RICHER[name], sv.Quadrature()
    returns = np.nan_to_num(hard, nan=1.0)
    data = Observations(returns, ~np.isnan(hard), np.ones(()))

    @jax.jit
    def with_guess(trail):
        def total(p):
            found = method.filter(model, p, data)
            if found.has_tiny_state:
                return sensitivity(lambda x: found, jnp.zeros(1), trail).loglik
            return found.loglik_and_path(scan.WarmStart(trail, jnp.array(True)))[0].sum()

        return jax.value_and_grad(total)(params)[0]

    exact = method.filter(model, jax.tree.map(jnp.asarray, params), data)
    terms, trail = exact.loglik_and_path(None)
    small, large = (abs(with_guess(trail * (1 + x)) - terms.sum()) for x in (1e-5, 1e-4))
    assert large / small == pytest.approx(100, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(RICHER)[1:])
def test_richer_filters_agree_in_float32_and_lower_for_accelerators(name, sp500, ranges):
    model, params = RICHER[name]
    returns = sp500[-500:]
    options = {"measure": ranges.loc[returns.index].to_numpy()} if model.measure else {}
    both = jax.jit(jax.value_and_grad(lambda p, r: sv.loglik(model, p, r, **options)))
    value, gradient = jax.tree.map(float, both(params, returns.to_numpy()))
    with jax.enable_x64(False):
        arguments = params, returns.to_numpy("float32")
        single, single_gradient = jax.tree.map(float, both(*arguments))
        exported = jax.export.export(both, platforms=["cuda", "tpu"])(*arguments)
    assert "f64" not in exported.mlir_module()
    assert single == pytest.approx(value, rel=1e-5)
    assert single_gradient == pytest.approx(gradient, rel=1e-3, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@given(log_scale=st.floats(-8, 8), phi=st.floats(-0.5, 0.99), rho=st.floats(-0.8, 0.8))
def test_change_of_units_and_of_sign(method, hard, log_scale, phi, rho):
    params = PARAMS | {"phi": phi, "rho": rho}
    moved = params | {"mu": -9 + 2 * log_scale, "rho": -rho}
    expected = sv.loglik(sv.SV(), params, hard, method) - 118 * log_scale
    found = sv.loglik(sv.SV(), moved, -np.exp(log_scale) * hard, method)
    assert found == pytest.approx(float(expected), abs=1e-7)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("method", METHODS)
def test_float32_agrees_with_float64(method, reference):
    def both(returns):
        return jax.value_and_grad(lambda p: sv.loglik(sv.SV(), p, returns, method))(PARAMS)

    value, gradient = both(reference.to_numpy())
    assert sv.loglik(sv.SV(), PARAMS, reference.astype("float32"), method).dtype == jnp.float32
    with jax.enable_x64(False):
        single, single_gradient = jax.tree.map(float, both(reference.to_numpy()))
    assert single == pytest.approx(float(value), rel=1e-5)
    for name in PARAMS:
        assert single_gradient[name] == pytest.approx(float(gradient[name]), rel=1e-3, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_lowers_for_accelerators(method):
    function = jax.jit(jax.value_and_grad(lambda p, r: sv.loglik(sv.SV(), p, r, method)))
    with jax.enable_x64(False):
        exported = jax.export.export(function, platforms=["cuda", "tpu"])(PARAMS, jnp.zeros(100))
    assert exported.platforms == ("cuda", "tpu")
    assert "f64" not in exported.mlir_module()


@pytest.mark.parametrize("phi", [0.0, 0.999999])
@pytest.mark.parametrize("sigma", [1e-6, 2.0])
def test_extreme_parameters_stay_finite(phi, sigma, hard):
    assert np.isfinite(sv.loglik(sv.SV(), PARAMS | {"phi": phi, "sigma": sigma}, hard))


def test_bad_arguments(hard):
    with pytest.raises(sv.InputError, match="lacks rho"):
        sv.loglik(sv.SV(), {"mu": 0, "phi": 0.9, "sigma": 0.1}, hard)
    with pytest.raises(sv.InputError, match="lacks mix_mean2"):
        sv.loglik(sv.SV(), PARAMS | {"mix_sd1": 1}, hard, "mixture")
    with pytest.raises(sv.InputError, match="Methods that can: 'quadrature'"):
        sv.loglik(sv.SV(order=2), PARAMS, hard, "grid")
    with pytest.raises(sv.InputError, match="the class SV"):
        sv.loglik(sv.SV, PARAMS, hard)
