import json
from pathlib import Path

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from plain import error_law, fixed_grid
from scipy import stats

import svjax as sv
from svjax.cli import main
from svjax.estimation.families.factor import search
from svjax.estimation.families.factor.preconditioner import Preconditioner
from svjax.estimation.families.factor.standard_errors import standard_errors
from svjax.estimation.optimize.options import USUAL
from svjax.filters.factor_filter import scan_panel
from svjax.forecasting.covariance import Dense, Factored
from svjax.models.factor import FactorParams

DAYS, NAMES = 500, list("ABCDEFGH")
LOADINGS = np.array([[1, 0.6, 1.2, 0.9, 0.7, 1.1, 0.8, 1.3], [0, 1, -0.8, 0.7, -0.6, 0.9, 0, -1]]).T
TRUTH = {"loadings": LOADINGS, "mu": [-10] * 8 + [-9, -9.5], "phi": 0.95, "sigma": 0.25}
TRUTH |= {"gamma": [0.15, 0.0]}
RICH = sv.FactorSV(2, errors="t", common=True)
EXTRAS = {"nu": 5.0, "common_phi": 0.95, "common_sigma": 0.15, "common_tau": 0.2}
SAVED = Path(__file__).parent / "saved"


def frame(model, params, days=DAYS + 60, seed=0):
    drawn = sv.simulate(model, params, days, seed).returns
    return pd.DataFrame(drawn, pd.bdate_range("2020-01-01", periods=days), NAMES)


@pytest.fixture(scope="module")
def panel():
    return frame(sv.FactorSV(2), TRUTH)


@pytest.fixture(scope="module")
def fit(panel):
    return sv.fit(sv.FactorSV(2), panel[:DAYS])


@pytest.fixture(scope="module")
def rich():
    return sv.fit(RICH, frame(RICH, TRUTH | EXTRAS, DAYS), fixed=TRUTH | EXTRAS, demean=False)


@pytest.mark.slow
def test_likelihood_agrees_with_the_particle_filter(fit, panel):
    demeaned = panel[:DAYS] - fit.mean
    exact = sv.particle_loglik(sv.FactorSV(2), fit.params, demeaned, particles=1000, runs=4)
    assert exact.std_error < 0.5 and abs(fit.loglik - exact.value) < 0.02 * DAYS


def test_without_loadings_each_asset_is_one_series(panel):
    params = {"loadings": 1e-6, "mu": -9.0, "phi": 0.9, "sigma": 0.3, "nu": 5.0}
    model, returns = sv.FactorSV(1, False, errors="t", loadings="free"), panel.iloc[:150, :2].copy()
    returns.iloc[70, 0], returns.iloc[20:30, 1] = 0.25, np.nan
    found = sv.fit(model, returns, fixed=params, demean=False).loglik
    exact = (
        fixed_grid(x, error_law("t", 5), -9, 0.9, 0.3, 0, 150)[0] for x in returns.to_numpy().T
    )
    assert found == pytest.approx(sum(exact), abs=0.3)


def test_constant_variances_give_the_normal_density(panel):
    params, returns = TRUTH | {"sigma": 1e-5, "gamma": 0.0}, panel[:60].copy()
    returns.iloc[3], returns.iloc[5:20, 2], returns.iloc[30, 1:] = np.nan, np.nan, np.nan
    variances = np.exp(TRUTH["mu"])
    own = variances[:8] + 1e-3 * (returns**2).mean().to_numpy()
    matrix = LOADINGS * variances[8:] @ LOADINGS.T + np.diag(own)
    days = [(x[seen], matrix[seen][:, seen]) for x in returns.to_numpy() if (seen := x == x).any()]
    found = sv.fit(sv.FactorSV(2), returns, fixed=params, demean=False)
    exact = sum(stats.multivariate_normal.logpdf(x, cov=part) for x, part in days)
    assert found.loglik == pytest.approx(exact, abs=1e-4)
    np.testing.assert_allclose(
        found.forecast_covariance(3, cumulative=True), 3 * matrix, atol=1e-10
    )


