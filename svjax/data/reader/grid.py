"""The cells of a source as text, each classed once."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from svjax.data.dates import is_date
from svjax.data.reader import numbers
from svjax.data.reader.numbers import Marks
from svjax.data.reader.options import check_file_size
from svjax.data.text import PLAIN_NUMBER, Cells, as_cells, distinct, matches, plain_floats
from svjax.exceptions import InputError

EMPTY, MISSING, TEXT, DATE, NUMBER, PLAIN = range(6)
"""The last two are numbers. A `PLAIN` one has no mark or separator that needs thought."""
_PADDING = " \t\xa0\u200b\ufeff\u3000"
_ROWS_AT_ONCE = 500


class Parts(NamedTuple):
    """The sheets of a workbook or the files of an archive, if the user has not chosen one."""

    kind: str
    own: str
    """The one that was read."""
    readers: Mapping[str, Callable[[], "CellGrid"]]
    rivals: Sequence[str]
    """The others that the user may have meant."""


@dataclass(eq=False)
class CellGrid:
    """Rows and columns are counted from 0."""

    flat: Cells
    """Row by row."""
    kinds: np.ndarray
    """Shape (rows, columns)."""
    delimiter: str | None = None
    """None unless the source is delimited text."""
    header_rows: int = 0
    """Those of a frame, which messages do not count."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    row_numbers: np.ndarray | None = None
    """As the user counts them, if some rows were left out or come from several parts."""
    parts: Parts | None = None

    @classmethod
    def of(
        cls, flat: Cells, width: int, delimiter: str | None = None, header_rows: int = 0
    ) -> Self:
        """Build a grid from the cells of rows of one `width`."""
        flat = pc.utf8_trim(flat, _PADDING)
        kinds = _kinds(flat).reshape(-1, max(width, 1))
        kinds[:header_rows][kinds[:header_rows] != EMPTY] = TEXT
        if not kinds.any():
            raise InputError("The file is empty.")
        return cls(flat, kinds, delimiter, header_rows)

    @classmethod
    def of_rows(cls, rows: Iterable[Sequence[str]], delimiter: str | None = None) -> Self:
        """Build a grid from rows of any lengths.

        Only a few are held as Python's objects at a time.
        """
        parts: list[Cells] = []
        lengths: list[int] = []
        rows, width = iter(rows), 1
        while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            lengths += map(len, chunk)
            width = max(width, *map(len, chunk))
            check_file_size(rows=len(lengths), columns=width)
            parts.append(as_cells(itertools.chain.from_iterable(chunk)))
        return cls.padded(pa.concat_arrays([*parts, as_cells([])]), np.array(lengths), delimiter)

    @classmethod
    def padded(cls, flat: Cells, lengths: np.ndarray, delimiter: str | None) -> Self:
        """Build a grid from the cells of rows of these `lengths`."""
        width = int(lengths.max(initial=0))
        check_file_size(rows=len(lengths), columns=width)
        if len(flat) < width * len(lengths):
            places = np.full((len(lengths), width), len(flat), np.int32)
            places[np.arange(width) < lengths[:, None]] = np.arange(len(flat))
            flat = pa.concat_arrays([flat, as_cells([""])]).take(places.ravel())
        return cls.of(flat, width, delimiter)

    @classmethod
    def stacked(cls, grids: Sequence[Self]) -> Self:
        """One below the other."""
        lengths = np.concatenate([np.full(len(x.kinds), x.width) for x in grids])
        whole = cls.padded(pa.concat_arrays([x.flat for x in grids]), lengths, grids[0].delimiter)
        whole.row_numbers = np.concatenate([x.number_of(np.arange(len(x.kinds))) for x in grids])
        whole.warnings = list(dict.fromkeys(text for x in grids for text in x.warnings))
        return whole

    def note(self, text: str) -> None:
        """Add to the line that says how the file was read, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Add a warning, once."""
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.kinds.shape[1]

    def cells(self, rows: np.ndarray, columns: np.ndarray | np.integer | int) -> Cells:
        """The cells of one column, or of several columns row by row."""
        return self.flat.take((rows[:, None] * self.width + columns).ravel())

    def row(self, row: int) -> list[str]:
        """All the cells of one row."""
        return self.flat[row * self.width : (row + 1) * self.width].to_pylist()

    @cached_property
    def plain(self) -> np.ndarray:
        """The `PLAIN` cells as numbers, and NaN for the others, in the shape of `kinds`."""
        values = np.full(self.kinds.shape, np.nan)
        is_plain = self.kinds == PLAIN
        values[is_plain] = plain_floats(self.flat.filter(is_plain.ravel()))
        return np.asfortranarray(values)

    def rough_numbers(self, rows: np.ndarray, column: int) -> np.ndarray:
        """A column's values, to judge the layout by. Whatever is in doubt is NaN."""
        values = np.full(len(rows), np.nan)
        has_number = self.kinds[rows, column] >= NUMBER
        cells = self.cells(rows[has_number], column)
        usual = "," if self.delimiter == ";" else "."
        with contextlib.suppress(InputError):
            values[has_number] = numbers.parse_numbers(cells, rows, "", Marks(None, usual))[0]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def number_of(self, rows: np.ndarray) -> np.ndarray:
        """Rows as the user counts them."""
        return rows + 1 - self.header_rows if self.row_numbers is None else self.row_numbers[rows]


def _kinds(flat: Cells) -> np.ndarray:
    kinds = np.where(matches(flat, PLAIN_NUMBER), PLAIN, EMPTY).astype(np.int8)
    rest = (kinds != PLAIN) & (pc.binary_length(flat).to_numpy() > 0)
    places, texts = distinct(flat.filter(rest))
    found = np.where(is_date(texts), DATE, TEXT)
    others = texts.filter(found == TEXT)
    found[found == TEXT] = np.select(
        [numbers.is_missing(others), numbers.is_number(others)], [MISSING, NUMBER], TEXT
    )
    kinds[rest] = found[places]
    return kinds


def is_word(kinds: np.ndarray) -> np.ndarray:
    """Which cells hold something, and no number."""
    return (kinds == TEXT) | (kinds == DATE)


def spread(rows: np.ndarray, count: int = 200) -> np.ndarray:
    """The first `count` rows, and about as many from all the rest."""
    return np.append(rows[:count], rows[count :: len(rows) // count + 1])
