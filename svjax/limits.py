"""The largest sizes that svjax takes on. Each is checked before any work is done."""

import math
import os

from svjax.exceptions import LimitError, OutOfMemoryError, check_count

LIMITS = {
    "days": 5_000_000,
    "horizon": 100_000,
    "paths": 10_000_000,
    "replications": 1_000_000,
    "draws": 1_000_000,
    "chains": 1_000,
    "order": 100,
    "lags": 10_000,
    "points": 2_000,
    "factors": 50,
    "assets": 20_000,
    "cells": 500_000_000,
}
"""The manual's page on scaling says what each one covers."""
_BYTES_A_CELL = 16
"""A result is usually held twice while it is made."""


def check_size(name: str, value: int, limit: str, minimum: int = 1) -> None:
    """Raise unless `value` is a whole number from `minimum` to the named `limit`."""
    check_count(name, value, minimum)
    if value > LIMITS[limit]:
        raise LimitError(
            f"{name} is {value:,}, beyond the limit on {limit}: {LIMITS[limit]:,}. Use a smaller "
            "value."
        )


def check_horizon(horizon: int) -> None:
    """Raise unless a forecast can reach this many periods ahead."""
    check_size("horizon", horizon, "horizon")


def check_paths(horizon: int, paths: int, columns: int = 1, name: str = "paths") -> None:
    """Raise unless this many paths of this many series can be simulated and kept."""
    check_horizon(horizon)
    check_size(name, paths, "paths")
    check_cells(**{name: paths}, steps=horizon, **({"series": columns} if columns > 1 else {}))


def check_cells(**sizes: int) -> None:
    """Raise unless an array with these axes is within the limit, and fits into memory."""
    cells = math.prod(map(int, sizes.values()))
    shape = " by ".join(f"{size:,} {name}" for name, size in sizes.items())
    if cells > LIMITS["cells"]:
        raise LimitError(
            f"{shape} make {cells:,} numbers, beyond the limit on cells: {LIMITS['cells']:,}. Ask "
            "for fewer, or for a part at a time."
        )
    if _BYTES_A_CELL * cells > _physical_memory():
        raise OutOfMemoryError(f"{shape} need about {_BYTES_A_CELL * cells / 1e9:.1f} GB")


def _physical_memory() -> float:
    """The machine's memory, in bytes.

    The system would grant more, and then kill the process for using it.
    """
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows refuses what it does not have
        return math.inf
    try:
        with open("/sys/fs/cgroup/memory.max") as file:  # a container's share
            return min(total, int(file.read()))
    except (OSError, ValueError):
        return total
