import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from plain import PARAMS, TAILS

import svjax as sv
from svjax.estimation.methods import programs


def test_default_agrees_with_stochvoltmb(reference):
    reference_fit = sv.fit(sv.SV(), reference, demean=False)
    # stochvolTMB 0.3.0, Laplace approximation.
    estimates, errors = (
        np.array([-9.124, 0.9866, 0.1540, -0.858]),
        np.array([0.127, 0.0027, 0.0137, 0.032]),
    )
    assert reference_fit.converged
    assert (abs(reference_fit.params - estimates) < 0.5 * errors).all()
    np.testing.assert_allclose(reference_fit.std_errors, errors, rtol=0.15)
    assert reference_fit.loglik == pytest.approx(7895.75, abs=0.01)
    assert reference_fit.aic == pytest.approx(8 - 2 * reference_fit.loglik)
    assert reference_fit.bic == pytest.approx(4 * np.log(2500) - 2 * reference_fit.loglik)


@pytest.mark.slow
def test_without_leverage_is_rho_held_at_zero(reference):
    fit = sv.fit(sv.SV(leverage=False), reference)
    assert (abs(fit.params - [-9.005, 0.9935, 0.1151]) < 0.5 * fit.std_errors).all()
    held = sv.fit(sv.SV(), reference, fixed={"rho": 0})
    np.testing.assert_allclose(held.params[:3], fit.params, atol=1e-4)
    np.testing.assert_allclose(held.std_errors[:3], fit.std_errors, rtol=1e-3)
    assert (held.fixed, held.params["rho"], held.aic) == (("rho",), 0, pytest.approx(fit.aic))
    assert "fixed" in held.summary()


@pytest.mark.parametrize(
    ("components", "estimates", "loglik"),
    [
        (2, [-8.857, 0.9842, 0.1611, -0.816], -5345.368),
        (3, [-8.346, 0.9839, 0.2244, -0.853], -5277.754),
    ],
)
def test_mixture_agrees_with_the_prototype(components, estimates, loglik, reference):
    fit = sv.fit(sv.SV(), reference, sv.Mixture(components))
    assert fit.loglik == pytest.approx(loglik + 13134.417, abs=0.01)
    np.testing.assert_allclose(fit.params[:4], estimates, atol=1e-3)
    assert (fit.residuals() ** 2).mean() == pytest.approx(1)


@pytest.mark.slow
def test_grid_reaches_the_exact_maximum(reference, reference_fit):
    fit = sv.fit(sv.SV(), reference, "grid")
    assert (fit.loglik, fit.loglik_kind) == (pytest.approx(7896.52, abs=0.01), "exact")
    np.testing.assert_allclose(fit.std_errors, reference_fit.std_errors, rtol=0.05)
    assert fit.value_at_risk() == pytest.approx(reference_fit.value_at_risk(), rel=0.01)


@pytest.mark.slow
def test_coarse_grid_is_reported(reference):
    with pytest.warns(sv.SVWarning) as caught:
        sv.fit(
            sv.SV(),
            reference[:400],
            sv.Grid(12),
            fixed={"phi": 0.98, "sigma": 0.15, "rho": -0.9},
            covariance="opg",
        )
    assert any("too coarse" in str(warning.message) for warning in caught)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("errors", TAILS)
def test_recovers_simulated_parameters(errors):
    model, truth = sv.SV(errors=errors), pd.Series(PARAMS | TAILS[errors])
    fit = sv.fit(model, sv.simulate(model, truth, 3000, seed=0).returns)
    assert (abs(fit.params - truth) < 3.5 * fit.std_errors).all()


@pytest.mark.slow
def test_covariances_agree_when_the_model_is_right():
    returns = sv.simulate(sv.SV(), PARAMS, 3000, seed=0).returns
    hessian, opg, sandwich = (
        sv.fit(sv.SV(), returns, covariance=kind, demean=False).covariance
        for kind in ("hessian", "opg", "sandwich")
    )
    np.testing.assert_allclose(np.diag(opg) ** 0.5, np.diag(hessian) ** 0.5, rtol=0.2)
    np.testing.assert_allclose(
        sandwich, hessian @ np.linalg.inv(opg) @ hessian.to_numpy(), rtol=1e-6
    )


def test_intervals_respect_the_bounds(reference_fit):
    wide = reference_fit.conf_int(1 - 1e-12)
    assert wide.loc["phi", "upper"] < 1
    assert wide.loc["rho", "lower"] > -1
    narrow = reference_fit.conf_int(0.05)
    np.testing.assert_allclose(
        narrow["upper"] - narrow["lower"], 0.12541 * reference_fit.std_errors, rtol=1e-3
    )


