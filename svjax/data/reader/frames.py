"""From a frame in memory, or a Parquet file, to cells. So the rules of a file hold for both."""

import numpy as np
import pandas as pd
import pyarrow as pa

from svjax.data.reader.grid import CellGrid
from svjax.data.reader.options import check_file_size
from svjax.data.text import Cells, as_cells
from svjax.exceptions import InputError

_SMALLEST_DATE = 160_001
"""January 1600, as YYYYMM. Smaller whole numbers in an index without a name only count rows."""


def as_pandas(data: object) -> pd.DataFrame | None:
    """A pandas, polars or Arrow frame, a Series, or an array; None for anything else."""
    if type(data).__module__.startswith("polars"):
        data = getattr(data, "collect", lambda: data)()
        data = getattr(data, "to_frame", lambda: data)()
        data = getattr(data, "to_arrow", lambda: None)()
    if isinstance(data, pa.Table):
        return data.to_pandas()
    if isinstance(data, list | tuple):
        data = pd.Series(data, dtype=object)
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = pd.Series(data) if data.ndim == 1 else pd.DataFrame(data)
    if isinstance(data, pd.Series):
        return data.to_frame("values" if data.name is None else data.name)
    return data if isinstance(data, pd.DataFrame) else None


def frame_grid(frame: pd.DataFrame) -> CellGrid:
    """The cells that `to_csv` would write. Numbers keep every digit."""
    check_file_size(rows=len(frame), columns=frame.shape[1])
    if frame.empty:
        raise InputError("The frame is empty.")
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    labels = [level for level in levels if not _only_counts(level)]
    names = frame.columns.to_frame(index=False).to_numpy(object).T.tolist()
    header = [[""] * len(labels) + [_text(name) for name in row] for row in names]
    if labels:
        own = [_text(level.name) for level in labels]
        if len(header) == 1:
            header[0][: len(labels)] = own
        else:
            for row, level in zip(header, frame.columns.names, strict=True):
                row[0] = _text(level)
            header.append(own + [""] * frame.shape[1])
    columns = [*map(pd.Series, labels), *(column for _, column in frame.items())]
    by_column = pa.concat_arrays([_cells(column) for column in columns])
    by_row = by_column.take(np.arange(len(by_column)).reshape(len(columns), -1).T.ravel())
    flat = pa.concat_arrays([as_cells(cell for row in header for cell in row), by_row])
    return CellGrid.of(flat, len(columns), header_rows=len(header))


def parquet_grid(content: bytes) -> CellGrid:
    """`frame_grid` of a Parquet file."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        check_file_size(rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        frame = table.to_pandas()
        is_dated = frame.columns.nlevels > 1 and isinstance(frame.index, pd.DatetimeIndex)
        return frame_grid(frame.reset_index(allow_duplicates=True) if is_dated else frame)
    except InputError:
        raise
    except Exception as error:  # also whatever pandas raises at broken metadata
        raise InputError(f"The Parquet file is damaged ({error}). Export it again.") from error


def _only_counts(level: pd.Index) -> bool:
    is_whole = level.dtype.kind in "iu" and level.name is None
    return is_whole and (isinstance(level, pd.RangeIndex) or level.min() < _SMALLEST_DATE)


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" and column.dtype != "f2":
        return pa.array(column.to_numpy(), from_pandas=True).cast(pa.large_string()).fill_null("")
    return as_cells(column.astype(str).where(column.notna(), "").tolist())


def _text(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(map(_text, name))
    text = "" if name is None or name != name else str(name)
    return "" if text.startswith("Unnamed: ") else text
