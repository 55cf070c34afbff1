"""Every thread that svjax computes in. Python never finalises while one of them is at work.

A thread that returns from XLA into a finalised interpreter takes the process down. So an
interrupted caller gets control back at once, and the wait comes at exit.
"""

import atexit
import contextlib
import contextvars
import functools
import os
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

from svjax.runtime.cores import worker_count

Item = TypeVar("Item")
Result = TypeVar("Result")

PATIENCE = 0.2
"""In seconds. On Windows, a Ctrl-C cannot end a wait that has no timeout."""

_running: dict[threading.Thread, threading.Event] = {}
"""Each thread with the event of its end. An interrupted `join` can mark a live thread dead."""
_exiting, _silencing = threading.Event(), threading.RLock()
_cancelled: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("cancelled")
_number = contextvars.ContextVar("worker", default=0)


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Start `work` in a thread of its own."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    _start(run)
    return future


def result_of(future: Future[Result]) -> Result:
    """Wait for it, in a way that Ctrl-C can end."""
    while not future.done():
        wait([future], PATIENCE)
    return future.result()


@contextlib.contextmanager
def spread(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Iterator[Result]]:
    """The results of `work` on each item, in order. A free worker takes the next item.

    Leaving the block cancels what remains. Long work should call `stop_if_cancelled` often.
    """
    waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[int, tuple[Result] | BaseException]] = queue.SimpleQueue()
    cancelled, failed = threading.Event(), threading.Event()
    for position in range(len(items)):
        waiting.put(position)

    def serve(number: int) -> None:
        _cancelled.set(cancelled)
        _number.set(number)
        with contextlib.suppress(queue.Empty):
            while not failed.is_set():
                position = waiting.get_nowait()
                try:
                    stop_if_cancelled()
                    finished.put((position, (work(items[position]),)))
                except BaseException as error:
                    failed.set()
                    finished.put((position, error))

    def in_order() -> Iterator[Result]:
        early: dict[int, tuple[Result] | BaseException] = {}
        for position in range(len(items)):
            while position not in early:
                with contextlib.suppress(queue.Empty):
                    early.update([finished.get(timeout=PATIENCE)])
            outcome = early.pop(position)
            if isinstance(outcome, BaseException):
                raise outcome
            yield outcome[0]  # wrapped, since a result may itself be an exception

    try:
        for number in range(min(workers, len(items))):
            _start(functools.partial(serve, number))
        yield in_order()
    finally:
        cancelled.set()


def meanwhile(
    work: Callable[[Item], Result], items: Sequence[Item]
) -> contextlib.AbstractContextManager[Iterator[Result]]:
    """`spread` on one worker beside the caller; or, with one core, when the results are read."""
    if worker_count() == 1:
        return contextlib.nullcontext(map(work, items))
    return spread(work, items, 1)


def stop_if_cancelled() -> None:
    """In a worker, raise if nobody waits for its result any longer."""
    if _exiting.is_set() or _cancelled.get(_exiting).is_set():
        raise CancelledError


def worker_number() -> int:
    """Which of the workers of `spread` this thread is, from 0."""
    return _number.get()


@contextlib.contextmanager
def alone_and_silent() -> Iterator[None]:
    """A block without warnings, for one thread at a time: Python's filter of them is global."""
    with _silencing, warnings.catch_warnings(action="ignore"):
        yield


def wait_for_all() -> None:
    """Return once no thread is at work."""
    while _running:
        for thread, ended in list(_running.items()):
            # A thread that was never started has nothing to wait for, and cannot be joined.
            if thread.ident is not None:
                ended.wait()
                thread.join()
            _running.pop(thread, None)


def _start(work: Callable[[], None]) -> None:
    _guard_exit()
    for thread, ended in list(_running.items()):
        if ended.is_set() and not thread.is_alive():
            _running.pop(thread, None)
    context, end = contextvars.copy_context(), threading.Event()
    on_callers_device = _default_device()

    def run() -> None:
        _running[thread] = end  # again, in case `wait_for_all` took it for one that never began
        try:
            with on_callers_device:
                context.run(work)
        finally:
            end.set()

    # Python's own wait for threads that are not daemons gives up at a second Ctrl-C.
    thread = threading.Thread(target=run, name="svjax", daemon=True)
    _running[thread] = end
    thread.start()


def _default_device() -> contextlib.AbstractContextManager[object]:
    """The caller's `jax.default_device`, which JAX keeps for each thread apart."""
    jax = sys.modules.get("jax")
    if not hasattr(jax, "default_device"):
        return contextlib.nullcontext()
    assert jax is not None
    return jax.default_device(jax.default_device.value)


@functools.cache
def _guard_exit() -> None:
    # Registered after JAX's own clean-up, to run before it; and twice, since an interrupt can
    # abort the first on its opening line.
    atexit.register(_before_exit)
    atexit.register(_before_exit)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_running.clear)


def _before_exit() -> None:
    """Wait for the threads. A Ctrl-C meanwhile ends the process without finalising Python."""
    handler = signal.getsignal(signal.SIGINT)
    is_ours = callable(handler) and threading.current_thread() is threading.main_thread()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    if is_ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    _exiting.set()
    wait_for_all()
    _exiting.clear()
    if is_ours:
        signal.signal(signal.SIGINT, handler)
