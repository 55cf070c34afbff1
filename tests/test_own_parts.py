"""A user's errors and estimators, and registering them."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import svjax as sv
from svjax.models.error_choice import checked_errors, error_family

PARAMS = {"mu": -9.0, "phi": 0.97, "sigma": 0.2, "rho": -0.5}


@sv.register
class RawT(sv.ErrorDistribution):
    """Neither normalised nor of unit variance."""

    name = "raw-t"
    parameters: ClassVar = {"df": sv.Parameter(10.0, lower=2.5)}

    def log_density(self, p, x):
        return -(p["df"] + 1) / 2 * jnp.log1p(x**2 / p["df"])

    def sample(self, p, key, shape):
        return jax.random.t(key, p["df"], shape)


class Gumbel(sv.ErrorDistribution):
    def log_density(self, p, x):
        return -x - jnp.exp(-x)

    def sample(self, p, key, shape):
        return jax.random.gumbel(key, shape)


@sv.register
class LogSquareMoments(sv.Estimator):
    name = "moments"
    phi: float = 0.97

    def solve(self, model, returns):
        logs = jnp.log(returns**2)
        variance = jnp.maximum(logs.var() - np.pi**2 / 2, 0.01)
        return {
            "mu": logs.mean() + 1.2704,
            "phi": self.phi,
            "sigma": jnp.sqrt(variance * (1 - self.phi**2)),
        }


class Delegating(sv.Estimator):
    def log_likelihood(self, model, params, returns):
        return sv.functional.filter(model, params, returns).loglik


@given(st.floats(-6, 12))
def test_numerical_defaults_match_scipy_for_skewed_errors(x):
    errors = error_family(checked_errors(Gumbel)).of({})
    law = stats.gumbel_r(-np.euler_gamma * 6**0.5 / np.pi, 6**0.5 / np.pi)
    assert errors.cdf(x) == pytest.approx(law.cdf(x), abs=1e-7)
    assert errors.mirrored().cdf(-x) == pytest.approx(law.sf(x), abs=1e-7)
    assert errors.log_pdf(x) == pytest.approx(law.logpdf(x), rel=1e-6, abs=1e-6)
    assert errors.partial_mean(x) == pytest.approx(law.expect(lb=-8, ub=x), abs=1e-6)


def test_a_users_t_has_the_likelihood_and_the_risk_of_ours(sp500, tmp_path):
    returns = sp500[:700]
    own = sv.fit(sv.SV(errors="raw-t"), returns, fixed=PARAMS | {"df": 6})
    ours = sv.fit(sv.SV(errors="t", leverage="linear"), returns, fixed=PARAMS | {"nu": 6})
    assert own.loglik == pytest.approx(ours.loglik, abs=1e-3) and "raw-t errors" in own.summary()
    own.save(tmp_path / "file")
    own = sv.load(tmp_path / "file")
    for measure in ("value_at_risk", "expected_shortfall"):
        found, expected = (getattr(x, measure)(rule="model") for x in (own, ours))
        assert found == pytest.approx(expected, rel=1e-4)
    assert own.value_at_risk(horizon=3) == pytest.approx(ours.value_at_risk(horizon=3), rel=1e-3)


@pytest.mark.slow
def test_a_users_errors_are_estimated_sampled_and_backtested(tmp_path):
    model = sv.SV(errors=RawT)
    returns = sv.simulate(model, PARAMS | {"df": 6}, 1500).returns
    own, ours = sv.fit(model, returns), sv.fit(sv.SV(errors="t", leverage="linear"), returns)
    assert (np.abs(own.params.to_numpy() - ours.params) / ours.std_errors).max() < 0.02
    np.testing.assert_allclose(own.std_errors, ours.std_errors, rtol=0.01)
    tested = [sv.backtest(x.model, returns, 1490, refit_every=5) for x in (own, ours)]
    np.testing.assert_allclose(*(x.log_scores() for x in tested), atol=1e-3)
    posterior = sv.sample(model, returns, sampler="importance", draws=250)
    risks = [x.value_at_risk(horizon=2) for x in (posterior, own)]
    assert risks[0] == pytest.approx(risks[1], rel=0.15)

    sv.fit(sv.SV(errors=Gumbel), returns, fixed=PARAMS).save(tmp_path / "file")
    with pytest.raises(sv.InputError, match="class 'Gumbel'.*register"):
        sv.load(tmp_path / "file")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"sample": lambda self, p, key, shape: jax.random.normal(key, shape)},
            "does not draw from",
        ),
        ({"log_density": lambda self, p, x: -jnp.log1p(x**2)}, "no finite variance"),
        (
            {"log_density": lambda self, p, x: -np.abs(np.asarray(x))},
            "log_density cannot be traced",
        ),
        ({"parameters": {"rho": sv.Parameter(0.0)}}, "none may be named"),
    ],
)
def test_a_mistake_in_the_errors_is_named(members, message):
    with pytest.raises(sv.InputError, match=message):
        sv.SV(errors=type("Mistaken", (Gumbel,), members))


@pytest.mark.slow
def test_an_estimator_in_closed_form(tmp_path, monkeypatch):
    model = sv.SV(leverage=False)
    returns = sv.simulate(model, {"mu": -9.0, "phi": 0.97, "sigma": 0.3}, 700).returns
    fit = sv.fit(model, returns, LogSquareMoments(0.9), demean=False)
    assert fit.params["mu"] == pytest.approx(np.log(returns**2).mean() + 1.2704)
    sigma = fit.params["sigma"]
    assert fit.std_errors["mu"] == pytest.approx(
        ((sigma / 0.1) ** 2 + np.pi**2 / 2) ** 0.5 / 700**0.5, 0.15
    )
    fit.save(tmp_path / "file")
    loaded = sv.load(tmp_path / "file")
    assert loaded.method == LogSquareMoments(0.9) and loaded.value_at_risk() == fit.value_at_risk()
    study = sv.monte_carlo(model, fit.params, 700, 4, method="moments", std_errors=False)
    assert study.estimates["mu"][2] == pytest.approx(
        np.log(study.simulation(2).returns ** 2).mean() + 1.2704
    )
    monkeypatch.delitem(sv.registry.USERS_CLASSES["estimator"], "LogSquareMoments")
    with pytest.raises(sv.InputError, match="class 'LogSquareMoments'.*register"):
        sv.load(tmp_path / "file")


@pytest.mark.slow
def test_an_estimator_with_its_own_likelihood(sp500):
    own = sv.fit(sv.SV(), sp500[:700], Delegating(), demean=False)
    ours = sv.fit(sv.SV(), sp500[:700], covariance="sandwich", demean=False)
    assert ((own.params - ours.params) / ours.std_errors).abs().max() < 0.01
    np.testing.assert_allclose(own.std_errors, ours.std_errors, rtol=0.01)
    assert own.loglik_kind == "quasi" and own.loglik == pytest.approx(ours.loglik, abs=1e-4)


def test_a_subclass_of_a_built_in_model_opens_once_it_is_registered(sp500, tmp_path):
    class Renamed(sv.SV):
        def describe(self):
            return "Ours"

    sv.fit(Renamed(), sp500[:700], fixed=PARAMS).save(tmp_path / "file")
    with pytest.raises(sv.InputError, match="class 'Renamed'"):
        sv.load(tmp_path / "file")
    assert sv.register(Renamed) is Renamed and sv.load(tmp_path / "file").model == Renamed()
    with pytest.raises(sv.InputError, match="without brackets"):
        sv.register(Renamed())
    with pytest.raises(sv.InputError, match="'t' is taken"):
        sv.register(type("T", (Gumbel,), {"name": "t"}))
