"""The way into JAX: float64 for one block, with no global setting changed."""

import contextlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import jax

from svjax.runtime.forks import check_process

PyTree: TypeAlias = Any
"""Arrays nested in tuples, dictionaries or modules, which Python's types cannot spell."""


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Let this thread compute with JAX in float64."""
    check_process()
    with jax.enable_x64(True):
        yield
