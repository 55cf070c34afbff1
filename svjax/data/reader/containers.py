"""From any source to cells. The content decides the format, and not the name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import IO, Protocol, TypeAlias

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.reader import options as limits
from svjax.data.reader.delimited import delimited_grid
from svjax.data.reader.encodings import decode
from svjax.data.reader.frames import as_pandas, frame_grid, parquet_grid
from svjax.data.reader.grid import Grid
from svjax.data.reader.options import FileOptions, check_size
from svjax.data.reader.workbooks import main_parts, workbook_grid
from svjax.exceptions import InputError


class _Polars(Protocol):
    def to_arrow(self) -> object: ...


Source: TypeAlias = FilePath | IO[bytes] | IO[str] | pd.DataFrame | pd.Series | np.ndarray | _Polars
"""A path, "-" for standard input, an open file, or data in memory."""

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh91AY": bz2.BZ2File,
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


def read_grid(source: Source, options: FileOptions, names: Sequence[str]) -> Grid:
    """The cells of a source. `names` are those of the columns that the user wants."""
    frame = as_pandas(source)
    if frame is not None:
        _refuse_sheet(options.sheet)
        return frame_grid(frame)
    content, sheet = _read_bytes(source), options.sheet
    notes: list[str] = []
    warnings: list[str] = []
    for _ in range(_MOST_WRAPPINGS):
        if isinstance(content, bytes) and content.startswith(tuple(_COMPRESSIONS)):
            content = _decompressed(content)
        elif isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            content, name, others = _from_zip(content, sheet)
            if name is None:
                break
            sheet = None if sheet in (name, PurePosixPath(name).name) else sheet
            notes.append(f"file {name!r} of the archive")
            warnings += [
                f"The archive holds several files of data, and {name!r} was read. Choose another, "
                f"such as {other!r}, with sheet= (--sheet)."
                for other in others[:1]
            ]
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = workbook_grid(content, sheet)
    else:
        _refuse_sheet(sheet)
        if isinstance(content, bytes) and content.startswith(b"PAR1"):
            grid = parquet_grid(content)
        else:
            is_text = isinstance(content, str)
            text, how = (content, []) if is_text else decode(content, options.encoding, names)  # type: ignore[arg-type]
            grid, notes = delimited_grid(str(text), options.delimiter), notes + how
    grid.notes += notes
    grid.warnings += warnings
    return grid


def _read_bytes(source: object) -> bytes | str:
    content: bytes | str
    try:
        if isinstance(source, str | os.PathLike) and source != "-":
            path = os.path.expanduser(source)
            check_size(size=os.path.getsize(path))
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
    check_size(size=len(content))
    return content


def _read_within_limit(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    parts, size = [], 0
    while part := file.read(2**24):
        parts.append(part)
        check_size(size=(size := size + len(part)))
    return b"".join(parts)


def _decompressed(content: bytes) -> bytes:
    opener = next(x for mark, x in _COMPRESSIONS.items() if content.startswith(mark))
    try:
        return _read_within_limit(opener(io.BytesIO(content)))
    except _DAMAGE as error:
        raise InputError(f"The file cannot be unpacked: {error}. Download it again.") from error


def _from_zip(content: bytes, wanted: str | None) -> tuple[bytes, str | None, list[str]]:
    """The file of data with its name, and any others; for a workbook, itself and no name."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        if "[Content_Types].xml" in sizes or "mimetype" in sizes:
            check_size(size=sum(sizes.values()))
            return content, None, []
        sizes = {name: size for name, size in sizes.items() if size and _may_hold_data(name)}
        if not sizes:
            raise InputError("The zip archive holds no file of data.")
        named = [name for name in sizes if wanted in (name, PurePosixPath(name).name)]
        name, *others = named[:1] or main_parts(sizes)
        if wanted is not None and not named and not name.lower().endswith((".xls", ".xlsx")):
            raise InputError(
                f"There is no file {wanted!r}. It holds {', '.join(list(sizes)[:12])}."
            )
        check_size(size=sizes[name])
        others = [] if named else [other for other in sizes if other != name]
        return _read_within_limit(archive.open(name)), name, others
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
        raise InputError("sheet= (--sheet) applies to workbooks and zip archives only.")
