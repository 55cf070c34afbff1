"""Writing files: whole or not at all, and never at the cost of what a stream already holds."""

import contextlib
import io
import os
import re
import secrets
import stat
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from svjax.exceptions import InputError

FilePath = str | os.PathLike[str]

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
"""In seconds."""

_unfinished: set[Path] = set()
_creating = threading.Lock()


@contextlib.contextmanager
def atomic_file(path: FilePath) -> Iterator[IO[bytes]]:
    """A file whose content reaches `path` only once it has been written in full.

    An ordinary file is replaced, and keeps its permissions. A stream or a device is written in
    place, after whatever it holds.
    """
    check_writable(path)
    target = Path(path).expanduser()
    try:
        with (_in_place if is_stream(target) else _replacing)(target) as file:
            yield file
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error


def check_writable(path: FilePath) -> None:
    """Raise if `atomic_file` could be seen to fail, so that no work is spent on it first."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise _unwritable(path, "it is a folder")
        if is_stream(target):
            return
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise _unwritable(path, "its folder does not exist")
        # The mode counts too, since root may write to anything.
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise _unwritable(path, "it is read-only")
        if not os.access(folder, os.W_OK):
            raise _unwritable(path, "its folder is read-only")
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error


def is_stream(path: Path) -> bool:
    """Whether `path` is a device, a pipe, or a file that is open as a stream."""
    return (
        _linked_descriptor(path) is not None
        or _standard_descriptor(path) is not None
        or (path.exists() and not path.is_file())
    )


def is_same_file(first: FilePath, second: FilePath) -> bool:
    """Whether two names lead to one file, which need not exist yet."""
    paths = [os.path.realpath(Path(name).expanduser()) for name in (first, second)]
    with contextlib.suppress(OSError):
        return os.path.samefile(*paths)
    ignores_case = sys.platform in ("darwin", "win32")
    return len({path.casefold() if ignores_case else path for path in paths}) == 1


def abandon_writes() -> None:
    """Remove the temporary files of writes under way, and block new ones. For a process's end."""
    _creating.acquire()
    for temporary in list(_unfinished):
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    old = target.stat() if target.exists() else None

    def create(name: str, flags: int) -> int:
        with _creating:
            _unfinished.add(temporary)
            return os.open(name, flags, 0o666 if old is None else old.st_mode & 0o600)

    try:
        with open(temporary, "xb", opener=create) as file:
            if old is not None:
                _copy_access(old, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def _move(source: Path, target: Path) -> None:
    """Windows refuses while another program has the target open, which seldom lasts."""
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    return os.replace(source, target)


def _copy_access(old: os.stat_result, new: Path) -> None:
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(new, *owner)
    # What one group was allowed must not pass to another.
    kept = 0o7777 if new.stat().st_gid == old.st_gid else 0o7707
    with contextlib.suppress(OSError):  # some mounts have no modes, and it was made private
        new.chmod(stat.S_IMODE(old.st_mode) & kept)


@contextlib.contextmanager
def _in_place(path: Path) -> Iterator[IO[bytes]]:
    # In memory first: a zip is written out of order, which a stream does not allow.
    content = io.BytesIO()
    yield content
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    owner, descriptor = _linked_descriptor(path) or (os.getpid(), _standard_descriptor(path))
    # Opening a descriptor by its name would lose its position in the file.
    is_ours = owner == os.getpid() and descriptor is not None
    with open(os.dup(descriptor or 0), "wb") if is_ours else open(path, "ab") as file:
        file.write(content.getbuffer())


def _linked_descriptor(path: Path) -> tuple[int, int] | None:
    """The process and descriptor that a name such as /dev/stdout leads to."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        found = _DESCRIPTOR.fullmatch(str(path))
        if found:
            return int(found[1] or os.getpid()), int(found[2])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _standard_descriptor(path: Path) -> int | None:
    """1 or 2, if standard output or standard error has been sent to this file."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _unwritable(path: FilePath, reason: str) -> InputError:
    return InputError(f"{os.fspath(path)} cannot be written: {reason}. Choose another path.")
