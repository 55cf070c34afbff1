"""Vogel (2022): asymmetry, and the factor models MSV, AMSV and MSVJ."""

from functools import cache, partial

import numpy as np
import pandas as pd
from cells import mean
from ledger import Paper
from markets import returns_of

import svjax as sv
from svjax.plots.style import BLUE, COLOURS, GREY, VERMILION

paper = Paper("factor", __doc__)
MODELS = {"AMSV": {}, "MSV": {"leverage": False}, "MSVJ": {"leverage": False, "jumps": True}}
TRUTH = {"mu": -9, "phi": 0.98, "sigma": 0.14, "gamma": 0.2, "kappa": 0.02, "delta": 0.06}
ASSETS, FACTORS, DAYS = paper.size((3, 1, 330), (10, 3, 1500))
DATA_SETS, COMPARISONS = paper.size((2, 2), (40, 5))
SAMPLING = paper.size({"chains": 1, "draws": 100, "warmup": 30, "sampler": "hmc"}, {"chains": 2})
PARTICLES = paper.size(50, 4000)
INDICES = ["S&P 500", "FTSE", "DAX", "Nikkei"]
SIX = ["AAPL", "MSFT", "NOC", "PGR", "FRC", "KO"]
TEN = ["AAPL", "LUV", "NOC", "MSFT", "MA", "WMT", "PGR", "APD", "FRC", "KO"][:ASSETS]
OF_INDICES = "the same indices and dates, in their own currencies and not in dollars"
OF_STOCKS = "2015 to September 2020; KO for KDP"
IS_FREE = np.tri(ASSETS, FACTORS, -1, dtype=bool)


def series(name):
    return returns_of(paper, name, "2011-01-01", "2021-01-01")


@paper.remember
def asymmetry(name):
    return sv.asymmetry(series(name)).to_dict()


def ratios(names, printed, cells):
    yield "series", "after a rise", "after a fall", "ratio"
    for name, theirs in zip(names, printed, strict=True):
        ours = asymmetry(name)
        sizes = zip((ours["after_rise"], ours["after_fall"]), theirs, strict=False)
        sizes = (cells.real(*pair, 4, is_plotted=False) for pair in sizes)
        yield name, *sizes, cells.real(ours["ratio"], theirs[2], error=ours["std_error"])


def ks_tests(names, number, cells):
    yield names
    pairs = zip(names, paper.printed[number][0], strict=True)
    yield [
        cells.real(asymmetry(name)["ks_pvalue"], theirs, 4, None, False) for name, theirs in pairs
    ]


paper.table(2, "Mean absolute returns of indices", OF_INDICES)(
    partial(ratios, INDICES, paper.printed["2"])
)
paper.table(3, "Their Kolmogorov-Smirnov tests. P-values", OF_INDICES)(
    partial(ks_tests, INDICES, "3")
)
paper.table(4, "Mean absolute returns of stocks", OF_STOCKS)(partial(ratios, SIX, [[None] * 3] * 6))
paper.table(5, "Their Kolmogorov-Smirnov tests. P-values", OF_STOCKS)(partial(ks_tests, SIX, "5"))


@paper.figures(
    "Figures 2 and 3",
    "Absolute returns after a rise and a fall",
    "sizes",
    (2, 5),
    "as for Tables 2 and 4",
)
def distributions(axes):
    for ax, name in zip(axes.flat, INDICES + SIX, strict=True):
        returns = 100 * (series(name) - series(name).mean())
        for sign, label, colour in ((1, "rise", BLUE), (-1, "fall", VERMILION)):
            ax.ecdf(returns[sign * returns.shift() > 0].abs(), color=colour, label=label)
        ax.set(title=name, xlim=(0, 4), xlabel="Percent")
    axes[0, 0].legend(frameon=False)


def model(name, factors=FACTORS):
    return sv.FactorSV(factors, **MODELS[name])


def loadings_of(seed):
    drawn = np.random.default_rng(seed).normal(0.75, np.sqrt(0.5), IS_FREE.shape)
    return drawn * IS_FREE + np.eye(*IS_FREE.shape)


def params_of(name, loadings):
    return {x: TRUTH.get(x, loadings) for x in model(name).parameter_names}


def posterior_of(name, returns):
    priors = sv.factor_priors("simulation")
    return sv.sample(model(name), returns, priors=priors, demean=False, **SAMPLING)


