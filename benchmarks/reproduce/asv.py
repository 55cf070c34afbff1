"""Abbara and Zevallos (2023): the mixture filter of the asymmetric SV model."""

from functools import partial

import pandas as pd
from cells import CASE_NAMES, accuracies, var_figures
from ledger import Paper
from markets import returns_of
from variants import LateSign, stochvol_means

import svjax as sv
from svjax.plots.style import BLUE, GREY, PURPLE, VERMILION

paper = Paper("asv", __doc__)
NAMES = ("phi", "sigma", "mu", "rho")
DESIGNS = [(e, *x) for e in ("normal", "t") for x in ((-0.5, 0.15), (-0.75, 0.15), (0.4, 0.25))]
DESIGNS = paper.size(DESIGNS[:1], DESIGNS)
DAYS, COUNT, POSTERIORS, BY_STOCHVOL = paper.size((300, 4, 2, 2), (2500, 1000, 100, 30))
WINDOW = paper.size(300, 2500)
SERIES = ["IBOV", "Nikkei", "S&P 500", "FTSE", "USD-TRY", "USD-MXN"]
SUBSTITUTES = "the S&P 500 and the Nikkei as in the paper; four others differ"


def mixture(components, variant="printed"):
    start = "paper" if variant == "printed" else "stationary"
    return (LateSign if variant == "late" else sv.Mixture)(paper.size(2, components), start=start)


def design(phi, errors, rho, sigma):
    params = {"mu": -7.36, "phi": phi, "sigma": sigma, "rho": rho}
    return sv.SV(leverage="linear", errors=errors), params | {"nu": 5} if errors == "t" else params


@paper.remember
def study(components, variant, *case):
    """With no components, the default estimator of the true model."""
    truth, params = design(*case)
    model, method = (sv.SV(), mixture(components, variant)) if components else (truth, "quadrature")
    options = {"method": method, "truth": truth, "std_errors": False}
    options["checkpoint"] = paper.checkpoint(components, variant, *case)
    found = sv.monte_carlo(model, params, DAYS, COUNT, seed=1, **options)
    return accuracy_of(found.estimates, case, found.status)


def accuracy_of(estimates, case, status="ok"):
    params = design(*case)[1]
    return accuracies(estimates, pd.Series(status, estimates.index), {x: params[x] for x in NAMES})


@paper.remember
def bayes(*case):
    return means_by(sv.SV(errors=case[1]), "posterior", POSTERIORS, case)


@paper.remember
def stochvol(*case):
    return means_by(sv.SV(), stochvol_means(case[1]), BY_STOCHVOL, case)


def means_by(model, method, count, case):
    truth, params = design(*case)
    found = sv.monte_carlo(model, params, DAYS, count, seed=1, method=method, truth=truth)
    return accuracy_of(found.estimates, case)


def simulations(number, phi, cells):
    yield "errors, rho", "method", "", *NAMES, "flagged"
    levels = []
    for i, case in enumerate((phi, *x) for x in DESIGNS):
        runs = {}
        for j, m in enumerate((2, 3)):
            ours, a, b = (study(m, x, *case) for x in ("printed", "stationary", "late"))
            runs[f"m = {m}"] = ours, {"a": a, "b": b}
            theirs = paper.printed[number][2 * i + 1][4 * j + 2]
            levels.append([x["mu"][1][0] / theirs for x in (ours, a)])
        runs["posterior"] = bayes(*case), {"c": paper.with_r(stochvol, *case)}
        for j, (method, (ours, variants)) in enumerate(runs.items()):
            for k, kind in enumerate(("bias", "RMSE")):
                row = [
                    cells.simulated(
                        ours[name][k],
                        theirs,
                        share=ours["count"] / 1000,
                        causes={mark: x[name][k] for mark, x in variants.items() if x},
                    )
                    for name, theirs in zip(
                        NAMES, paper.printed[number][2 * i + k][4 * j :], strict=False
                    )
                ]
                first = f"{case[1]}, {case[2]}" * (j + k == 0), method * (k == 0)
                yield *first, kind, *row, ours["flagged"] if k and method != "posterior" else ""
        ours = study(0, "default", *case)
        yield "", "default", "RMSE", *(cells.simulated(ours[x][1]) for x in NAMES), ours["flagged"]
    printed, stationary = (f"{min(x):.2f} to {max(x):.2f}" for x in zip(*levels, strict=True))
    cells.note = (
        f"The mixture filter's RMSE of mu is {printed} times the paper's, "
        f"and {stationary} times with **a**."
    )


for number, phi in (("1", 0.95), ("2", 0.99)):
    title = f"Simulations with phi = {phi}. {COUNT:,} series, and {POSTERIORS} for the posterior"
    paper.table(number, title)(partial(simulations, number, phi))


