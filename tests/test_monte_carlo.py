import os
import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import svjax as sv
from svjax.runtime.batches import _BATCHED, batched
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.record import StudyRecord

PARAMS = {"mu": -7.36, "phi": 0.9, "sigma": 0.4, "rho": -0.5}
QUICK = {"n": 700, "replications": 45, "method": sv.WARMA(10), "std_errors": False}


@pytest.fixture(scope="module")
def study():
    return sv.monte_carlo(sv.SV(), PARAMS, 1500, 200)


@pytest.fixture(scope="module")
def quick():
    return sv.monte_carlo(sv.SV(), PARAMS, **QUICK)


def test_default_estimator_is_unbiased_and_covers(study):
    table, errors = study.summary(), study.estimates - pd.Series(PARAMS)
    np.testing.assert_allclose(table["rmse"], np.sqrt((errors**2).mean()))
    np.testing.assert_allclose(table["bias_se"], errors.sem())
    assert (table["bias"].abs() < 0.35 * table["sd"]).all()
    assert table["coverage"].between(0.9, 0.99).all()
    assert (table["used"] == 200).all()


def test_a_replication_is_a_fit(study):
    fit = sv.fit(sv.SV(), study.simulation(7).returns, demean=False)
    np.testing.assert_allclose(study.estimates.loc[7], fit.params, rtol=1e-5)
    np.testing.assert_allclose(study.std_errors.loc[7], fit.std_errors, rtol=1e-4)
    assert study.loglik[7] == pytest.approx(fit.loglik)


@pytest.mark.slow
def test_vmapped_batches_give_the_same_replications(study):
    few = sv.monte_carlo(sv.SV(), PARAMS, 1500, 5, batch_size=3, std_errors=False)
    np.testing.assert_allclose(few.estimates, study.estimates[:5], rtol=1e-5)


@pytest.mark.slow
def test_several_methods_another_truth_and_power(tmp_path):
    methods = {"moments": sv.WARMA(10), "test": "lr", "same": (sv.SV(), sv.WARMA(10))}
    options = {"method": methods, "truth": sv.SV(errors="t"), "std_errors": False}
    null, other = (
        sv.monte_carlo(sv.SV(), PARAMS | {"rho": rho, "nu": 50}, 1000, 150, **options)
        for rho in (0.0, -0.7)
    )
    pd.testing.assert_frame_equal(null.estimates["moments"], null.estimates["same"])
    assert 0.01 < null.rejections().loc[("test", 0.05), "rate"] < 0.11
    assert other.rejections().loc[("test", 0.05), "rate"] > 0.95
    flagged = (other.status["moments"] == "boundary").sum()
    assert other.summary().loc[("moments", "rho"), "boundary"] == flagged > 0
    assert other.summary(only_ok=True).loc[("moments", "rho"), "used"] == 150 - flagged
    other.save(tmp_path / "study")
    pd.testing.assert_frame_equal(sv.load(tmp_path / "study").summary(), other.summary())
    axes = Figure().subplots(1, 5)
    assert list(sv.plots.power([null, other], ax=axes[0]).lines[0].get_xdata()) == [-0.7, 0]
    assert sv.plots.estimates(other, axes=axes[1:])[3].get_xlabel() == "Estimate of rho"