def means(posterior):
    found = {name: np.ravel(x) for name, x in posterior.params.items()}
    return found | {
        "loadings": posterior.params["loadings"][IS_FREE],
        "warnings": [x[:60] for x in posterior.warnings],
    }


@cache
def recovery_study(name):
    def posterior_means(returns):
        found = means(posterior_of(name, returns))
        return found | {"warnings": len(found["warnings"])}

    options = {"method": posterior_means, "checkpoint": paper.checkpoint("recovery", name)}
    return sv.monte_carlo(model(name), params_of(name, loadings_of(0)), DAYS, DATA_SETS, **options)


@paper.remember
def recovery(name, number):
    study = recovery_study(name)
    if number:
        row = study.estimates.iloc[number]
        found = {x: each.to_numpy() for x, each in row.groupby(lambda label: label.split("[")[0])}
        return found | {"warnings": int(row["warnings"])}
    posterior = posterior_of(name, study.simulation(0).returns)
    shown = {
        x: draws[0, ::5].reshape(len(draws[0, ::5]), -1) for x, draws in posterior.draws.items()
    }
    traces = {x: draws[:, FACTORS if x == "loadings" else -1] for x, draws in shown.items()}
    return means(posterior) | {"traces": traces}


def recovered(name, parameter):
    """Shape (data sets, entries)."""
    return np.array([recovery(name, seed)[parameter] for seed in range(DATA_SETS)])


def recovery_table(number, name, cells):
    yield "parameter", "true", "mean of the posterior means", "their standard deviation"
    parts = {"assets": slice(ASSETS), "factors": slice(ASSETS, None)}
    rows = [(f"{x}, {k}", x, at) for x in ("mu", "phi", "sigma") for k, at in parts.items()]
    rows += [
        (x, x, slice(None)) for x in ("gamma", "kappa", "delta") if x in model(name).parameter_names
    ]
    for (label, parameter, at), theirs in zip(rows, paper.printed[number], strict=True):
        found = recovered(name, parameter)[:, at]
        square, error = mean(((found - found.mean()) ** 2).mean(axis=1))
        spread = square**0.5, error / 2 / square**0.5
        decimals = 2 if parameter == "mu" else 3
        centre = cells.simulated(
            mean(found.mean(axis=1)), theirs[0], decimals, is_plotted=parameter != "mu"
        )
        yield label, TRUTH[parameter], centre, cells.simulated(spread, theirs[1], decimals)
    errors = recovered(name, "loadings") - loadings_of(0)[IS_FREE]
    warned = sum(bool(recovery(name, seed)["warnings"]) for seed in range(DATA_SETS))
    cells.note = (
        f"The loadings have an RMSE of {np.sqrt((errors**2).mean()):.3f}. "
        f"{warned} of the {DATA_SETS} runs had a warning."
    )


for number, name in (("8", "AMSV"), ("9", "MSV"), ("B.1", "AMSV"), ("C.1", "MSVJ")):
    title = f"Recovery of {name}{' again' * (number == 'B.1')}. {DATA_SETS} data sets"
    paper.table(number, title)(partial(recovery_table, number, name))


@paper.figures(
    "Figures 10 to 20 and C.1 to C.4",
    "Recovery: loadings, estimates and traces",
    "recovery",
    (6, 5),
)
def recovery_figures(axes):
    for pair, name in zip(np.split(axes, 3), MODELS, strict=True):
        found, truth = recovered(name, "loadings"), loadings_of(0)[IS_FREE]
        pair[0, 0].errorbar(
            truth,
            found.mean(axis=0) - truth,
            2 * found.std(axis=0) / DATA_SETS**0.5,
            fmt=".",
            color=BLUE,
        )
        pair[0, 0].axhline(0, color=VERMILION)
        pair[0, 0].set(title=f"{name}: bias of the loadings", xlabel="True")
        shown = {"AMSV": ("mu", "gamma"), "MSV": ("mu",), "MSVJ": ("kappa", "delta")}[name]
        shown = ["loadings", "phi", "sigma", *shown]
        for (above, below), parameter in zip(pair.T, shown, strict=False):
            true = TRUTH.get(parameter, truth[0])
            below.plot(recovery(name, 0)["traces"][parameter], color=BLUE, linewidth=0.7)
            below.axhline(true, color=VERMILION)
            below.set(title=f"Every fifth draw: {parameter}")
            if parameter != "loadings":
                above.hist(recovered(name, parameter)[:, -FACTORS:].ravel(), 15, color=BLUE)
                above.axvline(true, color=VERMILION)
                above.set(title=f"Posterior means: {parameter}")
        for ax in pair[:, len(shown) :].flat:
            ax.set_axis_off()


