"""Forecasts with dates, origins, years and money; and simulated paths."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS
from scipy import integrate

import svjax as sv
from svjax.cli import main


@pytest.fixture(scope="module")
def fits(sp500):
    pool = sv.fit(sv.Pool({"sv": sv.SV(), "garch": sv.GARCH("garch")}), sp500[:2500])
    return {"pool": pool, **pool.members}


@pytest.fixture(params=["sv", "garch", "pool"])
def fit(request, fits):
    return fits[request.param]


@pytest.mark.parametrize(
    ("index", "following", "periods"),
    [
        (pd.bdate_range(end="2024-03-01", periods=90), "2024-03-04", 252),
        (pd.bdate_range(end="2024-03-01", periods=91).delete(40), "2024-03-04", 252),
        (pd.date_range(end="2024-03-01", periods=90), "2024-03-02", 365),
        (pd.date_range(end="2024-03-01", periods=90, freq="W-FRI"), "2024-03-08", 52),
        (pd.date_range(end="2024-01-31", periods=90, freq="ME"), "2024-02-29", 12),
        (pd.date_range(end="2024-03-01 23:00", periods=720, freq="h"), "2024-03-02", 8760),
    ],
)
def test_dates_and_years_come_from_the_index(index, following, periods):
    returns = pd.Series(sv.simulate(sv.SV(), PARAMS, 720).returns[: len(index)], index)
    fit = sv.fit(sv.SV(), returns, fixed=PARAMS)
    plain, annual = fit.forecast(4), fit.forecast(4, annualize=True)
    assert plain["date"].iloc[0] == pd.Timestamp(following)
    assert annual.attrs["periods_per_year"] == fit.periods_per_year == periods
    np.testing.assert_allclose(annual["upper"], periods**0.5 * plain["upper"])
    mean_variance = (annual["volatility"] ** 2).mean()
    assert annual["cumulative_volatility"].iloc[-1] ** 2 == pytest.approx(mean_variance)
    np.testing.assert_allclose(fit.volatility(periods_per_year=4), 2 * fit.volatility())


def test_a_year_without_dates_is_a_guess(reference):
    fit = sv.fit(sv.SV(), reference.to_numpy(), fixed=PARAMS)
    with pytest.warns(sv.SVWarning, match="taken as 252"):
        assert "date" not in fit.forecast(annualize=True)


@given(st.integers(1600, 2498))
def test_an_origin_is_a_fit_cut_there(fits, day):
    fit = fits["sv"]
    origin, cut = fit.returns.index[day], fit.returns[: day + 1] - fit.mean
    then = sv.fit(sv.SV(), cut, fixed=fit.params, demean=False)
    ours = fit.forecast(3, origin=origin)
    pd.testing.assert_frame_equal(ours.drop(columns="date"), then.forecast(3).drop(columns="date"))
    assert ours["date"].iloc[0] == fit.returns.index[day + 1]
    for rule in ("auto", "model"):
        found = fit.expected_shortfall(rule=rule, origin=origin) - fit.mean
        assert found == pytest.approx(then.expected_shortfall(rule=rule), rel=1e-5)


def test_forecasts_from_every_origin(fit):
    every, sums = fit.forecasts(5), fit.forecasts(5, cumulative=True)
    assert every.shape == (2500, 5)
    for origin in ("2003-03-03", fit.returns.index[-1]):
        one = fit.forecast(5, origin=origin)
        np.testing.assert_allclose(every.loc[origin], one["volatility"], rtol=1e-6)
        np.testing.assert_allclose(sums.loc[origin], one["cumulative_volatility"], rtol=1e-6)
    assert fit.value_at_risk(origin="2003-03-02") == fit.value_at_risk(origin="2003-02-28")
    with pytest.raises(sv.InputError, match="2030"):
        fit.forecast(origin="2030-01-01")


def test_money(fit):
    ahead, limit = fit.predictive_distribution(), fit.value_at_risk(0.05)
    assert fit.value_at_risk(0.05, value=1e6) == pytest.approx(1e6 * np.expm1(limit))
    x = limit - np.geomspace(1e-7, 5, 2000)[::-1]
    mean = integrate.simpson(np.expm1(x) * np.exp(ahead.log_density(x)), x=x) / 0.05
    assert fit.expected_shortfall(0.05, value=1e6) == pytest.approx(1e6 * mean, rel=2e-3)
    with pytest.raises(sv.InputError, match="side='short'"):
        fit.value_at_risk(value=-1e6)


def test_money_does_not_depend_on_the_units(fits):
    fit = fits["sv"]
    in_percent, in_doubt = (sv.fit(sv.SV(), x * fit.returns) for x in (100, 1e4))
    assert in_percent.expected_shortfall(value=50) == pytest.approx(
        fit.expected_shortfall(value=50), rel=1e-5
    )
    with pytest.raises(sv.InputError, match="percent=True"):
        in_doubt.value_at_risk(value=50)


def test_half_life_and_long_run_volatility(fits):
    fit = fits["sv"]
    table, (mu, phi, sigma, _) = fit.long_run(), fit.params
    half_life = table.loc["half_life"]
    assert phi ** half_life["estimate"] == pytest.approx(0.5)
    limits = np.log(0.5) / np.log(fit.conf_int().loc["phi"])
    np.testing.assert_allclose(half_life[["lower", "upper"]], limits, rtol=0.01)
    expected = np.exp(mu / 2 + sigma**2 / (1 - phi**2) / 4)
    assert table.loc["long_run_volatility", "estimate"] == pytest.approx(expected)
    assert "Half-life" in str(fit.summary())
    for each in (fit, fits["garch"]):
        distant = each.predictive_distribution("model").variance(20_000) ** 0.5
        assert each.long_run().loc["long_run_volatility", "estimate"] == pytest.approx(
            distant, 1e-3
        )


def test_paths_come_from_the_distribution_of_the_var(fit):
    paths = fit.simulate(10, 100_000, seed=1)
    assert paths.returns.shape == paths.log_variance.shape == (100_000, 10)
    assert np.quantile(paths.returns.sum(axis=1), 0.05) == pytest.approx(
        fit.value_at_risk(0.05, horizon=10), rel=0.02
    )
    np.testing.assert_array_equal(fit.simulate(2, 9, 3).returns, fit.simulate(2, 9, 3).returns)


def test_a_stress_test_goes_on_as_an_update_does(fit):
    stressed = fit.simulate(5, 50, given=[-0.1, -0.05])
    assert (stressed.returns[:, :2] == [-0.1, -0.05]).all()
    later = fit.update([-0.1, -0.05]).simulate(3, 50)
    np.testing.assert_allclose(stressed.returns[:, 2:], later.returns)
    np.testing.assert_allclose(stressed.prices(100)[:, 1], 100 * np.exp(-0.15))
    with pytest.raises(sv.InputError, match="at most the horizon's 1"):
        fit.simulate(1, given=[0.0, 0.0])


def test_plots(fits):
    matplotlib.use("agg")
    fit = fits["sv"]
    paths = fit.simulate(5, 200)
    median = sv.plots.prices(paths, 50).lines[-1].get_ydata()
    np.testing.assert_allclose(median, [50, *np.median(paths.prices(50), axis=0)])
    ax = sv.plots.forecast(fit, 5, annualize=True, origin="2003-03-03")
    expected = fit.forecast(5, annualize=True, origin="2003-03-03")["volatility"]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), expected)
    assert "252 days" in sv.plots.volatility(fit, annualize=True).get_ylabel()


def test_commands(fits, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fits["pool"].save("pool.svjax")
    flags = "--horizon 3 --paths 40 --given -0.1 -o paths.csv --plot fan.svg --json --no-cache"
    assert main(f"scenarios --load pool.svjax {flags}".split()) == 0
    expected = fits["pool"].simulate(3, 40, given=[-0.1])
    assert json.loads(capsys.readouterr().out)["prices"][2]["50%"] == pytest.approx(
        np.median(expected.prices(100)[:, 2])
    )
    np.testing.assert_allclose(pd.read_csv("paths.csv")["return"], expected.returns.ravel())
    assert "<svg" in (tmp_path / "fan.svg").read_text()

    fit, flags = fits["sv"], "--origin 2003-03-03 --annualize --forecasts all.csv --horizon 2"
    until = fit.returns.index[-1].date()
    assert main(f"fit --example sp500 --until {until} {flags} --no-cache".split()) == 0
    annual = fit.forecast(2, origin="2003-03-03", annualize=True)["volatility"]
    assert f"{annual[1]:#.4g} a year of 252 days" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("all.csv", index_col=0).loc["2003-03-03"], annual)
