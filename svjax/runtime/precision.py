"""The way into JAX: float64 for one block, with no global setting changed."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import TypeVar

import jax
import numpy as np

from svjax.exceptions import InputError, OutOfMemoryError
from svjax.runtime.forks import check_process

Tree = TypeVar("Tree")
"""Arrays nested in tuples, dictionaries or modules, where the result has the same structure."""


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Let this thread compute with JAX in float64."""
    check_process()
    try:
        with jax.enable_x64(True):
            yield
    except jax.errors.JaxRuntimeError as error:
        if not re.search("RESOURCE_EXHAUSTED|[Oo]ut of memory|bad_alloc", str(error)):
            raise
        raise OutOfMemoryError(str(error).partition("\n")[0].rstrip(".")) from None


def fetched(arrays: Tree) -> Tree:
    """The arrays in NumPy. Waiting comes first: converting a result that failed, as for want of
    memory, would abort the interpreter."""
    return jax.tree.map(np.asarray, jax.block_until_ready(arrays))


def refuse_tracers(function: str, pure_function: str, *arguments: object) -> None:
    """Raise if JAX is tracing any of a user's `arguments` to a `function` that needs their
    values."""
    parts = [list(x.values()) if isinstance(x, Mapping) else x for x in arguments]
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(parts)):
        raise InputError(
            f"svjax.{function} checks its input and gives NumPy results, so JAX cannot trace it. "
            f"Under jit, grad or vmap, use the pure function svjax.functional.{pure_function}."
        )
