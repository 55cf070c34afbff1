"""Chirico (2024), Tables 1 to 3 (run as 1) and Table 4."""

import numpy as np
from scipy import stats
from tables import beside, header, row, size, wanted

import svjax as sv

METHODS = ["hs-qml", "iqml", "quadrature"]
# By rho and T: the RMSEs of phi, log sigma^2 and rho for HS-QML, and then for IQML.
RMSE = {
    (-0.3, 1000): (0.088, 1.185, 0.298, 0.077, 1.167, 0.284),
    (-0.3, 3000): (0.028, 0.692, 0.156, 0.019, 0.645, 0.148),
    (-0.3, 6000): (0.009, 0.432, 0.101, 0.009, 0.430, 0.095),
    (-0.9, 1000): (0.034, 0.708, 0.132, 0.028, 0.646, 0.127),
    (-0.9, 3000): (0.007, 0.353, 0.079, 0.007, 0.324, 0.069),
    (-0.9, 6000): (0.005, 0.249, 0.058, 0.004, 0.210, 0.044),
}
# Shapiro-Wilk and then Jarque-Bera p-values, each for omega, gamma, phi and log sigma^2.
NORMALITY = {
    (-0.3, 3000): (0.293, 0.179, 0, 0, 0.968, 0.174, 0, 0),
    (-0.3, 6000): (0.090, 0.135, 0, 0.178, 0.088, 0.392, 0, 0.031),
    (-0.9, 3000): (0.244, 0.018, 0, 0.090, 0.109, 0.021, 0, 0.009),
    (-0.9, 6000): (0.952, 0.271, 0, 0.380, 0.723, 0.144, 0, 0.330),
}
LOSSES = {"filtered": (0.807, 0.886, 0.873), "smoothed": (0.767, 0.879, 0.826)}


def rmse(errors):
    value = np.sqrt((errors**2).mean())
    return value, (errors**2).sem() / (2 * value)


def losses(variance, truth):
    ratio = variance / truth
    gaps = variance - truth
    return [np.mean(gaps**2), np.mean(abs(gaps)), np.mean(ratio - 1 - np.log(ratio))]


if wanted(1):
    count, studies = size(20, 200), {}
    columns = "rho, T", "method", "phi", "log sigma²", "rho", "flagged"
    header(f"RMSE; {count} replications", *columns)
    for (rho, days), paper in RMSE.items():
        params = {"mu": 0, "phi": 0.975, "sigma": 0.1, "rho": rho}
        study = sv.monte_carlo(sv.SV(), params, days, count, 2, method=METHODS, std_errors=False)
        studies[rho, days] = study.estimates["iqml"]
        for i, method in enumerate(METHODS):
            found = study.estimates[method]
            errors = found["phi"] - 0.975, 2 * np.log(found["sigma"] / 0.1), found["rho"] - rho
            cells = [f"{rmse(x)[0]:.3f}" for x in errors]
            if i < 2:
                cells = [beside(*rmse(x), paper[3 * i + j]) for j, x in enumerate(errors)]
            row("" if i else f"{rho}, {days}", method, *cells, (study.status[method] != "ok").sum())

    header(
        "P-values for normality of IQML", "rho, T", "test", "omega", "gamma", "phi", "log sigma²"
    )
    for design, paper in NORMALITY.items():
        x = studies[design]
        terms = x.mu * (1 - x.phi), x.rho * x.sigma, x.phi, 2 * np.log(x.sigma)
        for i, test in enumerate((stats.shapiro, stats.jarque_bera)):
            cells = [f"{test(y).pvalue:.3f} ({paper[4 * i + j]:.3f})" for j, y in enumerate(terms)]
            row("" if i else "{}, {}".format(*design), test.__name__, *cells)

if wanted(4):
    count, params = size(10, 100), {"mu": 0, "phi": 0.97, "sigma": np.exp(-2), "rho": -0.9}
    found = {(method, kind): [] for method in METHODS for kind in LOSSES}
    for seed in range(count):
        path = sv.simulate(sv.SV(), params, 1000, seed)
        for method in METHODS:
            fit = sv.fit(sv.SV(), path.returns, method, demean=False)
            for kind in LOSSES:
                variance = np.exp(fit.volatility_bands(kind)["log_variance"].to_numpy())
                found[method, kind].append(losses(variance, np.exp(path.log_variance)))
    header(f"Losses over those of HS-QML; {count} series", "path", "method", "MSE", "MAE", "QLIKE")
    for kind, paper in LOSSES.items():
        base = np.array(found["hs-qml", kind])
        for method in METHODS[1:]:
            ours = np.array(found[method, kind])
            ratios = ours.mean(axis=0) / base.mean(axis=0)
            errors = stats.sem(ours - ratios * base) / base.mean(axis=0)
            cells = map(beside, ratios, errors, paper)
            row(kind, method, *(cells if method == "iqml" else (f"{x:.3f}" for x in ratios)))
