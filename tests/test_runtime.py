"""Interrupts, forks, hosts, cores, streams and the cache, each in processes of its own."""

import json
import os
import re
import signal
import stat
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from plain import PARAMS

import svjax as sv
from svjax.data.archive import read_archive
from svjax.data.files import atomic_file
from svjax.runtime import cache, cores, threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev, /proc and signals")
COMMAND = [sys.executable, "-m", "svjax"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
# The scripts print a line when XLA starts on a program, so that a signal is sure to meet it there.
ANNOUNCE = """
import signal, sys, jax
signal.signal(signal.SIGINT, signal.default_int_handler)
compile = jax.stages.Lowered.compile
def announced(self, *args):
    if len(self.as_text()) > 20_000:
        print("compiling", flush=True)
    return compile(self, *args)
jax.stages.Lowered.compile = announced
"""
MAIN = "from svjax.cli import main; sys.exit(main())"


def python(script, *arguments, **options):
    return subprocess.Popen([sys.executable, "-c", script, *arguments], **PIPES | options)


def finish(process, timeout=200):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return process.returncode, out, err


def interrupt(process, times):
    for _ in range(times):
        process.send_signal(signal.SIGINT)
        time.sleep(0.3)
    return finish(process)


@pytest.mark.slow
def test_a_command_obeys_two_interrupts_while_it_compiles():
    process = python(ANNOUNCE + MAIN, "fit", "--example", "sp500", "--no-cache")
    assert process.stdout.readline() == "compiling\n"
    assert interrupt(process, 2)[::2] == (130, "svjax: interrupted.\n")


@pytest.mark.slow
def test_a_command_obeys_an_interrupt_that_its_main_thread_cannot_see():
    blocked = """
import signal, sys, time, svjax.cli.fit
signal.signal(signal.SIGINT, signal.default_int_handler)
def run(args):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # as deaf as it is inside XLA
    print("busy", flush=True)
    time.sleep(1000)
svjax.cli.fit.run = run
"""
    process = python(blocked + MAIN, "fit")
    assert process.stdout.readline() == "busy\n"
    assert interrupt(process, 1)[0] == 130


@pytest.mark.slow
@pytest.mark.parametrize("times", [1, 2])
def test_python_does_not_finalise_around_a_compiling_thread(times):
    script = f"""
import atexit, threading
atexit.register(lambda: print("threads at exit:", threading.active_count()))
{ANNOUNCE}
import svjax as sv
sv.monte_carlo(sv.SV(), {PARAMS}, 300, 100_000, method="hs-qml", std_errors=False)
"""
    process = python(script)
    assert process.stdout.readline() == "compiling\n"
    code, out, _ = interrupt(process, times)
    assert code == -signal.SIGINT
    # A second interrupt may end the process before it gets as far.
    assert re.findall("threads at exit: (.*)", out) in ([["1"]] if times == 1 else [["1"], []])


@pytest.mark.slow
def test_an_interrupted_command_leaves_its_checkpoint_whole(tmp_path, sp500):
    script = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from svjax.runtime import checkpoints
checkpoints._SECONDS_BETWEEN_SAVES = 1e9
def pause(self):
    print("a chunk is done", flush=True)
    time.sleep(1000)
checkpoints.CheckpointedRows.save_if_due = pause
"""
    arguments = "backtest --example sp500 --garch garch --window 4700 --refit-every 125 --no-cache"
    process = python(script + MAIN, *arguments.split(), "--checkpoint", "kept", cwd=tmp_path)
    assert process.stdout.readline() == "a chunk is done\n"
    assert interrupt(process, 2)[0] == 130
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]
    assert len(read_archive(tmp_path / "kept")[1]["rows"]["mean"]) == 125
    resumed, fresh = (
        sv.backtest(sv.GARCH(), sp500, 4700, refit_every=125, checkpoint=x).forecasts()
        for x in (tmp_path / "kept", None)
    )
    pd.testing.assert_frame_equal(resumed, fresh)


@pytest.mark.slow
def test_hosts_refuse_different_calls_and_fail_together(tmp_path, address):
    script = f"""
import json, sys, jax, pandas as pd, svjax as sv
from svjax.studies.monte_carlo.record import StudyRecord
host = int(sys.argv[1])
jax.distributed.initialize({address!r}, 2, host, coordinator_bind_address={address!r})
model, params, judge = sv.SV(), {PARAMS}, StudyRecord.judge
r = sv.datasets.sp500().to_numpy()
def study(change={{}}, **options):
    options |= dict(method=sv.WARMA(10), std_errors=False, workers=1 + host)
    return sv.monte_carlo(model, params | change, 300, 70, **options).estimates.sum().sum()
def fails_midway():
    StudyRecord.judge = lambda *x: judge(*x) if host == 0 else 1 / 0
    try:
        study()
    finally:
        StudyRecord.judge = judge
calls = dict(
    params=lambda: study(dict(rho=-host / 2)),
    data=lambda: sv.fit_many(model, r[host : host + 600].reshape(300, 2)),
    names=lambda: sv.fit_many(model, pd.DataFrame({{"ab"[host]: r}})),
    invalid=lambda: study(dict(phi=0.5 + host)),
    folder=lambda: study(checkpoint="no/such/folder"),
    one_folder=lambda: study(checkpoint=["kept", "no/such/folder"][host]),
    midway=fails_midway,
    afterwards=study,
)
found = {{}}
for name, call in calls.items():
    try:
        found[name] = call()
    except Exception as error:
        found[name] = repr(error)
json.dump(found, open(sys.argv[1], "w"))
"""
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    hosts = [python(script, x, cwd=tmp_path, env=direct) for x in "01"]
    try:
        assert [finish(host)[0] for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    options = {"method": sv.WARMA(10), "std_errors": False}
    alone = sv.monte_carlo(sv.SV(), PARAMS, 300, 70, **options).estimates.sum().sum()
    expected = {
        "params": "InputError.*differ in params",
        "data": "InputError.*differ in the returns",
        "names": "InputError.*differ in the columns",
        "invalid": "InputError.*phi in params",
        "folder": "InputError.*folder does not exist",
        "one_folder": "InputError.*folder does not exist",
        "midway": "ZeroDivisionError",
    }
    for host in "01":
        found = json.loads((tmp_path / host).read_text())
        assert found.pop("afterwards") == pytest.approx(alone, rel=1e-10)
        for name, pattern in expected.items():
            assert re.search(pattern, found[name]), (host, name)


@pytest.mark.slow
@pytest.mark.parametrize("parent", ["sv.simulate(model, params, 5)", "jax.numpy.ones(3) + 1"])
def test_a_forked_child_raises_at_once(parent):
    script = f"""
import multiprocessing, jax, svjax as sv
model, params, r = sv.SV(), {PARAMS}, sv.datasets.sp500()
calls = [
    lambda: sv.fit(model, r), lambda: sv.loglik(model, params, r), lambda: sv.backtest(model, r),
    lambda: sv.simulate(model, params), lambda: sv.monte_carlo(model, params),
    lambda: sv.fit_many(model, r.to_frame()), lambda: sv.leverage_test(model, r, "lmc"),
    lambda: sv.sample(model, r),
]
def attempt(number):
    try:
        calls[number]()
    except sv.InputError as error:
        return "spawn" in str(error) and "fit_many" in str(error)
{parent}
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(attempt, range(len(calls))).get(100))
"""
    assert finish(python(script))[1] == f"{[True] * 8}\n"


def test_the_default_follows_the_affinity():
    script = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from svjax.runtime.devices import device_workers
print(device_workers())
"""
    assert finish(python(script))[1] == "1\n"


