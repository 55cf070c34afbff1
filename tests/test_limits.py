"""Sizes beyond the limits, and the words and statuses with which things go wrong."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain import PARAMS

import svjax as sv
from svjax import flags, limits
from svjax.cli import main
from svjax.cli.parser import build_parser

HUGE = 10**9
GIVEN = [f"{name}={value}" for name, value in PARAMS.items()]


@pytest.fixture(scope="module")
def fit(reference):
    return sv.fit(sv.SV(), reference, fixed=PARAMS)


@pytest.fixture(scope="module")
def panel_fit():
    return sv.load(Path(__file__).parent / "saved" / "factor_fit-v3.svjax")


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda fit, _: sv.simulate(sv.SV(), PARAMS, 10**10), "days"),
        (lambda fit, _: sv.monte_carlo(sv.SV(), PARAMS, n=HUGE), "days"),
        (lambda fit, _: sv.monte_carlo(sv.SV(), PARAMS, replications=HUGE), "replications"),
        (lambda fit, _: sv.prior_predictive(sv.SV(), n=10**6, draws=10**6), "cells"),
        (lambda fit, _: fit.forecast(HUGE), "horizon"),
        (lambda fit, _: fit.forecasts(HUGE), "horizon"),
        (lambda fit, _: fit.value_at_risk(horizon=HUGE), "horizon"),
        (lambda fit, _: fit.simulate(10, HUGE), "paths"),
        (lambda fit, _: fit.simulate(10_000, 10**6), "cells"),
        (lambda fit, _: fit.predictive_distribution().paths(1, HUGE), "paths"),
        (lambda fit, _: fit.autocorrelation(HUGE), "lags"),
        (lambda fit, _: sv.backtest(sv.SV(), fit.returns, horizons=[HUGE]), "horizon"),
        (lambda fit, _: sv.sample(sv.SV(), fit.returns, draws=HUGE), "draws"),
        (lambda fit, _: sv.sample(sv.SV(), fit.returns, chains=HUGE), "chains"),
        (lambda fit, _: sv.leverage_test(sv.SV(), fit.returns, simulations=HUGE), "replications"),
        (lambda fit, _: sv.fit(sv.SV(), fit.returns, mean_lags=HUGE), "order"),
        (lambda fit, _: sv.fit(sv.SV(order=90), fit.returns[:300]), "the order"),
        (lambda fit, _: sv.SV(order=500), "order"),
        (lambda fit, _: sv.LongMemorySV(ma=HUGE), "order"),
        (lambda fit, _: sv.Grid(HUGE), "points"),
        (lambda fit, _: sv.FactorSV(400), "factors"),
        (lambda _, panel: panel.forecast_covariance(HUGE), "horizon"),
        (lambda _, panel: panel.minimum_variance_weights(HUGE), "horizon"),
        (lambda _, panel: panel.simulate(200, 10**6), "cells"),
    ],
)
def test_absurd_sizes_are_refused_with_the_name_of_the_limit(call, limit, fit, panel_fit):
    with pytest.raises(sv.InputError, match=f"limit on {limit}"):
        call(fit, panel_fit)


def test_the_manual_lists_every_limit():
    page = (Path(__file__).parents[1] / "docs" / "scaling.md").read_text()
    assert all(f"| {name} | {size:,} |" in page for name, size in limits.LIMITS.items())


def test_a_command_refuses_a_size_before_it_imports_anything():
    code = "from svjax.cli import main; import sys; code = main(sys.argv[1:]); "
    code += "sys.exit(code + 10 * ('numpy' in sys.modules))"
    arguments = ["forecast", "--example", "sp500", "--horizons", "1", str(HUGE)]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 2 and "--horizons is 1,000,000,000, beyond the limit" in done.stderr


def test_more_than_the_machine_has_is_a_clear_error(fit, monkeypatch):
    monkeypatch.setattr(limits, "_physical_memory", lambda: 1e9)
    with pytest.raises(sv.InputError, match=r"not enough memory \(1,000,000 paths by 100 steps"):
        fit.simulate(100, 10**6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_running_out_of_memory_in_xla_does_not_abort():
    code = f"""
import resource, svjax as sv
from svjax import limits
limits.LIMITS["days"] = 10**11
resource.setrlimit(resource.RLIMIT_AS, (2**35, 2**35))
try:
    sv.simulate(sv.SV(), {PARAMS}, 10**10)
