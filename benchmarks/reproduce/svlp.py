"""Ahsan, Dufour and Rodriguez-Rondon (2024): W-ARMA, its tests for leverage, and its forecasts."""

import math
from functools import partial

import numpy as np
import pandas as pd
from cells import accuracies, mean, ratio
from ledger import Paper
from log_squares import HORIZONS, NOISE_MEAN, garch_misses, rolling_misses, simulated_losses
from markets import returns_of
from variants import EntrywisePower, HalfDeflator, NarrowShock

import svjax as sv
from svjax.plots.style import COLOURS, GREY
from svjax.studies.backtest.loss_tests import confidence_set_pvalues, equal_loss_test

paper = Paper("svlp", __doc__)
COUNT, POSTERIORS, MAXIMISED, FORECASTS = paper.size((4, 2, 2, 8), (1000, 100, 200, 3000))
TRUTH = {"phi": 0.95, "sigma_y": 0.15, "sigma": 1.0, "rho": -0.95}
ESTIMATORS = {
    "posterior": None,
    "`hs-qml`": "hs-qml",
    "J = 1": sv.WARMA(1),
    "J = 10": sv.WARMA(10),
    "J = 100": sv.WARMA(100),
    "J = 10, sign": sv.WARMA(10, rho_moment="sign"),
    "default": "quadrature",
}
# The autoregression and sigma, in the order of Table 2.
PROCESSES = [((0.9,), 0.75), ((0.75,), 1), ((0.99,), 0.25), ((0.95,), 0.5)]
PROCESSES += [((0.05, 0.85), 1), ((0.05, 0.7), 1)]
LENGTHS = paper.size([330], [500, 1000, 2000, 5000])
TESTS = ("asymptotic", "lmc", "mmc")
RHOS = paper.size([-0.9], [-0.9, -0.7, -0.5, 0.5, 0.7, 0.9])
SERIES = paper.size(["S&P 500"], ["S&P 500", "Dow Jones", "NASDAQ"])
ORDERS, LAGS, WINDOW = paper.size(([1], 10, 310), ([1, 2, 3], 250, 1000))
SUBSTITUTES = "the S&P 500 to 2022, the NASDAQ to 2018, and the mean of 30 Dow stocks to 2009"


def design(process, rho):
    ar, sigma = PROCESSES[paper.size(0, process)]
    model = sv.SV(order=len(ar))
    return model, dict(zip(model.parameter_names, (-4.6, *ar, sigma, rho), strict=True))


@paper.remember
def study(label, days, formula):
    params = {"mu": 2 * math.log(0.15), "phi": 0.95, "sigma": 1.0, "rho": -0.95}
    method = ESTIMATORS[label]
    if formula == "direct":
        method = sv.WARMA(method.lags, sigma_formula="direct")
    elif formula == "half":
        method = HalfDeflator(method.lags)
    count, method = (POSTERIORS, "posterior") if method is None else (COUNT, method)
    run = sv.monte_carlo(sv.SV(), params, days, count, 3, method=method, std_errors=False)
    found, status = run.estimates, run.status
    is_clipped = found["rho"].abs() >= 0.999
    found = accuracies(found.assign(sigma_y=np.exp(found["mu"] / 2)), status, TRUTH)
    return found | {"clipped": int(is_clipped.sum())}


@paper.table(1, f"Simulations. {COUNT:,} series, and {POSTERIORS} for the posterior")
def table_1(cells):
    yield "days", "method", "", *TRUTH, "rho clipped"
    for i, days in enumerate(paper.size([330], [500, 2000])):
        for j, label in enumerate(ESTIMATORS):
            ours = study(label, days, "factored")
            formulas = {"a": "direct", "b": "half"} if 2 <= j <= 4 else {}
            variants = {mark: study(label, days, x) for mark, x in formulas.items()}
            printed = paper.printed["1"][5 * i + j][2:] if j < 5 else [None] * 8
            for k, kind in list(enumerate(("bias", "RMSE")))[j >= 5 :]:
                causes = {x: {mark: each[x][k] for mark, each in variants.items()} for x in TRUTH}
                row = (
                    cells.simulated(ours[x][k], y, 3, ours["count"] / 1000, causes[x])
                    for x, y in zip(TRUTH, printed[4 * k :], strict=False)
                )
                first = f"{days:,}" * (j + k == 0), label * (k == 0 or j >= 5)
                yield *first, kind, *row, ours["clipped"] if k else ""


def verdicts(process, rho, days, test, count, **options):
    method = sv.LeverageTest(test, 99, sv.WARMA(10, **options))
    checkpoint = paper.checkpoint(process, rho, days, test, count, *options.values())
    found = sv.monte_carlo(
        *design(process, rho), days, count, 3, method=method, checkpoint=checkpoint
    )
    return found.estimates


