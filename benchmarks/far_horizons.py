"""Whether the pool's distant forecasts stay near the sample's volatility, or come with a warning.

python benchmarks/far_horizons.py FOLDER [WINDOWS]

It takes random windows of 300 to 1,000 returns from the series in the folder, some of them weekly.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from series import read_folder
from timing import announce

import svjax as sv
from svjax.exceptions import collected

HORIZON = 1000

warnings.simplefilter("ignore", sv.SVWarning)
announce()
files = defaultdict(list)
for label, returns in read_folder(sys.argv[1]):
    files[label.partition(":")[0]].append((label, returns))
generator, rows = np.random.default_rng(0), []
for _ in range(int(sys.argv[2]) if sys.argv[2:] else 200):
    some = files[generator.choice(list(files))]
    label, returns = some[generator.integers(len(some))]
    if generator.random() < 0.2 and isinstance(returns.index, pd.DatetimeIndex):
        label, returns = f"{label}, weekly", returns.resample("W").sum()
    days = min(generator.choice([300, 700, 1000]), len(returns))
    end = generator.integers(days, len(returns) + 1)
    window = returns.iloc[end - days : end]
    try:
        fit = sv.fit(sv.Pool(), window)
    except sv.InputError as error:
        print(label, error)
        continue
    with collected() as doubts:
        far = fit.predictive_distribution().variance(HORIZON) ** 0.5
    rows.append((far / window.std(), bool(doubts), len(fit.members) < 2))
    if rows[-1][0] > 2.5 or any(rows[-1][1:]):
        print(
            label,
            days,
            window.index[-1],
            f"{rows[-1][0]:.1f}",
            list(fit.members),
            doubts,
            flush=True,
        )
table = pd.DataFrame(rows, columns=["ratio", "warned", "lost"])
print(
    f"{len(table)} windows. At step {HORIZON:,} the forecast over the sample's volatility has a "
    f"median of {table.ratio.median():.2f}. {table.warned.sum()} have a warning, and the largest "
    f"without one is {table.ratio[~table.warned].max():.2f}. {table.lost.sum()} lost a member."
)