@pytest.mark.slow
def test_the_scan_is_the_numpy_filter_also_in_float32_and_lowers_for_accelerators(rich):
    params = jax.tree.map(lambda x: np.float32(x), rich.record.filtered.params)
    returns, loglik = np.float32(rich.returns), jax.jit(lambda *x: scan_panel(*x)[1].loglik.sum())
    assert isinstance(params, FactorParams)
    assert float(loglik(params, returns)) == pytest.approx(rich.loglik, rel=1e-5)
    assert jax.export.export(loglik, platforms=("cuda", "tpu"))(params, returns).mlir_module()


def test_recovery(fit):
    assert fit.converged and not fit.warnings and fit.model.loadings == "free"
    np.testing.assert_allclose(fit.triangular_loadings(), LOADINGS, atol=0.25)
    np.testing.assert_allclose((fit.loadings**2).mean(), 1)


@pytest.mark.slow
def test_standard_errors(fit):
    true = LOADINGS / np.sqrt((LOADINGS**2).mean(axis=0)) * np.sign(LOADINGS.sum(axis=0))
    scores = (fit.params["loadings"] - true) / fit.std_errors["loadings"]
    assert abs(scores).max() < 3.5 and (scores**2).mean() > 0.2
    assert (abs(fit.params["mu"][:8] + 10) < 3.5 * fit.std_errors["mu"][:8]).all()
    probed = standard_errors(fit.record.problem, fit.record.values, exact_up_to=0)
    for name in ("loadings", "mu", "sigma"):
        assert np.median(probed[name] / fit.std_errors[name]) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_approximate_standard_errors_do_not_count_a_direction_twice(fit, monkeypatch):
    once, plain = standard_errors(fit.record.problem, fit.record.values, 0), Preconditioner.at

    def repeated(*arguments):
        found = plain(*arguments)
        return found._replace(
            directions={k: np.vstack([x, x]) for k, x in found.directions.items()}
        )

    monkeypatch.setattr(Preconditioner, "at", repeated)
    twice = standard_errors(fit.record.problem, fit.record.values, 0)
    np.testing.assert_allclose(twice["loadings"], once["loadings"], rtol=1e-6)


@pytest.mark.slow
def test_hessian_is_that_of_jax_hessian(fit, x64):
    problem = fit.record.problem
    flat, unravel = ravel_pytree([fit.params[name] for name in fit.model.parameter_names])

    def loglik(x):
        params = dict(zip(fit.model.parameter_names, unravel(x), strict=True))
        params["floor"] = problem.floors * problem.scales**2
        return scan_panel(FactorParams.of(params, 1.0), problem.returns)[1].loglik.sum()

    assert loglik(flat) == pytest.approx(fit.loglik)
    np.testing.assert_allclose(fit.hessian, jax.jit(jax.hessian(loglik))(flat), 1e-8, atol=1e-8)

    def at(step):
        params = fit.params | {"phi": fit.params["phi"] + step * (np.arange(10) == 2)}
        return sv.fit(fit.model, fit.returns, fixed=params).loglik

    bend = (at(1e-4) - 2 * at(0) + at(-1e-4)) / 1e-8
    assert fit.hessian.loc["phi[C]", "phi[C]"] == pytest.approx(bend, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.1)], ids=["lbfgs", "adam"])
def test_any_optimizer_finds_the_default_estimates(optimizer, fit):
    other = sv.fit(sv.FactorSV(2), fit.returns, optimizer=optimizer)
    assert other.converged and other.loglik != fit.loglik
    for name in ("loadings", "phi"):
        assert (abs(other.params[name] - fit.params[name]) < 0.2 * fit.std_errors[name]).all()


