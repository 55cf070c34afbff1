"""Long work in chunks: on every core, with a progress bar and a checkpoint."""

import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from svjax.data.archive import read_archive, write_archive
from svjax.exceptions import InputError
from svjax.progress import progress_bar

Rows = dict[str, np.ndarray]
"""Arrays whose first axis runs over the items of the work."""

_SECONDS_BETWEEN_SAVES = 3.0


@dataclass(frozen=True)
class Checkpoint:
    """A file with the finished rows of one design."""

    path: str | os.PathLike[str] | None
    design: dict[str, Any]
    writes: bool = True

    def read(self) -> Rows:
        """The rows so far. A new file is written at once, so that a bad path costs no work."""
        if self.path is None:
            return {}
        if not Path(self.path).expanduser().exists():
            self.write({})
            return {}
        kind, content = read_archive(self.path)
        saved = content["design"] if kind == "checkpoint" else {}
        differing = [name for name, value in self.design.items() if saved.get(name) != value]
        if differing:
            raise InputError(
                f"{os.fspath(self.path)} is not a checkpoint of this design: it differs in "
                f"{', '.join(differing)}. Name another file, or delete it to start afresh."
            )
        return dict(content["rows"])

    def write(self, rows: Rows) -> None:
        """Replace the file."""
        if self.path is not None and self.writes:
            write_archive(self.path, "checkpoint", {"design": self.design, "rows": rows})


def collect(
    work: Callable[[int, int], Iterable[Rows]],
    total: int,
    chunk: int,
    *,
    checkpoint: Checkpoint,
    workers: int,
    label: str,
    unit: str,
    show: bool,
) -> Rows:
    """The rows of all the items. A free worker takes the next chunk.

    `work(start, stop)` yields a chunk's rows piece by piece, and is dropped at an interruption.
    """
    rows: Rows = {}
    done, saved_at = 0, time.monotonic()

    def finish(start: int) -> list[Rows]:
        pieces = []
        for piece in work(start, min(start + chunk, total)):
            if cancelled.is_set():
                break
            pieces.append(piece)
            bar.update(_length(piece))
        return pieces

    def keep(found: Rows) -> int:
        for name, values in found.items():
            if name not in rows:
                rows[name] = np.empty((total, *values.shape[1:]), values.dtype)
            rows[name][done : done + len(values)] = values
        return _length(found)

    def save() -> None:
        whole = done if done == total else done - (done - resumed) % chunk
        checkpoint.write({name: values[:whole] for name, values in rows.items()})

    done = resumed = keep(checkpoint.read())
    pool, cancelled = ThreadPoolExecutor(workers), threading.Event()
    try:
        with progress_bar(total, label, unit, show, done) as bar:
            for pieces in pool.map(finish, range(done, total, chunk)):
                for piece in pieces:
                    done += keep(piece)
                if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                    save()
                    saved_at = time.monotonic()
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
        save()
    return rows


def _length(rows: Rows) -> int:
    return max(map(len, rows.values()), default=0)
