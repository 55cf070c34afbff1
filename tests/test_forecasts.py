import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, TAILS, error_law
from scipy import optimize
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import svjax as sv


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("errors", TAILS)
def test_forecasts_and_risk_against_a_plain_simulation(errors, sp500):
    fit = sv.fit(sv.SV(1, "linear", errors), sp500[:700], fixed=PARAMS | TAILS[errors])
    forecast, generator = fit.forecast(5).drop(columns="date"), np.random.default_rng(0)
    h = generator.normal(*forecast.loc[1, ["log_variance", "log_variance_sd"]], 1_000_000)
    total = 0
    for step, row in forecast.iterrows():
        errors_drawn = error_law(errors, **TAILS[errors]).rvs(len(h), random_state=generator)
        total = total + fit.mean + np.exp(h / 2) * errors_drawn
        assert row["volatility"] == pytest.approx(np.exp(h).mean() ** 0.5, rel=0.003)
        assert row["cumulative_volatility"] == pytest.approx(total.std(), rel=0.006)
        np.testing.assert_allclose(
            row[["lower", "upper"]], np.exp(np.quantile(h, [0.05, 0.95]) / 2), rtol=0.01
        )
        if step in (1, 5):
            for side, sign in [("long", 1), ("short", -1)]:
                quantile = np.quantile(sign * total, 0.01)
                beyond = total[sign * total < quantile].mean()
                assert fit.value_at_risk(0.01, side, step, "model") == pytest.approx(
                    sign * quantile, rel=0.02
                )
                assert fit.expected_shortfall(0.01, side, step, "model") == pytest.approx(
                    beyond, rel=0.025
                )
        h = -9 + 0.98 * (h + 9) + 0.15 * generator.normal(-0.7 * errors_drawn, np.sqrt(0.51))


def test_constant_volatility_has_the_normal_risk(reference):
    fixed = {"mu": 0.0, "phi": 0.0, "sigma": 1e-6, "rho": 0.0}
    fit = sv.fit(sv.SV(), 100 * reference, demean=False, fixed=fixed)
    assert fit.value_at_risk(0.01, rule="model") == pytest.approx(-2.326348, abs=1e-6)
    assert fit.expected_shortfall(0.025, "short", rule="model") == pytest.approx(2.337803, abs=1e-6)
    assert fit.value_at_risk(0.5, rule="model") == pytest.approx(0, abs=1e-6)


def test_residual_rule_is_the_papers(reference, reference_fit):
    predicted = np.exp(reference_fit.volatility_bands("predicted")["log_variance"] / 2)
    tomorrow = np.exp(reference_fit.forecast(1).loc[1, "log_variance"] / 2)
    residuals = (reference / predicted)[1:]
    for side, probability in [("long", 0.025), ("short", 0.975)]:
        found = reference_fit.value_at_risk(0.025, side, rule="residuals")
        assert found == pytest.approx(residuals.quantile(probability) * tomorrow)


def test_rules_agree_and_residuals_are_normal_when_the_model_is_right():
    fit = sv.fit(sv.SV(), sv.simulate(sv.SV(), PARAMS, 60_000, seed=0).returns, fixed=PARAMS)
    for horizon in (1, 5):
        by_model, by_residuals = (
            fit.value_at_risk(0.05, "long", horizon, rule) for rule in ("model", "residuals")
        )
        assert by_residuals == pytest.approx(by_model, rel=0.05)
        assert fit.value_at_risk(0.01, "long", 2 * horizon) == pytest.approx(
            fit.value_at_risk(0.01, "long", 2 * horizon, "model"), rel=0.03
        )
    assert (fit.residuals("normal") < -2.326348).mean() == pytest.approx(0.01, abs=0.0015)
    assert fit.residuals().std() == pytest.approx(1, abs=0.015)
    assert (fit.diagnostics()["pvalue"] > 0.001).all()


@given(level=st.floats(1e-6, 0.4))
def test_shortfall_lies_beyond_the_value_at_risk(reference_fit, level):
    fit = reference_fit
    assert (
        fit.expected_shortfall(level)
        < fit.value_at_risk(level)
        < fit.value_at_risk(1.1 * level)
        < 0
    )
    long, short = (fit.value_at_risk(level, side, rule="model") for side in ("long", "short"))
    assert short == pytest.approx(-long)


def test_default_rule_is_the_skewed_t_of_the_residuals(reference_fit):
    """A plain weighted fit of arch's density, which leaves out the 100 days of the model's own."""
    residuals = reference_fit.residuals().to_numpy()[1:]
    weights, law = 1 + 8 * 0.5 ** (np.arange(2499)[::-1] / 125), SkewStudent()

    def loss(x):
        return -weights @ law.loglikelihood(x[1:], residuals, np.full(2499, x[0] ** 2), True)

    scale, *shape = optimize.minimize(loss, [1, 8, 0], bounds=[(0.5, 2), (3, 99), (-0.9, 0.9)]).x
    volatility, ahead = (
        reference_fit.forecast(1).loc[1, "volatility"],
        reference_fit.predictive_distribution(),
    )
    for p in (0.001, 0.01, 0.2, 0.99):
        assert ahead.quantile(p) == pytest.approx(scale * volatility * law.ppf(p, shape), rel=0.01)


def test_diagnostics_match_statsmodels(reference_fit):
    table = reference_fit.diagnostics(lags=10)
    expected = acorr_ljungbox(reference_fit.residuals(), [10]).iloc[0]
    np.testing.assert_allclose(table.loc["ljung_box", ["statistic", "pvalue"]], expected)
    assert table.loc["jarque_bera", "statistic"] == pytest.approx(
        jarque_bera(reference_fit.residuals("normal"))[0]
    )


@pytest.mark.parametrize("method", ["quadrature", "mixture"])
def test_update_filters_on_without_changing_the_past(method, sp500):
    fit = sv.fit(sv.SV(), sp500[:2500], method)
    longer = fit.update(sp500[2500:2600])
    predicted = longer.volatility("predicted")
    pd.testing.assert_series_equal(longer.params, fit.params)
    pd.testing.assert_series_equal(predicted[:2500], fit.volatility("predicted"))
    assert predicted.iloc[2500] == pytest.approx(fit.forecast(1).loc[1, "volatility"])
    assert (fit.nobs, longer.nobs) == (2500, 2600)
    in_steps = fit.update(sp500[2500:2550]).update(sp500[2550:2600])
    assert (in_steps.value_at_risk(), in_steps.loglik) == (longer.value_at_risk(), longer.loglik)


def test_update_labels_and_refusals(reference, reference_fit):
    assert reference.index[-1] == pd.Timestamp("2008-12-10")
    longer = reference_fit.update([0.01, np.nan]).update(-0.02)
    assert list(longer.returns.index[-3:].day) == [11, 12, 15]
    with pytest.raises(sv.InputError, match="already runs to 2008-12-10"):
        reference_fit.update(reference[-5:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0.99}, "use 0.01"),
        ({"side": "up"}, "'long', 'short'"),
        ({"horizon": 0}, "horizon"),
        ({"level": 1e-4, "rule": "residuals"}, "rule='model'"),
        ({"level": 1e-6, "horizon": 2}, "too far out"),
    ],
)
def test_bad_risk_requests(options, message, reference_fit):
    with pytest.raises(sv.InputError, match=message):
        reference_fit.value_at_risk(**options)
