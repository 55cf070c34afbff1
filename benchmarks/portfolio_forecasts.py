"""The pool of a panel beside its rivals, out of sample.

python benchmarks/portfolio_forecasts.py FOLDER [--keep FITS] [--panels NAME ...]

FOLDER holds dji30ret.csv and stocks471.csv.gz. Every model is fitted once, on a panel's first
days, and forecasts each later day from the days before it. Tails are refitted every ten days, and
the ten-day sums do not overlap. FITS is a folder that keeps the fits for the next run.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import announce

import svjax as sv
from svjax.estimation.families.lookup import family_of, named_model
from svjax.forecasting.book_tail import BookHistory, FittedBookProcess, fit_book_tail
from svjax.forecasting.book_tail import RescaledProcess as WithVariances
from svjax.forecasting.covariance import Dense
from svjax.forecasting.distributions import Empirical

PANELS = {
    "Dow 1999-2009": ("dji30ret.csv", np.s_[-2500:, :], 1500),
    "Dow 1995-2005": ("dji30ret.csv", np.s_[-3500:-1000, :], 1500),
    "40 stocks": ("stocks471.csv.gz", np.s_[:, ::12], 1000),
    "39 stocks": ("stocks471.csv.gz", np.s_[:, 6::12], 1000),
    "31 stocks": ("stocks471.csv.gz", np.s_[:, 9::15], 1000),
    "471 stocks": ("stocks471.csv.gz", np.s_[:, :], 1000),
}
STEP, PATHS, LEVEL, SHORTFALL_LEVEL = 10, 20_000, 0.01, 0.025
BASELINE = "GJR-GARCH, skewed t"


def books(assets):
    """Equal weights; three books of 8 long positions; and three of 5 long and 5 short."""
    generator, found = np.random.default_rng(0), [np.full(assets, 1 / assets)]
    for sizes in [np.full(8, 1 / 8)] * 3 + [np.repeat([0.2, -0.2], 5)] * 3:
        found.append(np.zeros(assets))
        found[-1][generator.choice(assets, len(sizes), replace=False)] = sizes
    return found


def fitted(name, panel, window, folder):
    path = Path(folder or "", f"{name}.svjax")
    if folder and path.exists():
        return sv.load(path).update(panel)
    fit = sv.fit(sv.Pool(), panel[:window])
    if folder:
        fit.save(path)
    return fit.update(panel)


def roll(rival, demeaned, window, weights):
    return family_of(named_model(rival)).roll(demeaned[:window], demeaned[window:], weights, 0)


def covariance_scores(matrices, days):
    everything = np.ones(days.shape[1], bool)
    each = [
        (x.log_score(day), x.least_variance(everything) @ day)
        for x, day in zip(map(Dense, matrices), days, strict=False)
    ]
    scores, least = np.transpose(each)
    return {"log score": scores.mean(), "least volatility": least.std() * 252**0.5}


def tails(distribution):
    """The 1% VaR, and the 2.5% VaR with its shortfall."""
    return distribution.tail(LEVEL, "long")[0], *distribution.tail(SHORTFALL_LEVEL, "long")


def with_fitted_tail(history, window, ahead=None):
    """Each day's `tails`; and with the variances `ahead` of a day, those of every ten days."""
    daily, summed = [], []
    for day in range(window, len(history.residuals), STEP):
        tail = fit_book_tail(history.residuals[:day])
        daily.append(
            np.outer(history.variances[day : day + STEP] ** 0.5, tails(tail.distribution()))
        )
        if ahead:
            past = BookHistory(*(x[:day] for x in history))
            process = FittedBookProcess(WithVariances(None, partial(ahead, day)), past, 1)
            summed.append(tails(process.simulated(STEP, 0, PATHS)))
    daily = np.vstack(daily)
    return daily, np.array(summed) if ahead else daily[::STEP] * STEP**0.5


def of_garch(book, window, rule):
    model, options = sv.GARCH("gjr", "skew-t"), {"demean": False}
    test = sv.backtest(model, book, window, refit_every=len(book), rule=rule, **options)
    daily = test.value_at_risk(LEVEL), test.value_at_risk(SHORTFALL_LEVEL)
    daily = np.column_stack([*daily, test.expected_shortfall(SHORTFALL_LEVEL)])
    fit, summed = sv.fit(model, book[:window], **options), []
    for day in range(window, len(book), STEP):
        paths = fit.predictive_distribution(rule).paths(STEP, PATHS)
        summed.append(tails(Empirical(paths.sum(axis=1))))
        fit = fit.update(book[day : day + STEP], force=True)
    return daily, np.array(summed)


