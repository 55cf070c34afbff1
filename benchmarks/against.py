"""This checkout beside another one, in turns, each job in a process of its own.

git worktree add ../earlier COMMIT
python benchmarks/against.py ../earlier [ROUNDS [JOB ...]]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import announce

SETUP = """
import statistics, time, warnings
import svjax as sv
warnings.simplefilter("ignore")
r, params = sv.datasets.sp500(), dict(mu=-7.36, phi=0.95, sigma=0.15, rho=-0.5)
def timed(call, warm):
    laps = []
    for _ in range(1 + warm):
        start = time.perf_counter()
        call()
        laps.append(time.perf_counter() - start)
    print(laps[0], *[statistics.median(laps[1:])] if warm else [])
"""
LIBRARY = {
    "fit": "timed(lambda: sv.fit(sv.SV(), r[:2500]), 100)",
    "backtest": "timed(lambda: sv.backtest(sv.SV(), r[:3000], 2500).summary(), 1)",
    "monte-carlo": "timed(lambda: sv.monte_carlo(sv.SV(), params, 2500, 200), 1)",
    "sample": "timed(lambda: sv.sample(sv.SV(), r[:2500], draws=150).summary(), 0)",
}
COMMANDS = {
    "svjax-fit": ("fit --example sp500", 2),
    "svjax-report": ("report --example sp500 -o page.html", 1),
}


def measure(job, checkout):
    """Seconds for the first call, compiling included, and for a later one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": folder}
        options = {"env": environment, "cwd": folder, "check": True, "capture_output": True}
        if job in LIBRARY:
            found = subprocess.run([sys.executable, "-c", SETUP + LIBRARY[job]], **options)
            return list(map(float, found.stdout.split()))
        arguments, runs = COMMANDS[job]
        laps = []
        for _ in range(runs):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-m", "svjax", *arguments.split()], **options)
            laps.append(time.perf_counter() - start)
        return laps


announce()
checkouts = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]
rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 3
for job in sys.argv[3:] or [*LIBRARY, *COMMANDS]:
    laps = [[measure(job, checkout) for checkout in checkouts] for _ in range(rounds)]
    for call, name in enumerate(("first", "later")[: len(laps[0][0])]):
        other, ours = (statistics.median(lap[side][call] for lap in laps) for side in (0, 1))
        print(
            f"{job:13}{name}  other {other:7.3f} s  this {ours:7.3f} s  {ours / other:.2f}",
            flush=True,
        )
