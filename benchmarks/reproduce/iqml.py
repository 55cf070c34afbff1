"""Chirico (2024): Harvey and Shephard's quasi-likelihood, and its iterated form."""

from functools import partial

import numpy as np
import pandas as pd
from cells import accuracy, mean, ratio
from ledger import Paper
from markets import returns_of
from scipy import optimize, stats

import svjax as sv
from svjax.plots.style import BLUE, VERMILION

paper = Paper("iqml", __doc__)
METHODS = {"hs-qml": sv.HarveyShephard(least_phi=0), "iqml": sv.IQML(least_phi=0)}
RHOS, LENGTHS = (-0.3, -0.9), paper.size([330] * 3, [1000, 3000, 6000])
COUNT, PATHS = paper.size((6, 3), (1000, 100))
NAMES = ("phi", "log sigma²", "rho")
SERIES = {"NASDAQ": "NASDAQ", "DAX": "DAX", "CAC 40": "FTSE"}
SUBSTITUTES = "the last 510 days that we have; the FTSE for the CAC 40"
KINDS = ("filtered", "smoothed")
EDGES = np.linspace(0.92, 1, 41)


def simulated(method, rho, days):
    params = {"mu": 0, "phi": 0.975, "sigma": 0.1, "rho": rho}
    options = {"method": METHODS.get(method, method), "std_errors": False}
    options["checkpoint"] = paper.checkpoint(method, rho, days)
    return sv.monte_carlo(sv.SV(), params, days, COUNT, 2, **options)


@paper.remember
def study(method, rho, days):
    found = simulated(method, rho, days)
    x, is_ok = found.estimates, found.status == "ok"
    terms = x.mu * (1 - x.phi), x.rho * x.sigma, x.phi, 2 * np.log(x.sigma)
    errors = x.phi - 0.975, 2 * np.log(x.sigma / 0.1), x.rho - rho
    # A fit at the bound of rho is sound; one that lost the persistence or the shocks is not.
    is_persistent = (x.phi > 0.5) & (x.sigma > 0.01)
    return {
        "all": [accuracy(e) for e in errors],
        "persistent": [accuracy(e[is_persistent]) for e in errors],
        "normality": [test(y).pvalue for y in terms for test in (stats.shapiro, stats.jarque_bera)],
        "flagged": int((~is_ok).sum()),
        "lost": int((~is_persistent).sum()),
        "histogram": np.histogram(x.phi, EDGES)[0].tolist(),
    }


def simulations(number, method, cells):
    yield "rho, days", "", *NAMES, "flagged", "lost"
    for i, rho in enumerate(RHOS):
        for j, days in enumerate(LENGTHS):
            ours, truth = study(method, rho, days), (0.975, np.log(0.01), rho)
            for k, kind in enumerate(("bias", "RMSE")):
                row = [
                    cells.simulated(
                        ours["all"][n][k],
                        paper.printed[number][3 * i + n][2 * j + k] - (k == 0) * truth[n],
                        causes={"a": ours["persistent"][n][k]},
                    )
                    for n in range(3)
                ]
                counts = (ours["flagged"], ours["lost"]) if k else ("", "")
                yield f"{rho}, {days:,}" * (k == 0), kind, *row, *counts
            if method == "iqml":
                best = study("quadrature", rho, days)
                row = (cells.simulated(x[1]) for x in best["all"])
                yield "", "default's RMSE", *row, best["flagged"], best["lost"]


paper.table(1, f"Simulations of `hs-qml`. {COUNT:,} series")(partial(simulations, "1", "hs-qml"))
paper.table(2, "Simulations of `iqml`. The same series")(partial(simulations, "2", "iqml"))


@paper.remember
def of_the_level(rho, days):
    """omega = mu (1 - phi) is a product. Is its first factor normal, and does that explain it?"""
    x = simulated("iqml", rho, days).estimates
    rest = 1 - x.phi
    return {
        "normality": [test(x.mu).pvalue for test in (stats.shapiro, stats.jarque_bera)],
        "kurtosis": stats.kurtosis(x.mu * rest, fisher=False),
        "of_a_product": 3 * np.mean(rest**4) / np.mean(rest**2) ** 2,
    }


@paper.table(3, "Normality of the estimates of `iqml`. P-values")
def table_3(cells):
    yield "rho, days", "test", "omega", "gamma", "phi", "log sigma²"
    for j, (days, rho) in enumerate((days, rho) for days in LENGTHS[1:] for rho in RHOS[::-1]):
        pairs = list(zip(study("iqml", rho, days)["normality"], paper.printed["3"], strict=True))
        for k, test in enumerate(("Shapiro-Wilk", "Jarque-Bera")):
            causes = {"b": of_the_level(rho, days)["normality"][k]}, {}, {}, {}
            row = (
                cells.pvalue(ours, theirs[j], cause)
                for (ours, theirs), cause in zip(pairs[k::2], causes, strict=True)
            )
            yield f"{rho}, {days:,}" * (k == 0), test, *row
    each = [of_the_level(rho, days) for days in LENGTHS[1:] for rho in RHOS[::-1]]
    found, implied = ([f"{x[key]:.1f}" for x in each] for key in ("kurtosis", "of_a_product"))
    cells.note = (
        f"In these four designs the kurtosis of omega is {', '.join(found)}. A normal mu that was "
        f"independent of phi would give {', '.join(implied)}."
    )


