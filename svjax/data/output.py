"""Writing files: whole or not at all, and with users' text kept as text."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from svjax.exceptions import InputError


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it has been written in full."""
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with open(target, "wb") as file:
                yield file
            return
        target = target.resolve()
        temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        try:
            with open(temporary, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be written: {error.strerror or error}. Choose another path."
        ) from error


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no name or text cell can be taken for a formula by a spreadsheet."""
    safe = table.rename(index=_as_text, columns=_as_text)
    safe.index.names = [_as_text(name) for name in table.index.names]
    safe = safe.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    return safe.to_csv(lineterminator="\n")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `csv_text` in UTF-8."""
    with atomic_file(path) as file:
        file.write(csv_text(table).encode())


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
