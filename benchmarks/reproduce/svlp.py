"""Ahsan, Dufour and Rodriguez-Rondon (2024), Tables 1 to 4, and the power curves (run as 5)."""

import math

import numpy as np
from tables import beside, header, row, size, wanted

import svjax as sv
from svjax.studies.backtesting.losses import diebold_mariano

# The RMSEs of phi, sigma_y, sigma and rho.
ACCURACY = {
    "hs-qml": ("hs-qml", (0.2208, 0.0810, 1.2603, 0.4151), (0.1513, 0.0363, 0.8612, 0.3855)),
    "J = 1": (sv.WARMA(1), (0.0396, 0.0777, 0.2822, 0.3861), (0.0188, 0.0356, 0.1678, 0.1173)),
    "J = 10": (sv.WARMA(10), (0.0268, 0.0768, 0.1231, 0.3880), (0.0105, 0.0356, 0.0617, 0.1172)),
    "J = 100": (sv.WARMA(100), (0.0236, 0.0768, 0.1412, 0.3818), (0.0106, 0.0356, 0.0781, 0.1158)),
    "default": ("quadrature", None, None),
}
# By autoregression and sigma: the sizes in percent of the three moment tests, for each length.
SIZE = {
    ((0.9,), 0.75): [(79.3, 12.6, 3.3), (82.8, 12.8, 2.0), (85.0, 11.4, 1.8), (89.0, 10.2, 1.0)],
    ((0.75,), 1.0): [(71.1, 9.9, 1.5), (72.8, 10.1, 1.4), (76.7, 11.4, 1.0), (77.9, 10.8, 1.4)],
    ((0.99,), 0.25): [(81.8, 19.5, 5.3), (88.7, 17.1, 5.2), (92.1, 16.8, 5.4), (93.2, 13.3, 4.8)],
    ((0.95,), 0.5): [(79.7, 13.6, 2.5), (83.3, 13.4, 2.3), (87.9, 11.4, 1.6), (91.2, 10.9, 1.4)],
    ((0.05, 0.85), 1.0): [(57.9, 13.8, 6.7), (62.8, 10.7, 3.9), (68, 8.8, 2.4), (77, 8.4, 1.9)],
    ((0.05, 0.7), 1.0): [(53.1, 8.0, 2.7), (54.3, 6.3, 1.7), (55.8, 7.1, 1.5), (57.1, 6.8, 2.5)],
}
# By rho: the ratios of the MSEs without and with leverage, at 1, 5 and 10 days.
FORECASTS = {
    ((0.9,), 0.75): {
        -0.9: (1.14, 1.08, 1.05), -0.7: (1.06, 1.04, 1.03), -0.5: (1.02, 1.02, 1.01),
        0.5: (1.02, 1.01, 1.01), 0.7: (1.07, 1.04, 1.03), 0.9: (1.15, 1.09, 1.05),
    },
    ((0.05, 0.85), 1.0): {
        -0.9: (1.14, 1.03, 1.01), -0.7: (1.08, 1.02, 1.01), -0.5: (1.04, 1.01, 1.00),
        0.5: (1.04, 1.01, 1.00), 0.7: (1.08, 1.01, 1.01), 0.9: (1.14, 1.03, 1.01),
    },
}  # fmt: skip
LOG_CHI_SQUARED_MEAN = -np.euler_gamma - math.log(2)


def design(ar, sigma, rho):
    model = sv.SV(order=len(ar))
    return model, dict(zip(model.parameter_names, (-4.6, *ar, sigma, rho), strict=True))


def rejections(model, params, days, test, count):
    method = sv.LeverageTest(test, 99, sv.WARMA(10))
    study = sv.monte_carlo(model, params, days, count, 3, method=method)
    return 100 * study.rejections([0.05])["rate"].iloc[0]


def forecast_errors(model, params, count, method):
    """Shape (series, 2, 10): the cumulative squared errors without and with leverage."""
    found = []
    for seed in range(count):
        returns = sv.simulate(model, params, 2010, seed).returns
        plan = {"method": method, "refit_every": 1, "demean": False, "horizons": [10]}
        tests = [
            sv.backtest(model, returns[:2001], 2000, fixed=x, **plan) for x in ({"rho": 0}, {})
        ]
        forecasts = (
            np.vstack([test.record.rows["log_variance"] for test in tests]) + LOG_CHI_SQUARED_MEAN
        )
        found.append(((np.log(returns[2000:] ** 2) - forecasts) ** 2).cumsum(axis=1))
    return np.array(found)


