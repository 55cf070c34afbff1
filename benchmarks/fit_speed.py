"""The default fit beside arch's GJR-GARCH-t; gradients; long series; the command line.

python benchmarks/fit_speed.py
"""

import os
import subprocess
import sys
import tempfile

import jax
from timing import announce, gjr_garch_t, peak_gigabytes, race, seconds

import svjax as sv

announce()
model, params = sv.SV(), {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
returns = sv.datasets.sp500()[:2500]
returns -= returns.mean()

print("A fit with standard errors, T = 2,500")
warm = race(
    svjax=lambda: sv.fit(model, returns).std_errors,
    arch=lambda: gjr_garch_t(returns).std_err,
    arch_without_errors=lambda: gjr_garch_t(returns).params,
)
print(f"  svjax / arch: {warm['svjax'] / warm['arch']:.2f}")
print(f"  svjax / arch without standard errors: {warm['svjax'] / warm['arch_without_errors']:.2f}")

print("The log-likelihood")
with jax.enable_x64(True):
    data = jax.numpy.asarray(returns)
    value = jax.jit(lambda p, r: sv.loglik(model, p, r))
    both = jax.jit(jax.value_and_grad(value))
    warm = race(200, value=lambda: value(params, data), with_gradient=lambda: both(params, data))
print(f"  with gradient / value: {warm['with_gradient'] / warm['value']:.2f}")

print("Longer series, simulated")
long = sv.simulate(model, params, 250_000).returns
warm = race(5, **{f"T={n}": lambda n=n: sv.fit(model, long[:n]) for n in (2500, 25_000, 250_000)})
short, middle, longest = warm.values()
print(f"  ten times the data: {middle / short:.1f} and {longest / middle:.1f} times the time")
print(f"  peak memory: {peak_gigabytes():.2f} GB")

print("svjax fit --example sp500")
with tempfile.TemporaryDirectory() as cache:
    command = [sys.executable, "-m", "svjax", "fit", "--example", "sp500"]
    options = {"env": os.environ | {"XDG_CACHE_HOME": cache}, "capture_output": True, "check": True}
    first, *later = (seconds(lambda: subprocess.run(command, **options))[0] for _ in range(4))
print(f"  first {first:.1f} s, later {sorted(later)[1]:.1f} s")