def losses(fit, kind, truth):
    """MSE, MAE and QLIKE, which is equation (16)."""
    variance = np.exp(fit.volatility_bands(kind)["log_variance"].to_numpy())
    gaps, shares = variance - truth, truth / variance
    return np.mean(gaps**2), np.mean(abs(gaps)), np.mean(shares - 1 - np.log(shares))


@paper.remember
def paths():
    def scores(returns, log_variance):
        methods = (*METHODS.values(), "quadrature")
        fits = [sv.fit(sv.SV(), returns, x, demean=False) for x in methods]
        return {"loss": [[losses(x, kind, np.exp(log_variance)) for kind in KINDS] for x in fits]}

    params = {"mu": 0, "phi": 0.97, "sigma": np.exp(-2), "rho": -0.9}
    found = sv.monte_carlo(sv.SV(), params, LENGTHS[0], PATHS, 2, method=scores).estimates
    base, ours, best = found.to_numpy().T.reshape(3, -1, PATHS)
    wins = [100 * np.array(mean(x)) for x in ours < base]
    return [list(map(ratio, ours, base)), wins, list(map(ratio, best, base))]


@paper.table(4, f"Losses of the volatility paths. Divided by those of `hs-qml`, on {PATHS} series")
def table_4(cells):
    yield "path", "", "MSE", "MAE", "QLIKE"
    (ours, wins, best), (ratios, counts) = paths(), paper.printed["4"]
    for kind, at in zip(KINDS, (slice(3), slice(3, 6)), strict=True):
        yield kind, "`iqml`", *map(cells.simulated, ours[at], ratios[at])
        yield (
            "",
            "its wins in 100",
            *(
                cells.simulated(x, y, 0, is_plotted=False)
                for x, y in zip(wins[at], counts[at], strict=True)
            ),
        )
        yield "", "default", *map(cells.simulated, best[at])


@paper.remember
def estimates(name, method):
    returns = 100 * returns_of(paper, SERIES[name])[-510:]
    fit = sv.fit(sv.SV(), returns, METHODS[method], covariance="opg")
    # In Harvey and Shephard's form, the sign and log eps^2 explain only this share of rho^2.
    share = 1.0 if method == "iqml" else 2 / np.pi * (1 + (2 * np.log(2)) ** 2 / (np.pi**2 / 2))

    def terms(x):
        mu, phi, sigma, rho = x
        return np.array(
            [mu * (1 - phi), rho * sigma, phi, sigma * np.sqrt(abs(1 - share * rho**2))]
        )

    slopes = optimize.approx_fprime(fit.params.to_numpy(), terms)
    errors = np.sqrt(np.diag(slopes @ fit.covariance.fillna(0).to_numpy() @ slopes.T))
    demeaned = (returns - fit.mean).to_numpy()
    return {
        "terms": np.column_stack([terms(fit.params), errors]),
        "loglik": fit.loglik + np.log(abs(demeaned)).sum(),
        "losses": [losses(fit, kind, demeaned**2)[::2] for kind in KINDS],
        "bounds": ", ".join(fit.at_bounds),
    }


@paper.table(5, "Estimates. With standard errors from the outer product", SUBSTITUTES)
def table_5(cells):
    yield "series", "method", "omega", "gamma", "phi", "own sigma", "quasi-likelihood", "at a bound"
    for j, name in enumerate(SERIES):
        for i, method in enumerate(METHODS):
            ours, theirs = estimates(name, method), [x[2 * j] for x in paper.printed["5"][5 * i :]]
            row = (
                cells.real(x, y, error=e) for (x, e), y in zip(ours["terms"], theirs, strict=False)
            )
            loglik = cells.real(ours["loglik"], theirs[4], 1, is_plotted=False)
            yield SERIES[name] * (i == 0), f"`{method}`", *row, loglik, ours["bounds"]


@paper.table(
    6, "Losses of `iqml` against squared returns. Divided by those of `hs-qml`", SUBSTITUTES
)
def table_6(cells):
    yield "series", *(f"{kind} {loss}" for kind in KINDS for loss in ("MSE", "QLIKE"))
    for name, theirs in zip(SERIES, paper.printed["6"], strict=True):
        base, ours = (np.ravel(estimates(name, method)["losses"]) for method in METHODS)
        yield SERIES[name], *map(cells.real, ours / base, theirs)


@paper.figures("Figure 1", "The distribution of `iqml`'s phi", "phi", (1, 2))
def figure_1(axes):
    for ax, days in zip(axes, LENGTHS[1:], strict=True):
        for rho, colour in zip(RHOS, (BLUE, VERMILION), strict=True):
            density = pd.Series(study("iqml", rho, days)["histogram"]) / COUNT / np.diff(EDGES)
            ax.stairs(density, EDGES, color=colour, label=f"rho = {rho}")
        ax.set(title=f"{days:,} days", xlabel="phi", ylabel="Density")
    axes[0].legend(frameon=False)


paper.run()
