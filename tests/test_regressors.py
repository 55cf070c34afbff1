import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, error_law, fixed_grid
from scipy import stats

import svjax as sv
from svjax.cli import main

N = 2500
DAYS = pd.bdate_range("2010-01-04", periods=N + 10)
GENERATOR = np.random.default_rng(0)
X = pd.DataFrame({"market": GENERATOR.normal(0, 0.01, N + 10)}, DAYS)
Z = pd.DataFrame({"news": 1.0 * (GENERATOR.random(N + 10) < 0.1)}, DAYS)
COEFFICIENTS = {"mean:const": 3e-4, "mean:market": 1.2, "mean:lag1": 0.1, "variance:news": 0.8}
TRUTH = PARAMS | COEFFICIENTS
TERMS = {"mean_regressors": X, "variance_regressors": Z, "mean_lags": 1}
COMING = {"mean_regressors": X, "variance_regressors": Z}
SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def returns():
    drawn = sv.simulate(sv.SV(), TRUTH, N, mean_regressors=X[:N], variance_regressors=Z[:N])
    return pd.Series(drawn.returns, DAYS[:N], name="stock")


@pytest.fixture(scope="module")
def fit(returns):
    return sv.fit(sv.SV(), returns, **TERMS)


def shocks(returns, values):
    """What the plain model describes, and each day's log-scale, in plain pandas."""
    mean = values["mean:const"] + values["mean:market"] * X["market"]
    mean += values["mean:lag1"] * returns.shift(fill_value=0)
    logs = (values["variance:news"] * Z["news"])[returns.index]
    return (returns - mean[returns.index]) * np.exp(-logs / 2), logs


def test_simulation_and_likelihood_follow_the_equations(returns, x64):
    plain, logs = shocks(returns, TRUTH)
    np.testing.assert_allclose(plain, sv.simulate(sv.SV(), PARAMS, N).returns, atol=1e-14)
    exact = fixed_grid(plain[:200].to_numpy(), error_law("normal"), **PARAMS)[0]
    found = sv.fit(sv.SV(), returns[:200], fixed=TRUTH, **TERMS).loglik
    assert found == pytest.approx(exact - logs[:200].sum() / 2, abs=0.1)
    assert sv.loglik(sv.SV(), TRUTH, returns[:200], **TERMS) == pytest.approx(found, abs=1e-6)


def test_coefficients_are_recovered(fit):
    assert list(fit.params.index) == list(TRUTH) and not fit.warnings
    assert (abs(fit.params - pd.Series(TRUTH)) < 3 * fit.std_errors).all()
    assert "variance:news" in str(fit.summary())


def test_without_moving_volatility_the_mean_is_least_squares(returns):
    held = {"phi": 0.5, "sigma": 1e-3, "rho": 0.0, "variance:news": 0.0}
    found = sv.fit(sv.SV(), returns, fixed=held, **TERMS)
    design = np.column_stack([np.ones(N), X[:N], returns.shift(fill_value=0)])
    slopes, squares = np.linalg.lstsq(design, returns, rcond=None)[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / N)
    assert (abs(found.params.filter(like="mean:") - slopes) < 0.01 * errors).all()
    np.testing.assert_allclose(found.std_errors.filter(like="mean:"), errors, rtol=0.01)


@pytest.mark.slow
@given(st.integers(-8, 8), st.integers(-8, 8), st.floats(-50, 50))
def test_units_do_not_matter(fit, returns, power, other, shift):
    a, b = 10.0**power, 10.0**other
    terms = {"mean_regressors": a * X, "variance_regressors": b * (Z + shift)}
    found = sv.fit(sv.SV(), 100 * returns, mean_lags=1, **terms)
    ratios = pd.Series({"phi": 1, "mean:market": 100 / a, "variance:news": 1 / b})
    for ours, theirs in ((found.params, fit.params), (found.std_errors, fit.std_errors)):
        np.testing.assert_allclose(ours[ratios.index] / ratios, theirs[ratios.index], rtol=1e-4)
    assert found.value_at_risk(**terms) == pytest.approx(100 * fit.value_at_risk(**COMING), 1e-4)