if wanted(1):
    count = size(50, 500)
    header(
        f"RMSE; {count} replications", "T", "method", "phi", "sigma_y", "sigma", "rho", "flagged"
    )
    params = {"mu": 2 * math.log(0.15), "phi": 0.95, "sigma": 1.0, "rho": -0.95}
    methods = {name: entry[0] for name, entry in ACCURACY.items()}
    for column, days in enumerate((500, 2000), 1):
        study = sv.monte_carlo(sv.SV(), params, days, count, 3, method=methods, std_errors=False)
        for name, entry in ACCURACY.items():
            x = study.estimates[name]
            squares = [
                e**2 for e in (x.phi - 0.95, np.exp(x.mu / 2) - 0.15, x.sigma - 1, x.rho + 0.95)
            ]
            pairs = [(s.mean() ** 0.5, s.sem() / 2 / s.mean() ** 0.5) for s in squares]
            cells = [f"{value:.3f}" for value, _ in pairs]
            if entry[column]:
                cells = [beside(*x, paper) for x, paper in zip(pairs, entry[column], strict=True)]
            row(days, name, *cells, (study.status[name] != "ok").sum())

if wanted(2):
    counts = size(dict.fromkeys(("asymptotic", "lmc", "mmc", "lr"), 20), None)
    counts = counts or {"asymptotic": 1000, "lmc": 200, "mmc": 30, "lr": 800}
    header(f"Size in percent at the 5% level; replications {counts}", "phi, sigma", "T", *counts)
    for (ar, sigma), sizes in SIZE.items():
        for days, paper in zip((500, 1000, 2000, 5000), sizes, strict=True):
            cells = []
            for (test, count), printed in zip(counts.items(), (*paper, None), strict=True):
                if printed is None and len(ar) > 1:
                    cells.append("")
                    continue
                rate = rejections(*design(ar, sigma, 0.0), days, test, count)
                error = math.sqrt((printed or 5) * (100 - (printed or 5)) / count)
                cells.append(f"{rate:.1f}" if printed is None else beside(rate, error, printed, 1))
            row(f"{', '.join(map(str, ar))}; {sigma}", days, *cells)

for number, (process, papers) in enumerate(FORECASTS.items(), 3):
    if wanted(number):
        count = size(10, 100)
        columns = "rho", "1 day", "5 days", "10 days", "DM at 10", "default, 1 day"
        header(f"MSE without over with leverage, phi {process[0]}; {count} series", *columns)
        for rho, paper in papers.items():
            errors = forecast_errors(*design(*process, rho), count, sv.WARMA(10))
            means, cells = errors.mean(axis=0), []
            for day, printed in zip((0, 4, 9), paper, strict=True):
                ratio = means[0, day] / means[1, day]
                spread = (errors[:, 0, day] - ratio * errors[:, 1, day]).std() / means[1, day]
                cells.append(beside(ratio, spread / math.sqrt(count), printed, 2))
            statistic = diebold_mariano(errors[:, 0, 9] - errors[:, 1, 9])[0]
            default = ""
            if rho == -0.9 and number == 3:
                means = forecast_errors(*design(*process, rho), count, "quadrature").mean(axis=0)
                default = f"{means[0, 0] / means[1, 0]:.2f}"
            row(rho, *cells, f"{statistic:.1f}", default)

if wanted(5):
    count, rhos = size(10, 40), (-0.1, -0.2, -0.4, -0.6, -0.9)
    header(
        f"Power in percent at the 5% level, T = 1,000; {count} replications", "phi", "test", *rhos
    )
    for process in FORECASTS:
        for test in ("lr", "lmc", "mmc"):
            rates = [rejections(*design(*process, rho), 1000, test, count) for rho in rhos]
            row(", ".join(map(str, process[0])), test, *(f"{rate:.0f}" for rate in rates))
