"""The pool of a panel, a book's fitted tail, and what a committee asks."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from books import DAYS, simulated
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import svjax as sv
from svjax.data.closing_times import ClosingLags
from svjax.forecasting.book_tail import BookHistory, FittedBookProcess, RescaledProcess, Response
from svjax.forecasting.moving_products import MovingProducts

SAVED = Path(__file__).parent / "saved"
WEIGHTS = np.array([0.7, -0.4, 0.5, 0.0])
FITTED = 220


@pytest.fixture(scope="module")
def panel():
    returns = simulated(4)[0] + 0.0005
    returns.iloc[[30, 240], 1] = np.nan
    return returns


@pytest.fixture(scope="module")
def pool(panel, without_search):
    return sv.fit(sv.Pool(), panel[:FITTED]).update(panel)


@given(st.integers(0, 10**6), st.sampled_from([1, 63, 64, 65, 150]))
def test_moving_products_are_the_plain_recursion(seed, days):
    generator = np.random.default_rng(seed)
    shocks, vectors = generator.normal(size=(2, days + 1, 3))
    unknown, target = generator.random((days, 3)), np.eye(3) + 0.3
    ours, plain = MovingProducts(shocks[:-1], unknown, target, 0.03, 0.95), [target]
    for z, u in zip(shocks, unknown, strict=False):
        plain.append(0.02 * target + 0.03 * (np.outer(z, z) + np.diag(u)) + 0.95 * plain[-1])
    np.testing.assert_allclose(list(ours.from_day(days // 2)), plain[days // 2 :], atol=1e-12)
    np.testing.assert_allclose(ours.diagonals, np.diagonal(plain, axis1=1, axis2=2))
    forms = np.einsum("ti,tij,tj->t", vectors, plain, vectors)
    np.testing.assert_allclose(ours.quadratic(vectors), forms)


def test_the_covariance_is_that_of_a_plain_loop(pool, panel):
    def root(day, seen):
        matrix = pool.factor_fit.covariance(day, given="predicted").to_numpy()[np.ix_(seen, seen)]
        own = pool.volatility("idiosyncratic", given="predicted").loc[day].to_numpy()[seen]
        return own[:, None] * linalg.sqrtm(matrix / np.outer(own, own))

    middle = np.eye(4)
    for day, y in (panel - pool.mean)[:-1].iterrows():
        seen, z = y.notna().to_numpy(), np.zeros(4)
        z[seen] = np.linalg.solve(root(day, seen), y[seen]).clip(-6, 6)
        middle = 0.001 * np.eye(4) + 0.0015 * (np.outer(z, z) + np.diag(~seen)) + 0.9975 * middle
    last = root(DAYS[-1], np.ones(4, bool))
    dcc = next(pool.pooled.dcc.from_day(len(panel) - 1))
    expected = 0.6 * last @ middle @ last.T + 0.4 * dcc
    np.testing.assert_allclose(pool.covariance(DAYS[-1], given="predicted"), expected)
    np.testing.assert_allclose(pool.forecast_covariance(origin=DAYS[-2]), expected)
    assert pool.portfolio_volatility(WEIGHTS, given="predicted").iloc[-1] ** 2 == pytest.approx(
        WEIGHTS @ expected @ WEIGHTS
    )
    np.testing.assert_allclose(pool.volatility(given="predicted").iloc[-1] ** 2, np.diag(expected))
    assert pool.weights.to_dict() == {"factor-sv": 0.6, "dcc": 0.4} and pool.model == sv.Pool()
    assert "dcc 40%" in pool.summary() and "DCC (40%)" in repr(pool)


def test_paths_variances_and_the_models_own_rule_agree(pool):
    covariance = pool.forecast_covariance(5, cumulative=True).to_numpy()
    sums = pool.simulate(5, 100_000).returns.sum(axis=1)
    np.testing.assert_allclose(np.cov(sums.T), covariance, rtol=0.03)
    ahead = pool.predictive_distribution(WEIGHTS)
    assert ahead.variance(5, True) == pytest.approx(WEIGHTS @ covariance @ WEIGHTS)
    own = pool.value_at_risk(WEIGHTS, 0.025, horizon=5, rule="model")
    assert own == pytest.approx(np.quantile(sums @ WEIGHTS, 0.025), rel=0.03)
    profits = np.sort(np.expm1(sums) @ WEIGHTS)
    in_money = pool.expected_shortfall(WEIGHTS, 0.025, horizon=5, rule="model", value=1)
    assert in_money == pytest.approx(profits[:2500].mean(), rel=0.04)
    stressed = pool.simulate(2, 10, given={"S0": -0.05}).returns
    assert (stressed[:, 0, 0] == -0.05).all() and (stressed[:, 0] < 0).all()


def test_units_and_the_order_of_the_columns_do_not_matter(pool, panel):
    turned = sv.fit(sv.Pool(), 100 * panel[:FITTED].iloc[:, ::-1]).update(100 * panel[FITTED:])
    for days in (1, 10):
        ours = pool.expected_shortfall(WEIGHTS, horizon=days, value=1e6)
        found = turned.expected_shortfall(WEIGHTS[::-1], horizon=days, value=1e6)
        assert found == pytest.approx(ours, rel=2e-3)


def test_the_fitted_tail_finds_what_a_normal_one_misses():
    generator = np.random.default_rng(0)
    factor = 0.01 * stats.t.rvs(3.5, size=4000, random_state=generator)
    returns = factor[:, None] + 0.002 * generator.standard_normal((4000, 2))
    levels = np.log([0.002**2, 0.002**2, factor.var()])
    fixed = {"loadings": [1, 1], "mu": levels, "phi": 0.5, "sigma": 0.01, "gamma": 0}
    fit, truth = sv.fit(sv.FactorSV(), returns, fixed=fixed), 0.01 * stats.t.ppf(0.002, 3.5)
    assert fit.value_at_risk([0.5, 0.5], 0.002) == pytest.approx(truth, rel=0.12)
    assert fit.value_at_risk([0.5, 0.5], 0.002, rule="model") > 0.75 * truth


def test_ten_days_follow_a_known_process():
    def run(scores, noises):
        x = np.zeros(scores.shape)
        for day in range(1, len(x)):
            moves = -0.12 * scores[day - 1] + 0.05 * scores[day - 1] ** 2 + 0.06 * noises[day]
            x[day] = 0.93 * x[day - 1] + moves
        return np.exp(x)

    generator = np.random.default_rng(1)
    past, paths = generator.standard_normal((2, 8000)), generator.standard_normal((2, 10, 200_000))
    history, variances = BookHistory(past[0], run(*past)), run(*paths)
    np.testing.assert_allclose(Response.of(history), [0.93, -0.12, 0.05, 0.06], atol=0.005)
    model = RescaledProcess(None, lambda days: variances.mean(axis=1)[:days])
    found = FittedBookProcess(model, history, 1).distribution(10, 0)
    expected = np.quantile((variances**0.5 * paths[0]).sum(axis=0), [0.01, 0.99])
    ours = [found.tail(0.01, side).value_at_risk for side in ("long", "short")]
    np.testing.assert_allclose(ours, expected, rtol=0.05)


@pytest.mark.parametrize("horizon", [1, 10])
def test_contributions_sum_to_the_shortfall_and_money_depends_on_the_positions(pool, horizon):
    ask = {"level": 0.025, "horizon": horizon}
    for value in (None, 1e6):
        parts = pool.shortfall_contributions(WEIGHTS, **ask, value=value)["expected_shortfall"]
        assert parts.sum() == pytest.approx(pool.expected_shortfall(WEIGHTS, **ask, value=value))
    short = pool.value_at_risk({"s0": -0.1, "Cash": 1.1}, **ask, value=1e7)
    rise = pool.value_at_risk({"S0": 1}, side="short", **ask)
    assert short == pytest.approx(-1e6 * np.expm1(rise), rel=1e-4)


def test_contributions_are_each_positions_mean_in_the_tail(panel):
    fixed = {"loadings": [1, 1.5, 0.5, 1], "mu": -7.0, "phi": 0.5, "sigma": 0.01, "gamma": 0}
    fit = sv.fit(sv.FactorSV(), panel, fixed=fixed)
    matrix = 20 * fit.forecast_covariance()
    draws = np.random.default_rng(0).multivariate_normal(20 * fit.mean, matrix, 400_000)
    profits = np.expm1(draws) * WEIGHTS
    worst = profits[profits.sum(axis=1).argsort()[:10_000]].mean(axis=0)
    parts = fit.shortfall_contributions(WEIGHTS, 0.025, horizon=20, rule="model", value=1)
    np.testing.assert_allclose(parts["expected_shortfall"], worst, atol=0.003)


def test_a_trade_and_stress_tests(pool, panel):
    assert not pool.trade_effect(WEIGHTS, -WEIGHTS, value=100)["after"].any()
    effect = pool.trade_effect(WEIGHTS, {"S0": -0.2, "S3": 0.1}, value=100)
    after = pool.expected_shortfall(WEIGHTS + np.array([-0.2, 0, 0, 0.1]), value=100)
    before = pool.expected_shortfall(WEIGHTS, value=100)
    assert effect.loc["expected_shortfall"].tolist() == pytest.approx(
        [before, after, after - before]
    )
    table, matrix = pool.stress_test(WEIGHTS, {"S3": -0.2}, value=100), pool.forecast_covariance()
    np.testing.assert_allclose(table["move"], 0.8 ** (matrix["S3"] / matrix.loc["S3", "S3"]) - 1)
    assert table["is_implied"].tolist() == [True, True, True, False]
    replayed = pool.stress_test(WEIGHTS, period=("2021-03-01", "2021-03-31"), value=100)
    prices = np.exp(panel.fillna(0).cumsum())
    changes = prices.loc["2021-03-31"] / prices.loc["2021-02-26"] - 1
    np.testing.assert_allclose(replayed["profit"], 100 * WEIGHTS * changes, atol=1e-12)
    for message, test in {
        "write -0.2": {"moves": {"S0": -20}},
        "not a column": {"moves": {"Z": -0.2}},
        "has no returns": {"period": ("2008-01-01", "2008-12-31")},
        "either moves= or period=": {},
    }.items():
        with pytest.raises(sv.InputError, match=message):
            pool.stress_test(WEIGHTS, **test)


def test_a_proxied_holding_has_its_own_row(pool):
    book = sv.read_holdings({"S0": 0.6, "NEW": 0.2, "S1": 0.2}, proxies={"NEW": "S0"}, quiet=True)
    with pytest.warns(sv.SVWarning, match="'NEW' .* takes the returns of 'S0'"):
        parts = pool.shortfall_contributions(book)["expected_shortfall"]
    assert parts["S0"] == pytest.approx(3 * parts["NEW"])
    assert parts.sum() == pytest.approx(pool.expected_shortfall({"S0": 0.8, "S1": 0.2}))


@pytest.mark.parametrize("most_bytes", [0, 10**8])
def test_a_saved_pool_goes_on_with_a_whole_table(pool, panel, tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr("svjax.estimation.families.panel_pool.record._MOST_SAVED_BYTES", most_bytes)
    sv.fit(sv.Pool(), panel[:FITTED]).update(panel[FITTED:250]).save(tmp_path / "file")
    saved = sv.load(tmp_path / "file")
    for later in (saved.update(panel[100:]), saved.update(panel).update(panel)):
        assert later.value_at_risk(WEIGHTS) == pytest.approx(pool.value_at_risk(WEIGHTS), 1e-9)
    with pytest.raises(sv.InputError, match="return of 'S2' on 2021-01-11 was .* is now"):
        saved.update(panel + 0.002 * np.outer(DAYS == "2021-01-11", [0, 0, 1, 0]))
    with pytest.raises(sv.InputError, match="already runs to"):
        saved.update(panel[:240])
    with pytest.raises(sv.InputError):
        saved.update(panel.sample(frac=1, random_state=0))


def test_a_series_takes_a_whole_newer_table_too(sp500):
    fit = sv.fit(sv.GARCH(), sp500[:500])
    for old, whole in (
        (fit, sp500[:510]),
        (sv.fit(sv.GARCH(), sp500.values[:500]), sp500.values[:510]),
    ):
        assert old.update(whole).loglik == pytest.approx(fit.update(sp500[500:510]).loglik)
    with pytest.raises(sv.InputError, match="the past has changed"):
        fit.update(sp500[:510].drop(sp500.index[77]))


def test_backtests_are_the_fits_and_the_rivals_are_their_formulas(pool, panel, tmp_path):
    sv.compare(sv.Pool(), panel, window=FITTED, weights=WEIGHTS).save(tmp_path / "file")
    ranks = sv.load(tmp_path / "file")
    ours, eve = ranks.backtests["pool"], sv.fit(sv.Pool(), panel[:FITTED]).update(panel[:-1])
    for rule in ("auto", "model"):
        expected = eve.expected_shortfall(WEIGHTS, rule=rule)
        assert ours.expected_shortfall(rule=rule).iloc[-1] == pytest.approx(expected, 1e-5)
    assert ours.model == sv.Pool() and np.isfinite(ranks.summary()["log_score"]).all()
    past, mean = (panel - pool.mean)[:-1], pool.mean @ WEIGHTS
    variances = [(past[:FITTED] ** 2).mean()]
    for _, day in past.iterrows():
        variances.append((0.94 * variances[-1] + 0.06 * day**2).fillna(variances[-1]))
    filtered = past * np.sqrt(np.array(variances[-1]) / variances[:-1])
    for name, scenarios in {"historical": past, "filtered-historical": filtered}.items():
        expected = mean + np.quantile(scenarios[-FITTED:].fillna(0) @ WEIGHTS, 0.05)
        assert ranks.backtests[name].value_at_risk(0.05).iloc[-1] == pytest.approx(expected)
        assert (
            ranks.backtests[name].forecasts(value=1e6).filter(like="money").notna().all(axis=None)
        )
    dcc = ranks.backtests["dcc"]
    normal = mean + stats.norm.ppf(0.01) * dcc.variance() ** 0.5
    np.testing.assert_allclose(dcc.value_at_risk(rule="model"), normal)
    assert not np.allclose(dcc.value_at_risk(), normal, 0.01)


def test_markets_that_close_at_different_hours(without_search):
    news = np.random.default_rng(0).normal(0, 0.01, (1501, 4))
    # The East closes halfway through the West's day.
    panel = pd.DataFrame({"West": news[1:, 0] + news[1:, 1], "East": news[:-1, 1] + news[1:, 0]})
    panel = panel.assign(East=panel["East"] + news[1:, 2], Other=news[1:, 3])
    with pytest.warns(sv.SVWarning, match="'East' and 'West' seem to close at different hours"):
        fit = sv.fit(sv.FactorSV(), panel)
    with pytest.warns(sv.SVWarning, match="10-day figures are too small") as caught:
        fit.value_at_risk({"West": 0.5, "East": 0.5}, horizon=10)
    said = float(str(caught[0].message).split("by about ")[1][:4])
    lagged = (panel["West"] + panel["East"]).autocorr()
    assert said == pytest.approx(np.sqrt(1 + 2 * 0.9 * lagged), abs=0.03)
    assert fit.value_at_risk({"West": 1, "Other": 1}, horizon=10) < 0  # and no warning
    assert ClosingLags.of(simulated(40)[0].to_numpy(), pd.RangeIndex(40)).example is None


def test_refusals(panel):
    with pytest.raises(sv.InputError, match="chooses its own members"):
        sv.fit(sv.Pool([sv.SV(), sv.GARCH()]), panel)
    with pytest.raises(sv.InputError, match="factors= is for a panel"):
        sv.fit(sv.Pool(factors=2), panel["S0"])


def test_files_of_format_version_5_open():
    expected = json.loads((SAVED / "expected-panels-v5.json").read_text())
    pool, ranks = (sv.load(SAVED / f"{kind}-v5.svjax") for kind in expected)
    found = {
        "panel_pool": [
            pool.value_at_risk([1, -1, 1]),
            pool.update([0.01] * 3).value_at_risk([1, 0, 0]),
        ],
        "panel_comparison": ranks.losses("quantile").mean().tolist(),
    }
    for kind, figures in expected.items():
        assert found[kind] == pytest.approx(figures, rel=1e-6)
