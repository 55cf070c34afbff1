"""The commands on a portfolio: one model, real holdings, and the morning run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from books import DAYS, simulated

import svjax as sv
from svjax.cli import main


@pytest.fixture
def quick_search(without_search):
    yield without_search
    without_search.clear()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, quick_search):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(simulated(3)[0].cumsum())
    prices.to_csv("stocks.csv")
    everyday = pd.date_range(DAYS[0], DAYS[-1], name="date")
    coin = 50 * np.exp(np.random.default_rng(0).normal(0, 0.03, len(everyday)).cumsum())
    others = prices.assign(FLAT=1.0, Cash=1.0, NEW=prices["S0"][-9:], BAD=prices["S1"] - 100.5)
    others.reindex(everyday).assign(COIN=coin).to_csv("more.csv")
    Path("two.csv").write_text("S0,0.5\nS1,0.5\n")
    Path("cash.csv").write_text("S0,0.45\nS1,0.45\nCash,0.1\n")
    Path("flat.csv").write_text("S0,0.45\nS1,0.45\nFLAT,0.1\nNEW,0\n")

    def command(line, status=0, as_json=True):
        code = main([*line.split(), *["--json"] * as_json, "--no-cache"])
        out, err = capsys.readouterr()
        assert code == status, err
        return json.loads(out) if as_json and out else out + err

    return command


def test_columns_that_are_not_held_change_nothing(run):
    plain, more = (
        run(f"forecast {x}.csv --weights two.csv --horizons 1") for x in ("stocks", "more")
    )
    assert more == plain and plain["periods_per_year"] == 252
    for weights in ("cash", "flat"):
        found = run(f"forecast more.csv --weights {weights}.csv --horizons 1")
        assert found["volatility"] == pytest.approx(0.9 * plain["volatility"])


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("flags", ["--weights two.csv", "--factors 1"])
def test_the_commands_use_one_model_and_name_it(run, flags):
    forecast = run(f"forecast stocks.csv {flags} --horizons 1")
    backtest = run(f"backtest stocks.csv {flags} --window 200")
    compare = run(f"compare stocks.csv {flags} --window 200 --rivals ewma")
    assert backtest["model"] == compare["model"]
    assert backtest["model"] | {"factors": 1, "loadings": "free"} == forecast["model"]
    (ours,) = (row for row in compare["models"] if row["model"] == "factor-sv")
    assert ours["log_score"] == backtest["log_score"]
    assert "common" not in run(f"backtest stocks.csv {flags} --window 200 --errors normal")["model"]


@pytest.mark.filterwarnings("always::svjax.SVWarning")
def test_a_fit_that_fails_falls_back_and_says_so(run, quick_search):
    quick_search.append(lambda model: model.common)
    found = run("forecast stocks.csv --weights two.csv --horizons 1")
    assert (
        "common" not in found["model"] and "a simpler model took its place" in found["warnings"][0]
    )
    tested = run("backtest stocks.csv --weights two.csv --window 200")
    assert "59 of 59 forecasts come from a simpler model" in tested["warnings"][0]
    quick_search.append(lambda model: True)
    found = run("forecast stocks.csv --weights two.csv --horizons 1")
    assert (
        found["members"] == [{"name": "dcc", "weight": 1}] and "DCC's alone" in found["warnings"][0]
    )
    (warning,) = run("fit stocks.csv --factors 1 --errors t", status=3)["warnings"]
    assert "did not converge. Do not rely" in warning and "errors" not in warning


BOOK = "Symbol,Shares\ns0,600\n=S1,-200\nCash,30000\n"
ASKED = "--trade S2=5000 S0=-10% --stress S2=-15% --replay 2021-03-01 2021-03-31"


@pytest.mark.slow
def test_a_committees_questions_in_every_output(run):
    Path("book.csv").write_text(BOOK)
    Path("each").mkdir()
    prices = pd.read_csv("stocks.csv", index_col=0)
    for name, column in prices.items():
        column.rename("Close").to_csv(f"each/{name}.csv")
    found = run(f"forecast stocks.csv --weights book.csv {ASKED} -o out.csv")
    assert found["value"] == pytest.approx(prices.iloc[-1] @ [600, -200, 0] + 30_000)
    for files in ("each", "each/S0.csv each/S1.csv each/S2.csv"):
        assert run(f"forecast {files} --weights book.csv")["risk"] == found["risk"]
    fit = sv.fit(sv.Pool(), sv.read_returns("stocks.csv", columns="all", quiet=True))
    book = sv.read_holdings("book.csv", "stocks.csv", quiet=True)
    shortfall = fit.expected_shortfall(book, value=book.value)
    table, (stress, _) = pd.read_csv("out.csv", index_col=0), found["stress_tests"]
    figures = [
        found["risk"][0]["expected_shortfall_money"],
        sum(x["expected_shortfall_money"] for x in found["contributions"].values()),
        found["trade"]["risk"][0]["before"]["expected_shortfall_money"],
        table["expected_shortfall_money"].sum(),
        table["book_expected_shortfall_money_0.01_1"].iloc[0],
    ]
    assert figures == pytest.approx([shortfall] * 5)
    assert found["trade"]["weights"] == pytest.approx({"S2": 5000 / book.value, "S0": -0.1})
    profit = fit.stress_test(book, {"S2": -0.15}, value=book.value)["profit"].sum()
    assert [stress["profit_money"], table["profit_money: S2 -15%"].sum()] == pytest.approx(
        [profit] * 2
    )
    text = run(f"forecast stocks.csv --weights book.csv {ASKED}", as_json=False)
    assert f"{shortfall:,.0f}" in text and f"{profit:,.0f}" in text and "% short " not in text


def test_a_new_listing_needs_a_proxy(run):
    Path("book.csv").write_text("S1,0.5\nNEW,0.5\n")
    refusal = run("forecast more.csv --weights book.csv", status=2)
    assert "'NEW' has under 20 returns" in refusal and "50.0%" in refusal and "--proxies" in refusal
    found = run("forecast more.csv --weights book.csv --proxies NEW=S0 --horizons 1")
    assert found["risk"] == run("forecast more.csv --weights two.csv --horizons 1")["risk"]
    assert (
        list(found["contributions"]) == ["S1", "NEW"]
        and "takes the returns" in found["warnings"][0]
    )


def test_the_morning_run(run):
    command, prices = (
        "forecast {} --weights two.csv --horizons 1",
        pd.read_csv("stocks.csv", index_col=0),
    )
    prices.iloc[:-3, :2].to_csv("old.csv")
    run(command.format("old.csv --save state"))
    expected = (
        sv.load("state").update(np.log(prices).diff().iloc[-3:, :2]).value_at_risk([0.5, 0.5])
    )
    for new_days in (3, 0):
        found = run(command.format("stocks.csv --load state --save state"))
        assert (found["new_days"], found["refitted"]) == (new_days, False)
        assert found["risk"][0]["value_at_risk"] == pytest.approx(expected)
    afresh = run(command.format("stocks.csv"))["risk"]
    assert run(command.format("stocks.csv --load state --refit-every 3"))["risk"] == afresh
    prices[-10:].to_csv("latest.csv")
    assert run(command.format("latest.csv --load state --refit-every 3"))["nobs"] == len(prices) - 1
    Path("two.csv").write_text("S0,0.5\nS2,0.5\n")
    assert "since 'S2' is new" in run(command.format("stocks.csv --load state"), as_json=False)
    prices.iloc[50, 1] *= 1.01
    prices.to_csv("changed.csv")
    refusal = run(command.format("changed.csv --load state --save state"), status=2)
    assert f"'S1' on {prices.index[50]}" in refusal and "leave out --load" in refusal
    assert "overwrite" in run(command.format("stocks.csv --load state -o state"), status=2)


def test_the_morning_run_of_one_series(run):
    sample = Path(__file__).parent / "saved" / "pool-v2.svjax"
    saved = sv.load(sample)
    longer = saved.update([0.01, -0.02])
    measure = np.append(saved.record.sample.measure, [np.nan, np.nan])
    pd.DataFrame({"r": longer.returns, "rv": measure}).to_csv("one.csv")
    Path("state").write_bytes(sample.read_bytes())
    found = run("forecast one.csv --column r --measure rv --load state --horizons 1")
    assert found["risk"][0]["value_at_risk"] == pytest.approx(longer.value_at_risk())
    assert "holds no forecast of a portfolio" in run(
        "forecast stocks.csv --factors 1 --load state", 2
    )


@pytest.mark.slow
def test_a_backtest_that_fails_says_so_first(run):
    returns = pd.concat([simulated(3, seed)[0] for seed in (0, 1)], ignore_index=True)
    returns.iloc[360::12] = -0.04 * 1.2 ** np.arange(14)[:, None]
    returns.set_axis(pd.bdate_range("2021-01-04", periods=520)).add_prefix("<").to_csv("wild.csv")
    Path("book.csv").write_text("<S0,0.5\n<S1,0.5\n")
    text = run("backtest wild.csv --weights book.csv --window 347", as_json=False)
    assert text.startswith("The backtest fails. The 99% (1% tail) VaR was breached on")
    run("report wild.csv --weights book.csv --value 1e6 -o page.html", as_json=False)
    page = Path("page.html").read_text()
    assert page.index("The backtest fails") < page.index("Forecast for") and "<S0" not in page
    for part in ("traffic light: red", "McNeil", "2022-12-27", "Filtered historical", "In money"):
        assert part in page
    assert 'http-equiv="Content-Security-Policy"' in page


def test_selling_a_market_with_its_own_days_changes_no_past(run):
    prices = pd.read_csv("stocks.csv", index_col=0)
    prices.iloc[[40, 90], :2] = np.nan
    prices.to_csv("holidays.csv")
    run("forecast holidays.csv --factors 1 --horizons 1 --save state")
    found = run("forecast holidays.csv --factors 1 --horizons 1 --weights two.csv --load state")
    assert not found["refitted"]
    assert "at least two assets" in run("forecast stocks.csv --columns S0 --factors 1", status=2)


def test_a_file_of_one_new_day_on_which_a_price_stood_still(run):
    prices = pd.read_csv("stocks.csv", index_col=0)
    run("forecast stocks.csv --weights two.csv --horizons 1 --save state")
    prices.loc["2022-01-03"] = prices.iloc[-1] * [1, 1.02, 0.99]
    prices[-2:].to_csv("latest.csv")
    found = run("forecast latest.csv --weights two.csv --horizons 1 --load state")
    expected = sv.load("state").update(np.log([1, 1.02, 0.99])).value_at_risk([0.5, 0.5, 0])
    assert found["risk"][0]["value_at_risk"] == pytest.approx(expected)
