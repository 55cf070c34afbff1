"""Several hosts in one call: they check that it is the same call, and fail together.

Every exchange has one form, in which a host sends either bytes or its error. So whichever exchange
the others are waiting in, an error reaches them.
"""

import contextlib
import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from svjax.exceptions import InputError
from svjax.runtime.forks import check_process
from svjax.runtime.interrupts import uninterrupted
from svjax.runtime.precision import double_precision

_DATA, _DONE, _BAD_INPUT, _FAILURE = range(4)

_LONGEST_WAIT = 24 * 3600 * 1000
"""In milliseconds."""

_exchanges = itertools.count()
_is_over = False
"""Whether some host has said its last, after which nobody listens."""


def host_count() -> int:
    """The number of processes that `jax.distributed` joined; 1 without it."""
    check_process()
    return jax.process_count()


def host_number() -> int:
    """Which of them this is, from 0."""
    return jax.process_index()


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that all the hosts enter, and that raises on all if it raises on one."""
    global _is_over
    if host_count() == 1:
        yield
        return
    _is_over = False
    try:
        yield
        _raise_errors(_send(_DONE, b""))
    except BaseException as error:
        if not _is_over:
            is_input = isinstance(error, InputError)
            message = str(error) if is_input else repr(error)
            _send(_BAD_INPUT if is_input else _FAILURE, message.encode(errors="replace"))
        raise


def exchange(content: bytes) -> list[bytes]:
    """What each host sent. Call it inside `together`, from the thread that entered."""
    received = _send(_DATA, content)
    _raise_errors(received)
    return [text for _, text in received]


def check_agreement(parts: Mapping[str, object], remedy: str) -> None:
    """Raise on every host unless all have the same `parts`: JSON values and NumPy arrays."""
    if host_count() == 1:
        return
    own = json.dumps({name: _digest(value) for name, value in parts.items()})
    first, *others = map(json.loads, exchange(own.encode()))
    for host, other in enumerate(others, 1):
        differing = [name for name in first | other if first.get(name) != other.get(name)]
        if differing:
            raise InputError(f"Hosts 0 and {host} differ in {', '.join(differing)}. {remedy}")


def _raise_errors(received: list[tuple[int, bytes]]) -> None:
    for host, (kind, text) in enumerate(received):
        if kind in (_BAD_INPUT, _FAILURE):
            family = InputError if kind == _BAD_INPUT else RuntimeError
            raise family(f"Host {host} stopped: {text.decode()}")


def _digest(value: object) -> str:
    def plain(item: object) -> object:
        if not isinstance(item, np.ndarray):
            return item.item() if isinstance(item, np.generic) else repr(item)
        # Not every NaN has the same bits.
        content = np.where(np.isnan(item), np.nan, item).tobytes()
        return [item.shape, hashlib.sha256(content).hexdigest()]

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


def _send(kind: int, content: bytes) -> list[tuple[int, bytes]]:
    global _is_over
    from jax.experimental.multihost_utils import process_allgather

    _wait_for_all_hosts()
    # A host that left between the two steps would put the others out of step.
    with uninterrupted(), double_precision():
        kinds, sizes = np.asarray(process_allgather(np.array([kind, len(content)]))).T
        _is_over = bool((kinds != _DATA).any())
        # Few different lengths, since each is compiled.
        width = max(4096, 1 << int(sizes.max()).bit_length())
        rows = np.asarray(process_allgather(np.frombuffer(content.ljust(width), np.uint8)))
    return [(k, row[:size].tobytes()) for k, size, row in zip(kinds, sizes, rows, strict=True)]


def _wait_for_all_hosts() -> None:
    """On CPUs, the first collective gives a late host only 30 seconds. JAX's coordinator waits for
    as long as it is told, and knows when a host has died; it has no public name."""
    from jax._src.distributed import global_state  # noqa: PLC2701

    if global_state.client is not None:
        global_state.client.wait_at_barrier(f"svjax-{next(_exchanges)}", _LONGEST_WAIT)
