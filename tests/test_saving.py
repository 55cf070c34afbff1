import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain import PARAMS

import svjax as sv
from svjax.data.files import atomic_file
from svjax.data.output import csv_text
from svjax.estimation.families.storage import method_content, restore_method

SAVED = Path(__file__).parent / "saved"
DAYS = pd.bdate_range("2020-01-01", periods=60, name="day")


@pytest.mark.parametrize("method", ["quadrature", sv.Mixture(2)])
def test_loaded_fit_behaves_exactly_as_the_original(method, sp500, tmp_path):
    fit = sv.fit(sv.SV(), sp500[:2500], method).update(sp500[2500:2510])
    fit.save(tmp_path / "fit.svjax")
    loaded = sv.load(tmp_path / "fit.svjax")
    assert (loaded.model, loaded.method, loaded.summary()) == (fit.model, fit.method, fit.summary())
    pd.testing.assert_frame_equal(loaded.forecast(), fit.forecast(), check_exact=True)
    later = (x.update(sp500[2510:2600]).volatility() for x in (loaded, fit))
    pd.testing.assert_series_equal(*later, check_exact=True)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("America/New_York"),
        DAYS.tz_localize("UTC+02:00"),
        DAYS.to_period("D"),
        pd.Index(DAYS.date),
        pd.Index(DAYS.strftime("%d %b")),
        pd.RangeIndex(5, 65),
        pd.Index(np.arange(60) / 2),
        pd.MultiIndex.from_arrays([["a"] * 60, DAYS]),
    ],
)
def test_labels_survive(index, sp500, tmp_path):
    returns = sp500[:60].set_axis(index).rename(("Close", "X"))
    sv.fit(sv.SV(), returns, fixed=PARAMS).save(tmp_path / "fit")
    pd.testing.assert_series_equal(sv.load(tmp_path / "fit").returns, returns, check_exact=True)


def test_format_version_1_opens():
    fit = sv.load(SAVED / "fit-v1.svjax")
    expected = json.loads((SAVED / "expected-v1.json").read_text())["fit"]
    assert fit.params.to_dict() == expected["params"]
    assert fit.std_errors["sigma"] == expected["sigma_error"]
    assert fit.value_at_risk(rule="model") == pytest.approx(expected["value_at_risk"], rel=1e-6)
    assert str(fit.returns.index[-1].date()) == expected["last_day"]


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = (SAVED / "fit-v1.svjax").read_bytes(), tmp_path / "fit"
    expected, outcomes = sv.load(SAVED / "fit-v1.svjax"), set()
    # The first bytes are a zip header, whose time stamp nothing reads.
    for at in [*range(30), *range(30, len(whole), len(whole) // 40)]:
        path.write_bytes(whole[:at])
        with pytest.raises(sv.InputError, match="damaged"):
            sv.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = sv.load(path)
        except sv.InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert loaded.summary() == expected.summary() and loaded.returns.equals(
                expected.returns
            )
    assert outcomes == {"read", "refused"}


def test_a_method_whose_option_is_left_out_of_the_file_keeps_it():
    for method in (sv.Mixture(1), sv.Mixture(start="stationary"), sv.QML(least_phi=0), sv.WARMA()):
        assert restore_method(method_content(method)) == method


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"format_version": 1', '"format_version": 99'),
        ('"quadrature"', '"later"'),
        ('"nodes"', '"knots"'),
    ],
)
def test_newer_file(old, new, tmp_path):
    with (
        zipfile.ZipFile(SAVED / "fit-v1.svjax") as source,
        zipfile.ZipFile(tmp_path / "new", "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    with pytest.raises(sv.InputError, match="newer svjax.*Upgrade"):
        sv.load(tmp_path / "new")


def test_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "result").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "result") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_keeps_formulas_as_text():
    table = pd.DataFrame({"=SUM(A1)": [-1.5], "note": ["@x"]}, pd.Index(["+1"], name="-a"))
    assert csv_text(table) == "'-a,'=SUM(A1),note\n'+1,-1.5,'@x\n"


