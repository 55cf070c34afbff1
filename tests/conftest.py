import collections
import ctypes
import dataclasses
import functools
import gc
import importlib
import os
import platform
import socket
import types

import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import svjax as sv
from svjax.estimation.families.factor import family as factor_family
from svjax.estimation.optimize.options import Search
from svjax.runtime.compilation import (
    DeviceProgram,
    Program,
    _one_core_options,
    allow_larger_kernels,
)

# The tests mostly wait for tracing and compiling. Until JAX 0.10 the older code generator is the
# quicker one, and the command uses it too. The workers fill the cores, so splitting a program to
# compile its parts side by side only adds work.
gc.set_threshold(100_000)
if jax.__version_info__ < (0, 11):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )
allow_larger_kernels()

# Without LLVM's optimisation a program compiles in half the time, but runs up to ten times slower.
# The loops of samplers and studies keep it, as do `is_run_often` and every test in a subprocess.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
OPTIMISED = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
DeviceProgram._jitted = functools.cached_property(
    lambda kernel: jax.jit(
        kernel._function,
        static_argnums=kernel._static,
        compiler_options=_one_core_options() | OPTIMISED,
    )
)
DeviceProgram._jitted.__set_name__(DeviceProgram, "_jitted")


def is_run_often(program, options):
    kinds = {type(option) for option in options}
    is_repeated = program.function.__name__ in ("estimate", "_estimate_in_turn", "_logliks")
    return sv.Grid in kinds or (is_repeated and kinds - {Search} == {sv.SV, sv.Quadrature})


def lower(program, key, options, arrays, plain=Program._lower):
    lowered = plain(program, key, options, arrays)
    if not is_run_often(program, options):
        return lowered
    return types.SimpleNamespace(
        compile=lambda given: lowered.compile(given | OPTIMISED), out_info=lowered.out_info
    )


Program._lower = lower

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--renew-examples",
        action="store_true",
        help="write what the manual's examples print into its pages, in place of checking it",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = collections.Counter()
    for item in items:
        if marker := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > marker.args[0]:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Many tests compile the same programs, and so do the two workers, and CI's two runs."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if base.name.startswith("popen-") else base) / "compiled"
    jax.config.update("jax_compilation_cache_dir", os.environ.get("TESTS_CACHE", str(folder)))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(scope="module", autouse=True)
def released_memory():
    """JAX keeps every trace, and the C library keeps what the compiler has freed. The package's
    own compiled programs stay, for the next files to share."""
    yield
    jax.clear_caches()
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@pytest.fixture(scope="module")
def without_search():
    """Every factor fit stays at its start, and converges unless one of the functions in the list
    that is returned holds for its model."""
    failing, estimate = [], factor_family.estimate

    def at_the_start(model, traded, demean, observed=0, **options):
        demeaned = traded - np.nanmean(traded, axis=0)
        model = factor_family.counted(dataclasses.replace(model, loadings="free"), demeaned)[0]
        problem = factor_family.FactorProblem.of(model, demeaned, 0, None)
        fixed = options.get("fixed") or problem.values_at(problem.first_point())
        found = estimate(model, traded, demean, fixed=fixed)
        return dataclasses.replace(found, converged=not any(fails(model) for fails in failing))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factor_family, "estimate", at_the_start)
        yield failing


@pytest.fixture
def address():
    """A free port of this machine, at which several processes can meet as hosts."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """An empty folder, a terminal of 80 columns, and no screen for plots."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    matplotlib.use("agg")
    yield
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def sp500():
    return sv.datasets.sp500()


@pytest.fixture(scope="session")
def ranges():
    return sv.range_variance(sv.datasets.sp500_ohlc(), quiet=True)


@pytest.fixture(scope="session")
def reference(sp500):
    """The series of the published reference values: 2,500 days less their mean."""
    return sp500.iloc[:2500] - sp500.iloc[:2500].mean()


@pytest.fixture(scope="session")
def calm(sp500):
    """Its 1% VaR is -0.017."""
    return sp500[3000:4700]


@pytest.fixture(scope="session")
def reference_fit(reference):
    return sv.fit(sv.SV(), reference)