@paper.remember
def size(process, days, test, formula):
    count = MAXIMISED if test == "mmc" else COUNT
    pvalues = verdicts(process, 0.0, days, test, count, sigma_formula=formula)["pvalue"]
    rejections = (pvalues <= 0.05 + 1e-7).sum()
    # The error is that of a rate which is not quite 0, even if no test rejected.
    rate = (rejections + 1) / (count + 2)
    return 100 * rejections / count, 100 * math.sqrt(rate * (1 - rate) / count)


@paper.table(
    2, f"Size of the tests. In percent at 5%, on {COUNT:,} series, and {MAXIMISED} for `mmc`"
)
def table_2(cells):
    yield "phi; sigma", "days", *TESTS
    for process, (ar, sigma) in enumerate(paper.size(PROCESSES[:1], PROCESSES)):
        for i, days in enumerate(LENGTHS):
            printed, row = paper.printed["2"][4 * (process // 2) + i][3 * (process % 2) :], []
            for test, theirs in zip(TESTS, printed, strict=False):
                is_long = test == "mmc"
                causes = {} if is_long else {"a": size(process, days, test, "direct")}
                ours = size(process, days, test, "factored")
                row.append(
                    cells.simulated(ours, theirs, 1, MAXIMISED / 1000 if is_long else 1, causes)
                )
            yield f"{', '.join(map(str, ar))}; {sigma}" * (i == 0), f"{days:,}", *row


@paper.remember
def power(process, test, rho):
    days, options = paper.size(330, 1000), {"rho_moment": "sign"} if "sign" in test else {}
    found = partial(verdicts, process, days=days, test=test.split(",")[0], **options)
    if test != "asymptotic":
        return mean(found(rho=rho, count=MAXIMISED)["pvalue"] <= 0.05 + 1e-7)
    critical = found(rho=0.0, count=COUNT)["statistic"].quantile(0.95)
    return mean(found(rho=rho, count=COUNT)["statistic"] > critical)


@paper.figures("Figures 2 to 5", "Power of the tests at 5%. On 1,000 days", "power", (1, 2))
def power_curves(axes):
    rhos = paper.size([-0.9], [0.0, -0.1, -0.2, -0.4, -0.6, -0.9])
    for ax, process in zip(axes, (0, 4), strict=True):
        for test, colour in zip((*TESTS, "lmc, sign", "lr"), COLOURS, strict=False):
            rates, errors = 100 * np.transpose([power(process, test, rho) for rho in rhos])
            label = test.replace("asymptotic", "asymptotic, level-corrected")
            ax.errorbar(rhos, rates, errors, color=colour, linewidth=1, label=label)
        ax.axhline(5, color=GREY, linewidth=0.8)
        ax.set(title=f"Order {len(PROCESSES[process][0])}", xlabel="rho", ylabel="Percent")
    axes[1].legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


@paper.remember
def forecasts(process, rho, variant):
    """For each horizon: the ratio of the MSEs with its error, and the statistic."""
    kinds = {
        "printed": sv.WARMA,
        "narrow": NarrowShock,
        "entrywise": EntrywisePower,
        "direct": partial(sv.WARMA, sigma_formula="direct"),
    }
    days = paper.size(330, 2000)
    without, with_it = simulated_losses(*design(process, rho), kinds[variant](10), days, FORECASTS)
    return [(ratio(a, b), equal_loss_test(a - b)[0]) for a, b in zip(without, with_it, strict=True)]


def forecast_table(number, process, cells):
    yield "rho", *(f"{h} day{'s' * (h > 1)}{x}" for h in HORIZONS for x in ("", ": DM"))
    for rho, printed in zip(RHOS, paper.printed[number], strict=False):
        row, kinds = [], {"a": "direct"} | ({"c": "entrywise"} if number == "4" else {})
        variants = {mark: forecasts(process, rho, x) for mark, x in kinds.items()}
        for k, ours in enumerate(forecasts(process, rho, "printed")):
            causes = {mark: x[k][0] for mark, x in variants.items()}
            row.append(cells.simulated(ours[0], printed[2 * k], 2, causes=causes))
            # A statistic of this kind has a standard deviation of about 1.
            causes = {mark: (x[k][1], 1) for mark, x in variants.items()}
            row.append(cells.simulated((ours[1], 1), printed[2 * k + 1], 1, 1, causes, False))
        yield rho, *row
    narrow = cells.simulated(forecasts(process, -0.9, "narrow")[0][0], decimals=2)
    cells.note = (
        f"With only the share 1 - rho² of the shock's variance, the first cell is {narrow}."
    )


for number, process, order in (("3", 0, 1), ("4", 4, 2)):
    title = (
        f"Forecasts of order {order}. The MSE without leverage, divided by the MSE with it, "
        f"on {FORECASTS:,} series"
    )
    paper.table(number, title)(partial(forecast_table, number, process))


def series(name):
    return 100 * returns_of(paper, name, "2000-01-04", "2023-05-31")


def estimator(order):
    """The slides seem to take sigma from their equation (13) beyond order 1."""
    return sv.WARMA(LAGS, sigma_formula="factored" if order == 1 else "direct")


@paper.remember
def estimates(name, order):
    fit = sv.fit(sv.SV(order), series(name), estimator(order))
    (mu, *rest), scale = (
        zip(fit.params, fit.std_errors, strict=True),
        math.exp(fit.params["mu"] / 2),
    )
    return [*rest[:order], (scale, scale * mu[1] / 2), *rest[order:]]


@paper.table(5, "Estimates. With standard errors", SUBSTITUTES)
def table_5(cells):
    yield "series", "order", "phi1", "phi2", "phi3", "sigma_y", "sigma", "rho"
    for name, printed in zip(SERIES, paper.printed["5"][::2], strict=False):
        for order, first in zip(ORDERS, (0, 4, 9), strict=False):
            pairs = zip(estimates(name, order), printed[first:], strict=False)
            row = [cells.real(x, theirs, error=error) for (x, error), theirs in pairs]
            yield name * (order == 1), order, *row[:order], *[""] * (3 - order), *row[order:]


@paper.remember
def pvalues(name, order):
    tests = (sv.LeverageTest(test, paper.size(9, 999), estimator(order)) for test in TESTS)
    return [sv.leverage_test(sv.SV(order), series(name), test).pvalue for test in tests]


@paper.table(6, "Tests for leverage. P-values", SUBSTITUTES)
def table_6(cells):
    yield "series", "order", *TESTS
    for name, printed in zip(SERIES, paper.printed["6"], strict=False):
        for order in ORDERS:
            pairs = zip(pvalues(name, order), printed[3 * order - 3 :], strict=False)
            yield name * (order == 1), order, *(cells.real(*pair, 2) for pair in pairs)


@paper.keep
def daily_misses(name, kind, order):
    returns = series(name).to_numpy()
    if kind.startswith("SV"):
        return rolling_misses(sv.SV(order, kind == "SVL"), sv.WARMA(LAGS), returns, WINDOW)
    return garch_misses(kind, order, returns, WINDOW)


MODELS = [(kind, order) for kind in ("EGARCH", "GJR", "SV", "SVL") for order in ORDERS]


@paper.remember
def comparison(name):
    """By model and horizon, the MSE and the p-value; and the best fair MSE of any GARCH model."""
    misses = np.array([daily_misses(name, *model) for model in MODELS])
    losses = (misses**2).cumsum(axis=-1)[..., np.subtract(HORIZONS, 1)]
    pvalues = [confidence_set_pvalues(pd.DataFrame(each), seed=0) for each in losses.T]
    fair = ((misses[: 2 * len(ORDERS), :, 0] - NOISE_MEAN) ** 2).mean(axis=1).min()
    return {"mse": losses.mean(axis=1), "pvalues": np.transpose(pvalues), "fair": fair}


@paper.table(7, "Forecasts of log r². The MSE, in bold if in the 95% confidence set", SUBSTITUTES)
def table_7(cells):
    yield "model", *(f"{name}, {h}" for name in SERIES for h in HORIZONS)
    found = [comparison(name) for name in SERIES]
    for i, (kind, order) in enumerate(MODELS):
        mse, kept = (np.ravel([x[key][i] for x in found]) for key in ("mse", "pvalues"))
        texts = (cells.real(x, y, 1) for x, y in zip(mse, paper.printed["7"][i], strict=False))
        yield (
            f"{kind}({order})",
            *(f"**{x}**" if p > 0.05 else x for x, p in zip(texts, kept, strict=True)),
        )
    fair = ", ".join(f"{x['fair']:.1f}" for x in found)
    cells.note = (
        "GARCH forecasts log r² here by the log of its variance, which comes near the slides' "
        "figures but is 1.27\ntoo high. Without that bias, the best GARCH model's MSEs for one day "
        f"are {fair}."
    )


@paper.figures("Figure 1", "Returns of the S&P 500", "returns", (1, 1), "to 2022")
def figure_1(ax):
    ax.figure.set_figwidth(8)
    ax.plot(series("S&P 500"), color=COLOURS[0], linewidth=0.4)
    ax.set(ylabel="Percent")


paper.run()
