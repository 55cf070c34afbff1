"""Which device a worker uses, and how much work suits one call."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from svjax.runtime.cores import worker_count
from svjax.runtime.forks import check_process
from svjax.runtime.precision import Tree
from svjax.runtime.threads import worker_number


def usable_devices() -> list[jax.Device]:
    """This host's; or under `jax.default_device`, those that it names."""
    check_process()
    chosen = jax.default_device.value
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def is_cpu() -> bool:
    """Whether the work runs without an accelerator."""
    return usable_devices()[0].platform == "cpu"


def device_workers() -> int:
    """The threads for work that may run on any device: one a core, or one an accelerator."""
    return worker_count(None if is_cpu() else len(usable_devices()))


def on_own_device(arrays: Tree) -> Tree:
    """`arrays` on the device of the worker that calls."""
    devices = usable_devices()
    return jax.device_put(arrays, devices[worker_number() % len(devices)])


def replicate(function: Callable[[Array], Tree], key: Array, count: int, size: int) -> Tree:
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
