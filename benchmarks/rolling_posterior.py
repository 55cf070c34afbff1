"""1,000 days of a rolling posterior, beside fresh sampling on five of them.

python benchmarks/rolling_posterior.py
"""

import numpy as np
import pandas as pd
from timing import announce, seconds

import svjax as sv

announce()
WINDOW, returns = 2500, sv.datasets.sp500()[-3500:]
rolling_time, rolled = seconds(lambda: sv.backtest(sv.SV(), returns, WINDOW, method="posterior"))
effective, every = rolled.sampling["effective_draws"], rolled.record.schedule.refit_every
print(f"Rolling: {rolling_time:.0f} s, sampled {rolled.sampling['sampled'].sum()} times")

times, rows = [], {}
# In each fifth, the day with the fewest effective draws.
for day in effective.groupby(np.arange(1000) // 200).idxmin():
    number = effective.index.get_loc(day)
    window = returns[number - number % every : WINDOW + number]
    elapsed, fresh = seconds(lambda x=window: sv.sample(sv.SV(), x))
    times.append(elapsed)
    # As the rolling draws do, these take the mean as known.
    table, draws = fresh.record.sampler_table, fresh.record.chains.pooled
    sizes = 1 / table["ess_bulk"] + 2000 / table["ess_bulk"] / effective[day]
    scores = (rolled.params.loc[day] - draws.mean(axis=0)) / draws.std(axis=0) / np.sqrt(sizes)
    score = fresh.predictive_distribution().log_density(returns[day])
    rows[day.date()] = scores.add_prefix("z of ").to_dict() | {
        "effective draws": effective[day],
        "VaR, rolling / fresh": rolled.value_at_risk()[day] / fresh.value_at_risk(),
        "log score, rolling - fresh": rolled.log_scores()[day] - score,
    }
print(pd.DataFrame(rows).round(4).to_string())
print(f"One warm sv.sample: {min(times):.0f} s. Rolling / that: {rolling_time / min(times):.1f}")
