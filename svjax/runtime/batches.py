"""One compiled function over many items: vmapped, and spread over cores, devices and hosts.

A device takes its next batch as soon as it is free, so only hosts ever wait for each other.
"""

import dataclasses
import io
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from svjax import __version__
from svjax.limits import check_size
from svjax.runtime import hosts
from svjax.runtime.checkpoints import Checkpoint, CheckpointedRows, Rows, collect, in_chunks
from svjax.runtime.compilation import DeviceProgram
from svjax.runtime.devices import device_workers, is_cpu, on_own_device
from svjax.runtime.precision import double_precision, fetched
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import worker_number

_CELLS_ON_A_CPU, _CELLS_ON_AN_ACCELERATOR = 2**17, 2**21
_QUICK_ITEMS, _SLOW_ITEMS = 32, 2
"""In a CPU's batch, which should end soon enough for progress, interrupts and the other cores."""
_BATCHES_BETWEEN_HOSTS = 16
_LABEL = "Estimating"

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")
"""Pytrees. A batch of items or of outputs has one more first axis on each array."""


def usual_batch_size(size: int, count: int, is_quick: bool) -> int:
    """The size of a batch, for `count` items of `size` numbers each. An item `is_quick` if it takes
    milliseconds.

    On a CPU it does not depend on the count, so that neither the program nor its rounding does.
    """
    if is_cpu():
        most = _QUICK_ITEMS if is_quick else _SLOW_ITEMS
        return max(1, min(2 ** (_CELLS_ON_A_CPU // size).bit_length() // 2, most))
    return max(1, min(_CELLS_ON_AN_ACCELERATOR // size, -(-count // jax.device_count())))


def batched(function: Callable[[Shared, Item], Output], shared: Shared, items: Item) -> Output:
    """`function(shared, item)` over the first axis of `items`, in pure JAX."""
    if len(jax.tree.leaves(items)[0]) > 1:
        return jax.vmap(partial(function, shared))(items)
    # Even over one item, vmap would turn each branch into both of them.
    found = function(shared, jax.tree.map(lambda x: x[0], items))
    return jax.tree.map(lambda x: jnp.expand_dims(x, 0), found)


_BATCHED = DeviceProgram(batched, static=(0,))


def run_batches(
    function: Callable[[Shared, Item], Output],
    shared: Shared,
    items: Callable[[np.ndarray], object],
    judge: Callable[[Output], np.ndarray],
    *,
    count: int,
    batch_size: int,
    checkpoint: Checkpoint,
    unit: str,
    show: bool,
) -> np.ndarray:
    """One row for each of `count` items: `judge` of `function(shared, item)`.

    `items` maps item numbers to a batch of them. Call it inside `hosts.together`, with all that
    decides the rows in the design of `checkpoint`: every host must have the same.
    """
    check_size("batch_size", batch_size, "replications")
    workers = device_workers()
    compiled: dict[int, Callable[[object], Output]] = {}

    def run(start: int, stop: int) -> list[Rows]:
        with double_precision():
            # A short batch repeats its last item, so that every batch has one shape.
            numbers = np.minimum(np.arange(start, start + batch_size), stop - 1)
            batch, worker = items(numbers), worker_number()
            if worker not in compiled:
                arrays = on_own_device((shared, batch))
                compiled[worker] = partial(_BATCHED.compiled_for(function, *arrays), arrays[0])
            found = fetched(compiled[worker](batch))
        each = (jax.tree.map(lambda x, i=i: x[i], found) for i in range(stop - start))
        return [{"table": np.array([judge(output) for output in each])}]

    if hosts.host_count() > 1:
        return _across_hosts(run, count, batch_size, workers, checkpoint, unit, show)
    return collect(
        run,
        count,
        batch_size,
        checkpoint=checkpoint,
        workers=workers,
        label=_LABEL,
        unit=unit,
        show=show,
    )["table"]


def _across_hosts(
    run: Callable[[int, int], Iterable[Rows]],
    count: int,
    batch_size: int,
    workers: int,
    checkpoint: Checkpoint,
    unit: str,
    show: bool,
) -> np.ndarray:
    """Share the items between the hosts, in rounds: every host runs an equal share of the items,
    and gets the rows of all."""
    hosts.check_agreement(
        {**checkpoint.design, "the version of svjax": __version__},
        "Make the same call, with the same data, on every host: they share its work between them.",
    )
    finished = CheckpointedRows(
        count, dataclasses.replace(checkpoint, writes=hosts.host_number() == 0)
    )
    hosts.check_agreement(
        {"what their checkpoints hold": finished.rows},
        "Put the checkpoint on a shared file system.",
    )
    most = _BATCHES_BETWEEN_HOSTS * max(map(int, hosts.exchange(b"%d" % (workers * batch_size))))
    with finished.kept(), progress_bar(count, _LABEL, unit, show, finished.done) as bar:
        while finished.done < count:
            before = finished.done
            share = min(most, -(-(count - before) // hosts.host_count()))
            own = range(before, count)[hosts.host_number() * share :][:share]
            with in_chunks(run, own, batch_size, workers, bar) as chunks:
                tables = [piece["table"] for pieces in chunks for piece in pieces]
            sent = io.BytesIO()
            if tables:
                np.save(sent, np.concatenate(tables))
            received = filter(None, hosts.exchange(sent.getvalue()))
            finished.add({"table": np.load(io.BytesIO(each))} for each in received)
            bar.update(finished.done - before - len(own))
            finished.save_if_due()
    return finished.rows["table"]
