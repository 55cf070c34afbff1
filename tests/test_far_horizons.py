import numpy as np
import pytest
from scipy import optimize

import svjax as sv

GJR = sv.GARCH("gjr", "skew-t")
EXPLOSIVE = {"omega": 2e-6, "alpha": 0.0, "gamma": 0.34, "beta": 0.82, "nu": 6.0, "skew": -0.3}


@pytest.fixture(scope="module")
def returns(sp500):
    """Here arch's own estimate has a persistence above 1."""
    return sp500["2005-06":"2009-05"]


@pytest.mark.slow
def test_an_explosive_model_is_told_wherever_it_forecasts(returns):
    fit = sv.fit(GJR, returns, fixed=EXPLOSIVE)
    calls = fit.forecast, fit.forecasts, fit.predictive_distribution().variance
    for call in (*calls, lambda days: fit.simulate(days, 10)):
        with pytest.warns(sv.SVWarning, match="explosive, or nearly so. Do not rely"):
            call(600)
    with pytest.warns(sv.SVWarning, match="explosive"):
        fit.value_at_risk(horizon=600, rule="residuals")
    assert len(fit.forecast(20)) == 20


@pytest.mark.slow
def test_the_garch_member_of_a_pool_is_the_best_stationary_one(returns):
    pool = sv.fit(sv.Pool([GJR]), returns)
    (member,) = pool.members.values()
    with pytest.warns(sv.SVWarning):
        free = sv.fit(GJR, returns)
    assert GJR.persistence(free.params) > 1 > GJR.persistence(member.params)
    assert "beta" in member.at_bounds and free.loglik - 1 < member.loglik < free.loglik
    assert pool.forecast(2000)["volatility"].max() < 2.1 * returns.std()

    def loglik(beta):
        """Along the constraint, on which the long-run variance is four times the sample's."""
        params = member.params.to_dict() | {"beta": beta}
        params["omega"] = 4 * returns.var(ddof=0) * (1 - GJR.persistence(params))
        return sv.fit(GJR, returns, fixed=params).loglik

    beta = member.params["beta"]
    best = optimize.minimize_scalar(lambda x: -loglik(x), bounds=(beta - 0.002, beta + 0.0004))
    assert member.loglik == pytest.approx(-best.fun, abs=0.02)


def test_a_backtest_keeps_the_member_stationary_too(returns):
    run = sv.backtest(sv.Pool([GJR]), returns, len(returns) - 1, horizons=[1, 2000])
    alone = sv.fit(sv.Pool([GJR]), returns[:-1]).predictive_distribution()
    assert run.variance().iloc[0] == pytest.approx(alone.variance(), rel=1e-3)
    assert np.sqrt(run.variance(2000).iloc[0] / 2000) < 2.1 * returns.std()


@pytest.mark.slow
def test_a_maximum_on_a_kink_of_a_strong_skew_has_converged(sp500):
    with pytest.warns(sv.SVWarning, match="nu = .* is at its bound"):
        fit = sv.fit(sv.SV(errors="skew-t"), sp500.resample("W").sum()[-700:])
    assert fit.converged
    for name, step in [(name, sign * 1e-3) for name in fit.params.index[:4] for sign in (1, -1)]:
        moved = fit.params.to_dict() | {name: fit.params[name] + step}
        assert sv.fit(fit.model, fit.returns, fixed=moved).loglik < fit.loglik + 1e-4
