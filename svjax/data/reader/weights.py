"""A portfolio's file: a name and a weight in each row."""

import numpy as np
import pandas as pd

from svjax.data.reader.containers import Source, read_grid, source_name
from svjax.data.reader.grid import NUMBER, TEXT
from svjax.data.reader.numbers import Marks, parse_numbers
from svjax.data.reader.options import FileOptions
from svjax.data.vocabulary import key_of
from svjax.exceptions import InputError


def read_weights(source: Source) -> pd.Series:
    """By name. With more than two columns, a header must call one of them "weight"."""
    try:
        grid = read_grid(source, FileOptions(), [])
        rows, columns = (np.flatnonzero(grid.kinds.any(axis=axis)) for axis in (1, 0))
        named = [x for x in columns[1:] if key_of(grid.row(rows[0])[x]) in ("weight", "weights")]
        if len(columns) != 2 and len(named) != 1:
            raise InputError(
                "Give each asset a row with its name and its weight, as in 'IBM,0.25'."
            )
        column = (named or columns[1:])[0]
        rows = rows[1:] if grid.kinds[rows[0], column] == TEXT else rows
        unreadable = rows[grid.kinds[rows, column] < NUMBER]
        if len(unreadable):
            row = unreadable[0]
            raise InputError(f"Row {row + 1} has no weight. Give it a number, or delete it.")
        if not len(rows):
            raise InputError("There are no weights below the header.")
        marks = Marks(None, "," if grid.delimiter == ";" else ".")
        weights = parse_numbers(grid.cells(rows, column), grid.number_of(rows), "weight", marks)[0]
    except InputError as error:
        raise InputError(f"{source_name(source)}: {error}") from None
    return pd.Series(weights, grid.cells(rows, columns[0]).to_pylist(), name="weight")
