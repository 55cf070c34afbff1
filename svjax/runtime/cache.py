"""The commands' cache of traced and compiled programs: kept whole, and of bounded size."""

import contextlib
import functools
import hashlib
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import TextIO

from svjax.data.files import atomic_file
from svjax.exceptions import InputError

MOST_BYTES = 256 * 2**20
_JAX_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry"
_LIBRARIES = ("jax", "equinox", "numpy")

_folder: Path | None = None


@contextlib.contextmanager
def caching() -> Iterator[None]:
    """Keep programs on disk, if there is a folder to write to. This changes JAX's settings."""
    global _folder
    folder = _make_folder()
    if folder is None:
        yield
        return
    import jax

    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # These would put the folder's path into every key, so that a moved cache misses.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    _folder = folder
    try:
        with _repairing(folder):
            yield
    finally:
        _folder = None
        prune(folder, MOST_BYTES)


def is_on() -> bool:
    """Whether `remembered` has a place to keep things."""
    return _folder is not None


def remembered(identity: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the cache if this code has made it whole before."""
    assert _folder is not None
    name = hashlib.sha256(f"{_code_digest()} {identity}".encode()).hexdigest()
    path = _folder / f"{name}.traced"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    content = make()
    with contextlib.suppress(InputError), atomic_file(path) as file:
        file.write(hashlib.sha256(content).digest() + content)
    return content


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, until the others fit."""
    entries = []
    for path in folder.glob("*"):
        with contextlib.suppress(OSError):  # another command may be pruning too
            facts = path.lstat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if size <= most_bytes:
            most_bytes -= size
        else:
            with contextlib.suppress(OSError):
                path.unlink()


def _make_folder() -> Path | None:
    """A folder of our own, since pruning must not touch what other programs keep."""
    try:
        named = (os.environ.get(x, "") for x in ("JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME"))
        # A bucket, such as gs://, cannot be pruned or repaired as a folder can.
        parent = next((x for x in named if x and "://" not in x), "~/.cache")
        folder = Path(parent).expanduser().absolute() / "svjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """JAX writes an entry in place, never replaces one, and only warns of a broken one. It warns
    before it compiles, so an entry that is dropped then is written anew in the same run."""
    show = warnings.showwarning

    def intercept(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        start, _, rest = str(message).partition(" for '")
        if start.endswith("persistent compilation cache entry"):
            _drop_broken(folder, rest.partition("'")[0], was_read="reading" in start)
        else:
            show(message, category, filename, lineno, file, line)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _JAX_COMPLAINT)
        warnings.showwarning = intercept
        yield


def _drop_broken(folder: Path, program: str, was_read: bool) -> None:
    """The warning names only the program, which may have entries for several shapes."""
    entries = [path for path in folder.glob("*-cache") if path.name.startswith(program)]
    broken = [path for path in entries if not _unpacks(path)]
    for path in broken or entries * was_read:
        with contextlib.suppress(OSError):
            path.unlink()


def _unpacks(path: Path) -> bool:
    """False also for JAX's other compression, whose entries are then all made again."""
    try:
        zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return False
    return True


@functools.cache
def _code_digest() -> str:
    """Changes whenever anything that a trace depends on does."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{digest.hexdigest()} {[import_module(name).__version__ for name in _LIBRARIES]}"
