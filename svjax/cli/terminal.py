"""Standard output and standard error, which may be closed, full, or unable to show a name."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from svjax.exceptions import NOTE_LOG, heading_of
from svjax.flags import in_flags

_warnings: list[str] = []


class OutputError(Exception):
    """Standard output did not take the result."""


def show(text: str) -> None:
    """Write `text` to standard output, now."""
    if sys.stdout is None:
        raise OutputError("standard output is closed.")
    try:
        _write(sys.stdout, text)
    except OSError as error:
        raise OutputError(f"standard output cannot be written: {error.strerror}.") from error


def say(message: str) -> None:
    """Print one line on standard error. If that fails, there is nobody left to tell."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            _write(sys.stderr, " ".join(message.splitlines()) + "\n")


def say_error(message: object) -> None:
    """`say` what went wrong, with any advice in flags."""
    say(f"svjax: error: {in_flags(str(message))}")


def say_warning(message: object) -> None:
    """`say` a warning or a note, with any advice in flags."""
    _warnings.append(str(message))
    say(f"{heading_of(str(message))}: {in_flags(str(message))}")


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in _warnings:
            say_warning(record.getMessage())


@contextlib.contextmanager
def showing_notes() -> Iterator[None]:
    """A block in which the library's notes are said. Outside a command they are only logged."""
    handler, level = _NoteHandler(), NOTE_LOG.level
    NOTE_LOG.addHandler(handler)
    NOTE_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        NOTE_LOG.setLevel(level)
        NOTE_LOG.removeHandler(handler)


def take_warnings() -> list[str]:
    """The messages that were said since the last call."""
    said = _warnings.copy()
    _warnings.clear()
    return said


def say_last(message: str) -> None:
    """`say`, from a thread that must not wait for another's lock on the stream."""
    os.write(2, f"{message}\n".encode())


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError:
        # Python would try again at exit, and print the failure.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
