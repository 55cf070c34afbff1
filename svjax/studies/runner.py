"""Long work in chunks: on every core, with a progress bar and a checkpoint."""

import os
import time
from collections.abc import Callable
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
    work: Callable[[int, int], Rows],
    total: int,
    chunk: int,
    *,
    checkpoint: Checkpoint,
    workers: int,
    label: str,
    unit: str,
    show: bool,
) -> Rows:
    """The rows of `work(start, stop)` over all the items. A free worker takes the next chunk."""
    rows: Rows = {}
    done, saved_at = 0, time.monotonic()

    def keep(found: Rows) -> int:
        for name, values in found.items():
            if name not in rows:
                rows[name] = np.empty((total, *values.shape[1:]), values.dtype)
            rows[name][done : done + len(values)] = values
        return max(map(len, found.values()), default=0)

    def save() -> None:
        checkpoint.write({name: values[:done] for name, values in rows.items()})

    done = keep(checkpoint.read())
    pool = ThreadPoolExecutor(workers)
    try:
        with progress_bar(total, label, unit, show, done) as bar:
            starts = range(done, total, chunk)
            for found in pool.map(lambda start: work(start, min(start + chunk, total)), starts):
                count = keep(found)
                done += count
                bar.update(count)
                if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                    save()
                    saved_at = time.monotonic()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        save()
    return rows


def stack_rows(items: list[dict[str, Any]]) -> Rows:
    """One dictionary an item, as `Rows`."""
    return {name: np.array([item[name] for item in items]) for name in items[0]}
