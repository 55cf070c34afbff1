"""The table of speeds: this checkout and its peers, in turns.

    python benchmarks/speed.py --data FOLDER
    python benchmarks/speed.py --against ../other    beside another checkout too

Each job has a process of its own, on JAX's default device, so the same command times a GPU. The
stochvol column needs `Rscript` with the packages stochvol and coda. Without --data, the factor
posteriors take skfolio's stocks, and the wide panel is left out.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
COMMANDS = {
    "svjax-fit": (["-m", "svjax", "fit", "--example", "sp500"], ("empty", "full", "full", "full")),
    "svjax-forecast": (
        ["-m", "svjax", "forecast", "--example", "sp500"],
        ("empty", "full", "full"),
    ),
    "svjax-report": (["-m", "svjax", "report", "--example", "sp500", "-o", "a.html"], ("empty",)),
    "imports": (["-c", "import jax, pandas"], ("time",) * 3),
}


class Row(NamedTuple):
    """Each figure is "job.key". A peer's is measured with this checkout."""

    work: str
    unit: str
    ours: str
    earlier: str | None
    peer: str | None = None
    peer_name: str = ""


def alike(work, unit, figure, *peer):
    return Row(work, unit, figure, figure, *peer)


ROWS = (
    alike("Warm default fit", "ms", "fit.warm", "gjr-t.warm", "GJR-GARCH-t"),
    alike("First default fit", "s", "fit.first"),
    alike("Warm fit, skewed t", "ms", "skew-t.warm", "gjr-skew-t.warm", "GJR-skew-t"),
    alike("`svjax fit`, empty cache", "s", "svjax-fit.empty", "imports.time", "imports"),
    alike("`svjax fit`, full cache", "s", "svjax-fit.full", "imports.time", "imports"),
    alike("`svjax forecast`, empty cache", "s", "svjax-forecast.empty"),
    alike("`svjax forecast`, full cache", "s", "svjax-forecast.full"),
    alike("Long memory, warm", "ms", "long-memory.warm", "figarch.warm", "FIGARCH-t"),
    alike("Long memory, first", "s", "long-memory.first"),
    alike("Mixture with 75 lags, warm", "s", "mixture.warm"),
    alike("Mixture with 75 lags, first", "s", "mixture.first"),
    alike("Importance sampling", "/s", "importance.least", "stochvol.least", "stochvol"),
    alike("NUTS", "/s", "nuts.least", "stochvol.least", "stochvol"),
    alike("Factor NUTS, smallest", "/s", "factor.least"),
    alike("Factor NUTS, median", "/s", "factor.median"),
    alike("Factor HMC, smallest", "/s", "factor-hmc.least"),
    alike("1,000 replications, warm", "s", "study.warm", "loop.warm", "a loop of fits"),
    alike("A study's first call", "s", "study.first"),
    alike("1,000 replications, t errors, warm", "s", "study-t.warm"),
    alike("10,000 replications, peak memory", "GB", "long-study.memory"),
    alike("2,530 daily refits, warm", "s", "backtest.warm"),
    alike("Five factors of 471 stocks", "s", "wide.first"),
    alike("The same, peak memory", "GB", "wide.memory"),
    alike("`svjax report`, empty cache", "s", "svjax-report.empty"),
)


def measure(job, checkout, data):
    """Lists of seconds, or of rates, by key."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": folder}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)

        def run(*arguments):
            line, options = [sys.executable, *arguments], {"env": environment, "cwd": folder}
            done = subprocess.run(line, capture_output=True, text=True, check=False, **options)
            if done.returncode:
                sys.exit(f"{job} failed in {checkout}:\n{done.stderr}")
            return done.stdout

        if job not in COMMANDS:
            return json.loads(run(HERE / "speed_jobs.py", job, *([data] if data else [])))
        (arguments, keys), laps = COMMANDS[job], {}
        for key in keys:
            start = time.perf_counter()
            run(*arguments)
            laps.setdefault(key, []).append(time.perf_counter() - start)
        return laps


def line_of(row, figures, has_earlier):
    def median(figure, checkout):
        found = figures.get((figure, checkout))
        return found and statistics.median(found) * (1000 if row.unit == "ms" else 1)

    def cell(value):
        return f"{float(f'{value:.3g}'):,g} {row.unit}".replace(" /s", "/s") if value else ""

    def ratio(other):
        return f"{ours / other:.{2 if ours < 10 * other else 0}f}" if other else ""

    ours, earlier = median(row.ours, "this"), median(row.earlier, "earlier")
    peer = median(row.peer, "this")
    named = f"{row.peer_name}: {cell(peer)}" if peer else ""
    beside = (cell(earlier), ratio(earlier)) if has_earlier else ()
    cells = row.work, cell(ours), *beside, named, ratio(peer)
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help="only the rows of these, such as fit or nuts")
    parser.add_argument("--against", type=Path, help="an earlier checkout")
    parser.add_argument("--data", type=Path, help="a folder with dji30ret.csv and stocks471.csv.gz")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    checkouts = {"this": HERE.parent} | ({"earlier": args.against} if args.against else {})
    for checkout in checkouts.values():
        compileall.compile_dir(checkout / "svjax", quiet=1)  # as an installation does
    rows = [row for row in ROWS if not args.jobs or row.ours.split(".")[0] in args.jobs]
    rows = [row for row in rows if args.data or not row.ours.startswith("wide")]
    if args.no_peers:
        rows = [row._replace(peer=None) for row in rows]
    runs = dict.fromkeys(
        (figure.split(".")[0], side)
        for row in rows
        for figure, side in ((row.earlier, "earlier"), (row.ours, "this"), (row.peer, "this"))
        if figure and side in checkouts and ("stochvol" not in figure or shutil.which("Rscript"))
    )
    subprocess.run([sys.executable, "-c", "import timing; timing.announce()"], cwd=HERE, check=True)
    figures, data = {}, args.data and args.data.resolve()
    for _ in range(args.rounds):
        for job, side in runs:
            for key, values in measure(job, checkouts[side].resolve(), data).items():
                figures.setdefault((f"{job}.{key}", side), []).extend(values)
                print(f"{job}.{key}, {side}: {statistics.median(values):.4g}", file=sys.stderr)
    header = ["Work", "svjax", *(["Earlier", "Ratio"] if args.against else []), "Peer", "Ratio"]
    print(f"| {' | '.join(header)} |", "|---" * len(header) + "|", sep="\n")
    print(*(line_of(row, figures, bool(args.against)) for row in rows), sep="\n")


if __name__ == "__main__":
    main()
