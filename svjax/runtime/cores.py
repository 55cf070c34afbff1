"""How many cores this process may use, and how many the user allows."""

import contextlib
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

from svjax.exceptions import check_count

_allowed: ContextVar[int | None] = ContextVar("workers", default=None)


@contextlib.contextmanager
def limited(workers: int | None) -> Iterator[None]:
    """Spread the work of this block over `workers` threads. None keeps the limit in force."""
    if workers is not None:
        check_count("workers", workers)
    token = _allowed.set(_allowed.get() if workers is None else int(workers))
    try:
        yield
    finally:
        _allowed.reset(token)


def worker_count(usual: int | None = None) -> int:
    """The user's limit; or else `usual`, which defaults to the available cores."""
    return _allowed.get() or usual or available_cores()


def available_cores(root: Path = Path("/")) -> int:
    """The cores that the process's affinity and its container's quota leave it."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return max(1, min([cores, *map(math.ceil, _quotas(root))]))


def _quotas(root: Path) -> Iterator[float]:
    """The CPU quota, in cores, of the process's control group and of each one above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / ("cpu" if controllers else "") / level
            # No limit is written as "max", or as -1.
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / x).read_text() for x in files).split())
                if quota > 0:
                    yield quota / period