@pytest.mark.slow
def test_a_search_that_is_cut_short_says_so(fit):
    with pytest.warns(sv.SVWarning, match="did not converge.*max_steps="):
        assert not sv.fit(sv.FactorSV(2), fit.returns, max_steps=3).converged


@pytest.mark.slow
def test_the_search_lowers_for_accelerators(fit, x64):
    problem = fit.record.problem
    arrays = search._beginning(USUAL, problem.first_point(), problem.held, problem.standard)
    steps = jax.jit(lambda: search._advance.function(USUAL, *arrays, 5).best.value)
    assert "callback" not in jax.export.export(steps, platforms=("cuda", "tpu"))().mlir_module()


def test_the_order_and_the_units_of_the_columns_do_not_matter(fit, panel):
    units = pd.Series(10.0 ** np.arange(8), NAMES)
    other = sv.fit(sv.FactorSV(2), (panel[:DAYS] * units).iloc[:, ::-1])
    expected = fit.forecast_covariance(5) * np.outer(units, units)
    np.testing.assert_allclose(other.forecast_covariance(5).loc[NAMES, NAMES], expected, rtol=1e-5)


def test_triangular_and_held_values(fit, panel):
    held = sv.fit(sv.FactorSV(2, loadings="triangular"), panel[:DAYS], fixed={"phi": 0.95})
    np.testing.assert_allclose(held.params["loadings"], LOADINGS, atol=0.2)
    assert held.params["loadings"][0, 1] == 0 and (held.params["phi"] == 0.95).all()
    assert held.loglik < fit.loglik and sv.simulate(held.model, held.params, 5).returns.shape == (
        5,
        8,
    )


def test_an_observed_factor_gives_betas(panel):
    path = sv.simulate(sv.FactorSV(2), TRUTH, DAYS + 60)
    index = pd.Series(path.factors[:, 0], panel.index, name="index")
    found = sv.fit(sv.FactorSV(2), panel.iloc[:DAYS, :7], observed_factors=index)
    np.testing.assert_allclose(found.loadings["index"], LOADINGS[:7, 0], atol=0.15)
    assert np.corrcoef(found.factor_returns()["index"], index[:DAYS])[0, 1] > 0.999
    crash = found.simulate(2, 10, given={"index": -0.1}).returns[0, 0] - found.mean
    np.testing.assert_allclose(crash, -0.1 * found.loadings["index"], rtol=0.02)
    later = found.update(panel.iloc[DAYS:, :7], observed_factors=index)
    pd.testing.assert_series_equal(later.observed_factors["index"], index)


def test_gaps_twins_and_delistings(panel):
    messy = panel[:DAYS].assign(H=2 * panel["G"])
    messy.iloc[:470, 0], messy.iloc[400:, 1], messy.iloc[100], messy.iloc[200:220, 2] = [
        np.nan
    ] * 3 + [0]
    with pytest.warns(sv.SVWarning) as caught:
        found = sv.fit(sv.FactorSV(2), messy)
    said = " ".join(str(x.message) for x in caught)
    assert "'G' and 'H' are the same" in said and "estimates for 'A'" in said and "closed" in said
    assert found.converged and found.correlation(messy.index[-1]).loc["G", "H"] > 0.95
    assert np.linalg.eigvalsh(found.forecast_covariance()).min() > 0
    assert found.minimum_variance_weights(long_only=True)["B"] == 0
    with pytest.warns(sv.SVWarning, match="'B', which has had no return"):
        found.value_at_risk({"B": 1})