@pytest.mark.parametrize(
    "kind", ["posterior", "factor_posterior", "backtest", "comparison", "study"]
)
def test_every_kind_of_format_version_1_opens(kind):
    loaded = sv.load(SAVED / f"{kind}-v1.svjax")
    expected = json.loads((SAVED / "expected-v1.json").read_text())[kind]
    figures = {
        "posterior": lambda x: [x.params["phi"], x.value_at_risk(), x.volatility().iloc[5]],
        "factor_posterior": lambda x: [
            x.jump_probabilities().iloc[5, 1],
            *x.forecast_covariance()["B"],
        ],
        "backtest": lambda x: [x.expected_shortfall().iloc[-1], x.variance(5).iloc[0]],
        "comparison": lambda x: x.losses("log_score").mean().tolist(),
        "study": lambda x: [x.summary().loc[("warma", "phi"), "rmse"], *x.estimates["lmc"].iloc[0]],
    }
    assert figures[kind](loaded) == pytest.approx(expected, rel=1e-6)


def test_checkpoint_of_format_version_1_resumes(tmp_path):
    shutil.copy(SAVED / "checkpoint-v1.svjax", tmp_path / "file")
    options = {"method": sv.WARMA(10), "std_errors": False, "checkpoint": tmp_path / "file"}
    study = sv.monte_carlo(sv.SV(), PARAMS, 300, 5, **options)
    pd.testing.assert_frame_equal(
        study.estimates, sv.load(SAVED / "study-v1.svjax").estimates["warma"]
    )
    with pytest.raises(sv.InputError, match="is a checkpoint"):
        sv.load(tmp_path / "file")


def test_t_errors_of_format_version_1_open_with_linear_leverage():
    expected = json.loads((SAVED / "expected-t-v1.json").read_text())
    fit, posterior, backtest, study = (sv.load(SAVED / f"{kind}-t-v1.svjax") for kind in expected)
    assert fit.model == posterior.model == backtest.model == study.truth == sv.SV(1, "linear", "t")
    found = {
        "fit": [fit.value_at_risk(0.01, "long", 3, "model"), fit.update(0.03).loglik],
        "posterior": [posterior.value_at_risk(), posterior.summary().loc["mu", "sd"]],
        "backtest": [backtest.value_at_risk().iloc[-1], backtest.expected_shortfall().iloc[0]],
        "study": [study.simulation(1).log_variance[-1]],
    }
    for kind, figures in expected.items():
        assert found[kind] == pytest.approx(figures, rel=1e-6)


def test_backtest_checkpoint_of_format_version_1_resumes(tmp_path):
    saved = sv.load(SAVED / "backtest-t-v1.svjax")
    shutil.copy(SAVED / "backtest-checkpoint-t-v1.svjax", tmp_path / "file")
    options = {"window": 1000, "refit_every": 125, "fixed": saved.fixed, "horizons": [1]}
    with pytest.raises(sv.InputError, match="differs in model"):
        sv.backtest(sv.SV(errors="t"), saved.returns, **options, checkpoint=tmp_path / "file")
    resumed, fresh = (
        sv.backtest(saved.model, saved.returns, **options, checkpoint=x).forecasts()
        for x in (tmp_path / "file", None)
    )
    pd.testing.assert_frame_equal(resumed, fresh, rtol=1e-6)


FIGURES_OF_VERSION_2 = {
    "fit": lambda x: [x.nobs, x.value_at_risk(), x.std_errors["mu"], x.update(0.0).loglik],
    "garch": lambda x: [x.params["skew"], x.value_at_risk(), x.volatility().iloc[5]],
    "posterior": lambda x: [x.summary().loc["mu", "sd"], x.value_at_risk()],
    "backtest": lambda x: [x.realized.count(), x.value_at_risk(0.002).iloc[-1]],
}


@pytest.mark.filterwarnings("ignore:The market was taken as closed:svjax.SVWarning")
@pytest.mark.parametrize("kind", FIGURES_OF_VERSION_2)
def test_format_version_2_opens(kind):
    expected = json.loads((SAVED / "expected-v2.json").read_text())[kind]
    found = FIGURES_OF_VERSION_2[kind](sv.load(SAVED / f"{kind}-v2.svjax"))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*has warnings:svjax.SVWarning")
@pytest.mark.parametrize("kind", ["posterior", "factor_posterior"])
def test_format_version_4_opens(kind):
    sampler, *expected = json.loads((SAVED / "expected-v4.json").read_text())[kind]
    loaded = sv.load(SAVED / f"{kind}-v4.svjax")
    last = (
        loaded.log_marginal_likelihood().value
        if kind == "posterior"
        else loaded.loadings.iloc[1, 0]
    )
    assert loaded.sampler == sampler
    assert [*loaded.summary().iloc[-1, [0, 5, 7]], last] == pytest.approx(expected, rel=1e-6)
    assert sv.load(SAVED / f"{kind}-v1.svjax").sampler == "nuts"
