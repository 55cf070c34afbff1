"""No risk figure or interval is silently wrong."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import PARAMS
from properties import after_a_jump, after_an_old_jump, shape_of_risk
from scipy import stats

import svjax as sv
from svjax.data.screening import closed_days
from svjax.estimation.methods import METHODS
from svjax.exceptions import collected
from svjax.models.distributions import DISTRIBUTIONS

# Near the estimates for `calm`. Holding them spares each case the compiling of a search.
TYPICAL = {"mu": -10.0, "phi": 0.95, "phi1": 0.6, "phi2": 0.33, "sigma": 0.33, "rho": -0.75}
TYPICAL |= {"d": 0.5, "skew": -0.15, "mix_mean2": -2.5, "mix_sd1": 0.9, "mix_sd2": 2.4}
TYPICAL_SV = {name: TYPICAL[name] for name in PARAMS}
NU = {"t": 9.0, "skew-t": 9.0, "ged": 1.5}
CASES = [
    (
        model,
        sv.Mixture(2, lags=10) if name == "mixture" else sv.Grid(20) if name == "grid" else name,
    )
    for errors in DISTRIBUTIONS
    for name, method in METHODS.items()
    for family in (sv.SV, partial(sv.SV, order=2), sv.LongMemorySV)
    for model in [family(errors=errors, leverage=name != "qml")]
    if not method().objection(model)
    # The memory's algebra is the same for all errors and methods, so it is crossed with a few.
    and (
        family is sv.SV
        or (errors, name)
        in {("skew-t", "quadrature"), ("normal", "mixture"), ("normal", "warma"), ("t", "hs-qml")}
    )
]
CASES += [(sv.SV(1, "linear", "t"), "quadrature")]
CASES += [
    (sv.GARCH(kind, errors), "quadrature")
    for kind, errors in zip(("garch", "gjr", "egarch", "gjr"), DISTRIBUTIONS, strict=True)
]


def fit_quickly(model, method, returns):
    if isinstance(model, sv.GARCH):
        return sv.fit(model, returns)
    names = (METHODS[method]() if isinstance(method, str) else method).space(model).names
    values = TYPICAL | {"nu": NU.get(model.errors)}
    return sv.fit(model, returns, method, fixed={name: values[name] for name in names})


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("model", "method"),
    CASES,
    ids=lambda x: getattr(x, "describe", lambda: getattr(x, "name", x))(),
)
@settings(max_examples=3)
@given(
    size=st.sampled_from([60, -60]) | st.floats(-60, 60),
    halt=st.integers(0, 40),
    gap=st.integers(0, 40),
    end=st.integers(1400, 1500),
)
def test_risk_is_sound_or_says_that_it_is_not(model, method, calm, size, halt, gap, end):
    returns = calm[-1500:].copy()
    returns.iloc[end - halt : end], returns.iloc[end - 200 : end - 200 + gap] = 0.0, np.nan
    refit = partial(fit_quickly, model, method)
    with collected():
        fit = refit(returns)
    outcomes = [after_a_jump(fit, size, (1, 2)), after_an_old_jump(fit, size, refit)]
    assert not [each for each in outcomes if each.is_silently_wrong]
    # Only leverage that is linear in a heavy-tailed error, or in an exponent, has an excuse.
    if model.leverage != "linear" if isinstance(model, sv.SV) else not isinstance(model, sv.GARCH):
        assert model.errors == "ged" or not outcomes[0].faults


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("model", [sv.SV(), sv.SV(errors="t")], ids=["normal", "t"])
def test_estimated_models_need_no_excuse(model, calm):
    fit = sv.fit(model, calm)
    assert shape_of_risk(fit, (1, 2, 3, 10)) == ([], False)
    for size in (60, -60):
        assert after_a_jump(fit, size) == ([], False)
        assert not after_an_old_jump(fit, size, partial(sv.fit, model)).faults


@pytest.mark.parametrize("method", ["warma", "iqml", "hs-qml"])
@pytest.mark.parametrize("rho", [-0.999, 0.999])
def test_filters_stay_stable_when_rho_is_near_one(method, rho, calm):
    with collected():
        fit = sv.fit(sv.SV(), calm[-1500:], method, fixed=PARAMS | {"sigma": 0.3, "rho": rho})
    assert (fit.volatility("predicted") / calm.std()).between(0.01, 100).all()


def test_heavy_tailed_residuals_give_more_risk_over_more_days():
    ticks = stats.t(1.5).rvs(2500, random_state=0) * 1e-4
    with collected():
        fit = sv.fit(sv.SV(), ticks, fixed=PARAMS | {"mu": -17})
    assert not shape_of_risk(fit).faults


def test_a_halt_is_a_closed_market(calm, tmp_path):
    fit, halted = sv.fit(sv.SV(), calm), np.append(calm, np.zeros(25))
    missing = fit.update(np.full(25, np.nan))
    with pytest.warns(sv.SVWarning, match="closed on 25 days.*keep_zeros"):
        refitted, at_once = sv.fit(sv.SV(), halted), fit.update(np.zeros(25))
    with collected():
        daily = fit
        for day in range(25):
            daily.save(tmp_path / "fit")
            daily = (sv.load(tmp_path / "fit") if day % 10 == 1 else daily).update(0.0)
    for each in (refitted, at_once, daily):
        assert each.value_at_risk() == pytest.approx(missing.value_at_risk(), rel=1e-4)
        assert (each.nobs, each.returns.iloc[-1], len(each.warnings)) == (1700, 0, 1)
    with collected():
        kept = sv.fit(sv.SV(), halted, keep_zeros=True)
        assert kept.update(np.zeros(5)).nobs == 1730
        assert kept.value_at_risk() > 0.5 * fit.value_at_risk()


@given(share=st.floats(0, 0.5), start=st.integers(0, 1900), demean=st.booleans())
def test_scattered_zeros_stay_and_a_long_run_goes(share, start, demean):
    generator = np.random.default_rng(0)
    returns = generator.normal(0.05, 1, 2000) * (generator.random(2000) > share)
    assert not closed_days(returns).any()
    returns[start : start + 40] = 0
    closed = closed_days(returns - demean * returns.mean())
    assert closed[start : start + 40].all()
    assert closed.sum() < 60


@pytest.mark.slow
def test_halts_in_backtests_panels_posteriors_and_tests(calm, tmp_path):
    halted = calm[-700:].mask((np.arange(700) >= 640) & (np.arange(700) < 665), 0.0)
    calls = {
        "backtest": lambda: sv.backtest(sv.SV(), halted, 600, refit_every=30, fixed=TYPICAL_SV),
        "posterior": lambda: sv.sample(sv.SV(), halted[:665], fixed=TYPICAL_SV),
        "asymmetry": lambda: sv.asymmetry(halted),
        "panel": lambda: sv.fit_many(sv.SV(), halted.to_frame(), sv.WARMA(10, simulations=20)),
    }
    found = {}
    for name, call in calls.items():
        with collected() as messages:
            found[name] = call()
        assert "closed on 25 days" in messages[0]
    assert found["panel"]["nobs"].iloc[0] == 675
    for name in ("backtest", "posterior"):
        found[name].save(tmp_path / name)
    backtest, posterior = sv.load(tmp_path / "backtest"), sv.load(tmp_path / "posterior")
    assert backtest.realized.count() == 75
    assert backtest.value_at_risk().iloc[65] < 0.9 * backtest.value_at_risk().iloc[40]
    assert posterior.value_at_risk() == pytest.approx(
        backtest.value_at_risk(rule="model").iloc[65], rel=0.02
    )
    # The first two zeros could have been chance, and what follows them cannot change that.
    resumed = halted.mask(np.arange(700) >= 642, calm[-700:])
    other = sv.backtest(sv.SV(), resumed, 600, refit_every=30, fixed=TYPICAL_SV).value_at_risk()
    pd.testing.assert_series_equal(other[:43], backtest.value_at_risk()[:43], check_exact=True)


@pytest.mark.parametrize("unit", [1, 100])
def test_update_refuses_what_cannot_be_a_return(unit, calm, sp500):
    fit, week = sv.fit(sv.SV(), unit * calm), sp500[4700:4706].to_numpy()
    for wrong in (2500.0, -1.5 * unit, [0.01, 1e4], week * 100 / unit):
        with pytest.raises(sv.InputError, match="force=True"):
            fit.update(wrong)
    with collected():
        assert fit.update(-1.5 * unit, force=True).returns.iloc[-1] == -1.5 * unit
    assert not fit.update(-0.25 * unit).warnings + fit.update(week * unit).warnings
    with pytest.warns(sv.SVWarning, match="check that it is no price"):
        fit.update(0.65 * unit)


def test_a_price_among_the_returns_is_named(calm):
    with collected() as messages:
        sv.fit(sv.SV(), calm.mask(calm.index == "2016-01-05", 2500.0), fixed=TYPICAL_SV)
    assert "2500 at 2016-01-05" in messages[0]


@pytest.mark.parametrize(("mu", "fault"), [(-16, "far too small"), (-2, "far too large")])
def test_the_last_check_reaches_every_result(mu, fault, calm):
    options = {"fixed": PARAMS | {"mu": mu, "sigma": 1e-3}, "demean": False}
    fit, posterior = (run(sv.SV(), calm[-700:], **options) for run in (sv.fit, sv.sample))
    assert fault in fit.warnings[0] and fault in fit.summary()
    for ask in (
        fit.forecast,
        partial(fit.value_at_risk, rule="model"),
        posterior.expected_shortfall,
    ):
        with pytest.warns(sv.SVWarning, match=fault):
            ask()
    with pytest.warns(sv.SVWarning, match=f"{fault}.* on 100 of 100 days"):
        sv.backtest(sv.SV(), calm[-700:], 600, refit_every=30, rule="model", **options)


def test_a_sure_gain_is_flagged(calm):
    with pytest.warns(sv.SVWarning, match="long value-at-risk has the wrong sign"):
        assert sv.fit(sv.SV(), calm + 0.025, fixed=TYPICAL_SV).value_at_risk() > 0


@pytest.mark.parametrize("method", ["quadrature", "hs-qml"])
def test_standard_errors_allow_for_the_estimated_mean(method, reference):
    """Moving the data by the mean's standard error shows how far that moves the estimates."""
    estimate = partial(sv.fit, sv.SV(), method=method)
    error = reference.std() / 50
    known, below, above = (estimate(reference + k * error, demean=False) for k in (0, -2, 2))
    expected = np.hypot(known.std_errors, (above.params - below.params) / 4)
    found = estimate(reference + 0.001).std_errors
    # A flipped sign moves a quasi-likelihood's rho by a step, which no slope describes.
    compared = list(PARAMS) if method == "quadrature" else ["mu", "phi", "sigma"]
    np.testing.assert_allclose(found[compared], expected[compared], rtol=0.1)
    assert found["mu"] > 1.3 * known.std_errors["mu"]