def evidence_of(posterior):
    found = posterior.log_marginal_likelihood(PARTICLES)
    penalty = posterior.record.prior_record.log_weights[0]
    return {
        "log": found.value,
        "error": found.std_error,
        "penalty": penalty,
        "warned": bool(found.warnings),
    }


@paper.remember
def evidence(true_name, name, number):
    seed = 100 * (1 + list(MODELS).index(true_name)) + number
    params = params_of(true_name, loadings_of(seed))
    posterior = posterior_of(name, sv.simulate(model(true_name), params, DAYS, seed).returns)
    return {
        x: y for x, y in means(posterior).items() if x in ("gamma", "kappa", "delta")
    } | evidence_of(posterior)


def pairs_of(true_name, other):
    return [
        (evidence(true_name, true_name, i), evidence(true_name, other, i))
        for i in range(COMPARISONS)
    ]


def bayes_factors(true_name, other):
    return [a["log"] - b["log"] for a, b in pairs_of(true_name, other)]


def bayes_table(number, true_name, other, cells):
    yield *(f"data set {i + 1}" for i in range(COMPARISONS)), "mean"
    pairs, theirs = pairs_of(true_name, other), paper.printed.get(number)
    each = [
        cells.simulated((a["log"] - b["log"], np.hypot(a["error"], b["error"])), None, 1)
        for a, b in pairs
    ]
    ours = mean(bayes_factors(true_name, other))
    yield (
        *each,
        cells.simulated(ours, theirs and np.mean(theirs), 1, COMPARISONS / 10, is_plotted=False),
    )
    if warned := sum(x["warned"] for pair in pairs for x in pair):
        cells.note = f"{warned} of the {2 * COMPARISONS} marginal likelihoods had a warning."


def register_comparison(number, true_name, other):
    title = f"{true_name} against {other}. Log Bayes factors on data from the first"
    paper.table(number, title)(partial(bayes_table, number, true_name, other))


register_comparison("10", "AMSV", "MSVJ")
register_comparison("11", "AMSV", "MSV")


@paper.table(12, "The parts of Table 11. Means of the differences")
def table_12(cells):
    yield "log-likelihood", "log prior less log posterior density"
    penalties = np.array([a["penalty"] - b["penalty"] for a, b in pairs_of("AMSV", "MSV")])
    likelihood, prior, ordinate = np.mean(paper.printed["12"], axis=0)
    parts = (bayes_factors("AMSV", "MSV") - penalties, likelihood), (penalties, prior - ordinate)
    yield [cells.simulated(mean(x), y, 1, COMPARISONS / 3, is_plotted=False) for x, y in parts]


register_comparison("13", "MSV", "AMSV")
register_comparison("14", "MSVJ", "AMSV")


@paper.figures(
    "Figures 21 to 23", "Posterior means of parameters that are truly absent", "absent", (1, 4)
)
def absent(axes):
    shown = (
        ("AMSV", "MSVJ", "delta"),
        ("AMSV", "MSVJ", "kappa"),
        ("MSV", "AMSV", "gamma"),
        ("MSVJ", "AMSV", "gamma"),
    )
    for ax, (true_name, name, parameter) in zip(axes, shown, strict=True):
        ax.hist(np.ravel([x[parameter] for _, x in pairs_of(true_name, name)]), 10, color=BLUE)
        ax.set(title=f"{parameter}, on data from {true_name}")


@paper.keep
def of_stocks(name):
    panel = pd.concat([series(x) for x in TEN], axis=1)
    posterior = sv.sample(model(name, 1), panel, **paper.size(SAMPLING, {}))
    moments = {
        x: np.column_stack([np.ravel(f(y, axis=(0, 1))) for f in (np.mean, np.std)])
        for x, y in posterior.draws.items()
    }
    path = 2 * np.log(posterior.volatility("factor").iloc[:, 0])
    return moments | evidence_of(posterior), panel, path, posterior.draws.get("gamma")


@paper.remember
def stocks(name):
    return of_stocks(name)[0]