def book_forecasts(fit, window, weights, rivals):
    """By model: the demeaned book's `tails` over one day, and over ten."""
    pooled, demeaned = fit.pooled, fit.record.demeaned
    ours = BookHistory.of(demeaned, weights, pooled.past_variances)
    yield "pool", with_fitted_tail(ours, window, lambda x, n: pooled.variances_ahead(weights, n, x))
    plain = BookHistory.of(demeaned, weights, fit.record.past_variances)
    yield "factor model", with_fitted_tail(plain, window)
    for name, (matrices, past_variances) in rivals.items():
        before = past_variances(np.broadcast_to(weights, demeaned[:window].shape))
        variances = np.append(before, matrices @ weights @ weights)
        history = BookHistory(demeaned @ weights / variances**0.5, variances)
        yield name, with_fitted_tail(history, window)
    for name in ("historical", "filtered-historical"):
        days = roll(name, demeaned[:, weights != 0], window, weights[weights != 0]).forecasts
        daily = np.array([tails(Empirical(x.outcomes)) for x in days])
        yield name, (daily, daily[::STEP] * STEP**0.5)
    yield BASELINE, of_garch(demeaned @ weights, window, "model")
    yield "the same, fitted tail", of_garch(demeaned @ weights, window, "auto")


def losses(returns, forecasts):
    limit, threshold, shortfall = forecasts[: len(returns)].T
    beyond = np.minimum(returns - threshold, 0)
    # Patton, Ziegel and Chen's (2019) loss of a VaR and a shortfall together.
    joint = (beyond / SHORTFALL_LEVEL + threshold) / shortfall + np.log(-shortfall) - 1
    return {
        "breaches, %": 100 * np.mean(returns < limit),
        "quantile loss": np.mean((LEVEL - (returns < limit)) * (returns - limit)),
        "2.5% breaches": 100 * np.mean(beyond < 0),
        "loss over shortfall": np.mean((returns / shortfall)[beyond < 0])
        if beyond.any()
        else np.nan,
        "joint loss": joint.mean(),
    }


def risk_table(rows):
    table = pd.DataFrame(rows).T.rename_axis(["days", "panel", "book", "model"])
    baseline = table.xs(BASELINE, level="model").reindex(table.index.droplevel("model")).to_numpy()
    table["quantile loss"] = 100 * (table["quantile loss"] / baseline[:, 1] - 1)
    table["joint loss"] -= baseline[:, 4]
    table["lower loss, %"] = 100.0 * (table["quantile loss"] < 0)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--keep")
    parser.add_argument("--panels", nargs="+", default=list(PANELS))
    args, rows = parser.parse_args(), {}
    for name in args.panels:
        file, part, window = PANELS[name]
        panel = 100 * sv.read_returns(f"{args.folder}/{file}", columns="all", quiet=True).iloc[part]
        fit = fitted(name, panel, window, args.keep)
        demeaned, is_narrow = fit.record.demeaned, panel.shape[1] < 100
        plain = (fit.factor_fit.covariance(x, given="predicted") for x in panel.index[window:])
        matrices = {"pool": fit.pooled.from_day(window), "factor model": map(np.array, plain)}
        rivals = {}
        for rival in ("dcc", "ledoit-wolf", "ewma"):
            rolled = roll(rival, demeaned, window, np.ones(panel.shape[1]))
            matrices[rival] = (x.covariance.matrix() for x in rolled.forecasts)
            if is_narrow:
                matrices[rival] = np.array(list(matrices[rival]))
                rivals[rival] = matrices[rival], rolled.past_variances
        scores = {k: covariance_scores(x, demeaned[window:]) for k, x in matrices.items()}
        print(name, fit.describe(), pd.DataFrame(scores).round(3).to_string(), sep="\n", flush=True)
        for number, weights in enumerate(books(panel.shape[1]) if is_narrow else []):
            daily = demeaned[window:] @ weights
            summed = daily[: len(daily) // STEP * STEP].reshape(-1, STEP).sum(axis=1)
            for model, forecasts in book_forecasts(fit, window, weights, rivals):
                rows[1, name, number, model] = losses(daily, forecasts[0])
                rows[STEP, name, number, model] = losses(summed, forecasts[1])
    if rows:
        table = risk_table(rows)
        print("Means over the books. Losses are beside those of", BASELINE)
        print(
            table.groupby(["days", "model"], sort=False)
            .mean()
            .sort_index(level=0, sort_remaining=False)
            .round(3)
            .to_string()
        )
        print(
            table.xs("pool", level="model").groupby(["days", "panel"]).mean().round(2).to_string()
        )


warnings.simplefilter("ignore", sv.SVWarning)
announce()
main()
