"""Tables as CSV, with users' text kept as text."""

import pandas as pd

from svjax.data.files import FilePath, atomic_file


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no name or text cell can be taken for a formula by a spreadsheet."""
    safe = table.rename(index=_as_text, columns=_as_text)
    safe.index.names = [_as_text(name) for name in table.index.names]
    safe = safe.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    return safe.to_csv(lineterminator="\n")


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Write `csv_text` in UTF-8."""
    with atomic_file(path) as file:
        file.write(csv_text(table).encode())


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
