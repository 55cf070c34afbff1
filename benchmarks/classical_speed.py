"""The Monte Carlo tests beside a NumPy loop, and HS-QML beside QML through statsmodels.

python benchmarks/classical_speed.py
"""

import numpy as np
from scipy import signal
from statsmodels.tsa.statespace.sarimax import SARIMAX
from timing import announce, race

import svjax as sv

LAGS = 250
model, returns = sv.SV(), sv.datasets.sp500()


def numpy_statistic(y):
    y = y - y.mean()
    days, x = len(y), np.log(y**2)
    mu, x = x.mean() + 1.2703628, x - x.mean()
    gamma = np.array([x[k:] @ x[: days - k] / (days - k) for k in range(LAGS + 2)])
    phi = np.clip(gamma[1:-1] @ gamma[2:] / (gamma[1:-1] @ gamma[1:-1]), -0.9999, 0.9999)
    sigma = np.sqrt(max((x.var(ddof=1) - np.pi**2 / 2) * (1 - phi**2), 2.5e-7))
    raw = np.sqrt(2 * np.pi) * np.cov(abs(y[1:]), y[:-1])[0, 1] / sigma
    raw *= np.exp(-mu - sigma**2 / (1 - phi) / 4)
    rho = np.clip(raw, -0.999, 0.999)
    return days * (raw**2 - (raw - rho) ** 2), phi, sigma


def numpy_lmc(y, simulations=999):
    generator, exceeded = np.random.default_rng(0), 0
    observed, phi, sigma = numpy_statistic(y)
    for _ in range(simulations):
        errors, shocks = generator.standard_normal((2, len(y)))
        shocks[0] /= np.sqrt(1 - phi**2)
        path = np.exp(signal.lfilter([sigma], [1, -phi], shocks) / 2) * errors
        exceeded += numpy_statistic(path)[0] > observed
    return (1 + exceeded) / (1 + simulations)


def statsmodels_qml(y):
    x = np.log((y - y.mean()) ** 2)
    linear = SARIMAX(x - x.mean(), order=(1, 0, 0), measurement_error=True)
    with linear.fix_params({"var.measurement_error": np.pi**2 / 2}):
        return linear.fit([0.96, 0.05], disp=False).bse


announce()
print("Tests for leverage, T = 5,030, J = 250")
warm = race(
    5,
    lmc_999=lambda: sv.leverage_test(model, returns, "lmc", lags=LAGS),
    numpy_lmc_999=lambda: numpy_lmc(returns.to_numpy()),
    mmc_99=lambda: sv.leverage_test(model, returns, "mmc", simulations=99, lags=LAGS),
)
print(f"  NumPy / svjax: {warm['numpy_lmc_999'] / warm['lmc_999']:.1f}")
ours = sv.leverage_test(model, returns, "lmc", lags=LAGS).pvalue
print(f"  p-values: svjax {ours}, NumPy {numpy_lmc(returns.to_numpy())}")

print("Quasi-likelihood with standard errors, T = 5,030")
warm = race(
    hs_qml=lambda: sv.fit(model, returns, "hs-qml").std_errors,
    statsmodels_qml=lambda: statsmodels_qml(returns.to_numpy()),
)
print(f"  statsmodels / svjax: {warm['statsmodels_qml'] / warm['hs_qml']:.1f}")
