"""`svjax examples`."""

from argparse import Namespace
from pathlib import Path

from svjax.cli.terminal import show
from svjax.data.output import csv_text, write_table
from svjax.datasets import example_files
from svjax.exceptions import InputError

_CONTENTS = {
    "prices.csv": "the S&P 500 from 2009 to 2018, with opens, highs and lows",
    "markets.csv": "the S&P 500, the NASDAQ and crude oil, from 2016 to 2018",
    "holdings.csv": "a portfolio of those three, with some cash",
    "vix.csv": "the VIX from 2014 to 2018",
}


def run(args: Namespace) -> int:
    """Write the files that the manual's examples read. A user's own file is never replaced."""
    folder, tables = Path(args.folder), example_files()
    try:
        for name, table in tables.items():
            path = folder / name
            if path.exists() and path.read_bytes() != csv_text(table).encode():
                raise InputError(
                    f"{path} exists already, with other contents. Name a new folder, as in: "
                    "svjax examples demo"
                )
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The examples cannot be written in {folder}: {error.strerror}. Name another folder."
        ) from error
    for name, table in tables.items():
        write_table(table, folder / name)
        show(f"Wrote {folder / name}: {_CONTENTS[name]}.\n")
    return 0
