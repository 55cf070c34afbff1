"""Abbara and Zevallos (2023): the mixture filter of the asymmetric long-memory SV model."""

import numpy as np
import pandas as pd
from cells import CASE_NAMES, CASES, accuracies, var_figures
from ledger import Paper
from markets import returns_of
from variants import LateSign

import svjax as sv
from svjax.plots.style import BLUE, GREY, PURPLE
from svjax.studies.backtest.loss_tests import confidence_set_pvalues

paper = Paper("almsv", __doc__)
TRUTH = {"d": 0.65, "sigma": 0.35, "mu": -8, "rho": -0.45}
DAYS, COUNT, OF_A_VARIANT = paper.size((300, 3, 3), (5000, 1000, 200))
SERIES = paper.size(["IBOV"], ["IBOV", "DAX", "Nikkei"])
MIXTURES = paper.size([2], [2, 3])
ORDERS = paper.size([(0, 0)], [(0, 0), (0, 1), (1, 0), (1, 1)])
LAGS = paper.size(4, 75)
NAMES = ("mu", "d", "sigma", "rho", "theta1", "phi")
SUBSTITUTES = "the Nikkei as in the paper; a shorter IBOV; the DAX for the IBEX"


@paper.remember
def study(errors, components, variant):
    """With no components, the default estimator of the true model."""
    truth = sv.LongMemorySV(leverage="linear", errors=errors)
    params = TRUTH | {"nu": 5} if errors == "t" else TRUTH
    kind, count = (LateSign, OF_A_VARIANT) if variant == "late" else (sv.Mixture, COUNT)
    model = sv.LongMemorySV() if components else truth
    method = kind(components, LAGS) if components else "quadrature"
    options = {"method": method, "truth": truth, "std_errors": False}
    options["checkpoint"] = paper.checkpoint(errors, components, variant)
    found = sv.monte_carlo(model, params, DAYS, count, seed=1, **options)
    return accuracies(found.estimates, found.status, TRUTH)


@paper.table(1, f"Simulations. {COUNT:,} series, and {OF_A_VARIANT} for the variant")
def table_1(cells):
    yield "errors", "method", "", *TRUTH, "flagged"
    for i, errors in enumerate(paper.size(["normal"], ["normal", "t"])):
        for j, m in enumerate(MIXTURES):
            ours, late = study(errors, m, "printed"), study(errors, m, "late")
            for k, kind in enumerate(("bias", "RMSE")):
                found = zip(TRUTH, paper.printed["1"][2 * i + k][4 * j :], strict=False)
                row = (cells.simulated(ours[x][k], y, causes={"b": late[x][k]}) for x, y in found)
                yield (
                    errors * (j + k == 0),
                    f"m = {m}" * (k == 0),
                    kind,
                    *row,
                    ours["flagged"] if k else "",
                )
        ours = study(errors, 0, "default")
        yield "", "default", "RMSE", *(cells.simulated(ours[x][1]) for x in TRUTH), ours["flagged"]


def series(name):
    return returns_of(paper, name, "1996-01-02", "2021-12-30")


def fit(name, components, ar, ma):
    return sv.fit(sv.LongMemorySV(ar, ma), series(name)[:DAYS], sv.Mixture(components, LAGS))


@paper.remember
def estimates(*case):
    found = fit(*case)
    return {x: (found.params[x], found.std_errors[x]) for x in NAMES if x in found.params}


@paper.remember
def late_rho(name, components):
    return sv.fit(sv.LongMemorySV(), series(name)[:DAYS], LateSign(components, LAGS)).params["rho"]


@paper.table(2, "Estimates from the first 5,000 days. With standard errors", SUBSTITUTES)
def table_2(cells):
    yield "series", "AR, MA, m", *NAMES
    for i, name in enumerate(SERIES):
        for k, (ar, ma) in enumerate(ORDERS):
            for j, m in enumerate(MIXTURES):
                ours, printed = estimates(name, m, ar, ma), paper.printed["2"][4 * i + k][6 * j :]
                row = (
                    cells.real(ours[x][0], y, 2, ours[x][1], x != "mu") if x in ours else ""
                    for x, y in zip(NAMES, printed, strict=False)
                )
                yield name * (j + k == 0), f"{ar}, {ma}, {m}", *row
    name, theirs = SERIES[-1], paper.printed["2"][-4][3::6]
    late = (
        cells.real(late_rho(name, m), y, 2, None, False)
        for m, y in zip(MIXTURES, theirs, strict=False)
    )
    cells.note = f"With **b**, rho in the {name}'s first rows is {' and '.join(late)}."


