"""Effective draws a second, beside NumPyro's NUTS on the usual non-centred latent model.

    python benchmarks/sampler_speed.py series
    python benchmarks/sampler_speed.py factor FILE.csv [COLUMN ...]      its last 1,500 days
    python benchmarks/sampler_speed.py scaling

Warm-up and compilation count on both sides. NumPyro's two chains run in turn, on one core.
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from blackjax.diagnostics import ess_bulk
from numpyro.infer import MCMC, NUTS, init_to_value
from timing import announce, peak_gigabytes, race, seconds

import svjax as sv
from svjax.bayes.factor.priors import panel_prior
from svjax.bayes.factor.target import FactorTarget
from svjax.bayes.latent import pilot
from svjax.bayes.latent.integrator import SplitIntegrator
from svjax.bayes.prior import scaled_beta
from svjax.filters.factors import Panel


def latent_series(returns):
    mu, phi = numpyro.sample("mu", dist.Normal(0, 100)), numpyro.sample("phi", scaled_beta(5, 1.5))
    sigma, rho = (
        numpyro.sample("sigma", dist.HalfNormal(1)),
        numpyro.sample("rho", scaled_beta(4, 4)),
    )
    z = numpyro.sample("z", dist.Normal().expand([len(returns) + 1]))
    start = z[0] * sigma / jnp.sqrt(1 - phi**2)
    h = mu + jax.lax.scan(lambda x, shock: (phi * x + sigma * shock, x), start, z[1:])[1]
    scale = jnp.exp(h / 2)
    numpyro.sample("r", dist.Normal(scale * rho * z[1:], scale * jnp.sqrt(1 - rho**2)), obs=returns)


def latent_factor(returns):
    (days, assets), priors = returns.shape, sv.factor_priors()
    sizes = {"loadings": assets - 1, "gamma": 1} | dict.fromkeys(("mu", "phi", "sigma"), assets + 1)
    p = {name: numpyro.sample(name, priors[name].expand([n])) for name, n in sizes.items()}
    z = numpyro.sample("z", dist.Normal().expand([days + 1, assets + 2]))
    shocks = p["sigma"] * z[:, :-1] - jnp.pad(p["gamma"] * z[:, -1:], ((0, 0), (assets, 0)))
    start = shocks[0] / jnp.sqrt(1 - p["phi"] ** 2)
    scale = jnp.exp(
        (p["mu"] + jax.lax.scan(lambda x, e: (p["phi"] * x + e, x), start, shocks[1:])[1]) / 2
    )
    means = scale[:, -1:] * z[1:, -1:] * jnp.append(1, p["loadings"])
    numpyro.sample("y", dist.Normal(means, scale[:, :-1]), obs=returns)


def ours(model, returns, method=None, **options):
    time, posterior = seconds(lambda: sv.sample(model, returns, method, **options))
    table = posterior.record.sampler_table
    rate = table["ess_bulk"].min() / time
    name = f"{posterior.sampler} {method or ''}"
    print(table.round(4).to_string(), *posterior.warnings, sep="\n")
    print(f"{name}: {time:.1f} s, {rate:.2f} a second, {peak_gigabytes():.2f} GB")
    return rate


def theirs(model, returns, warmup, draws, shape=()):
    starts = {"mu": -9.0, "phi": 0.95, "sigma": 0.2}
    starts = {name: jnp.full(shape, value) for name, value in starts.items()}
    kernel = NUTS(model, init_strategy=init_to_value(values=starts))
    sampler = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=2,
        chain_method="sequential",
        progress_bar=False,
    )

    def run():
        sampler.run(jax.random.key(0), np.asarray(returns - returns.mean()))
        return sampler.get_samples(group_by_chain=True)

    time, found = seconds(run)
    smallest = min(float(ess_bulk(x).min()) for name, x in found.items() if name != "z")
    print(f"NumPyro: {time:.1f} s, smallest size {smallest:.0f}, {smallest / time:.3f} a second")
    return smallest / time


def gradient(assets, length=1536):
    returns = np.random.default_rng(0).normal(0, 0.01, (1500, assets + 1))
    prior = panel_prior(sv.FactorSV(), assets, 1.0, None, None)
    guide = pilot.first_guide(returns.T, length)
    target = FactorTarget(prior, guide, Panel.of(returns[:, 1:], length), 1.0)
    at = SplitIntegrator(target).at
    return lambda: at(np.zeros(len(prior.free)), np.zeros(target.latent_size))


numpyro.enable_x64()
warnings.simplefilter("ignore", sv.SVWarning)
announce()
if sys.argv[1] == "series":
    returns = sv.datasets.sp500()[:2500]
    rate = ours(sv.SV(), returns)
    ours(sv.SV(), returns, "latent")
    ours(sv.SV(), returns, "latent", sampler="hmc")
    print(f"ratio: {rate / theirs(latent_series, returns, 300, 400):.0f}")
elif sys.argv[1] == "factor":
    panel = sv.read_returns(sys.argv[2], columns=sys.argv[3:] or "all").iloc[-1500:]
    rate = ours(sv.FactorSV(), panel, chains=4 if panel.shape[1] <= 10 else 2)
    if panel.shape[1] <= 10:
        print(f"ratio: {rate / theirs(latent_factor, panel, 100, 100, panel.shape[1] + 1):.0f}")
else:
    race(30, **{f"{assets} assets": gradient(assets) for assets in (10, 30, 100)})
