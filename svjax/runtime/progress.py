"""Progress bars for a terminal or a notebook. They stay out of logs and pipes."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Protocol

from svjax.runtime.interrupts import finishing_with


class Bar(Protocol):
    """A count of finished work."""

    def update(self, n: int = 1) -> object:
        """Count `n` more."""


class _Hidden:
    def update(self, n: int = 1) -> None:
        pass


@contextlib.contextmanager
def progress_bar(
    total: int | None, label: str, unit: str, show: bool = True, done: int = 0
) -> Iterator[Bar]:
    """A tqdm bar on standard error, which appears only if the work takes over a second."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (show and is_watched):
        yield _Hidden()
        return
    with warnings.catch_warnings(action="ignore"):  # tqdm warns if a notebook has no widgets
        from tqdm.auto import tqdm

    bar = tqdm(total=total, initial=done, desc=label, unit=unit, delay=1, leave=False)
    with finishing_with(bar.close):
        yield bar
