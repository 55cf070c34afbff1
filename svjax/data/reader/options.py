"""What the user says about a file, and the limits of its size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.exceptions import InputError, LimitError, check_choice, check_count, check_flag

MOST_ROWS = 5_000_000
MOST_BYTES = 500_000_000
MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class FileOptions:
    """The options of `read_returns`. None leaves one to be worked out."""

    kind: str | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    asset_column: str | None = None
    skip_nonpositive: bool = False
    since: str | None = None
    """With `until`, the days that will be used. The reader finds no fault with the others."""
    until: str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, ("prices", "returns"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")
        if self.table is not None:
            check_count("table", self.table)
        if self.date_format and "%" not in self.date_format:
            raise InputError("date_format= takes codes, as in '%d.%m.%Y'.")
        check_flag("skip_nonpositive", self.skip_nonpositive)

    def in_period(self, labels: pd.Index) -> np.ndarray:
        """Which of the `labels`, oldest first, lie from `since` to `until`."""
        found = np.ones(len(labels), bool)
        if self.since is None and self.until is None:
            return found
        try:
            if not isinstance(labels, pd.DatetimeIndex):
                raise TypeError
            found[labels.slice_indexer(self.since, self.until)] = False
        except (TypeError, KeyError, ValueError):
            raise InputError(
                "since= and until= need returns with dates, and a date such as 2015-01-31."
            ) from None
        return ~found


def check_file_size(size: int = 0, rows: int = 0, columns: int = 1) -> None:
    """Raise beyond the limits. `size` is in bytes, unpacked."""
    if size > MOST_BYTES or rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise LimitError(
            f"The input is beyond the limit of {MOST_ROWS:,} rows, {MOST_CELLS:,} cells or "
            f"{MOST_BYTES // 10**6} MB. Keep fewer rows or columns, or a lower frequency."
        )