def test_resumes_and_refuses_another_design(quick, tmp_path, monkeypatch):
    judge, calls = StudyRecord.judge, []
    options = QUICK | {"checkpoint": tmp_path / "file", "workers": 1}

    def interrupted(self, outputs):
        calls.append(1)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return judge(self, outputs)

    monkeypatch.setattr(StudyRecord, "judge", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sv.monte_carlo(sv.SV(), PARAMS, **options)
    resumed = sv.monte_carlo(sv.SV(), PARAMS, **options)
    assert len(calls) == 40 + 45 - 32  # the first batch was kept
    pd.testing.assert_frame_equal(resumed.estimates, quick.estimates, check_exact=True)
    with pytest.raises(sv.InputError, match="differs in seed"):
        sv.monte_carlo(sv.SV(), PARAMS, **QUICK, seed=1, checkpoint=tmp_path / "file")


@pytest.mark.slow
def test_two_hosts_of_three_devices(quick, tmp_path, address):
    script = f"""
import sys, jax, svjax as sv
jax.config.update("jax_num_cpu_devices", 3)
jax.distributed.initialize({address!r}, 2, int(sys.argv[1]), coordinator_bind_address={address!r})
assert jax.device_count() == 6
options = dict(method=sv.WARMA(10), std_errors=False, checkpoint="checkpoint")
sv.monte_carlo(sv.SV(), {PARAMS}, 700, 101, **options).save(sys.argv[1])
"""
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    hosts = [
        subprocess.Popen([sys.executable, "-c", script, x], cwd=tmp_path, env=direct) for x in "01"
    ]
    try:
        assert [host.wait(300) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    alone = sv.monte_carlo(sv.SV(), PARAMS, **QUICK | {"replications": 101})
    pd.testing.assert_frame_equal(alone.estimates[:45], quick.estimates, check_exact=True)
    for number in "01":
        np.testing.assert_allclose(
            sv.load(tmp_path / number).estimates, alone.estimates, rtol=1e-12
        )


def design_of(study):
    return study.record.design(tuple(study.record.estimators.values()))


def test_the_study_lowers_for_accelerators(study, x64):
    function = jax.jit(
        lambda numbers: jax.tree.leaves(
            batched(StudyDesign.replicate, design_of(study), (numbers, None))
        )
    )
    exported = jax.export.export(function, platforms=["cuda", "tpu"])(np.arange(8, dtype=np.uint32))
    assert exported.out_avals[0].shape == (8, 4)
    assert not re.search("callback|infeed|outfeed|stablehlo.(send|recv)", exported.mlir_module())


@pytest.mark.slow
def test_an_accelerators_wider_turns_give_the_same_replications(study, monkeypatch):
    monkeypatch.setattr("svjax.runtime.lanes.is_cpu", lambda: False)
    wide = sv.monte_carlo(sv.SV(), PARAMS, 1500, 24, batch_size=24)
    np.testing.assert_allclose(wide.estimates, study.estimates[:24], rtol=1e-8)
    np.testing.assert_allclose(wide.std_errors, study.std_errors[:24], rtol=1e-8)


@pytest.mark.slow
def test_a_batch_runs_without_the_host(study, x64):
    arrays = jax.device_put((design_of(study), (np.arange(32, dtype=np.uint32), None)))
    compiled = _BATCHED.compiled_for(StudyDesign.replicate, *arrays)
    with jax.transfer_guard("disallow"):
        ((found, _),) = jax.block_until_ready(compiled(*arrays))
    np.testing.assert_array_equal(found.values, study.estimates[:32])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_a_hard_series_does_not_change_its_batch(reference):
    easy = pd.DataFrame({f"late {i}": reference[100 * i :] for i in range(6)})
    no_volatility = np.resize([0.01, -0.01, -0.01, 0.01, 0.01], len(easy))
    alone, beside = (sv.fit_many(sv.SV(), x) for x in (easy, easy.assign(hard=no_volatility)))
    assert beside.loc["hard", "status"] != "ok"
    pd.testing.assert_frame_equal(beside[:6], alone, check_exact=True)


@pytest.mark.slow
def test_a_panel_of_real_series(reference, reference_fit):
    panel = pd.DataFrame({"index": reference, "flat": 0.0, "late": 100 * reference[500:]})
    with pytest.warns(sv.SVWarning, match="'flat' first"):
        table = sv.fit_many(sv.SV(), panel)
    assert list(table["status"]) == ["ok", "invalid", "ok"]
    assert "constant" in table.loc["flat", "error"]
    assert table.loc["index", "loglik"] == pytest.approx(reference_fit.loglik)
    assert table.loc["index", "rho_se"] == pytest.approx(reference_fit.std_errors["rho"], rel=1e-4)
    assert table.loc["late", "nobs"] == 2000
