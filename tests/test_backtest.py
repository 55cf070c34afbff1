import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS
from scipy import stats
from statsmodels.api import OLS

import svjax as sv
from svjax.estimation.families.sv import rolling as rolling_sv
from svjax.studies.backtest import losses


# rugarch 1.5-6: the violations, and the Kupiec, coverage and duration statistics.
@pytest.mark.parametrize(
    ("level", "count", "shape", "expected"),
    [
        (0.01, 81, 0.65621, [19.27608, 25.28553, 29.0166]),
        (0.05, 267, 0.72671, [3.33225, 28.33245, 63.7614]),
    ],
)
def test_var_tests_agree_with_rugarch(level, count, shape, expected, sp500):
    var = sp500.rolling(250).quantile(level).shift().dropna()
    table = sv.var_tests(sp500, var, level)
    found = table.loc[["kupiec", "conditional_coverage", "duration"], "statistic"]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert table.loc["kupiec", "note"].startswith(f"{count} violations")
    assert str(shape) in table.loc["duration", "note"]
    pd.testing.assert_frame_equal(sv.var_tests(-sp500, -var, level, "short"), table)
    with pytest.warns(sv.SVWarning, match="opposite sign"):
        pd.testing.assert_frame_equal(sv.var_tests(sp500, -var, level), table)

    hits = (sp500[var.index] < var) - level
    design = pd.concat([var * 0 + 1, var, *map(hits.shift, range(1, 5))], axis=1)
    fitted = OLS(hits, design, missing="drop").fit().fittedvalues
    statistic = fitted @ fitted / level / (1 - level)
    assert table.loc["dynamic_quantile", "statistic"] == pytest.approx(statistic)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("days", "level"), [(250, 0.01), (2000, 0.05)])
def test_simulated_pvalues_keep_their_size(days, level):
    generator, limits = np.random.default_rng(0), -np.exp(np.sin(np.arange(days) / 20))
    tables = [
        sv.var_tests(
            limits * generator.normal(0, 1 / stats.norm.isf(level), days),
            limits,
            level,
            simulations=499,
        )
        for _ in range(300)
    ]
    rates = {
        x: np.mean([t[x] <= 0.05 for t in tables], axis=0) for x in ("pvalue", "asymptotic_pvalue")
    }
    assert stats.binom.sf(300 * rates["pvalue"].max(), 300, 0.05) > 0.001
    assert rates["asymptotic_pvalue"].max() > 0.075


def test_simulated_pvalue_of_kupiecs_test_is_the_exact_one():
    counts = np.arange(251)
    ratios = stats.binom.logpmf(counts, 250, counts / 250) - stats.binom.logpmf(counts, 250, 0.01)
    for count in (0, 5):
        table = sv.var_tests(np.where(np.arange(250) < count, -2, np.cos(np.arange(250) * 2)), -1.5)
        exact = stats.binom.pmf(counts, 250, 0.01) @ (ratios >= ratios[count])
        assert table.loc["kupiec", "pvalue"] == pytest.approx(exact, abs=0.02)
        assert table.loc["kupiec", "asymptotic_pvalue"] == pytest.approx(
            stats.chi2.sf(2 * ratios[count], 1)
        )


@given(st.sets(st.integers(0, 29)) | st.sampled_from([set(), {0}, {29}, set(range(30))]))
def test_any_pattern_of_violations_has_an_answer_or_a_reason(days):
    returns = np.where(np.isin(range(30), list(days)), -2 - np.arange(30) / 100, -0.1)
    table = sv.var_tests(returns, -1.0, expected_shortfall=-2.0)
    assert (table["pvalue"].between(0, 1) | (table["note"] != "")).all()
    assert np.isfinite(table.loc["kupiec", "statistic"])


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basel_zones(count, zone):
    returns = np.where(np.arange(250) % 20 + (np.arange(250) >= 20 * count), -0.1, -2)
    assert sv.var_tests(returns, -1.0).loc["traffic_light", "note"].startswith(zone)


