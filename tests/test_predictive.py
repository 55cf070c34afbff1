from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from plain import PARAMS, SKEWED, TAILS, error_law
from scipy import integrate, stats

import svjax as sv
from svjax.estimation.families.garch import arch_model as garch
from svjax.forecasting.distributions import ScaleMixture
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.normal import Normal

SAVED = Path(__file__).parent / "saved"
AT_A_BOUND = pytest.mark.filterwarnings("ignore:alpha = .* at its bound:svjax.SVWarning")


@pytest.fixture(
    scope="module",
    params=[
        "fit",
        "default rule",
        "garch",
        "garch by default",
        "posterior",
        "backtest",
        "portfolio",
    ],
)
def predictive(request, sp500):
    if request.param == "fit":
        return sv.fit(sv.SV(), sp500[:700], fixed=PARAMS).predictive_distribution("model")
    if request.param == "default rule":
        return sv.fit(sv.SV(), sp500[:700], fixed=PARAMS).predictive_distribution()
    if request.param == "garch":
        return sv.fit(sv.GARCH(), sp500[:1500]).predictive_distribution("model")
    if request.param == "garch by default":
        return sv.fit(sv.GARCH("egarch", "skew-t"), sp500[:1500]).predictive_distribution()
    if request.param == "posterior":
        return sv.load(SAVED / "posterior-v1.svjax").predictive_distribution()
    if request.param == "portfolio":
        posterior = sv.load(SAVED / "factor_posterior-v1.svjax")
        return posterior.predictive_distribution([0.5, 0.8, -0.3])
    backtest = sv.load(SAVED / "backtest-v1.svjax")
    return backtest.predictive_distribution(backtest.realized.index[3], "model")


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("horizon", [1, 3])
def test_every_figure_comes_from_one_distribution(predictive, horizon):
    assert isinstance(predictive, sv.Predictive)
    sums = predictive.paths(horizon, 200_000, seed=1).sum(axis=1)
    assert predictive.variance(horizon, cumulative=True) == pytest.approx(sums.var(), rel=0.04)
    assert predictive.forecast(horizon)["volatility"].iloc[-1] ** 2 == pytest.approx(
        predictive.variance(horizon)
    )
    low, high = (predictive.quantile(p, horizon) for p in (0.05, 0.9))
    np.testing.assert_allclose([low, high], np.quantile(sums, [0.05, 0.9]), rtol=0.02)
    np.testing.assert_allclose(predictive.cdf([low, high], horizon), [0.05, 0.9], atol=1e-5)
    shortfall = predictive.expected_shortfall(0.05, horizon=horizon)
    assert shortfall == pytest.approx(sums[sums < low].mean(), rel=0.02)
    x = np.linspace(low, high, 21)
    mass = integrate.simpson(np.exp(predictive.log_density(x, horizon)), x=x)
    assert mass == pytest.approx(0.85, abs=0.004)


@pytest.mark.parametrize("name", TAILS)
def test_numpy_densities_match_scipy(name):
    x = np.array([-6.0, -1.5, 0.0, 0.7, 3.0])
    expected = error_law(name, **TAILS[name]).logpdf(x)
    np.testing.assert_allclose(DISTRIBUTIONS[name].of(TAILS[name]).log_pdf(x), expected)


@given(level=st.floats(1e-9, 0.5), shift=st.floats(-3, 3), size=st.floats(-20, 20))
def test_tails_of_a_lopsided_law(level, shift, size):
    scales, centres = np.exp(size) * np.array([[1, 4.0], [0, shift]])
    law = ScaleMixture(Normal(), scales, np.array([0.7, 0.3]), centres)
    low, high = (law.tail(level, side).value_at_risk for side in ("long", "short"))
    assert stats.norm.cdf(low, centres, scales) @ law.weights == pytest.approx(level, rel=1e-9)
    assert stats.norm.sf(high, centres, scales) @ law.weights == pytest.approx(level, rel=1e-9)


@pytest.mark.parametrize("model", [sv.SV(), sv.GARCH("egarch")], ids=["sv", "egarch"])
def test_a_backtests_day_is_a_fits_tomorrow(model, sp500):
    options = {"fixed": PARAMS} if model == sv.SV() else {}
    backtest = sv.backtest(model, sp500[:720], 700, refit_every=20, **options)
    fit = sv.fit(model, sp500[:700], **options).update(sp500[700:707])
    day = backtest.predictive_distribution(str(sp500.index[707].date()))
    assert day.value_at_risk(horizon=3) == pytest.approx(fit.value_at_risk(horizon=3))
    assert day.value_at_risk() == pytest.approx(backtest.value_at_risk().iloc[7])
    with pytest.raises(sv.InputError, match="not one day"):
        backtest.predictive_distribution(sp500.index[5])


def test_residuals_give_tails_alone(reference_fit):
    by_residuals = reference_fit.predictive_distribution("residuals")
    for ask in (by_residuals.paths, lambda: by_residuals.log_density(0.0)):
        with pytest.raises(sv.InputError, match="rule='auto' or"):
            ask()


