"""The pool beside a default fit, on 2,500 days of the S&P 500 with their highs and lows.

python benchmarks/pool_speed.py [ROUNDS]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings

from timing import announce, race, seconds

import svjax as sv


def command_laps(command, prices):
    """Seconds with an empty cache, and with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(f"{folder}/prices.csv")
        options = {"env": os.environ | {"XDG_CACHE_HOME": folder}, "cwd": folder}
        line = [sys.executable, "-m", "svjax", command, "prices.csv"]
        return [
            seconds(lambda: subprocess.run(line, check=True, capture_output=True, **options))[0]
            for _ in range(2)
        ]


announce()
warnings.simplefilter("ignore", sv.SVWarning)
prices = sv.datasets.sp500_ohlc()[-2502:-1]
returns, measure = sv.datasets.sp500()[-2501:], sv.range_variance(sv.datasets.sp500_ohlc())
past, today = returns[:-1], returns[-1:]
warm = race(
    default=lambda: sv.fit(sv.SV(), past), pool=lambda: sv.fit(sv.Pool(), past, measure=measure)
)
print(f"  The pool takes {warm['pool'] / warm['default']:.1f} times as long.")
pool = sv.fit(sv.Pool(), past, measure=measure)
race(100, update=lambda: pool.update(today, measure=measure))

rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
laps = [[command_laps(x, prices) for x in ("fit", "forecast")] for _ in range(rounds)]
for call, cache in enumerate(("an empty", "a full")):
    fit, forecast = (statistics.median(lap[side][call] for lap in laps) for side in (0, 1))
    print(f"  With {cache} cache: fit {fit:.1f} s, forecast {forecast:.1f} s, {forecast / fit:.2f}")
