"""What the benchmarks share: timers, and the GARCH baseline."""

import platform
import resource
import statistics
import time
from pathlib import Path

import jax


def announce():
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {jax.default_backend()}")
    flags = Path("/proc/cpuinfo").read_text().split() if Path("/proc/cpuinfo").exists() else []
    if widths := [bits for flag, bits in (("avx512f", 512), ("avx2", 256)) if flag in flags]:
        print(f"The CPU's vectors have {widths[0]} bits")


def seconds(function):
    """The wall time of one call, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def race(rounds=15, **functions):
    """Print the first call of each function, and its median warm call. They take turns, so that
    a busy spell on the machine slows them all."""
    first = {name: seconds(function)[0] for name, function in functions.items()}
    laps = [{name: seconds(f)[0] for name, f in functions.items()} for _ in range(rounds)]
    warm = {name: statistics.median(lap[name] for lap in laps) for name in functions}
    for name in functions:
        print(f"  {name:24} first {first[name]:7.2f} s   warm {1000 * warm[name]:9.2f} ms")
    return warm


def peak_gigabytes():
    """The most memory that this process has held (Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def gjr_garch_t(returns, start=None):
    """arch's GJR-GARCH(1,1) with t errors, on returns in percent."""
    from arch import arch_model

    model = arch_model(100 * returns, mean="Zero", p=1, o=1, q=1, dist="t")
    return model.fit(disp="off", starting_values=start, show_warning=False)
