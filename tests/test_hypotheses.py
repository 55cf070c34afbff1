import json

import numpy as np
import pytest
from plain import PARAMS
from scipy import stats

import svjax as sv
from svjax.cli import main


@pytest.fixture(scope="module")
def returns():
    return sv.simulate(sv.SV(errors="t"), PARAMS | {"nu": 6}, 2500).returns


@pytest.fixture(scope="module")
def free(returns):
    return sv.fit(sv.SV(), returns)


def test_the_ratio_of_a_held_value_agrees_with_wald_and_the_profile(free, returns):
    limit = free.conf_int(0.95, "profile").loc["rho", "upper"]
    held = sv.fit(sv.SV(), returns, fixed={"rho": limit})
    found = sv.lr_test(free, held)
    assert found == sv.lr_test(held, free) and (found.df, found.simulations) == (1, None)
    assert found.statistic == pytest.approx(2 * (free.loglik - held.loglik), abs=1e-6)
    assert found.pvalue == pytest.approx(0.05, abs=0.005)
    assert sv.wald_test(free, {"rho": limit}).statistic == pytest.approx(found.statistic, rel=0.3)


def test_wald_equations(free):
    rows, targets = np.array([[0, 2, -1, 0], [1, 0, 0, 0]]), [1.8, -9]
    gaps = rows @ free.params - targets
    statistic = gaps @ np.linalg.solve(rows @ free.covariance.to_numpy() @ rows.T, gaps)
    found = sv.wald_test(free, ["2 * phi - 1.8 = sigma", "mu = -90e-1"])
    assert (found.statistic, found.pvalue) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2))
    )
    limit = free.conf_int().loc["rho", "lower"]
    assert sv.wald_test(free, f"-2 rho = {-2 * limit}").pvalue == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ("phi * sigma = 1", "not one linear equation"),
        ("nu = 5", "which are mu, phi, sigma, rho"),
        ("rho", "not one linear equation"),
        ("phi = 1", "at or beyond a bound"),
        (["rho = 0", "2 rho = 0"], "follows from the others"),
    ],
)
def test_bad_restrictions(free, restrictions, message):
    with pytest.raises(sv.InputError, match=message):
        sv.wald_test(free, restrictions)


def test_fits_that_are_not_nested(free, returns):
    others = {
        "different returns": sv.fit(sv.SV(), returns[1:], fixed={"rho": 0}),
        "one is GARCH": sv.fit(sv.GARCH("garch", "normal"), returns),
        "nothing to test": free,
    }
    for message, other in others.items():
        with pytest.raises(sv.InputError, match=message):
            sv.lr_test(free, other)
    with pytest.raises(sv.InputError, match="Neither fit is a special case"):
        sv.lr_test(*(sv.fit(sv.SV(), returns, fixed=x) for x in ({"rho": 0}, {"phi": 0.9})))


@pytest.mark.slow
def test_tails_are_found_by_simulation_and_only_where_they_are(returns):
    heavy = sv.tail_test(sv.SV(), returns, simulations=39)
    assert (heavy.pvalue, heavy.simulations) == (1 / 40, 39)
    normal = sv.simulate(sv.SV(), PARAMS, 2500).returns
    first, again = (sv.tail_test(sv.SV(), normal, simulations=19, workers=n) for n in (1, 2))
    assert first == again and first.pvalue > 0.05


def test_skew():
    params = {"omega": 2e-6, "alpha": 0.08, "beta": 0.9, "nu": 7}
    model = sv.GARCH("garch", "skew-t")
    none, some = (sv.simulate(model, params | {"skew": x}, 2000).returns for x in (0, -0.2))
    assert sv.skew_test(model, some).pvalue < 0.001 < 0.05 < sv.skew_test(model, none).pvalue


@pytest.mark.slow
def test_order():
    params = {"mu": -9, "phi1": 0.2, "phi2": 0.7, "sigma": 0.6, "rho": -0.5}
    second = sv.simulate(sv.SV(order=2), params, 2500).returns
    assert sv.order_test(sv.SV(), second, simulations=19).pvalue == 0.05


def test_table_and_commands(free, returns, tmp_path, monkeypatch, capsys):
    held = sv.fit(sv.SV(), returns, fixed={"rho": 0})
    table = sv.fit_table({"<b>50%_a": held, "free": free})
    assert table.to_frame().loc[("rho", "std_error"), "free"] == free.std_errors["rho"]
    assert "(fixed)" in table.to_text() and f"{free.loglik:.2f}" in table.to_text()
    assert "&lt;b&gt;" in table.to_html() and "<b>" not in table.to_html()
    assert r"\textless{}b\textgreater{}50\%\_a & free \\" in table.to_latex()
    assert "cannot be compared" in str(sv.fit_table([free, sv.fit(sv.SV(), returns[1:])]))

    monkeypatch.chdir(tmp_path)
    held.save("held.svjax"), free.save("free.svjax"), np.savetxt("returns.csv", returns)
    assert main(["table", "held.svjax", "free.svjax", "--lr", "--json", "--no-cache"]) == 0
    assert json.loads(capsys.readouterr().out)["tests"][0]["pvalue"] == pytest.approx(
        sv.lr_test(held, free).pvalue
    )
    assert main(["test", "tails", "returns.csv", "--simulations", "9", "--no-cache"]) == 0
    assert "p-value 0.1 from 9 simulations" in capsys.readouterr().out