def test_rows_are_matched_by_date_and_arrays_by_place(fit, returns):
    shuffled = X.sample(frac=1, random_state=0).set_axis(["x1"], axis=1)
    for market in (shuffled, X.to_numpy()[:N], shuffled.set_axis(shuffled.index.astype(str))):
        found = sv.fit(sv.SV(), returns, **TERMS | {"mean_regressors": market})
        assert found.params["mean:x1"] == fit.params["mean:market"]


def test_a_lag_takes_the_latest_value_of_another_calendar(returns):
    days = pd.date_range(DAYS[0] - pd.Timedelta(days=3), DAYS[-1]).drop(DAYS[[30, 31]])
    own = pd.Series(np.random.default_rng(1).normal(size=len(days)), days, name="z")
    held = PARAMS | {"variance:z": 0.5}
    lagged = sv.fit(sv.SV(), returns, fixed=held, variance_regressors=own, regressor_lag=1)
    by_hand = own.asof(DAYS[:N]).shift(fill_value=own[:"2010-01-03"].iloc[-1])
    assert lagged.loglik == sv.fit(sv.SV(), returns, fixed=held, variance_regressors=by_hand).loglik
    assert lagged.value_at_risk() < 0  # tomorrow's is known tonight
    with pytest.raises(sv.InputError, match="coming values of 'z'"):
        lagged.forecast(2)
    with pytest.raises(sv.InputError, match="'z' is missing on 2 of 2,500 days.*regressor_lag"):
        sv.fit(sv.SV(), returns, variance_regressors=own)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (lambda r: X.assign(one=1.0), "'one' is constant"),
        (lambda r: X.assign(twin=3 * X["market"] + 1), "'twin' is collinear with 'market'"),
        (lambda r: pd.get_dummies(pd.Series(DAYS.day_name(), DAYS)), "full set of dummies"),
        (lambda r: X.mask(X.index.to_series() == DAYS[7], axis=0), "missing on 1 .*2010-01-13"),
        (lambda r: X.assign(sector="oil"), "'sector' is 'oil'"),
        (lambda r: X.to_numpy()[: N + 1], "first day has no return"),
        (lambda r: 2 * r, "explain the returns exactly"),
        (lambda r: X.set_axis(["const"], axis=1), "its own term 'mean:const'"),
    ],
)
def test_bad_columns(returns, columns, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(sv.SV(), returns, mean_regressors=columns(returns))


def test_a_regressor_that_looks_ahead_gets_a_warning(returns):
    fear = (-20 * returns).cumsum().rename("fear") / 10
    with pytest.warns(sv.SVWarning, match="'fear' moves with the return of the same day"):
        sv.fit(sv.SV(), returns, **TERMS | {"variance_regressors": fear})


def test_forecasts_ask_for_the_future_and_use_it(fit, returns):
    with pytest.raises(sv.InputError, match="'market' in mean_regressors=.*'news' in variance"):
        fit.value_at_risk()
    calm, busy = (fit.forecast(3, variance_regressors={"news": x}) for x in (0, [0, 1, 0]))
    ratios = np.exp(np.array([0, 1, 0]) * fit.params["variance:news"] / 2)
    np.testing.assert_allclose(busy["volatility"] / calm["volatility"], ratios)
    flat, fall = (
        fit.value_at_risk(mean_regressors=x, variance_regressors=0) for x in (0.0, [-0.05])
    )
    assert fall - flat == pytest.approx(-0.05 * fit.params["mean:market"])

    plain = sv.fit(sv.SV(), shocks(returns, fit.params)[0], demean=False, fixed=fit.params[:4])
    mean = fit.params["mean:const"] + fit.params["mean:lag1"] * returns.iloc[-1]
    assert flat == pytest.approx(mean + plain.value_at_risk(), rel=1e-6)


def test_lags_widen_the_sum_of_several_days(fit):
    future = {"mean_regressors": 0, "variance_regressors": 0}
    sums = fit.simulate(5, 100_000, rule="model", **future).returns.sum(axis=1)
    ahead = fit.predictive_distribution("model", **future)
    assert sums.var() == pytest.approx(ahead.variance(5, cumulative=True), rel=0.02)
    assert sums.var() > 1.1 * sum(ahead.variance(day) for day in range(1, 6))
    assert sums.mean() == pytest.approx(ahead.mean(5), abs=4 * stats.sem(sums))


def test_update_origin_and_saved_file_agree(fit, returns, tmp_path):
    early = sv.fit(sv.SV(), returns[:-5], fixed=fit.params, **TERMS)
    early.save(tmp_path / "fit")
    then = fit.forecast(3, origin=DAYS[N - 6], **COMING)
    pd.testing.assert_frame_equal(early.forecast(3, **COMING), then)
    later = sv.load(tmp_path / "fit").update(returns[-5:], **COMING)
    pd.testing.assert_frame_equal(later.forecast(3, **COMING), fit.forecast(3, **COMING))
    with pytest.raises(sv.InputError, match="need their values of mean:market, variance:news"):
        early.update(returns[-5:])


def test_garch_has_the_regression_of_arch(returns):
    from arch import arch_model

    ours = sv.fit(sv.GARCH("gjr"), returns, mean_regressors=X)
    theirs = arch_model(100 * returns, 100 * X[:N], "LS", o=1, dist="t").fit(disp="off")
    error = theirs.std_err["market"]
    assert ours.params["mean:market"] == pytest.approx(theirs.params["market"], abs=0.1 * error)
    assert ours.std_errors["mean:market"] == pytest.approx(error, rel=0.1)


def test_a_pool_shares_one_regression(fit, returns):
    pool = sv.fit(sv.Pool({"sv": sv.SV(), "garch": sv.GARCH("garch")}), returns, **TERMS)
    np.testing.assert_allclose(pool.params[list(COEFFICIENTS)], fit.params[list(COEFFICIENTS)])
    views = pool.views(**COMING)["value_at_risk"]
    assert views["sv"] == pytest.approx(fit.value_at_risk(**COMING))
    assert views.min() < pool.value_at_risk(**COMING) < views.max()


@pytest.mark.filterwarnings("ignore:The mean regressor 'market' moves with:svjax.SVWarning")
def test_a_backtest_knows_no_later_regressor(returns):
    options = {"window": N - 4, "refit_every": 2}
    found = sv.backtest(sv.SV(), returns, **options, **TERMS)
    eve = sv.fit(sv.SV(), returns[:-4], **TERMS)
    assert found.value_at_risk().iloc[0] == pytest.approx(eve.value_at_risk(**COMING), rel=1e-4)
    changed = Z.mask(Z.index.to_series() > DAYS[N - 3], 1 - Z, axis=0)
    other = sv.backtest(sv.SV(), returns, **options, **TERMS | {"variance_regressors": changed})
    pd.testing.assert_frame_equal(other.forecasts()[:2], found.forecasts()[:2])
    assert (other.variance()[2:] != found.variance()[2:]).all()


@pytest.mark.slow
def test_the_posterior_is_near_the_fit(returns):
    short, held = returns[:700], {"phi": 0.98, "sigma": 0.15, "rho": -0.7}
    posterior = sv.sample(sv.SV(), short, fixed=held, chains=2, draws=300, **TERMS)
    fit = sv.fit(sv.SV(), short, fixed=held, **TERMS)
    table, errors = posterior.summary().loc[list(COEFFICIENTS)], fit.std_errors[list(COEFFICIENTS)]
    assert (abs(table["mean"] - fit.params[table.index]) < 0.3 * errors).all()
    np.testing.assert_allclose(table["sd"], errors, rtol=0.2)
    future = {"mean_regressors": -0.02, "variance_regressors": 1, "horizon": 3}
    assert posterior.value_at_risk(**future) == pytest.approx(
        fit.value_at_risk(rule="model", **future), rel=0.03
    )


@pytest.mark.slow
def test_a_study_estimates_what_a_fit_does(tmp_path):
    terms = {"mean_regressors": X[:N], "variance_regressors": Z[:N]}
    sv.monte_carlo(sv.SV(), TRUTH, N, 40, std_errors=False, **terms).save(tmp_path / "study")
    study = sv.load(tmp_path / "study")
    table = study.summary().loc[list(COEFFICIENTS)]
    assert (table["bias"].abs() < 3 * table["bias_se"]).all()
    one = sv.fit(sv.SV(), pd.Series(study.simulation(3).returns, DAYS[:N]), **TERMS)
    assert (abs(study.estimates.iloc[3] - one.params) < 0.01 * one.std_errors).all()


def test_the_time_of_day_is_found_and_removed():
    opens = pd.bdate_range("2024-01-02", periods=500) + pd.Timedelta("10h")
    times = pd.DatetimeIndex([x + pd.Timedelta(hours=k) for x in opens for k in range(5)])
    pattern = np.array([1.5, 0.5, 0, 0.2, 1.0])
    plain = sv.simulate(sv.SV(), PARAMS, N).returns
    returns = pd.Series(plain * np.exp(np.tile(pattern, 500) / 2), times)
    with pytest.warns(sv.SVWarning, match="at 10:00 are .* at 12:00.*seasons='time-of-day'"):
        sv.fit(sv.SV(), returns, fixed=PARAMS)
    logs = {f"variance:{10 + k}:00": x for k, x in enumerate(pattern) if x}
    fit = sv.fit(sv.SV(), returns, fixed=PARAMS | logs, seasons="time-of-day", demean=False)
    ahead = fit.forecast(5)
    assert list(ahead["date"].dt.hour) == [10, 11, 12, 13, 14] and fit.periods_per_year == 1260
    without = sv.fit(sv.SV(), plain, fixed=PARAMS, demean=False).forecast(5)
    np.testing.assert_allclose(ahead["log_variance"] - without["log_variance"], pattern, atol=1e-6)


def test_commands(fit, returns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.concat([returns, Z], axis=1).to_csv("stock.csv")  # the news go on after the last return
    moves = X["market"].reindex(DAYS.insert(0, pd.Timestamp("2010-01-01")), fill_value=0)
    (100 * np.exp(moves.cumsum())).rename("Close").to_csv("market.csv")

    def run(more):
        flags = "--mean-regressors market.csv:returns --variance-regressors news --mean-lags 1"
        code = main(f"fit stock.csv {flags} --no-cache --json {more}".split())
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else err

    blind = run("")
    assert blind["params"] == pytest.approx(fit.params.to_dict(), rel=1e-5)
    assert blind["risk"] == [] and "--future" in blind["warnings"][0]
    told = run("--future file market=-0.02 --value 1000 --wald mean:market=1")
    expected = fit.value_at_risk(mean_regressors=-0.02, variance_regressors=Z)
    assert told["risk"][0]["value_at_risk"] == pytest.approx(expected, rel=1e-5)
    assert told["risk"][0]["value_at_risk_money"] == pytest.approx(1000 * np.expm1(expected), 1e-5)
    assert told["forecast"][0]["date"] == str(DAYS[N].date()) and told["wald"]["pvalue"] < 1e-6
    assert "with a name from market, news" in run("--future vix=3")
    assert "overwrite the input" in run("-o market.csv")
    assert run("--since 2010-01-11 --future projected")["nobs"] == N - 5


@pytest.mark.parametrize("kind", ["fit", "pool", "posterior", "backtest", "study"])
def test_format_version_3_opens(kind):
    loaded, future = sv.load(SAVED / f"{kind}-v3.svjax"), {"variance_regressors": "projected"}
    figures = {
        "backtest": lambda x: [x.value_at_risk().iloc[-1], x.sampling["effective_draws"].iloc[-1]],
        "study": lambda x: [x.summary().loc["variance:z1", "rmse"], x.simulation(1).returns[-1]],
    }.get(kind, lambda x: [x.params["mean:lag1"], x.value_at_risk(horizon=2, **future)])
    expected = json.loads((SAVED / "expected-v3.json").read_text())[kind]
    assert figures(loaded) == pytest.approx(expected, rel=1e-5)
