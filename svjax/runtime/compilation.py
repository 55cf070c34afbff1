"""Compiling ahead of time: once for all threads, and in the background where that gains time."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent import futures
from contextvars import ContextVar
from typing import Any, Generic, NamedTuple, TypeVar, cast

import jax
import numpy as np

from svjax.runtime import cache
from svjax.runtime.cores import worker_count
from svjax.runtime.devices import is_cpu
from svjax.runtime.forks import check_process
from svjax.runtime.loops import own_program
from svjax.runtime.precision import double_precision, fetched
from svjax.runtime.threads import PATIENCE, in_background, result_of, stop_if_cancelled

_runs_once = ContextVar("runs_once", default=False)
_tracing = threading.RLock()
_compiling: set[futures.Future[jax.stages.Compiled]] = set()
Result = TypeVar("Result")


class _Prepared(NamedTuple):
    executable: futures.Future[jax.stages.Compiled]
    shapes: object


class Program(Generic[Result]):
    """A jitted function that runs in float64, from NumPy arrays to NumPy arrays.

    The first `static` arguments are hashable options, and the others are pytrees of arrays.
    Only the latest executables are `kept`: each takes hundreds of memory mappings, and a process
    that has used up the system's 65,000 crashes.
    """

    def __init__(self, function: Callable[..., Result], static: int, kept: int = 48) -> None:
        self.function, self._static, self._kept = function, static, kept
        self._executables: dict[Hashable, _Prepared] = {}

    def __call__(self, *args: object) -> Result:
        executable = result_of(self._prepared(args).executable)
        with double_precision():
            return fetched(executable(*args[self._static :]))

    def prepare(self, *args: object) -> Result:
        """Trace for arguments of these shapes, and compile while the caller goes on. It returns the
        shapes of the result, with which the next program can be prepared."""
        return cast("Result", self._prepared(args).shapes)

    def _prepared(self, args: tuple[object, ...]) -> _Prepared:
        check_process()
        options, arrays = args[: self._static], args[self._static :]
        leaves, structure = jax.tree.flatten(arrays)
        key = options, structure, tuple(map(np.shape, leaves)), jax.default_device.value
        found = self._executables.get(key)
        if found is None:
            with _tracing:
                found = self._executables.get(key)
                if found is None:
                    lowered = self._lower(key, options, arrays)
                    found = _Prepared(_compile_soon(lowered), lowered.out_info)
                    self._executables[key] = found
                    if len(self._executables) > self._kept:
                        del self._executables[next(iter(self._executables))]
        return found

    def _lower(
        self, key: Hashable, options: tuple[object, ...], arrays: tuple[object, ...]
    ) -> jax.stages.Lowered:
        function = jax.jit(functools.partial(self.function, *options))
        with double_precision(), own_program():
            # A function among the options, as in an optimizer, is known only by its address.
            if cache.is_on() and " at 0x" not in repr(key):
                # JAX's own cache saves compiling, but not tracing.
                name = f"{self.function.__module__}.{self.function.__name__}"
                exported = jax.export.export(function)
                stored = cache.remembered(
                    f"{jax.default_backend()} {name} {key!r}",
                    lambda: bytes(exported(*arrays).serialize()),
                )
                function = jax.jit(jax.export.deserialize(bytearray(stored)).call)
            return function.lower(*arrays)


def program(static: int, kept: int = 48) -> Callable[[Callable[..., Result]], Program[Result]]:
    """Make a function a `Program` whose first `static` arguments are options."""
    return functools.partial(Program, static=static, kept=kept)


class DeviceProgram:
    """A jitted function that workers call side by side, each on its own core or device.

    Unlike a `Program`, it leaves its arrays on the device, and its pytrees carry their options.
    """

    def __init__(self, function: Callable[..., object], static: tuple[int, ...] = ()) -> None:
        self._function = function
        self._static = static
        self._turn = threading.Lock()

    def compiled_for(self, *args: object) -> jax.stages.Compiled:
        """The function for arguments like these, to be called without the static ones.

        The first worker to ask compiles it, and the others wait. Call it in double precision.
        """
        with self._turn:
            with _tracing, own_program():
                stop_if_cancelled()
                lowered = self._jitted.lower(*args)
            return lowered.compile()

    @functools.cached_property
    def _jitted(self) -> jax.stages.Wrapped:
        options = _one_core_options()
        return jax.jit(self._function, static_argnums=self._static, compiler_options=options)


@contextlib.contextmanager
def compiling_quickly() -> Iterator[None]:
    """A block whose programs take longer to compile than to run, as when a command fits once."""
    token = _runs_once.set(True)
    try:
        yield
    finally:
        _runs_once.reset(token)


def allow_larger_kernels() -> None:
    """Have XLA make one kernel of a loop such as a pool's filters, as it does from JAX 0.12 on.

    Only the environment can ask for that, so this is for a command in its own process.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    option = "--xla_backend_extra_options"
    if jax.__version_info__ < (0, 11) and option not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {option}=xla_cpu_small_while_loop_byte_threshold=65536"


def _compile_soon(lowered: jax.stages.Lowered) -> futures.Future[jax.stages.Compiled]:
    """Start compiling once a core is free."""
    workers = worker_count()
    while len(busy := futures.wait(_compiling, timeout=0).not_done) >= workers:
        futures.wait(busy, PATIENCE, futures.FIRST_COMPLETED)
    future = in_background(functools.partial(_compile, lowered))
    _compiling.intersection_update(busy)
    _compiling.add(future)
    if workers == 1:  # the calling thread would make it two
        while futures.wait([future], PATIENCE).not_done:
            continue
    return future


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    # Until JAX 0.10 the older CPU code generator can be chosen: a third quicker to compile, and
    # about as much slower to run.
    has_choice = is_cpu() and jax.__version_info__ < (0, 11)
    options = {"xla_cpu_use_fusion_emitters": False} if has_choice and _runs_once.get() else {}
    with double_precision():
        return lowered.compile(_one_core_options() | options)


@functools.cache
def _one_core_options() -> dict[str, Any]:
    """Compiler options that keep a program on its own core, where XLA has them.

    XLA hands even small sums and short loops to other threads, which costs up to a third of the
    time. It also splits each long sum into three kernels, which take long to compile. And it fills
    only half of a 512-bit vector, unless it is asked to; a CPU without them ignores that.
    """
    options: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    }
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return {}
    return options if is_cpu() else {}
