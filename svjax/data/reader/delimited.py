"""From delimited text to cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from svjax.data.reader.grid import CellGrid, spread
from svjax.data.reader.options import check_file_size
from svjax.data.text import as_cells
from svjax.exceptions import InputError

WHITESPACE = r"\s+"
_END = "\x1a"
"""A last row of our own, which a quotation mark that was left open swallows."""


def delimited_grid(text: str, delimiter: str | None) -> CellGrid:
    """The cells of a CSV file or the like."""
    check_file_size(rows=max(text.count("\n"), text.count("\r")))
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    text = re.sub("\r\r\n|\r\n?", "\n", text) if "\r" in text else text
    if "\x00" in text or re.match(r"\s*(<!doctype|<html|<\?xml|[\[{]\s*[\"{\[])", text[:200], re.I):
        raise InputError(
            "This is not a table: it looks like a web page, JSON or a binary file. "
            "Use CSV, TSV, a workbook or Parquet."
        )
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter = delimiter or declared[1]
        text = text[declared.end() - 1 :]
    if not text.strip():
        raise InputError("The file is empty.")
    lines = pc.split_pattern(as_cells([text.rstrip("\n")]), "\n").flatten()
    delimiter = {"tab": "\t", r"\t": "\t", " ": WHITESPACE}.get(delimiter or "", delimiter)
    if not delimiter:
        sample = lines.take(spread(np.arange(len(lines)))).to_pylist()
        _refuse_fixed_widths(sample)
        delimiter = _guess_delimiter(sample)
    if delimiter == WHITESPACE:
        lines = pc.utf8_trim_whitespace(pc.replace_substring(lines, "\t", " "))
        return CellGrid.of_rows(_rows(lines.to_pylist(), " "), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter= must be one character; got {delimiter!r}.")
    if '"' in text:
        return CellGrid.of_rows(_rows(lines.to_pylist(), delimiter), delimiter)
    check_file_size(rows=1, columns=text.count(delimiter))
    cells = pc.split_pattern(lines, delimiter)
    return CellGrid.padded(cells.flatten(), cells.value_lengths().to_numpy(), delimiter)


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    ended = itertools.chain((line + "\n" for line in lines), [_END])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            # A quoted cell may run on, but not over lines that start like data.
            if reader.line_num > done + 1 and re.search(rf"\n(?:[-+\"]?\d|{_END})", "".join(row)):
                break
            done = reader.line_num
            if done > len(lines):
                return
            yield row
    except csv.Error as error:
        if '"' not in lines[done]:
            raise InputError(f"Row {done + 1} cannot be split into cells: {error}.") from None
    raise InputError(f"Row {done + 1} opens a quotation mark that it does not close. Remove it.")


def _refuse_fixed_widths(lines: list[str]) -> None:
    """Such fields run together into more digits than any number or time has."""
    joined = re.compile(
        r"(?<![\d.,])\d{20}|^(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d\d{5,}(?:\.\d+)?$"
    )
    found = [x for x in lines if len(x) < 5000 and joined.search(x) and not re.search("[\t;|,]", x)]
    if len(found) > max(len(lines) / 2, 2):
        raise InputError(
            "Its fields have fixed widths and no separator, so only the publisher's layout says "
            "where each one ends. Split them first, as with pandas.read_fwf, and save a CSV file."
        )


def _guess_delimiter(lines: list[str]) -> str:
    sample = [line[:2000] for line in lines if line.strip()]
    numeric = [line for line in sample if re.search(r"\d", line)] or sample
    # A comma may be part of a number, so the other delimiters come first.
    for candidate in "\t;|,":
        try:
            rows = [next(csv.reader([line], delimiter=candidate)) for line in numeric]
        except csv.Error:
            continue
        if candidate == "\t":
            rows = [[cell for cell in row if cell.strip()] for row in rows]
        if rows and Counter(len(row) > 1 for row in rows).most_common(1)[0][0]:
            return ";" if candidate == "," and _is_one_column(sample, numeric) else candidate
    two_values = re.compile(r"\s*(?:\S+\s+)*?\S*\d\S*\s+(?:\S+\s+)*?[-+]?\d*[.,]\d.*")
    spaced_thousands = re.compile(r"\s*\d{1,3}(\s\d{3})+([.,]\d*)?\s*")
    spaced = sum(
        bool(two_values.fullmatch(x[:200])) > bool(spaced_thousands.fullmatch(x)) for x in numeric
    )
    return WHITESPACE if spaced > len(numeric) / 2 else ";"


def _is_one_column(sample: list[str], numeric: list[str]) -> bool:
    """Whether the commas are decimal marks or thousands separators in a lone column."""
    number = re.compile(r"[^\w,]*(\d[\d. ]*,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+\.\d*)[^\w,]*")
    if sum(bool(number.fullmatch(line)) for line in numeric) <= len(numeric) / 2:
        return False
    headers = [line for line in sample[:10] if re.search(r"[^\W\deE_]", line)]
    if headers:
        return "," not in headers[-1]
    firsts = [line.split(",")[0] for line in numeric[:200]]
    if all(re.fullmatch(r"\d{1,4}\.\d\d?\.\d{1,2}(\d\d)?", first) for first in firsts):
        return False  # dates with dots
    # Whole numbers that rise or fall from row to row are more likely a column of labels.
    steps = np.sign(np.diff(list(map(float, firsts)))) if all(map(str.isdecimal, firsts)) else [0]
    return not (all(x > 0 for x in steps) or (len(firsts[0]) > 5 and all(x < 0 for x in steps)))