def series(name):
    return returns_of(paper, name, "1996-01-03", "2021-12-30")


@paper.keep
def in_sample(name):
    returns = series(name)[:WINDOW]
    fits = [sv.fit(sv.SV(), returns, mixture(m)) for m in (2, 3)]
    posterior = sv.sample(sv.SV(), returns, sampler="importance")
    tables = [(x.params, x.std_errors) for x in fits] + [
        (posterior.params, posterior.summary()["sd"])
    ]
    return tables, returns, fits[1].volatility("predicted"), posterior.volatility()


@paper.remember
def estimates(name):
    return [[[x[k] for x in pair] for k in NAMES] for pair in in_sample(name)[0]]


@paper.table(3, "Estimates from the first 2,500 days. With standard errors", SUBSTITUTES)
def table_3(cells):
    yield "series", "method", *NAMES
    for name, printed in zip(SERIES, paper.printed["3"][::2], strict=True):
        for j, method in enumerate(("m = 2", "m = 3", "posterior")):
            found = zip(NAMES, estimates(name)[j], printed[4 * j :], strict=False)
            row = (
                cells.real(x, theirs, error=e, is_plotted=k != "mu") for k, (x, e), theirs in found
            )
            yield name * (j == 0), method, *row


@paper.keep
def rolling(name, components):
    """With no components, a posterior."""
    method, rule = (mixture(components), "residuals") if components else ("posterior", "model")
    options = {"method": method, "rule": rule, "horizons": [1], "refit_every": paper.size(15, 1)}
    options |= {"checkpoint": paper.checkpoint(name, components)}
    options = (
        options if components else options | {"draws": paper.size(100, 1000), "refit_every": None}
    )
    found = sv.backtest(sv.SV(), series(name), WINDOW, **options)
    limits = [found.value_at_risk(0.01, side) for side in ("long", "short")]
    return var_figures(found, rule), found.realized, *limits


@paper.remember
def backtest(name, components):
    return rolling(name, components)[0]


def backtests(number, methods, cells):
    yield "series", "method", "days", *CASE_NAMES
    for i, name in enumerate(paper.size(SERIES[:1], SERIES)):
        for j, m in enumerate(methods):
            ours = backtest(name, m)
            theirs = [row[6 * j : 6 * j + 6] for row in paper.printed[number][4 * i : 4 * i + 4]]
            label = f"m = {m}" if m else "posterior"
            yield (
                name * (j == 0),
                label,
                f"{ours['days']:,}",
                *cells.violations(ours["rows"], theirs),
            )


paper.table(4, "Backtests of the mixture filter", SUBSTITUTES)(partial(backtests, "4", (2, 3)))
paper.table(5, "Backtests of the posterior", SUBSTITUTES)(partial(backtests, "5", (0,)))


@paper.figures("Figure 1", "Three times the volatility", "volatility", (3, 2), SUBSTITUTES)
def figure_1(axes):
    for ax, name in zip(axes.flat, SERIES, strict=True):
        _, returns, predicted, smoothed = in_sample(name)
        ax.plot(returns, color=GREY, linewidth=0.4)
        ax.plot(3 * predicted, color=BLUE, linewidth=0.7, label="m = 3, predicted")
        ax.plot(3 * smoothed, color=VERMILION, linewidth=0.7, label="posterior")
        ax.set(title=name)
    axes[0, 0].legend(frameon=False, fontsize=8, ncols=2)


@paper.figures(
    "Figures 2 and 3", "The 99% VaR, and its response to a shock", "var", (4, 2), SUBSTITUTES
)
def figures_2_and_3(axes):
    for ax, name in zip(axes.flat, paper.size(SERIES[:1], SERIES), strict=False):
        realized, *limits = rolling(name, 3)[1:]
        ax.plot(realized, color=GREY, linewidth=0.4)
        for limit, colour in zip(limits, (BLUE, PURPLE), strict=True):
            ax.plot(limit, color=colour, linewidth=0.7)
        ax.set(title=f"{name}, m = 3")
    shocks = paper.size([("IBOV", "2021", 2)], [("IBOV", "2017", 2), ("USD-MXN", "2011", 3)])
    for ax, (name, year, side) in zip(axes[3], shocks, strict=False):
        ax.plot(rolling(name, 3)[1].loc[year], color=GREY, linewidth=0.6)
        for m, colour, label in ((3, BLUE, "m = 3"), (0, VERMILION, "posterior")):
            ax.plot(rolling(name, m)[side].loc[year], color=colour, linewidth=0.9, label=label)
        ax.set(title=f"{name} in {year}")
        ax.legend(frameon=False, fontsize=8)


paper.run()
