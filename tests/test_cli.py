import io
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svjax as sv
from svjax.cli import groups, main
from svjax.estimation.families import short_names
from svjax.estimation.methods import METHODS, SAMPLER_NAMES
from svjax.models.distributions import DISTRIBUTIONS
from svjax.studies.backtest import LOSSES


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, sp500):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(sp500[:2501].cumsum())
    prices.rename("Close").to_csv("prices.csv")
    wide = pd.DataFrame(
        {"=SUM(A1)": prices, "flat": 5.0, "oil": prices.mask(prices.index == "2000-01-04", -3)}
    )
    wide.assign(inverse=1 / prices).to_csv("wide.csv")

    def call(command):
        try:
            code = main([*command.split(), "--no-cache"])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_first_command_and_its_cache(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-m", "svjax", "fit", "--example", "sp500"]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout
    assert not first.stderr
    assert all(
        word in first.stdout for word in ("std. error", "Next day's volatility", "shortfall")
    )
    assert list((tmp_path / "svjax").glob("*.traced"))


def test_help_imports_neither_jax_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "svjax", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not {"jax", "pandas"} & {line.split("|")[-1].strip() for line in imports.splitlines()}


def test_choices_match_the_registries():
    assert tuple(METHODS) == groups.METHOD_NAMES
    assert tuple(DISTRIBUTIONS) == groups.ERROR_NAMES


def test_json_save_and_csv(run):
    code, out, err = run("fit prices.csv --json --fixed rho=-0.5 --save fit.svjax -o daily.csv")
    record, fit = strict_json(out), sv.load("fit.svjax")
    assert (code, record["nobs"], record["converged"], record["std_errors"]["rho"]) == (
        0,
        2500,
        True,
        None,
    )
    assert (record["params"], record["loglik"]) == (fit.params.to_dict(), fit.loglik)
    assert record["risk"][0]["value_at_risk"] == fit.value_at_risk(0.01)
    assert "column 'Close' as prices" in err
    np.testing.assert_allclose(pd.read_csv("daily.csv")["smoothed_volatility"], fit.volatility())


def test_simulate_into_fit(run, monkeypatch):
    _, table, _ = run("simulate --params phi=0.95 sigma=0.3 --seed 3")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table.encode())))
    record = strict_json(run("fit - --json")[1])
    assert abs(record["params"]["phi"] - 0.95) < 3.5 * record["std_errors"]["phi"]


def test_a_bad_column_does_not_lose_the_others(run):
    code, out, err = run("fit wide.csv --all-columns -o table.csv")
    table = pd.read_csv("table.csv", index_col=0)
    assert code == 1
    assert out.count("FAILED") == 2
    assert "price -3" in err
    assert "constant" in table.loc["flat", "error"]
    assert table.loc["'=SUM(A1)", "rho"] == pytest.approx(-table.loc["inverse", "rho"])
    assert set(strict_json(run("fit wide.csv --columns oil inverse --json")[1])["fits"]) == {
        "inverse"
    }


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit", "either a FILE"),
        ("fit nowhere.csv", "No such file"),
        ("fit .", "directory"),
        ("fit wide.csv", "--all-columns"),
        ("fit wide.csv --column oil", "price -3"),
        ("fit prices.csv --column Open", "no column 'Open'"),
        ("fit prices.csv --kind returns", "look like prices"),
        ("fit prices.csv --fixed phi=2", "below 1"),
        ("fit prices.csv --fixed phi", "NAME=VALUE"),
        ("fit prices.csv --level 0.99", "tail probability"),
        ("fit prices.csv --method magic", "invalid choice"),
        ("fit prices.csv --options knots=3", "It has: nodes"),
        ("fit prices.csv --method grid --order 2", "Methods that can"),
        ("fit prices.csv -o prices.csv", "overwrite the input"),
        ("fit prices.csv --save no/such/folder", "cannot be written"),
        ("simulate -n 0", "at least 1"),
    ],
)
def test_bad_input_gives_one_line(run, command, message):
    code, out, err = run(command)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_names_in_the_help_are_those_of_the_library(capsys):
    for command, names in {"compare": [*LOSSES, *short_names()], "sample": SAMPLER_NAMES}.items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", capsys.readouterr().out))
        assert set(names) <= set(words)


