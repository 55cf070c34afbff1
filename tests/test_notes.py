"""A warning asks the user to act. Everything else is a note."""

import io
import json
import logging

import numpy as np
import pandas as pd
import pytest

import svjax as sv
from svjax.cli import main
from svjax.data.reader.options import FileOptions
from svjax.data.reader.reading import read_file
from svjax.data.reader.selection import MeasureChoice


@pytest.mark.slow
def test_the_first_command_gives_a_note_and_no_warning(capsys):
    assert main(["forecast", "--example", "sp500", "--json", "--no-cache"]) == 0
    out, err = capsys.readouterr()
    record = json.loads(out)
    assert record["warnings"] == []
    (note,) = record["notes"]
    assert "an open that repeats the last close" in note
    assert err == f"Note: {note}\n"


def test_a_harmless_bound_is_a_note_everywhere(sp500, tmp_path, caplog, capsys):
    with caplog.at_level(logging.INFO, "svjax"):
        fit = sv.fit(sv.GARCH("gjr"), sp500)  # any warning would be an error here
    (note,) = fit.notes
    assert fit.at_bounds == ("alpha",) and note.startswith("alpha = ") and fit.warnings == ()
    assert note in caplog.messages
    assert "Note: alpha" in fit.summary() and "Warning" not in fit.summary()
    assert "1 note(s)" in repr(fit) and "has warnings" not in str(sv.fit_table([fit]))

    fit.update(0.01).save(tmp_path / "fit.svjax")
    assert sv.load(tmp_path / "fit.svjax").notes == (note,)

    assert main(["fit", "--example", "sp500", "--garch", "gjr", "--no-cache"]) == 0
    assert capsys.readouterr().err == f"Note: {note}\n"


def test_dropped_ranges_are_a_warning_only_if_the_forecast_loses_its_measure(capsys):
    prices = sv.datasets.sp500_ohlc()[-500:].copy()
    early, late = prices.copy(), prices.copy()
    early.iloc[:200, 1] = late.iloc[-40:, 1] = np.nan

    assert sv.range_variance(early).iloc[:200].isna().all()
    assert capsys.readouterr().err.startswith("Note: The highs and lows of 200 of 500 days")
    sv.range_variance(early, quiet=True)
    assert capsys.readouterr().err == ""
    with pytest.warns(sv.SVWarning, match="most of the latest days"):
        sv.range_variance(late, quiet=True)


@pytest.mark.slow
def test_a_short_pool_keeps_its_note_out_of_the_warnings(sp500, tmp_path, capsys):
    returns = sp500[-530:]
    backtest = sv.backtest(sv.Pool(), returns, 500, refit_every=30)
    assert "simpler members" in backtest.notes[0] and backtest.warnings == ()
    backtest.save(tmp_path / "backtest.svjax")
    assert sv.load(tmp_path / "backtest.svjax").notes == backtest.notes

    (100 * np.exp(returns.cumsum())).rename("Close").to_csv(path := tmp_path / "prices.csv")
    assert main(["forecast", str(path), "-o", str(tmp_path / "table.csv"), "--no-cache"]) == 0
    assert capsys.readouterr().err.count("Note: 529 returns are too few") == 1
    assert "too few" not in (tmp_path / "table.csv").read_text()


@pytest.mark.slow
def test_a_backtest_judges_its_bounds_as_single_fits_do(sp500):
    # The second window has returns of one size, and so no volatility to model.
    flat = 0.01 * np.random.default_rng(0).choice([-1.0, 1.0], 2501)
    returns, model = np.append(sp500[:2500], flat), sv.SV(components=2)
    first = sv.fit(model, returns[:2500])
    assert first.at_bounds == ("rho_fast",) and first.notes and not first.warnings

    with pytest.warns(sv.SVWarning, match="1 of 2 fits ended at a bound, the first for .*5,?000"):
        backtest = sv.backtest(model, returns, 2500, refit_every=2500)
    assert backtest.fits["boundary"] == 2
    (note,) = backtest.notes
    assert note.startswith("1 of 2 fits ended at a harmless bound")


def test_one_series_note_does_not_hide_anothers_warning():
    prices = sv.datasets.sp500_ohlc()[-500:]
    early, late = prices.assign(Ticker="A"), prices.assign(Ticker="B")
    early.iloc[:10, 1] = late.iloc[-40:, 1] = np.nan
    file = io.StringIO(pd.concat([early, late]).to_csv())
    reading = read_file(file, "all", FileOptions(), MeasureChoice(None, True))
    note, warning = reading.all_warnings()
    assert note.startswith("A: ") and note.endswith("No action is needed.")
    assert warning.startswith("B: ") and "most of the latest days" in warning
