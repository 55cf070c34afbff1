"""The pool, and its two SV members. They are in one file to share their compiled programs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
from plain import MEASURED, PARAMS, SKEWED, SLOW_AND_FAST
from scipy import integrate

import svjax as sv
from svjax.cli import main
from svjax.estimation.families.single import ModelFamily

TWO = sv.SV(errors="skew-t", components=2, measure=False)
ONE = sv.SV(errors="skew-t", measure=True)
WITH_MEASURE = PARAMS | SKEWED | MEASURED
SAVED = Path(__file__).parent / "saved"
FIGURES = {
    "pool": lambda x: [x.loglik, x.value_at_risk(), x.update(0.01, measure=1e-4).value_at_risk()],
    "measure-fit": lambda x: [x.std_errors["xi"], x.value_at_risk(), x.update(0.01).loglik],
    "pool-backtest": lambda x: [x.expected_shortfall().iloc[-1], x.params["measure.tau1"].iloc[0]],
}


@pytest.fixture(scope="module")
def recent(sp500):
    return sp500[2500:5000]


@pytest.fixture(scope="module")
def pool(recent, ranges):
    return sv.fit(sv.Pool(), recent, measure=ranges)


@pytest.fixture(scope="module")
def drawn():
    """With a measure that starts late and has gaps."""
    found = sv.simulate(ONE, WITH_MEASURE, 2500, seed=1)
    gaps = (np.arange(2500) < 40) | (np.arange(2500) % 11 == 0)
    return found.returns, np.where(gaps, np.nan, found.measure), found.log_variance


@pytest.mark.slow
def test_likelihood_with_a_measure_is_that_of_a_plain_grid(drawn, x64):
    returns, measure = drawn[0][:200].copy(), drawn[1][:200].copy()
    returns[100], measure[150] = np.nan, 1e4 * measure[150]
    density = plain.measure_density(measure, **MEASURED)
    expected, paths = plain.fixed_grid(
        returns, plain.error_law("normal"), **PARAMS, measure=density
    )
    found = (
        sv.loglik(sv.SV(), PARAMS | MEASURED, returns, method, measure=measure)
        for method in ("grid", "quadrature")
    )
    assert next(found) == pytest.approx(expected, abs=1e-3)
    assert next(found) == pytest.approx(expected, abs=0.2)
    fit = sv.fit(sv.SV(), returns, measure=measure, fixed=PARAMS | MEASURED, demean=False)
    for kind, path in paths.items():
        assert np.abs(fit.volatility_bands(kind)["log_variance"] - path).mean() < 0.01


@pytest.mark.slow
def test_likelihoods_are_those_of_a_particle_filter(drawn):
    returns, measure = drawn[0][:200], drawn[1][:200]
    density = plain.measure_density(measure, **MEASURED)
    expected = plain.bounded_particles(returns, **PARAMS, **SKEWED, count=40_000, measure=density)
    found = sv.fit(ONE, returns, measure=measure, fixed=WITH_MEASURE, demean=False)
    assert found.loglik == pytest.approx(expected, abs=0.4)

    returns = sv.simulate(TWO, SLOW_AND_FAST | SKEWED, 200).returns
    pairs = ([SLOW_AND_FAST[f"{x}_slow"], SLOW_AND_FAST[f"{x}_fast"]] for x in list(PARAMS)[1:])
    expected = plain.bounded_particles(returns, -9.0, *pairs, **SKEWED, count=40_000)
    found = sv.fit(TWO, returns, fixed=SLOW_AND_FAST | SKEWED, demean=False)
    assert found.loglik == pytest.approx(expected, abs=0.4)


@pytest.mark.slow
def test_measure_is_recovered_and_sharpens_the_path(drawn):
    returns, measure, truth = drawn
    fit = sv.fit(ONE, returns, measure=measure)
    assert (abs(fit.params - pd.Series(WITH_MEASURE)) < 3.5 * fit.std_errors).all()
    bands = fit.volatility_bands()
    misses = (bands["log_variance"] - truth) / bands["log_variance_sd"]
    assert misses.std() == pytest.approx(1, abs=0.1)
    assert bands["log_variance_sd"].median() < 0.2

    other = sv.fit(ONE, 100 * returns, measure=1e-7 * measure)
    shifts = {"mu": np.log(1e4), "xi": np.log(1e-7 / 1e4)}
    expected = fit.params + pd.Series(shifts).reindex(fit.params.index, fill_value=0)
    np.testing.assert_allclose(other.params, expected, atol=1e-4)
    assert other.value_at_risk() == pytest.approx(100 * fit.value_at_risk(), rel=1e-5)


@pytest.mark.slow
def test_two_components_are_recovered_and_seen_apart():
    params = SLOW_AND_FAST | SKEWED
    fit = sv.fit(TWO, sv.simulate(TWO, params, 2500).returns)
    assert (abs(fit.params - pd.Series(params)) < 3.5 * fit.std_errors).all()
    for kind in ("predicted", "filtered", "smoothed"):
        whole = fit.params["mu"] + fit.components(kind).sum(axis=1)
        np.testing.assert_allclose(whole, fit.volatility_bands(kind)["log_variance"], atol=1e-8)
    assert fit.components()["slow"].autocorr(20) > 0.6 > fit.components()["fast"].autocorr(20)
    assert len(sv.plots.components(fit).lines) == 3
    # A start with the two swapped, or a held slow one below the usual fast start, keeps the order.
    with pytest.raises(sv.InputError, match="must be below phi_slow"):
        sv.simulate(TWO, params | {"phi_slow": 0.5})
    with pytest.warns(sv.SVWarning):
        held = sv.fit(TWO, fit.returns, fixed={"phi_slow": 0.7})
    assert held.params["phi_fast"] <= 0.7


@pytest.mark.slow
def test_forecasts_of_two_components_match_their_simulation():
    params = SLOW_AND_FAST | SKEWED
    fit = sv.fit(TWO, sv.simulate(TWO, params, 200).returns, fixed=params, demean=False)
    far = fit.forecast(1500).iloc[-1]
    h = sv.simulate(TWO, params, 400_000).log_variance
    assert far["log_variance_sd"] == pytest.approx(h.std(), rel=0.03)
    ahead = fit.predictive_distribution("model")
    paths = np.asarray(ahead.paths(horizon=10, draws=200_000))
    assert paths[:, -1].std() == pytest.approx(fit.forecast(10)["volatility"].iloc[-1], rel=0.02)


def test_pool_is_the_mixture_of_its_members(pool):
    assert pool.weights.to_dict() == dict.fromkeys(["two-component", "measure", "garch"], 1 / 3)
    assert not pool.warnings
    ahead, x = pool.predictive_distribution(), np.linspace(-0.1, 0.1, 9)
    each = [member.predictive_distribution() for member in pool.members.values()]
    densities = np.mean([np.exp(member.log_density(x)) for member in each], axis=0)
    np.testing.assert_allclose(np.exp(ahead.log_density(x)), densities, rtol=1e-9)
    assert pool.forecast(3)["volatility"].iloc[-1] ** 2 == pytest.approx(
        np.mean([member.variance(3) for member in each])
    )
    assert pool.views()["value_at_risk"].min() < pool.value_at_risk()
    assert pool.value_at_risk() < pool.views()["value_at_risk"].max()


@pytest.mark.slow
def test_pool_has_the_standard_errors_of_its_members(pool):
    assert pool.std_errors["measure.sigma_u"] == pool.members["measure"].std_errors["sigma_u"] > 0
    assert "two-component" in str(pool.summary())


@pytest.mark.parametrize(("side", "end"), [("long", -np.inf), ("short", np.inf)])
def test_density_risk_and_paths_agree(pool, side, end):
    ahead, limit = pool.predictive_distribution(), pool.value_at_risk(0.025, side)
    mass, moment = (
        integrate.quad(lambda x, k=k: x**k * np.exp(ahead.log_density(x)), *sorted([limit, end]))[0]
        for k in (0, 1)
    )
    assert mass == pytest.approx(0.025, rel=1e-5)
    assert moment / mass == pytest.approx(pool.expected_shortfall(0.025, side), rel=1e-4)
    paths = np.asarray(ahead.paths(horizon=10, draws=100_000, seed=3))
    for days in (1, 10):
        sums, limit = paths[:, :days].sum(axis=1), pool.value_at_risk(0.025, side, days)
        beyond = sums[np.sign(end) * (sums - limit) > 0]
        assert len(beyond) / len(sums) == pytest.approx(0.025, rel=0.08)
        assert beyond.mean() == pytest.approx(pool.expected_shortfall(0.025, side, days), rel=0.04)
    assert sums.var() == pytest.approx(ahead.variance(10, cumulative=True), rel=0.05)


def test_pool_does_not_depend_on_units_or_workers(pool, recent, ranges):
    other = sv.fit(sv.Pool(), 100 * recent, measure=7 * ranges, workers=1)
    assert other.value_at_risk() == pytest.approx(100 * pool.value_at_risk(), rel=1e-3)


@pytest.mark.slow
def test_updated_pool_is_saved_whole(pool, sp500, ranges, tmp_path):
    updated = pool.update(sp500[5000:5010], measure=ranges)
    updated.save(tmp_path / "pool")
    loaded = sv.load(tmp_path / "pool")
    assert isinstance(loaded, sv.PoolFit) and loaded.summary() == updated.summary()
    assert loaded.value_at_risk() == pytest.approx(updated.value_at_risk(), rel=1e-9)
    assert loaded.loglik == pytest.approx(updated.loglik, rel=1e-9)


def test_update_is_the_filter_run_again(pool, sp500, ranges):
    at_once, by_day = pool.update(sp500[5000:5010], measure=ranges), pool
    for day in sp500.index[5000:5010]:
        by_day = by_day.update(sp500[day], measure=ranges[day])
    assert by_day.value_at_risk() == pytest.approx(at_once.value_at_risk(), rel=1e-9)
    assert by_day.loglik == pytest.approx(at_once.loglik, rel=1e-9)
    wild = pool.update(sp500[5000:5001], measure=30 * ranges).views()["volatility"]
    ratios = wild / pool.update(sp500[5000:5001]).views()["volatility"]
    assert ratios["measure"] > 1.1 and ratios["garch"] == ratios["two-component"] == 1
    with pytest.raises(sv.InputError, match="other units"):
        pool.update(sp500[5000:5010], measure=1e4 * ranges)


def test_own_members_and_weights(recent, ranges, pool):
    members = {"ours": ONE, "theirs": sv.GARCH("gjr", "skew-t")}
    own = sv.fit(sv.Pool(members, {"theirs": 1, "ours": 3}), recent, measure=ranges)
    assert own.weights.to_dict() == {"ours": 0.75, "theirs": 0.25}
    pd.testing.assert_series_equal(own.members["ours"].params, pool.members["measure"].params)
    best = sv.fit(sv.Pool(weights="estimated"), recent, measure=ranges)
    assert best.loglik > pool.loglik and best.weights.sum() == pytest.approx(1)


def test_member_that_fails_is_left_out(recent, ranges, pool, monkeypatch):
    def fit_sample(family, *arguments, real=ModelFamily.fit_sample):
        if family.model == TWO:
            raise sv.InputError("It broke.")
        return real(family, *arguments)

    monkeypatch.setattr(ModelFamily, "fit_sample", fit_sample)
    with pytest.warns(sv.SVWarning, match="left out.*'two-component' failed. It broke"):
        rest = sv.fit(sv.Pool(), recent, measure=ranges)
    assert rest.weights.to_dict() == {"measure": 0.5, "garch": 0.5}
    with pytest.raises(sv.InputError, match="No member"):
        sv.fit(sv.Pool([TWO]), recent)


@pytest.mark.slow
def test_short_series_gets_simpler_members(recent, ranges):
    with pytest.warns(sv.SVWarning, match="returns alone"):
        short = sv.fit(sv.Pool(), recent[-600:], measure=ranges[:4440])
    assert "too few to estimate a second component" in short.notes[0]
    assert list(short.members) == ["one-component", "garch"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: sv.Pool([]), "list of models"),
        (lambda r: sv.Pool([sv.SV(), sv.SV()]), "Two members"),
        (lambda r: sv.Pool([sv.Pool()]), "A member must be"),
        (lambda r: sv.Pool([sv.SV(), sv.GARCH()], [1, -1]), "positive number"),
        (lambda r: sv.Pool(weights=[1, 2]), "List the members"),
        (lambda r: sv.fit(sv.Pool(), r, "qml"), "Leave out method"),
        (lambda r: sv.fit(sv.Pool(), r, fixed={"garch.nu": 5}), "no fixed="),
        (lambda r: sv.sample(sv.Pool(), r), "works with svjax.fit"),
        (lambda r: sv.fit(sv.GARCH(), r, measure=r**2), "does not use a measure"),
        (lambda r: sv.fit(sv.SV(), r, "hs-qml", measure=r**2), "returns alone"),
        (lambda r: sv.fit(ONE, r), "needs measure="),
        (lambda r: sv.fit(ONE, r, measure=r[:20] ** 2), "Only 20 days"),
        (lambda r: sv.fit(TWO, r, "grid"), "one dimension"),
        (lambda r: sv.SV(components=3), "1 or 2"),
        (lambda r: sv.compare("sv", r, rivals=["har"]), "regresses on a measure"),
    ],
)
def test_bad_requests(recent, call, message):
    with pytest.raises(sv.InputError, match=message):
        call(recent)


@pytest.mark.slow
def test_backtest_has_no_look_ahead(sp500, ranges, pool, tmp_path):
    """Its first window is that of `pool`."""
    returns, options = sp500[2500:], {"window": 2500, "refit_every": 26}
    run = sv.backtest(sv.Pool(), returns, measure=ranges, **options)
    assert run.value_at_risk().iloc[0] == pytest.approx(pool.value_at_risk(), rel=1e-3)
    for day in (-10, -4):  # between two fits, and on the day of one
        later = returns.index >= returns.index[day]
        wider = ranges.mask(ranges.index >= returns.index[day], 5 * ranges)
        for changed, measure in [(returns.mask(later, 3 * returns), ranges), (returns, wider)]:
            other = sv.backtest(sv.Pool(), changed, measure=measure, **options)
            same = (other.value_at_risk() == run.value_at_risk()).to_numpy()
            assert same[: day + 1].all() and not same[day + 1 :].any()

    run.save(tmp_path / "run")
    loaded, last = sv.load(tmp_path / "run"), run.realized.index[-1]
    pd.testing.assert_frame_equal(loaded.forecasts(), run.forecasts())
    again = loaded.predictive_distribution(last)
    assert again.value_at_risk(0.01) == pytest.approx(run.value_at_risk()[last], rel=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_comparison_with_a_measure_that_starts_late(sp500, ranges):
    returns, measure = sp500[2200:], ranges[4800:]
    found = sv.compare("pool", returns, window=2500, refit_every=165, measure=measure)
    assert list(found.backtests) == ["pool", "garch", "gjr", "egarch", "gjr-skew-t", "har"]
    assert np.isfinite(found.losses("log_square_10").dropna()).all(axis=None)
    weights = found.backtests["pool"].params["measure.weight"]
    assert (weights[:165] == 0).all() and (weights[165:] == 1 / 3).all()
    assert any("too few days with a measure" in text for text in found.notes)


def test_har_is_the_regression_of_the_text_book(sp500, ranges):
    returns, logs = sp500[3900:], np.log(ranges.ffill()[3901:])
    options = {"window": 1000, "refit_every": 200, "measure": np.exp(logs)}
    run = sv.compare("gjr", returns, rivals=["har"], **options).backtests["har"]
    centred = logs - logs[:1000].mean()
    means = pd.concat([centred.rolling(n).mean().shift() for n in (1, 5, 22)], axis=1)
    slopes = np.linalg.lstsq(means[22:1000], centred[22:1000])[0]
    np.testing.assert_allclose(run.params.iloc[0][["day", "week", "month"]], slopes)
    assert np.ptp(np.log(run.variance()) - means[1000:] @ slopes) < 1e-9


def test_forecast_command(pool, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = sv.datasets.sp500_ohlc()[2500:5001]
    prices.to_csv("index.csv")
    prices["Close"].to_csv("closes.csv")
    prices[:30].to_csv("short.csv")

    def run(command, code=0):
        assert main(["forecast", *command.split(), "--no-cache"]) == code
        return capsys.readouterr().out

    record = json.loads(run("index.csv --json"))
    assert record["date"] == "2018-11-15" and len(record["members"]) == 3
    assert record["volatility"] == pytest.approx(pool.forecast(1)["volatility"].iloc[0], rel=1e-3)
    assert record["annualized_volatility"] == pytest.approx(record["volatility"] * 252**0.5)
    for x in record["risk"][::4]:
        expected = pool.value_at_risk(x["level"], x["side"], x["horizon"])
        assert x["value_at_risk"] == pytest.approx(expected, rel=0.02)
    text = run("index.csv")
    assert all(
        x in text for x in (f"{record['volatility']:.2%} a day", "10-day VaR", "of the past")
    )

    alone = json.loads(run("index.csv --json --no-measure --horizons 1"))
    assert [x["name"] for x in alone["members"]] == ["two-component", "garch"]
    assert "FAILED" in run("index.csv closes.csv short.csv --horizons 1 -o all.csv", code=1)
    table = pd.read_csv("all.csv", index_col=0)
    np.testing.assert_allclose(table["volatility"][:2], [x["volatility"] for x in (record, alone)])
    assert "50" in table.loc["short", "error"]


@pytest.mark.slow
def test_forecast_command_saves_what_it_prints(tmp_path, capsys):
    prices, path = tmp_path / "index.csv", tmp_path / "pool.svjax"
    sv.datasets.sp500_ohlc()[2500:5001].to_csv(prices)
    assert main(["forecast", str(prices), "--json", "--no-cache", "--save", str(path)]) == 0
    saved = sv.load(path)
    for x in json.loads(capsys.readouterr().out)["risk"][::4]:
        assert x["value_at_risk"] == saved.value_at_risk(x["level"], x["side"], x["horizon"])


@pytest.mark.slow
def test_commands_with_a_measure_or_two_components(pool, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sv.datasets.sp500_ohlc()[2500:5001].to_csv("index.csv")
    sv.datasets.sp500_ohlc()[2500:].to_csv("longer.csv")

    def run(command):
        assert main([*command.split(), "--json", "--no-cache"]) == 0
        return json.loads(capsys.readouterr().out)

    for label, flag in (("measure", "--high-low"), ("two-component", "--components 2")):
        params = pool.members[label].params
        held = " ".join(f"{name}={value}" for name, value in params.items())
        found = run(f"fit index.csv --errors skew-t {flag} --fixed {held}")
        assert found["loglik"] == pytest.approx(pool.members[label].loglik, abs=0.5)
    found = run("backtest longer.csv --pool --high-low --window 2500 --refit-every 26 -o days.csv")
    first = pd.read_csv("days.csv")["value_at_risk_long_0.01"].iloc[0]
    assert found["forecasts"] == 30 and first == pytest.approx(pool.value_at_risk(), rel=2e-3)


def test_simulated_measure_is_read_back(tmp_path):
    path = tmp_path / "drawn.csv"
    assert main(["simulate", "--measure", "-n", "600", "-o", str(path), "--no-cache"]) == 0
    logs = np.log(sv.read_measure(path, quiet=True).to_numpy())
    assert np.corrcoef(logs, pd.read_csv(path)["log_variance"])[0, 1] > 0.5


@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
@pytest.mark.parametrize("kind", FIGURES)
def test_saved_samples_open(kind):
    expected = json.loads((SAVED / "expected-pool-v2.json").read_text())[kind]
    assert FIGURES[kind](sv.load(SAVED / f"{kind}-v2.svjax")) == pytest.approx(expected, rel=1e-5)