@pytest.mark.slow
def test_intervals_cover_when_the_mean_is_removed():
    study = sv.monte_carlo(sv.SV(), PARAMS | {"phi": 0.95, "sigma": 0.25}, 1500, 120, demean=True)
    for intervals in ("wald", "profile"):
        assert study.summary(intervals=intervals)["coverage"].between(0.88, 0.995).all()


@pytest.mark.slow
def test_profile_limits_are_where_the_likelihood_ratio_rejects(reference):
    fit = sv.fit(sv.SV(), reference, demean=False, fixed={"sigma": 0.15})
    limits = fit.update(-0.05).conf_int(0.9, "profile")
    assert limits.loc["sigma"].isna().all()
    for name, limit in limits.dropna().stack().items():
        held = sv.fit(sv.SV(), reference, demean=False, fixed={"sigma": 0.15, name[0]: limit})
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.03)
    with collected() as messages:
        short = sv.fit(sv.SV(), reference.mask(np.arange(2500) >= 250), demean=False)
        assert short.conf_int(0.99, "profile").loc["rho", "lower"] == -1
    assert "rho below" in messages[-1]
    with pytest.raises(sv.InputError, match="no profile"):
        sv.fit(sv.SV(), reference, "warma", fixed=PARAMS).conf_int(method="profile")
