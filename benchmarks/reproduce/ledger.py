"""What runs a paper's script: its options, its saved results, and the writing of its page.

    python benchmarks/reproduce/asv.py --data FOLDER [TABLE ...]

A finished cell is kept in `results/`, and a long one has a checkpoint, so a run can be stopped.
"""

import argparse
import functools
import json
import math
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import matplotlib
import numpy as np
from cells import DIFFERS, Cells
from matplotlib import pyplot
from verdicts import VERDICTS

import svjax as sv
from svjax.data.files import atomic_file
from svjax.plots.style import BLUE, GREY, VERMILION
from svjax.runtime.compilation import allow_larger_kernels

HERE = Path(__file__).resolve().parent
DOCS = HERE.parents[1] / "docs" / "reproduction"


class Pending(Exception):
    """A result that is not there yet, and that this run is not to make."""


def _compile_quickly():
    """A tiny run takes longer to compile than to run. Call this before JAX computes anything."""
    jax.config.update("jax_disable_most_optimizations", True)
    flags = "--xla_cpu_parallel_codegen_split_count=1"
    if jax.__version_info__ < (0, 11):  # later releases lack the older, quicker code generator
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ.setdefault("XLA_FLAGS", flags)
    allow_larger_kernels()


class Paper:
    def __init__(self, name, description):
        parser = argparse.ArgumentParser(description=description)
        add = parser.add_argument
        add("items", nargs="*", help="run only these: a table's number, or 'figures'")
        add("--data", type=Path, help="the folder of real series; see docs/reproduction/index.md")
        add("--quick", action="store_true", help="a tiny run, into a temporary folder")
        add("--again", action="store_true", help="forget the saved results first")
        add("--page", action="store_true", help="only write the page, from what is saved")
        self.name, self.args, self._items, self._may_run = name, parser.parse_args(), [], False
        self.printed = json.loads((HERE / "printed" / f"{name}.json").read_text())
        self.docs, self._file = DOCS, HERE / "results" / f"{name}.json"
        self._work = HERE / ".checkpoints" / name
        if self.args.quick:
            _compile_quickly()
            self._scratch = tempfile.TemporaryDirectory()
            self._work = Path(self._scratch.name)
            self.docs, self._file = shutil.copytree(DOCS, self._work / "docs"), self._work / "saved"
        elif self.args.again:
            shutil.rmtree(self._work, ignore_errors=True)
            self._file.unlink(missing_ok=True)
        self._work.mkdir(parents=True, exist_ok=True)
        self._results = self._saved()
        warnings.simplefilter("ignore", sv.SVWarning)  # the tables count the flagged fits
        matplotlib.use("agg")
        matplotlib.rcParams["date.converter"] = "concise"

    def _saved(self):
        return json.loads(self._file.read_text()) if self._file.exists() else {}

    def size(self, quick, full):
        return quick if self.args.quick else full

    def checkpoint(self, *parts):
        return self._work / re.sub(r"[^\w.+-]+", "_", " ".join(map(str, parts)))

    def remember(self, function):
        """Save what `function` returns for each set of arguments, as plain numbers."""

        @functools.wraps(function)
        def remembered(*arguments):
            key = " ".join(map(str, (function.__name__, *arguments)))
            if key not in self._results:
                if not self._may_run:
                    raise Pending
                start = time.perf_counter()
                found = _plain(function(*arguments))
                # A run of other tables may have saved meanwhile.
                self._results = self._saved() | {key: found}
                print(f"{key}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
                lines = (f"{json.dumps(k)}: {json.dumps(x)}" for k, x in self._results.items())
                with atomic_file(self._file) as file:
                    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
            return self._results[key]

        return remembered

    def with_r(self, function, *arguments):
        """What a remembered function returns, or None if that is unsaved and R lacks stochvol."""
        try:
            return function(*arguments)
        except Pending:
            return None

    def keep(self, function):
        """The same for daily series, which stay among the checkpoints."""

        @functools.wraps(function)
        def kept(*arguments):
            path = self.checkpoint(function.__name__, *arguments, "kept")
            if not path.exists():
                found = function(*arguments)
                with atomic_file(path) as file:
                    pickle.dump(found, file)
            return pickle.loads(path.read_bytes())

        return kept

    def table(self, number, title, data=None):
        """Register a function of `Cells` that yields a header and then rows. `data` says what
        stands in for the paper's."""

        def register(function):
            self._items.append((f"Table {number}", str(number), title, data, function))
            return function

        return register

    def figures(self, label, title, name, shape, data=None):
        """Register a function that draws these figures of the paper on a grid of axes."""

        def register(draw):
            file = f"{self.name}-{name}.png"

            @self.remember
            def drawn(file):
                size = min(4 * shape[1], 12), 2.2 * shape[0] + 0.3
                figure, axes = pyplot.subplots(*shape, figsize=size, layout="constrained")
                draw(axes)
                _save(figure, self.docs / file)
                return True

            self._items.append((label, "figures", title, data, lambda _: drawn(file) and file))
            return draw

        return register

    def run(self):
        """Make what was asked for, and write the page again after each table."""
        for unknown in set(self.args.items) - {item[1] for item in self._items}:
            sys.exit(f"There is no table {unknown!r}.")
        self._write()
        for _, key, _, _, function in self._items:
            if not self.args.page and key in (self.args.items or [key]):
                self._may_run = True
                list(function(Cells()))
                self._may_run = False
                self._write()

    def _write(self):
        blocks, points = {}, {}
        index = ["| | Of | Status | Cells that differ | What that means |", "|---" * 5 + "|"]
        for label, key, title, data, function in self._items:
            cells, verdict = Cells(), VERDICTS[self.name].get(label, "")
            try:
                found = function(cells)
                body = f"![{title}]({found})" if key == "figures" else cells.markdown(found)
                status = "redrawn" if key == "figures" else cells.status(bool(data), bool(verdict))
            except Pending:
                cells, body, status = Cells(), "Not run yet.", "**not run yet**"
            if status == DIFFERS and not (verdict or self.args.quick):
                sys.exit(f"{label} differs from the paper's. Say what that means in verdicts.py.")
            blocks[label] = f"**{label}.** {title}.\n\n{body}"
            meaning = f"{verdict} Our data: {data}.".strip() if data else verdict
            row = label, title.split(". ")[0], status, cells.gaps(), meaning
            index.append(f"| {' | '.join(row)} |")
            points |= {label: cells.points} if cells.points else {}
        if points:
            _save(_picture(points), self.docs / f"{self.name}.png")
        blocks["picture"] = f"![Our figures against the paper's]({self.name}.png)" * bool(points)
        _fill(self.docs / f"{self.name}.md", blocks)
        _fill(self.docs / "index.md", {self.name: "\n".join(index)})


def _plain(value):
    if isinstance(value, dict):
        return {str(key): _plain(x) for key, x in value.items()}
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, list | tuple) or np.ndim(value):
        return [_plain(x) for x in value]
    return float(f"{float(value):.{7 if abs(value) > 1000 else 4}g}")


def _fill(page, blocks):
    text = page.read_text()
    for label, block in blocks.items():
        start = f"<!-- {label} -->\n"
        before, rest = text.split(start)
        text = f"{before}{start}{block}\n\n{rest[rest.index('<!-- end -->') :]}"
    page.write_text(text)


def _picture(points):
    rows = math.ceil(len(points) / 5)
    columns = math.ceil(len(points) / rows)
    figure = pyplot.figure(figsize=(2.4 * columns, 2.5 * rows), layout="constrained")
    for number, (label, found) in enumerate(points.items(), 1):
        ax = figure.add_subplot(rows, columns, number, title=label, box_aspect=1)
        theirs, ours, is_apart = np.transpose(found)
        ax.axline((theirs[0], theirs[0]), slope=1, color=GREY, linewidth=0.8, zorder=0)
        ax.scatter(theirs, ours, 10, np.where(is_apart, VERMILION, BLUE))
        ax.set(xlabel="The paper", ylabel="svjax")
    return figure


def _save(figure, path):
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.title.set_size(10)
        ax.tick_params(labelsize=8)
    figure.savefig(path, dpi=90)
    pyplot.close(figure)