def test_shortfall_test_sees_heavy_tails():
    returns = stats.t(3).rvs(20_000, random_state=0)
    var = stats.t(3).ppf(0.025)
    true = stats.t(3).expect(ub=var, conditional=True)
    pvalues = [
        sv.var_tests(returns, var, 0.025, expected_shortfall=x).loc["expected_shortfall", "pvalue"]
        for x in (true, 0.8 * true)
    ]
    assert pvalues[1] < 0.001 < pvalues[0]


@pytest.fixture(scope="module")
def returns(sp500):
    return sp500[1000:2140].mask(np.arange(1140) % 101 == 10)


@pytest.fixture(scope="module")
def backtest(returns):
    return sv.backtest(sv.SV(), returns, 1000, fixed={"rho": -0.7})


@pytest.mark.parametrize("day", [0, 60, 124, 139])
def test_warm_windows_equal_fresh_fits(day, backtest, returns):
    fit = sv.fit(sv.SV(), returns[day : day + 1000], fixed={"rho": -0.7})
    assert ((backtest.params.iloc[day] - fit.params).abs() / fit.std_errors).max() < 1e-3
    for rule in ("auto", "model", "residuals"):
        found = backtest.expected_shortfall(0.025, "short", rule).iloc[day]
        assert found == pytest.approx(fit.expected_shortfall(0.025, "short", rule=rule), rel=1e-4)
    assert backtest.variance(5).iloc[day] == pytest.approx(
        fit.forecast(5)["volatility"][5] ** 2, rel=1e-4
    )


@pytest.mark.slow_after(1)
# The changed returns are far from anything real, and EGARCH's forecasts are rightly flagged.
@pytest.mark.filterwarnings("ignore:.*(fits (ended|did not)|Do not rely on it):svjax.SVWarning")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sv.SV(), {"fixed": {"rho": -0.7}}),
        (sv.SV(), {"method": "iqml", "refit_every": 30, "expanding": True, "rule": "residuals"}),
        (sv.GARCH("egarch"), {"refit_every": 30}),
    ],
)
def test_no_look_ahead(model, options, returns):
    changed = returns.copy()
    changed.iloc[1070:] = 3 * returns.iloc[1070:].to_numpy()[::-1] + 0.01
    one, other = (
        sv.backtest(model, x, 1000, **options).forecasts().drop(columns="return")
        for x in (returns, changed)
    )
    pd.testing.assert_frame_equal(one.iloc[:71], other.iloc[:71], check_exact=True)
    assert one["variance_1"].iloc[71] != other["variance_1"].iloc[71]


def test_filtering_between_refits(returns):
    found = sv.backtest(sv.SV(), returns, 1000, refit_every=141, fixed=PARAMS)
    fit = sv.fit(sv.SV(), returns[:1000], fixed=PARAMS).update(returns[1000:-1])
    assert found.value_at_risk().iloc[-1] == pytest.approx(fit.value_at_risk())


@pytest.mark.parametrize("kind", ["garch", "gjr", "egarch"])
def test_rivals_agree_with_arch(kind, sp500):
    found = sv.backtest(sv.GARCH(kind, "normal"), sp500[:1001], 1000, demean=False)
    process = "EGARCH" if kind == "egarch" else "GARCH"
    fit = arch_model(100 * sp500[:1000], mean="Zero", vol=process, o=int(kind != "garch")).fit(
        disp="off"
    )
    bootstrap = {
        "method": "bootstrap",
        "simulations": 20_000,
        "random_state": np.random.RandomState(0),
    }
    expected = fit.forecast(horizon=10, **bootstrap if kind == "egarch" else {}).variance
    assert 1e4 * found.variance().iloc[0] == pytest.approx(expected.iloc[0, 0], rel=1e-3)
    assert 1e4 * found.variance(10).iloc[0] == pytest.approx(expected.iloc[0, 9], rel=0.02)


