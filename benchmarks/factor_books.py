"""Whether the factor model of `svjax forecast --weights` stays sane on real books.

python benchmarks/factor_books.py FOLDER [GROUP ...]

FOLDER holds stocks471.csv.gz, dji30ret.csv, exrates.csv and ohlc/. A book passes if the model
itself converges, with no fallback, and each asset's forecast is within a factor of 3 of the pool's
forecast for that asset alone.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from timing import announce, seconds

import svjax as sv
from svjax.models.factor import for_forecasts

CLASSES = ["GOOG", "GOOGL", "NWS", "NWSA", "DISCA", "DISCK"]
LARGE = ["AAPL", "MSFT", "JPM", "XOM", "KO", "PFE", "BA", "WMT"]


def read(path):
    return sv.read_returns(f"{sys.argv[1]}/{path}", columns="all", quiet=True)


def window(panel, days, generator):
    end = generator.integers(days, len(panel) + 1)
    return panel.iloc[end - days : end]


def random_books(count=100, lengths=(500, 852), seed=0):
    panels, generator = (
        (read("stocks471.csv.gz"), read("dji30ret.csv")),
        np.random.default_rng(seed),
    )
    for number in range(count):
        panel = panels[number % 4 == 3]
        names = generator.choice(panel.columns, generator.integers(2, 13), replace=False)
        yield window(panel[names], generator.choice(lengths), generator)


def short_books():
    return random_books(20, [120], seed=1)


def share_classes():
    stocks, generator = read("stocks471.csv.gz"), np.random.default_rng(2)
    yield stocks[[*CLASSES, "KO", "JPM"]][:"2019-12-31"][-500:]
    for names in (CLASSES[:2], CLASSES[4:], CLASSES[:4], CLASSES, [*CLASSES[:2], *LARGE]):
        yield from (window(stocks[names], 500, generator) for _ in range(2))


def pegs():
    rates, generator = read("exrates.csv"), np.random.default_rng(3)
    yield rates
    for names in ("USD HKD", "USD HKD DKK GBP", "USD HKD MYR SGD JPY", "DKK CHF SEK NOK TRY"):
        yield from (window(rates[names.split()], 852, generator) for _ in range(2))
        yield rates[names.split()][-852:]


def mixed_holidays():
    names, generator = ["AAPL", "IBM", "SPY", "N225", "ENI", "BTC"], np.random.default_rng(4)
    each = {x: sv.read_returns(f"{sys.argv[1]}/ohlc/{x}.csv", quiet=True) for x in names}
    markets = pd.concat({x: each[x] for x in names[:5]}, axis=1, sort=True)["2000":"2024-01-19"]
    yield markets["2020-06-02":]
    yield from (window(markets, 852, generator) for _ in range(6))
    with_coin = pd.concat(each, axis=1, sort=True)["2015":"2024-01-19"]
    yield from (window(with_coin, 852, generator) for _ in range(3))


def half_missing():
    generator = np.random.default_rng(5)
    first = read("stocks471.csv.gz")[LARGE][:"2019-12-31"][-500:]
    for book in [first] * 3 + list(random_books(9, [500], seed=6)):
        yield book.mask(generator.random(book.shape) < 0.5)


def alone(returns):
    return sv.fit(sv.Pool(), returns).predictive_distribution().variance() ** 0.5


def trial(group):
    rows = []
    for number, book in enumerate(group()):
        elapsed, fit = seconds(lambda x=book: sv.fit(for_forecasts(), x))
        ratios = np.sqrt(np.diag(fit.forecast_covariance())) / book.apply(alone)
        is_itself = fit.converged and fit.model.common
        gaps = np.exp(np.abs(np.log(ratios)))
        rows.append((is_itself, gaps.max()))
        print(
            f"{group.__name__} {number}: {book.shape[1]} assets, {len(book)} days to "
            f"{book.index[-1].date()}, {fit.model.factors} factor(s), converged {is_itself}, "
            f"{gaps.idxmax()} at {ratios[gaps.idxmax()]:.2f} times its own, {elapsed:.0f} s",
            flush=True,
        )
    converged, gaps = np.array(rows).T
    print(
        f"{group.__name__}: {((converged > 0) & (gaps < 3)).sum()} of {len(rows)} pass; "
        f"{converged.sum():.0f} converge; the widest gap is a factor of {gaps.max():.2f}",
        flush=True,
    )


warnings.simplefilter("ignore", sv.SVWarning)
announce()
GROUPS = (share_classes, pegs, mixed_holidays, half_missing, short_books, random_books)
for each in GROUPS:
    if each.__name__ in sys.argv[2:] or not sys.argv[2:]:
        trial(each)
