"""Which device a worker uses, and how much work suits one call."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from svjax.runtime.cores import worker_count
from svjax.runtime.forks import check_process
from svjax.runtime.precision import PyTree
from svjax.runtime.threads import worker_number


def is_cpu() -> bool:
    """Whether JAX has no accelerator."""
    check_process()
    return jax.default_backend() == "cpu"


def device_workers() -> int:
    """The threads for work that may run on any device: one a core, or one an accelerator."""
    return worker_count(None if is_cpu() else jax.local_device_count())


def on_own_device(arrays: PyTree) -> PyTree:
    """`arrays` on the device of the worker that calls."""
    devices = jax.local_devices()
    return jax.device_put(arrays, devices[worker_number() % len(devices)])


def replicate(function: Callable[[Array], PyTree], key: Array, count: int, size: int) -> PyTree:
    """`function` of `count` keys split from `key`, vmapped in batches of bounded memory.

    `size` is the length of the arrays that one call works on.
    """
    cells = 2**18 if is_cpu() else 2**25
    batches = -(-count // max(cells // size, 1))
    width = -(-count // batches)
    # Whole batches, so that the program holds no second copy for a remainder.
    numbers = np.arange(batches * width, dtype=np.uint32)
    found = jax.lax.map(lambda i: function(jax.random.fold_in(key, i)), numbers, batch_size=width)
    return jax.tree.map(lambda x: x[:count], found)
