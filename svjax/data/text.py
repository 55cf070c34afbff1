"""Columns of text, as Arrow arrays. Patterns are RE2's, in which \\d and \\s are ASCII."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Cells: TypeAlias = pa.Array
"""Strings, none of them null."""


def as_cells(texts: Iterable[str]) -> Cells:
    """Half a surrogate pair, which Arrow cannot hold, becomes a question mark."""
    listed = list(texts)
    try:
        return pa.array(listed, pa.large_string())
    except UnicodeError:
        return as_cells(text.encode(errors="replace").decode() for text in listed)


def matches(cells: Cells, pattern: str) -> np.ndarray:
    """Which cells match as a whole."""
    return contains(cells, f"^(?:{pattern})$")


def contains(cells: Cells, pattern: str) -> np.ndarray:
    """Which cells hold a match."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def replaced(cells: Cells, pattern: str, replacement: str) -> Cells:
    """The cells with every match replaced."""
    return pc.replace_substring_regex(cells, pattern, replacement)


def joined(separator: str, *parts: Cells) -> Cells:
    """Row by row."""
    return pc.binary_join_element_wise(*parts, pa.scalar(separator, pa.large_string()))


def distinct(cells: Cells) -> tuple[np.ndarray, Cells]:
    """Each cell's place among the distinct ones, and those in the order of their first use."""
    encoded = cells.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary


def floats(cells: Cells) -> np.ndarray:
    """The numbers that are written plainly, and NaN for any other cell."""
    values = np.full(len(cells), np.nan)
    is_plain = matches(cells, PLAIN_NUMBER)
    values[is_plain] = plain_floats(cells.filter(is_plain))
    return values


def plain_floats(cells: Cells) -> np.ndarray:
    """`floats`, if all are known to match `PLAIN_NUMBER`."""
    return pc.utf8_ltrim(cells, "+").cast(pa.float64()).to_numpy()


PLAIN_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