@pytest.mark.parametrize(
    ("group", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("3:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "400", "cpu/cpu.cfs_period_us": "100"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 16),
    ],
)
def test_the_default_follows_a_containers_quota(group, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.available_cores(tmp_path) == expected


@pytest.mark.slow
def test_workers_limit_the_threads_and_change_no_result(sp500, monkeypatch):
    panel = {"loadings": [1, 0.5], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0.1}
    r, quick = sp500.to_numpy(), {"method": sv.WARMA(10), "std_errors": False}
    calls = [
        lambda n: sv.monte_carlo(sv.SV(), PARAMS, 300, 70, **quick, workers=n).estimates,
        lambda n: sv.backtest(sv.SV(), r[:700], 400, fixed=PARAMS, workers=n).variance(),
        lambda n: sv.particle_loglik(sv.FactorSV(), panel, r[:60].reshape(30, 2), workers=n).value,
    ]
    seen = set()

    def start(work):
        start_thread(lambda: (work(), seen.add(threads.worker_number())))

    start_thread = threads._start
    monkeypatch.setattr(threads, "_start", start)
    for call in calls:
        results = []
        for workers in (1, 3):
            seen.clear()
            results.append(call(workers))
            threads.wait_for_all()
            assert seen == set(range(workers))
        np.testing.assert_array_equal(*results)
    with pytest.raises(sv.InputError, match="workers must be"):
        calls[0](0)


def test_leaving_a_spread_cancels_its_work():
    started, release = [], threading.Event()

    def work(item):
        started.append(item)
        while item:
            threads.stop_if_cancelled()
            release.wait(0.01)

    with threads.spread(work, range(100), 2) as results:
        next(results)
    threads.wait_for_all()
    assert max(started) <= 2


def test_streams_are_written_in_place(tmp_path):
    script = """
import svjax as sv
from svjax.data.files import atomic_file
print("before")
for name in ("/dev/stdout", "/dev/fd/1", "link", "log"):
    with atomic_file(name) as file:
        file.write(name.encode() + b"\\n")
print("after")
"""
    (tmp_path / "link").symlink_to("/proc/self/fd/1")
    expected = "before\n/dev/stdout\n/dev/fd/1\nlink\nlog\nafter\n"
    for mode in "wa":
        with open(tmp_path / "log", mode) as log:
            assert finish(python(script, stdout=log, cwd=tmp_path))[0] == 0
    assert (tmp_path / "log").read_text() == 2 * expected


def test_files_keep_their_permissions(tmp_path):
    target = tmp_path / "private"
    target.touch(0o600)
    with atomic_file(target) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
        file.write(b"secret")
    target.chmod(0o444)
    with pytest.raises(sv.InputError, match="read-only"), atomic_file(target):
        pass
    assert target.read_bytes() == b"secret"


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("command", "lines"),
    [
        ("--help > /dev/full", 1),
        ("--version >&-", 1),
        ("fit --example sp500 --garch garch --no-cache > /dev/full", 1),
        ("fit --example sp500 --garch garch --no-cache --json | true", 0),
    ],
)
def test_a_failed_output_gives_one_line_at_most(command, lines):
    shell = ["bash", "-o", "pipefail", "-c", f'"$@" {command}', "-", *COMMAND]
    code, _, err = finish(subprocess.Popen(shell, **PIPES))
    assert (code, err.count("\n")) == (1, lines)


@pytest.mark.slow
def test_a_cache_entry_that_was_cut_short_is_repaired(tmp_path):
    def run():
        arguments = [
            "fit",
            "--example",
            "sp500",
            "--fixed",
            "mu=-9",
            "phi=0.9",
            "sigma=0.2",
            "rho=0",
        ]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return finish(subprocess.Popen([*COMMAND, *arguments], env=environment, **PIPES))

    first, folder = run(), tmp_path / "svjax"
    sizes = {path: path.stat().st_size for path in folder.iterdir()}
    assert {path.name[-6:] for path in sizes} == {"-cache", "traced"}
    for number, (path, size) in enumerate(sorted(sizes.items())):
        os.truncate(path, size // 2 * (number % 2))
    with open(folder / "ancient-cache", "wb") as sparse:
        sparse.truncate(cache.MOST_BYTES)
    os.utime(folder / "ancient-cache", (0, 0))
    assert run() == first == (0, first[1], "")
    assert set(folder.iterdir()) == set(sizes)
    assert all(path.stat().st_size > 0.9 * size for path, size in sizes.items())
