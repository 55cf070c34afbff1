"""Other libraries' types, and other systems' ways."""

import datetime
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import openpyxl
import pandas as pd
import pytest
from dateutil import tz
from plain import PARAMS

import svjax as sv
from svjax.bayes.prior import _is_proper
from svjax.cli import main
from svjax.data import files
from svjax.data.calendar import following_labels
from svjax.data.output import write_table
from svjax.runtime import cache

TABLE = pd.DataFrame(
    {"=1+1": [0.5, np.nan], "note": ["=A1", "ok"]}, pd.bdate_range("2024", periods=2, name="date")
)


@pytest.mark.parametrize("dtype", ["timestamp[us][pyarrow]", "date32[pyarrow]"])
def test_an_index_in_arrow_types_is_of_dates(dtype, reference):
    months = pd.date_range("2000-01-31", periods=200, freq="ME")
    index = pd.Index(months.date if "date" in dtype else months, dtype=dtype)
    returns, x = reference[:200].set_axis(index), pd.Series(np.sin(np.arange(200)), index, name="x")
    fixed = PARAMS | {"variance:x": 0.1}
    fit = sv.fit(sv.SV(), returns, fixed=fixed, variance_regressors=x[::-1], measure=None)
    usual = sv.fit(
        sv.SV(), returns.set_axis(months), fixed=fixed, variance_regressors=x.set_axis(months)
    )
    assert fit.periods_per_year == 12 and fit.loglik == usual.loglik


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/Berlin"),
        tz.gettz("Australia/Sydney"),
        datetime.timezone(datetime.timedelta(hours=3)),
    ],
)
def test_a_time_zone_without_a_name_keeps_its_summer_time(zone, reference, tmp_path, monkeypatch):
    returns = reference[:400].tz_localize(zone)
    monkeypatch.setattr(tz.tzfile, "key", None, raising=False)  # as before dateutil 3
    sv.fit(sv.SV(), returns, fixed=PARAMS).save(tmp_path / "fit")
    loaded = sv.load(tmp_path / "fit").returns.index
    assert [x.isoformat() for x in loaded] == [x.isoformat() for x in returns.index]


def test_coming_dates_raise_no_warning_of_pandas():
    with warnings.catch_warnings(action="error"):
        months = pd.DatetimeIndex(pd.date_range("2020", periods=9, freq="MS").to_numpy())
        assert following_labels(months, 1)[0] == pd.Timestamp("2020-10-01")


def test_improper_priors_are_known_in_any_wrapping():
    flat = dist.ImproperUniform(dist.constraints.real, (), ())
    shifted = dist.TransformedDistribution(flat, dist.transforms.AffineTransform(1, 2))
    masked = dist.Normal(0, 1).mask(False)
    partly = dist.Normal(np.zeros(2), 1).mask(np.array([True, False]))
    assert not any(
        map(_is_proper, [flat.expand((3,)), shifted, masked, masked.expand((2,)), partly])
    )
    assert all(map(_is_proper, [dist.Normal(0, 1).expand((3,)), dist.LogNormal(0, 1).mask(True)]))
    with pytest.raises(sv.InputError, match="improper"):
        sv.prior_predictive(sv.SV(), priors={"mu": masked})


def test_a_table_is_written_in_the_format_of_its_name(tmp_path):
    for name in ("a.xlsx", "a.parquet", "a.tsv", "a.csv.gz"):
        write_table(TABLE, tmp_path / name)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [(x.value, x.data_type) for x in (sheet["B1"], sheet["C2"])] == [
        ("=1+1", "s"),
        ("=A1", "s"),
    ]
    assert (sheet["A2"].value.year, sheet["B2"].value, sheet["B3"].value) == (2024, 0.5, None)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), TABLE, check_freq=False)
    assert (
        pd.read_csv(tmp_path / "a.tsv", sep="\t").shape
        == pd.read_csv(tmp_path / "a.csv.gz").shape
        == (2, 3)
    )


@pytest.mark.parametrize(("command", "name"), [("forecast", "a.xls"), ("report", "a.pdf")])
def test_a_format_that_is_not_on_offer_is_refused_first(command, name, tmp_path, capsys):
    assert main([command, "--example", "sp500", "-o", str(tmp_path / name)]) == 2
    assert "cannot be written as" in capsys.readouterr().err and not os.listdir(tmp_path)


def test_another_name_of_the_input_is_not_overwritten(tmp_path, capsys, monkeypatch):
    (tmp_path / "prices.csv").write_text("kept")
    os.link(tmp_path / "prices.csv", tmp_path / "other.csv")  # as Prices.csv is on a Mac
    assert main(["fit", str(tmp_path / "prices.csv"), "-o", str(tmp_path / "other.csv")]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    monkeypatch.setattr(sys, "platform", "darwin")
    assert files.is_same_file(tmp_path / "new.csv", tmp_path / "New.csv")


def test_a_file_is_replaced_without_chmod_and_after_a_lock(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    attempts = iter([refuse, refuse, os.replace])
    monkeypatch.setattr(Path, "chmod", refuse)
    monkeypatch.setattr(os, "replace", lambda *names: next(attempts)(*names))
    (tmp_path / "a").write_text("old")
    with files.atomic_file(tmp_path / "a") as file:
        file.write(b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_bucket_is_not_taken_for_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/cache")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert cache._make_folder() == tmp_path / "home" / "svjax" and os.listdir() == ["home"]


@pytest.mark.slow
def test_a_cache_that_was_moved_still_serves(tmp_path):
    def entries(folder):
        command = [sys.executable, "-m", "svjax", "simulate", "-n", "5"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder)}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return sorted(os.listdir(folder / "svjax"))

    first = entries(tmp_path / "a")
    assert first and entries((tmp_path / "a").rename(tmp_path / "b")) == first


def test_workers_use_the_default_device():
    code = """
import jax, numpy as np
from svjax.runtime.compilation import Program
from svjax.runtime.devices import on_own_device
from svjax.runtime.threads import spread
jax.config.update("jax_num_cpu_devices", 3)
def where(_):
    return on_own_device(np.ones(1)).device.id, jax.numpy.ones(1).device.id
double = Program(lambda x: 2 * x, 0)
double(np.ones(1))
with jax.default_device(jax.devices()[2]), spread(where, range(4), 2) as found:
    print(set(found), double._prepared((np.ones(1),)).executable.result()(np.ones(1)).device.id)
"""
    environment = os.environ | {"JAX_ENABLE_X64": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "{(2, 2)} 2\n", done.stderr


@pytest.mark.slow
def test_hosts_wait_for_one_that_is_later_than_gloo_allows(address):
    code = f"""
import sys, time, jax
from svjax.runtime import hosts
host = int(sys.argv[1])
jax.distributed.initialize({address!r}, 2, host, coordinator_bind_address={address!r})
jax.devices()
time.sleep(36 * host)
with hosts.together():
    assert hosts.exchange(bytes([host])) == [bytes([0]), bytes([1])]
"""
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    both = [subprocess.Popen([sys.executable, "-c", code, x], env=direct) for x in "01"]
    try:
        assert [host.wait(200) for host in both] == [0, 0]
    finally:
        for host in both:
            host.kill()