@pytest.mark.parametrize("method", ["quadrature", "mixture"])
def test_hard_data_in_any_units(method, reference):
    returns = reference.copy()
    returns.iloc[::40], returns.iloc[1001], returns.iloc[500:510] = 0.0, -0.23, np.nan
    decimal, percent = (sv.fit(sv.SV(), k * returns, method, demean=False) for k in (1, 100))
    assert decimal.converged
    assert decimal.nobs == 2490
    assert percent.params["mu"] - decimal.params["mu"] == pytest.approx(np.log(1e4))
    np.testing.assert_allclose(percent.params[1:], decimal.params[1:], rtol=1e-6)
    assert decimal.loglik - percent.loglik == pytest.approx(2490 * np.log(100))
    np.testing.assert_allclose(percent.volatility(), 100 * decimal.volatility(), rtol=1e-6)
    assert percent.value_at_risk() == pytest.approx(100 * decimal.value_at_risk())
    with jax.enable_x64(True):
        assert sv.loglik(sv.SV(), decimal.params, returns, method) == pytest.approx(
            decimal.loglik, abs=1e-6
        )


@pytest.mark.parametrize(
    "convert", [list, np.array, pd.DataFrame, jax.numpy.array, lambda x: x.astype("Float64")]
)
def test_containers(convert, reference, reference_fit):
    np.testing.assert_allclose(
        sv.fit(sv.SV(), convert(reference)).params, reference_fit.params, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: 100 * np.exp(r.cumsum()), "look like prices"),
        (lambda r: r.cumsum(), "look like prices"),
        (lambda r: 0 * r, "constant"),
        (lambda r: r[:20], "20 returns"),
        (lambda r: r * np.nan, "0 returns"),
        (lambda r: r.mask(r.index == "2000-01-04", np.inf), "2000-01-04 is infinite"),
        (lambda r: [*r, "oops"], "'oops' at index 2500"),
        (lambda r: r[::-1], "sort_index"),
        (lambda r: pd.concat([r, r[-1:]]), "more than once"),
        (lambda r: pd.DataFrame({"a": r, "b": r}), "2 columns"),
        (lambda r: "prices.csv", "read_returns"),
    ],
)
def test_bad_data(spoil, message, reference):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(sv.SV(), spoil(reference))


def test_estimate_at_a_bound_is_flagged():
    returns = np.random.default_rng(0).uniform(-1, 1, 2000)
    with pytest.warns(sv.SVWarning, match="at its bound"):
        fit = sv.fit(sv.SV(errors="t"), returns, fixed={"phi": 0.9, "rho": 0})
    assert fit.at_bounds == ("sigma", "nu")
    assert "at bound" in fit.summary()
    assert fit.std_errors["mu"] == pytest.approx(np.sqrt(2 / 2000), rel=0.02)


def test_many_zeros_are_named_as_the_cause(reference):
    with pytest.warns(sv.SVWarning) as caught:
        sv.fit(sv.SV(), reference.mask(np.arange(2500) % 5 < 3, 0), demean=False)
    assert "60% of the returns are exactly zero" in str(caught[-1].message)


@pytest.mark.parametrize("start", [{"phi": -0.9, "sigma": 3, "rho": 0.99}, {"mu": 500.0}])
def test_bad_start_reaches_the_same_fit(start, reference, reference_fit):
    assert sv.fit(sv.SV(), reference, start=start).loglik == pytest.approx(
        reference_fit.loglik, abs=1e-5
    )


def test_search_ends_within_a_thousandth_of_an_error_of_the_top(reference, reference_fit, x64):
    def loglik(x):
        return sv.loglik(sv.SV(), dict(zip(reference_fit.params.index, x, strict=True)), reference)

    value, gradient = jax.value_and_grad(loglik)(reference_fit.params.to_numpy())
    known_mean = sv.fit(sv.SV(), reference, demean=False).covariance.to_numpy()
    assert gradient @ known_mean @ gradient < 1e-6
    assert value == pytest.approx(reference_fit.loglik, abs=1e-6)


def test_lengths_from_2000_to_3000_share_their_programs(sp500, reference_fit):
    compiled = len(programs.estimate._executables), len(programs.curvature._executables)
    assert all(sv.fit(sv.SV(), sp500[:n]).converged for n in np.linspace(2000, 3000, 20, dtype=int))
    assert (len(programs.estimate._executables), len(programs.curvature._executables)) == compiled


def test_summary_escapes_the_series_name(reference):
    summary = sv.fit(sv.SV(), reference.rename("<script>x</script>")).summary()
    assert "<script>" not in summary._repr_html_()
    assert "&lt;script&gt;" in summary._repr_html_()
    assert max(map(len, summary.splitlines())) <= 80


@pytest.mark.slow
def test_importing_changes_no_setting():
    script = (
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "from svjax import *\n"
        "simulate(SV(), dict(mu=0, phi=0.5, sigma=1, rho=0), 5)\n"
        "changed = {k for k, v in before[0].items() if jax.config.values[k] != v}\n"
        "assert not changed and before[1] == dict(os.environ), changed"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