@pytest.mark.slow
@pytest.mark.filterwarnings("default::svjax.SVWarning")
def test_sample_one_series_and_a_panel(run):
    short = "--chains 1 --draws 20 --warmup 20"
    code, out, err = run(f"sample prices.csv {short} --json --save posterior -o paths.csv")
    record = strict_json(out)
    assert (code, record["draws"]) == (0, 20)
    assert record["summary"]["rho"]["mean"] == sv.load("posterior").params["rho"] < -0.6
    assert "worth only" in err
    assert len(pd.read_csv("paths.csv")) == 2500
    assert run("simulate --factors 1 --assets 3 -n 200 -o panel.csv")[0] == 0
    code, out, _ = run(f"sample panel.csv --factors 1 --no-leverage {short}")
    assert code == 0
    assert "loadings[asset3, factor1]" in out
    assert "equal weights" in out


@pytest.mark.filterwarnings("default::svjax.SVWarning")
def test_backtest_and_compare(run):
    windows = "prices.csv --window 2400 --refit-every 20"
    code, out, _ = run(f"backtest {windows} --json -o days.csv")
    record, days = strict_json(out), pd.read_csv("days.csv")
    assert (code, record["forecasts"], record["fits"]["ok"]) == (0, 100, 5)
    assert (
        record["tests"][0]["violations"] == (days["return"] < days["value_at_risk_long_0.01"]).sum()
    )
    shown = run(f"backtest {windows}")[1]
    assert re.search(
        r"1-day VaR of a short position +99% +97.5% +95%\nTail probability +1% ", shown
    )
    assert re.search(rf"\nBreaches +{record['tests'][0]['violations']} ", shown)
    code, out, _ = run(f"compare {windows} --models sv --rivals gjr --json")
    assert {row["model"] for row in strict_json(out)["models"]} == {"sv", "gjr"}
    assert "confidence set" in run(f"compare {windows} --models sv --rivals gjr --loss mae")[1]


@pytest.mark.slow
def test_report_is_self_contained_and_escapes_names(run, sp500):
    sp500[1900:2500].rename("<script>$x^$").to_csv("<b>.csv")
    assert run("report <b>.csv --kind returns --fixed rho=-0.7 -o page.html")[0] == 0
    page = Path("page.html").read_text()
    assert "&lt;script&gt;$x^$" in page
    assert "&lt;b&gt;.csv" in page
    assert not re.search(r'<script|<b>|href=|src(set)?="(?!data:)', page)
    assert page.count("<img") == 5
    fit = sv.fit(sv.SV(), sp500[1900:2500], fixed={"rho": -0.7})
    pool = sv.fit(sv.Pool(), sp500[1900:2500])
    assert f"<p>Note: {pool.notes[0]}</p>" in page
    assert f"{pool.value_at_risk():.1%}" in page
    assert f"gone after {math.ceil(math.log(0.5, fit.params['phi']))} days" in page


def test_halts_forms_of_leverage_and_intervals(run, calm):
    pd.Series(np.append(calm, np.zeros(25)), name="r").to_csv("halted.csv", index=False)
    held = "halted.csv --errors t --fixed mu=-10 phi=0.95 sigma=0.3 rho=-0.7 nu=9 --json"
    closed, kept = (
        strict_json(run(f"fit {held} {x}")[1]) for x in ("", "--keep-zeros --leverage linear")
    )
    assert (closed["nobs"], closed["model"]["leverage"]) == (1700, True)
    assert (kept["nobs"], kept["model"]["leverage"]) == (1725, "linear")
    assert any("closed on 25 days" in message for message in closed["warnings"])
    wald, profile = (
        strict_json(run(f"fit prices.csv --json --intervals {x}")[1])["intervals_95"]["phi"]
        for x in ("wald", "profile")
    )
    assert wald != profile == pytest.approx(wald, abs=0.002)