def test_the_number_of_factors_with_more_assets_than_days():
    from svjax.estimation.families.factor.family import counted

    loadings = np.random.default_rng(0).normal(0.3, 1, (150, 3))
    params = {"loadings": loadings, "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0}
    model = sv.FactorSV(3, loadings="free")
    returns = sv.simulate(model, params, 120).returns
    chosen, table = counted(sv.FactorSV("auto"), returns)
    assert chosen.factors == 3 and table.loc[2, "gain"] < -3 * table.loc[2, "std_error"]


def test_update_is_the_filter_over_all_the_days(fit, panel, tmp_path):
    later = fit.update(panel[DAYS:-2].iloc[:, ::-1]).update(panel.iloc[-2])
    later.update(panel.to_numpy()[-1]).save(tmp_path / "fit")
    later = sv.load(tmp_path / "fit")
    whole = sv.fit(fit.model, panel - fit.mean, fixed=fit.params, demean=False)
    pd.testing.assert_frame_equal(later.returns, panel, check_freq=False)
    pd.testing.assert_frame_equal(
        later.forecast_covariance(), whole.forecast_covariance(), rtol=1e-3
    )
    then = later.forecast_covariance(origin=panel.index[DAYS - 1])
    pd.testing.assert_frame_equal(then, fit.forecast_covariance())
    pd.testing.assert_frame_equal(then, later.covariance(panel.index[DAYS], given="predicted"))
    with pytest.warns(sv.SVWarning, match="lack 'A'"):
        fit.update(panel[DAYS:].drop(columns="A"))
    for message, days in {
        "not one of the fit's assets": panel[DAYS:].assign(Z=0.0),
        "percent and decimals": 100 * panel[DAYS:],
        "already runs to": panel[400 : DAYS - 1],
    }.items():
        with pytest.raises(sv.InputError, match=message):
            fit.update(days)


def test_smoothing_beats_filtering(fit):
    true = sv.simulate(sv.FactorSV(2), TRUTH, DAYS + 60).log_variance[:DAYS, :8]
    paths = (
        fit.volatility("idiosyncratic", given=x) for x in ("smoothed", "filtered", "predicted")
    )
    misses = [(2 * np.log(x.to_numpy()) - true).std() for x in paths]
    assert misses == sorted(misses) and misses[-1] < true.std()
    claimed = fit.record.filtered._smoothed()[:, 1, :8].mean() ** 0.5
    assert misses[0] == pytest.approx(claimed, rel=0.15)
    day = fit.returns.index[77]
    np.testing.assert_allclose(fit.volatility().loc[day] ** 2, np.diag(fit.covariance(day)))


def test_t_errors_keep_one_jump_from_the_factors(rich):
    calm, jump = (rich.update(np.append(x, np.zeros(7))) for x in (0.0, -0.4))
    assert abs(jump.factor_returns().iloc[-1]).max() < 0.002
    ratios = np.diag(jump.forecast_covariance()) / np.diag(calm.forecast_covariance())
    assert 1.1 < ratios[0] < 5 and ratios[1:].max() < 1.2


def test_a_crash_is_put_down_to_the_factor(rich):
    crash = rich.update(-0.2 * LOADINGS[:, 0]).factor_returns().iloc[-1]
    np.testing.assert_allclose(crash, [-0.2, 0], atol=0.01)


def test_the_common_part_is_followed(rich):
    true = sv.simulate(RICH, TRUTH | EXTRAS, DAYS).log_variance[:, :8].mean(axis=1)

    def miss(found):
        return (np.log(found.volatility("idiosyncratic") ** 2).mean(axis=1) - true).std()

    for other in ({"common_sigma": 0.01, "common_tau": 0.01}, {"common_sigma": 0.4}):
        held = TRUTH | EXTRAS | other
        wrong = sv.fit(RICH, rich.returns, fixed=held, demean=False)
        assert wrong.loglik < rich.loglik - 3 and miss(wrong) > miss(rich)


def test_drifting_loadings_follow_a_change(panel):
    moved = LOADINGS + np.outer(np.arange(8) == 7, [-1.0, 0])
    returns = frame(sv.FactorSV(2), TRUTH | {"loadings": moved}, DAYS)
    still, drifting = (sv.fit(sv.FactorSV(2, drift=x), returns, fixed=TRUTH) for x in (0, 0.01))
    assert drifting.loadings.iloc[7, 0] < 0.75 and drifting.loglik > still.loglik + 20
    np.testing.assert_array_equal(drifting.params["loadings"], LOADINGS)


def test_portfolio_figures_agree_with_the_paths(rich):
    weights = np.array([0.5, 0.3, -0.2, 0.1, 0, 0, 0.2, 0.1])
    paths = rich.simulate(3, 200_000, seed=1)
    covariance = rich.forecast_covariance(3, cumulative=True).to_numpy()
    np.testing.assert_allclose(paths.returns.sum(axis=1).var(axis=0), np.diag(covariance), 0.03)
    sums = paths.portfolio(weights).returns.cumsum(axis=1)
    for horizon in (1, 3):
        found = rich.value_at_risk(
            dict(zip(NAMES, weights, strict=True)), 0.01, horizon=horizon, rule="model"
        )
        assert found == pytest.approx(np.quantile(sums[:, horizon - 1], 0.01), rel=0.02)
    parts = rich.risk_contributions(weights, 3)
    assert parts["volatility"].sum() ** 2 == pytest.approx(weights @ covariance @ weights)
    assert np.ptp(covariance @ rich.minimum_variance_weights(3)) < 1e-12
    with pytest.raises(sv.InputError, match="'Z', which is not a column"):
        rich.risk_contributions({"Z": 1})


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 4))
def test_factored_algebra_is_the_dense_one(seed, assets, count):
    generator = np.random.default_rng(seed)
    ours = Factored(generator.normal(size=(assets, count)), generator.uniform(0.01, 2, assets))
    x, allowed = generator.normal(size=assets), np.arange(assets) != seed % assets
    part = ours.matrix()[allowed][:, allowed]
    exact = (
        stats.multivariate_normal.logpdf(x[allowed], cov=part) / (assets - 1)
        + np.log(2 * np.pi) / 2
    )
    for each in (ours, Dense(ours.matrix())):
        assert each.log_score(np.where(allowed, x, np.nan)) == pytest.approx(exact)
        assert np.ptp(part @ each.least_variance(allowed)[allowed]) < 1e-9


