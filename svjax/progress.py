"""Progress bars for a terminal or a notebook. They stay out of logs and pipes."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, label: str, unit: str, show: bool = True, done: int = 0) -> Any:
    """A tqdm bar on standard error, which appears only if the work takes over a second."""
    with warnings.catch_warnings(action="ignore"):  # that a notebook has no widgets
        from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (show and is_watched)
    return tqdm(
        total=total, initial=done, desc=label, unit=unit, disable=hidden, delay=1, leave=False
    )
