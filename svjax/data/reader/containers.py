"""From any source to cells. The content decides the format, and not the name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Protocol, TypeAlias

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.reader import options as limits
from svjax.data.reader.delimited import delimited_grid
from svjax.data.reader.encodings import decode
from svjax.data.reader.frames import as_pandas, frame_grid, parquet_grid
from svjax.data.reader.grid import CellGrid, Parts
from svjax.data.reader.options import FileOptions, check_file_size
from svjax.data.reader.workbooks import main_parts, workbook_grid
from svjax.exceptions import InputError


class _Polars(Protocol):
    def to_arrow(self) -> object: ...


Source: TypeAlias = FilePath | IO[bytes] | IO[str] | pd.DataFrame | pd.Series | np.ndarray | _Polars
"""A path, "-" for standard input, an open file, or data in memory."""

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)
_ZIP_DAMAGE = (*_DAMAGE, zipfile.BadZipFile, RuntimeError, ValueError, OverflowError)
_MOST_WRAPPINGS = 3
_NOT_TABLES = (".pdf", ".md", ".html", ".htm", ".xml", ".json", ".doc", ".docx", ".png", ".jpg")


def source_name(source: Source) -> str:
    """How messages refer to it."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    if hasattr(type(source), "read"):
        return str(getattr(source, "name", "the input"))
    return "the data"


def read_grid(source: Source, options: FileOptions, names: Sequence[str]) -> CellGrid:
    """The cells of a source. `names` are those of the columns that the user wants."""
    frame = as_pandas(source)
    if frame is not None:
        _refuse_sheet(options.sheet)
        return frame_grid(frame)
    return _grid_of(_read_bytes(source), options.sheet, options, names, _MOST_WRAPPINGS)


def _grid_of(
    content: bytes | str,
    sheet: str | None,
    options: FileOptions,
    names: Sequence[str],
    wrappings: int,
) -> CellGrid:
    if isinstance(content, bytes):
        if wrappings and content.startswith(tuple(_COMPRESSIONS)):
            return _grid_of(_decompressed(content), sheet, options, names, wrappings - 1)
        if wrappings and content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with _unzipping():
                archive = zipfile.ZipFile(io.BytesIO(content))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return _zipped_grid(archive, sheet, options, names, wrappings - 1)
            check_file_size(size=sum(entry.file_size for entry in archive.infolist()))
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return workbook_grid(content, sheet)
    _refuse_sheet(sheet)
    if isinstance(content, str):
        return delimited_grid(content, options.delimiter)
    if content.startswith(b"PAR1"):
        return parquet_grid(content)
    text, notes = decode(content, options.encoding, names)
    grid = delimited_grid(text, options.delimiter)
    grid.notes += notes
    return grid


def _read_bytes(source: object) -> bytes | str:
    content: bytes | str
    try:
        if isinstance(source, str | os.PathLike) and source != "-":
            path = os.path.expanduser(source)
            check_file_size(size=os.path.getsize(path))
            with open(path, "rb") as file:
                content = _read_within_limit(file)
        else:
            stream = getattr(sys.stdin, "buffer", sys.stdin) if isinstance(source, str) else source
            if not hasattr(stream, "read"):
                raise InputError(
                    f"Expected a path, an open file or a frame; got {type(source).__name__}."
                )
            content = stream.read(limits.MOST_BYTES + 1)
    except (*_DAMAGE, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The file cannot be read: {reason}. Check the path.") from error
    check_file_size(size=len(content))
    return content


def _read_within_limit(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    parts, size = [], 0
    while part := file.read(2**24):
        parts.append(part)
        check_file_size(size=(size := size + len(part)))
    return b"".join(parts)


def _decompressed(content: bytes) -> bytes:
    opener = next(x for mark, x in _COMPRESSIONS.items() if content.startswith(mark))
    try:
        return _read_within_limit(opener(io.BytesIO(content)))
    except _DAMAGE as error:
        raise InputError(f"The file cannot be unpacked: {error}. Download it again.") from error


def _zipped_grid(
    archive: zipfile.ZipFile,
    wanted: str | None,
    options: FileOptions,
    names: Sequence[str],
    wrappings: int,
) -> CellGrid:
    """The grid of the `wanted` file, or else of the first that holds a fair share of the data."""
    sizes = {x.filename: x.file_size for x in archive.infolist() if x.file_size}
    sizes = {name: size for name, size in sizes.items() if _may_hold_data(name)}
    if not sizes:
        raise InputError("The zip archive holds no file of data.")
    named = [name for name in sizes if wanted in (name, PurePosixPath(name).name)]
    name = (named or main_parts(sizes))[0]
    if wanted is not None and not named and not name.lower().endswith((".xls", ".xlsx")):
        raise InputError(f"There is no file {wanted!r}. It holds {', '.join(list(sizes)[:12])}.")
    unpacked = 0

    def read(member: str) -> CellGrid:
        nonlocal unpacked
        unpacked += sizes[member]
        check_file_size(size=unpacked)
        with _unzipping():
            content = _read_within_limit(archive.open(member))
        return _grid_of(content, None if named else wanted, options, names, wrappings)

    grid = read(name)
    grid.note(f"file {name!r} of the archive")
    if len(sizes) > 1 and not named:
        readers = {member: partial(read, member) for member in sizes}
        grid.parts = Parts("file", name, readers, [other for other in sizes if other != name])
    return grid


@contextlib.contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _ZIP_DAMAGE as error:
        raise InputError(
            f"This is not a readable xlsx workbook or zip archive ({error}). Download it again, "
            "or unpack it if it has a password."
        ) from error


def _may_hold_data(name: str) -> bool:
    path = PurePosixPath(name.lower())
    is_aside = path.name.startswith((".", "readme", "licen")) or path.suffix in _NOT_TABLES
    return not (is_aside or "__macosx" in path.parts)


def _refuse_sheet(sheet: str | None) -> None:
    if sheet is not None:
        raise InputError("sheet= applies to workbooks and zip archives only.")
