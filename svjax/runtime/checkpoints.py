"""Long work in chunks, with a progress bar and a file to resume from."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from svjax.data.archive import read_archive, write_archive
from svjax.data.files import FilePath, check_writable, is_stream
from svjax.exceptions import InputError
from svjax.runtime.interrupts import finishing_with
from svjax.runtime.progress import Bar, progress_bar
from svjax.runtime.threads import spread, stop_if_cancelled

Rows = dict[str, np.ndarray]
"""Arrays whose first axis runs over the items of the work."""

_SECONDS_BETWEEN_SAVES = 3.0


@dataclass(frozen=True)
class Checkpoint:
    """A file with the finished rows of one design."""

    path: FilePath | None
    design: Mapping[str, object]
    writes: bool = True
    upgrade: Callable[[Rows], Rows] = dict
    """Completes rows that an earlier release wrote."""

    def read(self) -> Rows:
        """The rows so far. A new file is written at once, so that a bad path costs no work."""
        if self.path is None:
            return {}
        path = Path(self.path).expanduser()
        if self.writes or not path.parent.is_dir():
            check_writable(self.path)
        if is_stream(path):
            raise InputError(f"A checkpoint is read back, so {self.path} must be an ordinary file.")
        if not path.exists():
            self.write({})
            return {}
        kind, content = read_archive(self.path)
        saved = cast("dict[str, object]", content["design"]) if kind == "checkpoint" else {}
        differing = [x for x in {**self.design, **saved} if saved.get(x) != self.design.get(x)]
        if differing:
            raise InputError(
                f"{self.path} is not a checkpoint of this design: it differs in "
                f"{', '.join(differing)}. Name another file, or delete it to start afresh."
            )
        return self.upgrade(cast("Rows", content["rows"]))

    def write(self, rows: Rows) -> None:
        """Replace the file."""
        if self.path is not None and self.writes:
            write_archive(self.path, "checkpoint", {"design": dict(self.design), "rows": rows})


class CheckpointedRows:
    """The rows of `total` items, as they are finished in order, and kept in a checkpoint."""

    def __init__(self, total: int, checkpoint: Checkpoint) -> None:
        self.total, self.done = total, 0
        self._checkpoint, self._saved_at = checkpoint, time.monotonic()
        self._rows: Rows = {}
        self._saving = threading.Lock()
        self.add([checkpoint.read()])
        self._saved = self.done

    @property
    def rows(self) -> Rows:
        """The finished rows."""
        done = self.done
        return {name: values[:done] for name, values in list(self._rows.items()) if done}

    def add(self, pieces: Iterable[Rows]) -> None:
        """Take in the next chunk. It counts all at once, so a checkpoint holds whole chunks."""
        end = self.done
        for piece in pieces:
            for name, values in piece.items():
                if name not in self._rows:
                    self._rows[name] = np.empty((self.total, *values.shape[1:]), values.dtype)
                self._rows[name][end : end + len(values)] = values
            end += _length(piece)
        self.done = end

    def save_if_due(self) -> None:
        """Write the checkpoint, unless that was done a moment ago."""
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            try:
                self._save()
            except InputError as error:
                # On Windows another program may hold the file. The next save catches up.
                if not isinstance(error.__cause__, PermissionError):
                    raise
                self._saved_at = time.monotonic()

    def kept(self) -> AbstractContextManager[None]:
        """A block at whose end the checkpoint is written, whatever ends it."""
        return finishing_with(self._save)

    def _save(self) -> None:
        with self._saving:
            rows = self.rows
            if _length(rows) > self._saved:
                self._checkpoint.write(rows)
            self._saved, self._saved_at = _length(rows), time.monotonic()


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
    """The rows of all the items. `work(start, stop)` yields a chunk's rows piece by piece."""
    finished = CheckpointedRows(total, checkpoint)
    with (
        finished.kept(),
        progress_bar(total, label, unit, show, finished.done) as bar,
        in_chunks(work, range(finished.done, total), chunk, workers, bar) as chunks,
    ):
        for pieces in chunks:
            finished.add(pieces)
            finished.save_if_due()
    return finished.rows


def in_chunks(
    work: Callable[[int, int], Iterable[Rows]], items: range, chunk: int, workers: int, bar: Bar
) -> AbstractContextManager[Iterator[list[Rows]]]:
    """`spread` over the chunks of `items`, which moves `bar` and can stop within a chunk."""

    def finish(start: int) -> list[Rows]:
        pieces = []
        for piece in work(start, min(start + chunk, items.stop)):
            stop_if_cancelled()
            pieces.append(piece)
            bar.update(_length(piece))
        return pieces

    return spread(finish, items[::chunk], workers)


def _length(rows: Rows) -> int:
    return max(map(len, rows.values()), default=0)