except sv.InputError as error:
    print(isinstance(error, MemoryError), error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("True There is not enough memory")


def test_figures_that_must_not_be_relied_on_have_a_status_of_their_own(capsys):
    command = ["fit", "--example", "sp500", "--no-cache", "--fixed"]
    assert main([*command, "mu=-1", "phi=0.5", "sigma=0.01", "rho=0"]) == 3
    out, err = capsys.readouterr()
    assert "far too large" in err and "Warning" not in out and "VaR" in out
    assert main([*command, *GIVEN]) == 0


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Say percent=True, or percent=False.", "Say --units percent, or --units decimal."),
        ("Use keep_zeros=True or kind='prices'.", "Use --keep-zeros or --kind prices."),
        (
            "svjax.SV(errors='t') copes; fit SV(order=2)",
            "svjax fit --errors t copes; fit --order 2",
        ),
        ("Raise IQML(max_iterations=).", "Raise --options max_iterations=."),
        ("Use Mixture(components=2).", "Use --options components=2."),
        ("Choose 'table=1' with column=.", "Choose 'table=1' with --column."),
        ("The fit's errors='t' isn't phi=0.9.", "The fit's --errors t isn't phi=0.9."),
    ],
)
def test_advice_in_flags(python, command):
    assert flags.in_flags(python) == command


def test_every_translation_is_a_flag_and_the_library_names_none():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    known = {flag for command in commands for flag in command._option_string_actions}
    for keyword in flags._KEYWORDS - {"demean", "levels", "percent"}:
        assert flags.in_flags(f"{keyword}=") in known
    package = Path(sv.__file__).parent
    for path in package.rglob("*.py"):
        if path.name != "flags.py" and "cli" not in path.relative_to(package).parts:
            tree = ast.parse(path.read_text())
            docs = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            texts = [
                x.value for x in ast.walk(tree) if isinstance(x, ast.Constant) and id(x) not in docs
            ]
            assert not known & set(re.findall(r"--[a-z-]+", str(texts))), path


def test_each_user_is_advised_in_their_own_syntax(reference, tmp_path, capsys):
    halted = reference[:600].copy()
    halted.iloc[200:230] = 0
    with pytest.warns(sv.SVWarning, match=r"use keep_zeros=True\.$"):
        sv.fit(sv.SV(), halted, fixed=PARAMS)
    halted.to_csv(tmp_path / "a.csv")
    assert main(["fit", str(tmp_path / "a.csv"), "--fixed", *GIVEN, "--json", "--no-cache"]) == 0
    out, err = capsys.readouterr()
    for text in (err, " ".join(json.loads(out)["warnings"])):
        assert "use --keep-zeros." in text and "=True" not in text


def test_messages_name_what_they_were_given(fit, reference_fit, reference, tmp_path):
    class Mine(sv.SV):
        pass

    sv.fit(Mine(), reference[:100], fixed=PARAMS).save(tmp_path / "mine")
    with pytest.raises(sv.InputError, match="'Mine', from the module 'test_limits'"):
        sv.load(tmp_path / "mine")
    with pytest.raises(sv.InputError, match=r"\(2\) is a Study. It has its own summary"):
        sv.fit_table([fit, sv.load(Path(__file__).parent / "saved" / "study-v3.svjax")])
    assert "allowing for the estimated mean" in sv.fit(sv.SV(), reference + 1e-4).summary()
    assert "sample mean" not in sv.fit(sv.SV(), reference, demean=False).summary()


def test_an_update_that_skips_days_is_told(fit, panel_fit):
    late = fit.returns.index[-1] + pd.offsets.BDay(17)
    with pytest.warns(sv.SVWarning, match="comes 2[35] days after"):
        fit.update(pd.Series([0.01], [late]))
    day, last = panel_fit.returns.join(panel_fit.observed_factors)[-1:], panel_fit.returns.index[-1]
    with pytest.warns(sv.SVWarning, match="pass the days between"):
        panel_fit.update(day.set_axis([last + pd.offsets.BDay(17)]))
    after_a_holiday = panel_fit.update(day.set_axis([last + pd.offsets.BDay(2)]))
    assert after_a_holiday.warnings == panel_fit.warnings


def test_a_stress_test_in_other_units_is_refused(fit, panel_fit):
    for call in (lambda: fit.simulate(given=[-10]), lambda: panel_fit.simulate(given={"A": -10})):
        with pytest.raises(sv.InputError, match="a fall of 10% is -0.105"):
            call()
    others = panel_fit.simulate(5, 100, given={"A": -0.9}).returns
    assert np.abs(others[:, 0, 1:]).max() < 1.2 and np.isfinite(others).all()
