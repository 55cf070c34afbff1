"""One compiled function over many series: vmapped, and spread over cores, devices and hosts.

A device takes its next batch as soon as it is free, so only hosts ever wait for each other.
"""

import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from svjax.estimation.compilation import one_core_options
from svjax.exceptions import InputError, check_count
from svjax.studies.runner import Checkpoint, Rows, collect

_CELLS_ON_AN_ACCELERATOR = 2**21
_BATCHES_BETWEEN_HOSTS = 16


def usual_batch_size(days: int, count: int) -> int:
    """One on a CPU, where `vmap` is no quicker and every search would wait for the slowest."""
    if jax.default_backend() == "cpu":
        return 1
    return max(1, min(_CELLS_ON_AN_ACCELERATOR // days, -(-count // jax.device_count())))


def batched(function: Callable[[Any, Any], Any], shared: Any, items: Any) -> Any:
    """`function(shared, item)` over the first axis of `items`, in pure JAX."""
    if len(jax.tree.leaves(items)[0]) > 1:
        return jax.vmap(partial(function, shared))(items)
    # Even over one item, vmap would turn each branch into both of them.
    found = function(shared, jax.tree.map(lambda x: x[0], items))
    return jax.tree.map(lambda x: jnp.expand_dims(x, 0), found)


def run_batches(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Callable[[np.ndarray], Any],
    judge: Callable[[Any], np.ndarray],
    *,
    count: int,
    batch_size: int,
    checkpoint: Checkpoint,
    unit: str,
    show: bool,
) -> np.ndarray:
    """One row for each of `count` items: `judge` of `function(shared, item)`.

    `items` maps item numbers to a batch of them.
    """
    check_count("batch_size", batch_size)
    devices, hosts = jax.local_devices(), jax.process_count()
    workers = (
        max(len(devices), os.cpu_count() or 1) if devices[0].platform == "cpu" else len(devices)
    )
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for worker in range(workers):
        idle.put(devices[worker % len(devices)])
    program, compiled, compiling = _jitted(), set(), threading.Lock()

    def run(start: int, stop: int) -> list[Rows]:
        device = idle.get()
        try:
            with jax.enable_x64(True):
                # A short batch repeats its last item, so that every batch has one shape.
                numbers = np.minimum(np.arange(start, start + batch_size), stop - 1)
                arguments = function, *jax.device_put((shared, items(numbers)), device)
                with compiling:
                    if device not in compiled:
                        compiled.add(device)
                        program(*arguments)
                found = jax.device_get(program(*arguments))
        finally:
            idle.put(device)
        each = (jax.tree.map(lambda x, i=i: x[i], found) for i in range(stop - start))
        return [{"table": np.array([judge(output) for output in each])}]

    options: dict[str, Any] = {"label": "Estimating", "unit": unit, "show": show}
    if hosts == 1:
        rows = collect(run, count, batch_size, checkpoint=checkpoint, workers=workers, **options)
        return rows["table"]
    share = _BATCHES_BETWEEN_HOSTS * batch_size * int(_gather(np.array([workers])).max())
    checkpoint = Checkpoint(checkpoint.path, checkpoint.design, writes=jax.process_index() == 0)
    if np.ptp(_gather(np.array([len(checkpoint.read().get("table", ()))]))):
        raise InputError("The hosts see different checkpoints. Put it on a shared file system.")
    work = partial(_across_hosts, run, batch_size, workers)
    return collect(work, count, share * hosts, checkpoint=checkpoint, workers=1, **options)["table"]


@cache
def _jitted() -> Any:
    return jax.jit(batched, static_argnums=0, compiler_options=one_core_options())


def _across_hosts(
    run: Callable[[int, int], list[Rows]], batch_size: int, workers: int, start: int, stop: int
) -> list[Rows]:
    """Every host runs an equal share of the items, and gets the rows of all."""
    share = -(-(stop - start) // jax.process_count())
    # A host with nothing left repeats the last item, as the exchange needs a row from each.
    first = min(start + jax.process_index() * share, stop - 1)
    last = min(first + share, stop)
    with ThreadPoolExecutor(workers) as pool:
        parts = pool.map(
            lambda i: run(i, min(i + batch_size, last)), range(first, last, batch_size)
        )
        own = np.concatenate([part["table"] for (part,) in parts])
    return [{"table": _gather(np.pad(own, ((0, share - len(own)), (0, 0))))[: stop - start]}]


def _gather(array: np.ndarray) -> np.ndarray:
    from jax.experimental.multihost_utils import process_allgather

    with jax.enable_x64(True):
        return np.asarray(process_allgather(array, tiled=True))
