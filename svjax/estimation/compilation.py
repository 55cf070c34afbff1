"""Compiling ahead of time: in the background, and for the command line, without tracing again."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
import optax

from svjax.data.output import atomic_file
from svjax.exceptions import InputError


class Program:
    """A jitted function that runs in float64, from NumPy arrays to NumPy arrays.

    The first `static` arguments are hashable options, and the others are pytrees of arrays.
    """

    trace_folder: ClassVar[Path | None] = None
    """Where traced programs are kept. JAX's own cache saves compiling, but not tracing."""
    runs_once: ClassVar[bool] = False
    """Whether compiling will take longer than running, as in a command that makes one fit."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        self.function, self._static = function, static
        self._executables: dict[Hashable, Future[Any]] = {}

    def __call__(self, *args: Any) -> Any:
        executable = self.prepare(*args).result()
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, executable(*args[self._static :]))

    def prepare(self, *args: Any) -> Future[Any]:
        """Trace for arguments of these shapes, and compile while the caller goes on."""
        options, arrays = args[: self._static], args[self._static :]
        key = (options, tuple(np.shape(leaf) for leaf in jax.tree.leaves(arrays)))
        if key not in self._executables:
            with jax.enable_x64(True):
                function = jax.jit(functools.partial(self.function, *options))
                if self.trace_folder is not None:
                    function = jax.jit(self._exported(function, key, arrays).call)
                lowered = function.lower(*arrays)
            pool = ThreadPoolExecutor(1)
            self._executables[key] = pool.submit(_compile, lowered)
            pool.shutdown(wait=False)
        return self._executables[key]

    def _exported(self, function: Any, key: Hashable, arrays: Any) -> jax.export.Exported:
        assert self.trace_folder is not None
        identity = f"{_code_digest()} {self.function.__name__} {key!r}"
        path = self.trace_folder / f"{hashlib.sha256(identity.encode()).hexdigest()}.traced"
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return jax.export.deserialize(bytearray(stored[32:]))
        serialized = jax.export.export(function)(*arrays).serialize()
        with contextlib.suppress(InputError), atomic_file(path) as file:
            file.write(hashlib.sha256(serialized).digest() + serialized)
        return jax.export.deserialize(serialized)


def program(static: int) -> Callable[[Callable[..., Any]], Program]:
    """Make a function a `Program` whose first `static` arguments are options."""
    return functools.partial(Program, static=static)


@functools.cache
def one_core_options() -> dict[str, Any]:
    """Compiler options that keep a program on its own core, where XLA has them.

    XLA hands even small sums to a threaded library, which costs up to a third of the time.
    """
    options = {"xla_cpu_experimental_ynn_fusion_type": ""}
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return {}
    return options if jax.default_backend() == "cpu" else {}


def _compile(lowered: jax.stages.Lowered) -> Any:
    # Until JAX 0.10 the older CPU code generator can be chosen: a third quicker to compile, and
    # about as much slower to run.
    has_choice = jax.default_backend() == "cpu" and jax.__version_info__ < (0, 11)
    options = {"xla_cpu_use_fusion_emitters": False} if has_choice and Program.runs_once else {}
    with jax.enable_x64(True):
        return lowered.compile(one_core_options() | options)


@functools.cache
def _code_digest() -> str:
    """Changes whenever anything that a trace depends on does."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    versions = [library.__version__ for library in (jax, eqx, optax, np)]
    return f"{digest.hexdigest()} {versions} {jax.default_backend()}"
