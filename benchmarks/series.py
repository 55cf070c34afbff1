"""Every series in a folder of files of prices or returns."""

import warnings
from pathlib import Path

import pandas as pd

import svjax as sv


def read_folder(folder):
    """Each file's name, with the returns of each of its series."""
    for path in sorted(Path(folder).rglob("*.csv*")):
        header = pd.read_csv(path, nrows=0).columns.str.lower()
        if "return" in header:
            wanted = ["return"]
        elif "close" in header:
            wanted = ["adj close" if "adj close" in header else "close"]
        else:
            wanted = "all"
        with warnings.catch_warnings(action="ignore"):
            frame = sv.read_returns(path, columns=wanted, quiet=True, skip_nonpositive=True)
        for name, column in frame.items():
            returns = column.loc[column.first_valid_index() : column.last_valid_index()]
            yield f"{path.relative_to(folder)}:{name}", returns


def read_measure_of(path):
    """A file's daily measure of variance, if it has one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return sv.read_measure(path, quiet=True)
    except sv.InputError:
        return None