@pytest.mark.slow
def test_skfolio_optimises_with_our_covariance(fit):
    from skfolio.moments import BaseCovariance
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    class FactorCovariance(BaseCovariance):
        def fit(self, X, y=None):
            self.covariance_ = sv.fit(sv.FactorSV(2), X).forecast_covariance().to_numpy()
            return self

    optimiser = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=FactorCovariance()))
    expected = fit.minimum_variance_weights(long_only=True)
    np.testing.assert_allclose(optimiser.fit(fit.returns).weights_, expected, atol=2e-3)


def test_backtest_and_rivals(fit, panel, tmp_path):
    from sklearn.covariance import LedoitWolf

    weights = {"A": 0.7, "C": 0.3}
    sv.compare(sv.FactorSV(2), panel, window=DAYS, weights=weights).save(tmp_path / "ranks")
    ranks = sv.load(tmp_path / "ranks")
    ours, eve = next(iter(ranks.backtests.values())), fit.update(panel[DAYS:-1])
    assert ours.value_at_risk().iloc[-1] == pytest.approx(eve.value_at_risk(weights), rel=1e-5)
    least = ours.minimum_variance_weights().iloc[-1]
    np.testing.assert_allclose(least, eve.minimum_variance_weights(), atol=1e-5)
    demeaned = panel - fit.mean
    shrunk = LedoitWolf(assume_centered=True).fit(demeaned[-501:-1]).covariance_
    for run, matrix in (
        (ours, eve.forecast_covariance()),
        (ranks.backtests["ledoit-wolf"], shrunk),
    ):
        density = stats.multivariate_normal.logpdf(demeaned.iloc[-1], cov=matrix)
        assert run.log_scores().iloc[-1] == pytest.approx(density / 8 + np.log(2 * np.pi) / 2, 1e-5)
    past = demeaned[:-1] @ ours.weights
    smoothed = (past**2).ewm(alpha=0.03).mean().iloc[-1]
    assert ranks.backtests["ewma"].variance().iloc[-1] == pytest.approx(smoothed, rel=1e-5)
    margin = sv.fit(sv.GARCH("gjr"), demeaned["A"][:DAYS], demean=False).update(
        demeaned["A"][DAYS:-1]
    )
    alone = sv.backtest("dcc", panel[["A", "B"]], DAYS, weights=[1, 0]).variance().iloc[-1]
    assert alone == pytest.approx(margin.forecast(1)["volatility"][1] ** 2)
    assert ranks.summary().index[0] == ours.describe()