@pytest.mark.parametrize(
    ("kind", "errors"), [("garch", "t"), ("gjr", "normal"), ("egarch", "ged"), ("gjr", "skew-t")]
)
def test_garch_fit_is_archs(kind, errors):
    model = sv.GARCH(kind, errors)
    truth = {"omega": 0.03, "alpha": 0.08, "gamma": 0.06, "beta": 0.85} | TAILS.get(errors, SKEWED)
    truth = {name: truth[name] for name in model.parameter_names}
    returns = 3 * sv.simulate(model, truth, 4000).returns
    fit = sv.fit(model, returns, demean=False)
    process = {"vol": "EGARCH" if kind == "egarch" else "GARCH", "o": int(kind != "garch")}
    rival = arch_model(returns, mean="Zero", dist=errors.replace("-", ""), **process)
    theirs = rival.fit(disp="off", cov_type="classic")

    assert isinstance(fit, sv.Fit)
    assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=0.01)
    assert (abs(fit.params.to_numpy() - theirs.params) < 0.05 * theirs.std_err).all()
    np.testing.assert_allclose(fit.std_errors, theirs.std_err, rtol=0.02)
    robust = sv.fit(model, returns, demean=False, covariance="sandwich").std_errors
    np.testing.assert_allclose(robust, rival.fit(disp="off").std_err, rtol=0.03)
    np.testing.assert_allclose(fit.volatility(), theirs.conditional_volatility, rtol=2e-3)
    assert (abs(fit.params - pd.Series(truth)) < 3.5 * fit.std_errors).drop("omega").all()
    if kind != "egarch" and errors != "skew-t":  # arch's forecasts take errors as symmetric
        expected = theirs.forecast(horizon=5).variance.iloc[0]
        np.testing.assert_allclose(fit.forecast(5)["volatility"] ** 2, expected, rtol=2e-3)


@AT_A_BOUND
@pytest.mark.parametrize("kind", ["gjr", "egarch"])
def test_garch_fit_does_what_any_fit_does(kind, sp500, tmp_path):
    returns = sp500[:2500].mask(np.arange(2500) % 97 == 5)
    fit, percent = (sv.fit(sv.GARCH(kind), k * returns) for k in (1, 100))
    assert fit.at_bounds == (("alpha",) if kind == "gjr" else ())
    assert percent.value_at_risk(horizon=3) == pytest.approx(
        100 * fit.value_at_risk(horizon=3), 1e-4
    )
    longer = fit.update(sp500[2500:2510])
    pd.testing.assert_series_equal(longer.volatility()[:2500], fit.volatility())
    assert longer.volatility().iloc[2500] == pytest.approx(fit.forecast(1).loc[1, "volatility"])
    gain = fit.predictive_distribution("model").log_density(-0.02)
    assert fit.update(-0.02).loglik == pytest.approx(fit.loglik + gain)

    longer.save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit")
    assert (loaded.model, loaded.summary()) == (fit.model, longer.summary())
    pd.testing.assert_frame_equal(loaded.forecast(), longer.forecast(), check_exact=True)
    assert sv.fit(fit.model, returns, fixed=fit.params).loglik == pytest.approx(fit.loglik)
    assert fit.residuals("normal").std() == pytest.approx(1, abs=0.03)
    assert fit.diagnostics()["pvalue"].notna().all()
    assert fit.autocorrelation(5)["model"].min() > 0
    axes = Figure().subplots(3)
    for plot, ax in zip(("volatility", "forecast", "news_impact"), axes, strict=True):
        assert getattr(sv.plots, plot)(fit, ax=ax).lines


def test_garch_refusals(reference):
    with pytest.raises(sv.InputError, match="Leave out method="):
        sv.fit(sv.GARCH(), reference, "grid")
    with pytest.raises(sv.InputError, match="all .* or none"):
        sv.fit(sv.GARCH(), reference, fixed={"nu": 5})
    with pytest.raises(sv.InputError, match="GARCH model works with"):
        sv.sample(sv.GARCH(), reference)


def test_a_rival_keeps_the_better_of_a_warm_and_a_cold_search(sp500, monkeypatch):
    search = garch.search

    def stalling_when(warm):
        def stalled(model, sample, start=None):
            found = search(model, sample, start)
            is_stalled = (start is not None) == warm and sample.returns[0] != sp500.iloc[0]
            poor = found._replace(loglik=found.loglik - 11, values=found.values * [9, 1, 1, 1])
            return poor if is_stalled else found

        return stalled

    cold = sv.fit(sv.GARCH(), sp500[20:1520])
    for warm in (True, False):
        monkeypatch.setattr(garch, "search", stalling_when(warm))
        found = sv.backtest(sv.GARCH(), sp500[:1521], 1500, refit_every=20).params.iloc[-1]
        assert (abs(found - cold.params) < 0.05 * cold.std_errors).all()


def test_garch_says_when_one_jump_sways_it(calm):
    with pytest.warns(sv.SVWarning) as caught:
        sv.fit(sv.GARCH(), calm.mask(np.arange(1700) == 400, -0.5))
    assert any("sways these estimates" in str(warning.message) for warning in caught)
