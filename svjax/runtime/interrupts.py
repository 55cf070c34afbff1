"""Ctrl-C: held back while something must be finished, and obeyed at once by a command."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

from svjax.data.files import abandon_writes
from svjax.runtime.threads import wait_for_all

EXIT_CODE = 130

_last_acts: list[Callable[[], object]] = []


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A block after which a Ctrl-C takes effect, and not during it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)


@contextlib.contextmanager
def finishing_with(act: Callable[[], object]) -> Iterator[None]:
    """Call `act` however the block ends. `exit_on_interrupt` calls it from another thread."""
    _last_acts.append(act)
    try:
        yield
    finally:
        with uninterrupted():
            try:
                act()
            finally:
                _last_acts.remove(act)


@contextlib.contextmanager
def exit_on_interrupt(farewell: Callable[[], object]) -> Iterator[None]:
    """For a program that owns its process: a Ctrl-C in this block ends it with `EXIT_CODE`.

    Python handles a signal only when the main thread is back from XLA, and cannot finalise while
    another is in there. So a thread that does nothing else takes the signal, and leaves without
    finalising.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    listening, ringing = socket.socketpair()
    ringing.setblocking(False)

    def watch() -> None:
        while numbers := listening.recv(64):
            if signal.SIGINT in numbers:
                for act in (*reversed(_last_acts), abandon_writes, farewell):
                    with contextlib.suppress(Exception):
                        act()
                os._exit(EXIT_CODE)

    watcher = threading.Thread(target=watch, name="svjax interrupts", daemon=True)
    watcher.start()
    earlier = signal.set_wakeup_fd(ringing.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        wait_for_all()
        signal.set_wakeup_fd(earlier)
        ringing.close()
        watcher.join()
        listening.close()
        signal.signal(signal.SIGINT, handler)
