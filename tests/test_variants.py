"""The options that the papers' studies call for."""

import numpy as np
import pytest
from plain import PARAMS, dense_mixture

import svjax as sv
from svjax.cli import main
from svjax.estimation.families.storage import method_content


def test_mixture_from_the_stationary_variance(reference, x64):
    returns, components = reference.to_numpy()[:200], (np.array([0, -3]), np.array([1.0, 2.5]))
    mu, phi, sigma, rho = PARAMS.values()
    params = PARAMS | {"mix_mean2": -3, "mix_sd1": 1.0, "mix_sd2": 2.5}
    start = np.array([[sigma**2 / (1 - phi**2)]])
    dense = dense_mixture(
        returns, mu, np.array([[phi]]), np.ones(1), start, sigma, rho, *components
    )
    ours = sv.loglik(sv.SV(), params, returns, sv.Mixture(2, start="stationary"))
    assert float(ours) == pytest.approx(dense, abs=1e-8)


def test_sign_moment_is_its_formula(reference):
    returns, fixed = reference.to_numpy().copy(), {"phi1": 0.6, "phi2": 0.35, "sigma": 0.4}
    returns[[7, 300]] = np.nan
    method = sv.WARMA(10, simulations=20, rho_moment="sign")
    fit = sv.fit(sv.SV(2), returns, method, fixed=fixed, demean=False)
    logs = np.log(returns**2) - np.nanmean(np.log(returns**2))
    moment = np.nanmean(np.sign(returns[1:-1]) * (logs[2:] - 0.6 * logs[1:-1] - 0.35 * logs[:-2]))
    assert fit.params["rho"] == pytest.approx(moment / 0.4 / np.sqrt(2 / np.pi))


@pytest.mark.slow
def test_sign_moment_recovers_rho_where_the_authors_fails():
    params = {"mu": -4, "phi": 0.95, "sigma": 1.0, "rho": -0.6}
    methods = {x: sv.WARMA(10, rho_moment=x) for x in ("size", "sign")}
    study = sv.monte_carlo(sv.SV(), params, 2000, 200, method=methods, std_errors=False)
    size, sign = (study.estimates[x]["rho"] + 0.6 for x in methods)
    assert abs(sign.mean()) < 3 * sign.sem()
    assert (sign**2).mean() < (size**2).mean() / 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", [sv.HarveyShephard, sv.IQML])
def test_constraints_bind_say_so_and_are_saved(kind, reference, tmp_path):
    with pytest.warns(sv.SVWarning, match="stopped at the method's largest_rho"):
        fit = sv.fit(sv.SV(), reference, kind(least_phi=0, largest_rho=0.3))
    held = sv.fit(sv.SV(), reference, kind(), fixed={"rho": -0.3})
    np.testing.assert_allclose(fit.params, held.params, rtol=2e-3)
    assert fit.at_bounds == ("rho",)
    fit.save(tmp_path / "fit")
    assert sv.load(tmp_path / "fit").method == kind(least_phi=0, largest_rho=0.3)


@pytest.mark.slow
def test_a_floor_under_phi(tmp_path, capsys):
    params = {"mu": -9, "phi": 0.5, "sigma": 1.0, "rho": -0.5}
    np.savetxt(
        tmp_path / "r.csv", sv.simulate(sv.SV(), params, 2000).returns, header="return", comments=""
    )
    assert (
        main(["fit", str(tmp_path / "r.csv"), "--method", "hs-qml", "--options", "least_phi=0.9"])
        == 0
    )
    assert "phi = 0.9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: sv.IQML(least_phi=1), "least_phi must be from -1 to 0.99"),
        (lambda r: sv.HarveyShephard(largest_rho="x"), "largest_rho must be from"),
        (lambda r: sv.fit(sv.SV(2), r, sv.IQML(least_phi=0)), "no phi to constrain"),
        (lambda r: sv.fit(sv.LongMemorySV(), r, sv.Mixture(start="stationary")), "leave start"),
        (lambda r: sv.WARMA(rho_moment="signs"), "rho_moment must be one of"),
    ],
)
def test_refusals(call, message, reference):
    with pytest.raises(sv.InputError, match=message):
        call(reference)


def test_defaults_are_described_as_before_so_that_checkpoints_resume():
    assert method_content(sv.Mixture()) == {"name": "mixture", "components": 3, "lags": 75}
    assert method_content(sv.HarveyShephard()) == {"name": "hs-qml"}
    assert "rho_moment" not in method_content(sv.WARMA())