@paper.keep
def rolling(name, components, leverage):
    options = {"method": sv.Mixture(components, LAGS), "rule": "residuals", "horizons": [1]}
    options["checkpoint"] = paper.checkpoint(name, components, leverage)
    model = sv.LongMemorySV(leverage=leverage)
    found = sv.backtest(model, series(name), DAYS, refit_every=paper.size(30, 1), **options)
    limits = {(side, level): found.value_at_risk(level, side) for side, level in CASES}
    return var_figures(found, "residuals"), found.realized, limits


@paper.remember
def backtest(*case):
    return rolling(*case)[0]


@paper.table(3, "Backtests without leverage and with it", SUBSTITUTES)
def table_3(cells):
    yield "series", "model", "days", *CASE_NAMES
    for i, name in enumerate(SERIES):
        for k, label in enumerate(("LMSV", "A-LMSV")):
            for j, m in enumerate(MIXTURES):
                ours, rows = backtest(name, m, bool(k)), paper.printed["3"][8 * i + 4 * k :][:4]
                row = cells.violations(ours["rows"], [x[6 * j : 6 * j + 6] for x in rows])
                yield name * (j + k == 0), f"{label}, m = {m}", f"{ours['days']:,}", *row


@paper.remember
def confidence_sets(name, components):
    """For each side and level, the p-values without leverage and with it."""
    runs, found = [rolling(name, components, x)[1:] for x in (False, True)], []
    for side, level in CASES:
        gaps = pd.concat([x - limits[side, level] for x, limits in runs], axis=1, keys=(0, 1))
        gaps = gaps.dropna() * (1 if side == "long" else -1)
        found.append(confidence_set_pvalues(gaps * (level - (gaps < 0)), seed=0, resamples=5000))
    return found


@paper.table(4, "Model confidence sets. The worse model, and its p-value", SUBSTITUTES)
def table_4(cells):
    def loser(pvalues):
        return f"{('LMSV', 'A-LMSV')[np.argmin(pvalues)]} {min(pvalues):.2f}"

    yield "series", "m", *CASE_NAMES
    for i, name in enumerate(SERIES):
        for j, m in enumerate(MIXTURES):
            theirs = np.reshape(paper.printed["4"], (6, 2, 3, 2))[:, :, i, j]
            pairs = zip(confidence_sets(name, m), theirs, strict=True)
            yield name * (j == 0), m, *(f"{loser(a)} ({loser(b)})" for a, b in pairs)


@paper.figures(
    "Figures 1 to 3", "Memory, volatility and the 99% VaR", "series", (3, 3), SUBSTITUTES
)
def figures(axes):
    for column, name in zip(axes.T, SERIES, strict=False):
        found, (realized, limits) = (
            fit(name, MIXTURES[-1], 0, 0),
            rolling(name, MIXTURES[-1], True)[1:],
        )
        logs = np.log((found.returns - found.mean) ** 2)
        column[0].bar(range(1, 201), [logs.autocorr(lag) for lag in range(1, 201)], 1, color=BLUE)
        column[0].set(title=f"{name}: autocorrelation of log r²", xlabel="Lag")
        column[1].plot(found.returns, color=GREY, linewidth=0.4)
        column[1].plot(3 * found.volatility("predicted"), color=BLUE, linewidth=0.7)
        column[1].set(title="Three times the predicted volatility")
        column[2].plot(realized, color=GREY, linewidth=0.4)
        for side, colour in (("long", BLUE), ("short", PURPLE)):
            column[2].plot(limits[side, 0.01], color=colour, linewidth=0.7)
        column[2].set(title="The 1% VaR")


paper.run()
