"""The log-likelihood and its gradient, and fits of long series.

python benchmarks/fit_speed.py
"""

import jax
from timing import announce, peak_gigabytes, race

import svjax as sv

announce()
model, params = sv.SV(), {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
returns = sv.datasets.sp500()[:2500]
returns -= returns.mean()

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