@paper.remember
def by_itself(stock):
    """A check that needs no factor model: the stock's residual on the mean of the other nine, its
    kurtosis, and its sigma by exact maximum likelihood."""
    panel = pd.concat([series(x) for x in TEN], axis=1)
    own, market = panel[stock], panel.drop(columns=stock).mean(axis=1)
    residual = own - own.cov(market) / market.var() * market
    fit = sv.fit(sv.SV(leverage=False), residual, "grid")
    return {
        "sigma": [fit.params["sigma"], fit.std_errors["sigma"]],
        "kurtosis": residual.kurt() + 3,
    }


def check_of_sigma(cells, printed):
    checked, (_, _, phi, sigma) = by_itself(TEN[0]), printed[0]
    return (
        f"By itself, {TEN[0]}'s residual on the other stocks has a sigma of "
        f"{cells.real(checked['sigma'][0], None, 2, checked['sigma'][1])} by exact maximum "
        f"likelihood. Its kurtosis is {checked['kurtosis']:.1f}, and the thesis's estimates imply "
        f"{3 * np.exp(sigma**2 / (1 - phi**2)):.1f}."
    )


def stock_table(number, name, cells):
    ours, extras = stocks(name), [x for x in model(name).parameter_names if x in ("kappa", "delta")]
    printed = paper.printed.get(number, [[None] * 4] * 11)
    yield "", "loading", "mu", "phi", "sigma", *extras

    def cell(parameter, i, theirs=None):
        value, spread = ours[parameter][i]
        return cells.real(
            value, theirs, 2 + (parameter in extras), spread or None, parameter != "mu"
        )

    for i, stock in enumerate(TEN):
        row = map(cell, ("loadings", "mu", "phi", "sigma"), [i] * 4, printed[i])
        yield stock, *row, *(cell(x, i) for x in extras)
    yield (
        "factor",
        "",
        *map(cell, ("mu", "phi", "sigma"), [-1] * 3, printed[-1]),
        *[""] * len(extras),
    )
    if name == "AMSV":
        cells.note = (
            f"gamma is {cell('gamma', 0, printed[-1][3])}. {check_of_sigma(cells, printed)}"
        )
    else:
        base = stocks("AMSV")
        gap = cells.real(
            base["log"] - ours["log"],
            {"MSV": 23.0, "MSVJ": -262.9}[name],
            1,
            np.hypot(base["error"], ours["error"]),
            False,
        )
        doubt = " One of the two had a warning." * (base["warned"] or ours["warned"])
        cells.note = f"The log Bayes factor of AMSV against this model is {gap}.{doubt}"


for number, name in zip(("15", "16", "17"), MODELS, strict=True):
    title = f"{name} on ten stocks. Posterior means and standard deviations"
    paper.table(number, title, OF_STOCKS)(partial(stock_table, number, name))


@paper.figures("Figures 24 to 28", "The ten stocks", "stocks", (3, 2), OF_STOCKS)
def stock_figures(axes):
    _, panel, _, gamma = of_stocks("AMSV")
    axes[0, 0].plot(np.exp(panel.cumsum()), linewidth=0.6)
    axes[0, 0].set(title="Prices, from 1")
    for name, colour in zip(("AMSV", "MSV"), COLOURS, strict=False):
        axes[0, 1].plot(of_stocks(name)[2], color=colour, linewidth=0.7, label=name)
    axes[0, 1].set(title="The factor's log-variance")
    axes[0, 1].legend(frameon=False)
    axes[1, 0].plot(gamma[0], color=BLUE, linewidth=0.5)
    axes[1, 0].set(title="Draws of gamma")
    axes[1, 1].hist(gamma.ravel(), 30, color=BLUE)
    axes[1, 1].set(title="Its posterior")
    for ax, other in zip(axes[2], ("MSV", "MSVJ"), strict=True):
        simulated = bayes_factors("AMSV", other), np.negative(bayes_factors(other, "AMSV"))
        for row, values in enumerate((*simulated, [stocks("AMSV")["log"] - stocks(other)["log"]])):
            ax.plot(values, [row] * len(values), "o", color=COLOURS[row])
        ax.axvline(0, color=GREY)
        ax.set_yticks(range(3), ["from AMSV", f"from {other}", "the stocks"])
        ax.set(title=f"Log Bayes factor of AMSV against {other}")


paper.run()
