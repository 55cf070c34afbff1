import compositions
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain import MEASURED, PARAMS

import svjax as sv
from svjax.filters.derivatives import batch_first

pytestmark = pytest.mark.usefixtures("x64")
OF_EACH_SCAN = ["order 2", "long memory", "mixture, long memory", "grid", "hs-qml"]
HARDEST = ["grad of vmap, as many series as days", "jacfwd of vmap over both"]


def test_a_gradient_through_vmap_of_one_series_is_that_of_the_series():
    def loglik(mu, returns):
        return sv.loglik(sv.SV(), {"mu": mu, "phi": 0.95, "sigma": 0.2, "rho": -0.5}, returns)

    batch = np.random.default_rng(0).normal(0, 0.01, (1, 100))
    slope = jax.grad(lambda mu: jax.vmap(loglik, (None, 0))(mu, batch).sum())(-9.0)
    difference = (loglik(-9 + 1e-6, batch[0]) - loglik(-9 - 1e-6, batch[0])) / 2e-6
    assert slope == pytest.approx(float(difference), rel=1e-6)


def test_a_custom_rule_may_batch_otherwise_than_its_function():
    @jax.custom_jvp
    def running_sum(x):
        return batch_first(jax.lax.scan(lambda a, b: (a + b,) * 2, 0.0, x)[1], x)

    @running_sum.defjvp
    def _(primals, tangents):
        return batch_first(jnp.cumsum(primals[0]), primals), jnp.cumsum(tangents[0])

    x, weights = np.ones((4, 4)), np.arange(16.0).reshape(4, 4)
    found = jax.grad(lambda x: (jax.vmap(jax.jit(running_sum))(x) * weights).sum())(x)
    np.testing.assert_array_equal(found, weights[:, ::-1].cumsum(axis=1)[:, ::-1])


def test_missing_days_have_no_slope_in_the_measure_or_the_returns():
    returns, measure = np.random.default_rng(0).normal(0, 0.01, (2, 30)), np.full((2, 30), 1e-4)
    returns[0, 4], returns[1], measure[0, 9], measure[0, 12] = np.nan, np.nan, np.nan, 0.0

    def loglik(r, x):
        return sv.loglik(sv.SV(), PARAMS | MEASURED, r, measure=x)

    by_returns, by_measure = jax.grad(lambda *x: jax.vmap(loglik)(*x).sum(), (0, 1))(
        returns, measure
    )
    assert np.flatnonzero(by_returns[0] == 0).tolist() == [4]
    assert np.flatnonzero(by_measure[0] == 0).tolist() == [4, 9, 12]
    assert np.isfinite(by_measure[0]).all() and not by_measure[1].any() and not by_returns[1].any()


@pytest.mark.slow
def test_a_fit_maximises_the_likelihood_of_a_subclass(reference):
    class Penalised(sv.Quadrature):
        def daily_loglik(self, model, params, data):
            penalty = 50 * (params["phi"] - 0.9) ** 2 * data.observed
            return super().daily_loglik(model, params, data) - penalty

    returns = reference[:500]
    fit = sv.fit(sv.SV(), returns, Penalised(), demean=False)
    assert fit.params["phi"] == pytest.approx(0.9, abs=0.01)
    assert fit.loglik == pytest.approx(float(sv.loglik(sv.SV(), fit.params, returns, Penalised())))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["mixture"])
def test_every_composition(case):
    for composition in compositions.COMPOSITIONS:
        compositions.check(case, composition)
    compositions.check_against_differences(case)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["distribution", *OF_EACH_SCAN])
def test_each_kind_of_filter_under_vmap(case):
    for composition in HARDEST:
        compositions.check(case, composition)