@pytest.mark.slow
def test_commands(fit, panel, tmp_path, monkeypatch, capsys):
    from svjax.models import pool

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pool, "for_forecasts", lambda count="auto": sv.FactorSV(count))
    panel.rename(columns={"A": "<A>"}).to_csv("returns.csv")
    Path("weights.csv").write_text("name;weight\n<A>;62,5%\nC;37,5%\n")

    def run(command, until=panel.index[DAYS - 1]):
        code = main([*command.split(), "--until", str(until.date()), "--no-cache"])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 and "--json" in command else out + err

    expected = fit.value_at_risk({"A": 0.625, "C": 0.375})
    pooled = sv.fit(sv.Pool(), panel[:DAYS]).value_at_risk({"A": 0.625, "C": 0.375})
    commands = {
        "fit returns.csv --factors 2": expected,
        "forecast returns.csv --horizons 1": pooled,
    }
    for command, limit in commands.items():
        record = run(f"{command} --weights weights.csv --json")
        assert record["risk"][0]["value_at_risk"] == pytest.approx(limit, rel=1e-5)
        assert "<A>" in run(f"{command} --weights weights.csv --value 1000")
    prices = run("scenarios returns.csv --factors 2 --weights weights.csv --json")["prices"]
    assert np.log(prices[0]["1%"] / 100) == pytest.approx(expected, rel=0.1)
    last = panel.index[-1]
    ranks = run("compare returns.csv --factors 2 --window 500 --rivals ewma --json", last)
    alone = run("backtest returns.csv --factors 2 --window 500 --json", last)
    assert ranks["models"][0]["log_score"] == pytest.approx(alone["log_score"])
    assert "Wrote" in run(
        "report returns.csv --weights weights.csv -o page.html", panel.index[DAYS - 2]
    )
    page = Path("page.html").read_text()
    assert "&lt;A&gt;" in page and "<A>" not in page
    Path("weights.csv").write_text("Z,0.5\n")
    assert "'Z', which is not a column" in run("forecast returns.csv --weights weights.csv")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sv.FactorSV(jumps=True), {}, "can only be sampled"),
        (sv.FactorSV(8), {}, "at least 9 assets"),
        (sv.FactorSV(), {"fixed": {"mu": -9}}, "svjax.sample can hold any"),
        (sv.FactorSV(), {"mean_lags": 1}, "takes no regressors"),
        (sv.FactorSV(), {"observed_factors": np.ones(5)}, "5 rows of observed_factors"),
    ],
)
def test_refusals(panel, model, options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(model, panel, **options)


def test_saved_files_open():
    expected = json.loads((SAVED / "expected-factors-v3.json").read_text())
    fit, backtest, ranks = (sv.load(SAVED / f"{kind}-v3.svjax") for kind in expected)
    found = {
        "factor_fit": [
            fit.loglik,
            fit.loadings.iloc[1, 0],
            fit.value_at_risk({"A": 1, "B": -1}, rule="model"),
        ],
        "panel_backtest": [backtest.value_at_risk().iloc[-1], backtest.summary()["turnover"]],
        "panel_comparison": ranks.losses().mean().tolist(),
    }
    for kind, figures in expected.items():
        assert found[kind] == pytest.approx(figures, rel=1e-6)