def test_resumes_saves_and_loads(backtest, returns, tmp_path, monkeypatch):
    options = {"fixed": {"rho": -0.7}, "checkpoint": tmp_path / "checkpoint"}
    take, seen = rolling_sv.RollingSV._take, []

    def counted(self, window, *outcome):
        seen.append(window.returns[-1])
        if seen[-1] == returns.iloc[1130] and seen.count(seen[-1]) == 1:
            raise KeyboardInterrupt
        return take(self, window, *outcome)

    monkeypatch.setattr(rolling_sv.RollingSV, "_take", counted)
    with pytest.raises(KeyboardInterrupt):
        sv.backtest(sv.SV(), returns, 1000, **options)
    before = len(seen)
    sv.backtest(sv.SV(), returns, 1000, **options).save(tmp_path / "saved")
    assert len(seen) - before == 15
    loaded = sv.load(tmp_path / "saved")
    pd.testing.assert_frame_equal(loaded.forecasts(), backtest.forecasts(), check_exact=True)
    with pytest.raises(sv.InputError, match="differs in returns"):
        sv.backtest(sv.SV(), 2 * returns, 1000, **options)


def test_daily_refits_forecast_as_the_filter_does_at_their_estimates(backtest, returns):
    for day in (0, 17, 130):
        fit = sv.fit(sv.SV(), returns[day : 1000 + day], fixed=backtest.params.iloc[day])
        expected = fit.forecast(1)["volatility"].iloc[0] ** 2
        assert backtest.variance().iloc[day] == pytest.approx(expected, rel=1e-6)


def test_failed_windows_are_retried_and_counted(returns, monkeypatch):
    estimate, calls = rolling_sv.programs.estimate, []

    def failing(*arguments):
        calls.append(1)
        return estimate(*arguments)._replace(converged=len(calls) in (1, 3))

    failing.prepare = estimate.prepare
    monkeypatch.setattr(rolling_sv.programs, "estimate", failing)
    monkeypatch.setattr(rolling_sv.RollingSV, "_chains_windows", False)
    with pytest.warns(sv.SVWarning, match="1 of 3 fits did not converge"):
        found = sv.backtest(sv.SV(), returns[:1003], 1000, fixed={"rho": -0.7})
    assert list(found.status) == ["ok", "retried", "failed"]
    assert found.value_at_risk().notna().all()


def test_losses_against_their_formulas(backtest):
    table, day = losses.daily_losses(backtest, 0.05, "long"), backtest.violations(0.05).idxmax()
    r, var, shortfall = (
        x[day]
        for x in (
            backtest.realized,
            backtest.value_at_risk(0.05),
            backtest.expected_shortfall(0.05),
        )
    )
    assert table.loc[day, "quantile"] == pytest.approx((0.05 - 1) * (r - var))
    joint = -(var - r) / (0.05 * shortfall) + var / shortfall + np.log(-shortfall) - 1
    assert table.loc[day, "joint"] == pytest.approx(joint)
    fit = sv.fit(sv.SV(), backtest.returns[:1000], fixed={"rho": -0.7})
    gain = fit.update(backtest.realized[:1]).loglik - fit.loglik
    assert -table["log_score"].iloc[0] == pytest.approx(gain, abs=1e-4)
    misses = (
        np.log((backtest.realized[:5] - fit.mean) ** 2) - fit.forecast(5)["log_variance"].to_numpy()
    )
    assert table["log_square_5"].iloc[0] == pytest.approx(
        ((misses + 1.270363) ** 2).sum(), rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits (ended|did not):svjax.SVWarning")
def test_comparison_prefers_the_true_model(tmp_path):
    returns = sv.simulate(sv.SV(), PARAMS | {"rho": -0.9, "sigma": 0.3, "phi": 0.95}, 3000).returns
    models = {"true": sv.SV(), "twin": "sv"}
    found = sv.compare(models, returns, rivals=["garch"], window=1000, refit_every=1000)
    table = found.summary("log_score")
    assert list(table.index) == ["true", "twin", "garch"]
    assert table.loc["garch", ["dm_pvalue", "mcs_pvalue"]].max() < 0.05
    assert list(table["mcs_pvalue"][:2]) == [1, 1]
    found.save(tmp_path / "saved")
    pd.testing.assert_frame_equal(sv.load(tmp_path / "saved").summary("log_score"), table)


def test_refusals(returns):
    with pytest.raises(sv.InputError, match="shorter window"):
        sv.backtest(sv.SV(), returns, 2500)
    with pytest.raises(sv.InputError, match="almost no returns"):
        sv.backtest(sv.SV(), returns.mask(np.arange(1140) < 500), 400)
    with pytest.raises(sv.InputError, match="share no days"):
        sv.var_tests(returns[:500], -returns[500:].abs())
