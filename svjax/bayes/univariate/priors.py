"""The default priors of one series, and simulation from a prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array

from svjax.bayes.prior import Block, Prior, override, scaled_beta
from svjax.estimation.fitting import given_vector
from svjax.exceptions import check_count, warn
from svjax.models.parameters import ParameterSpace
from svjax.models.simulation import random_key
from svjax.models.sv import SV
from svjax.models.univariate import UnivariateModel, check_model


@dataclass(frozen=True, eq=False)
class PriorPredictive:
    """Series simulated from a prior."""

    params: pd.DataFrame
    """One row a draw."""
    returns: np.ndarray
    """Shape (draws, n)."""
    log_variance: np.ndarray
    """Shape (draws, n)."""


def series_prior(
    model: UnivariateModel,
    space: ParameterSpace,
    priors: Mapping[str, Any] | None,
    fixed: Mapping[str, float] | None,
) -> Prior:
    """The joint prior of the parameters in `space`."""
    held = given_vector(space, fixed, "fixed")
    blocks = [
        Block(p.name, np.array(value), p.lower, p.upper)
        for p, value in zip(space.parameters, held, strict=True)
    ]
    defaults = {name: _default(model, name) for name in space.names}
    return Prior.of(blocks, override(defaults, priors), space.polynomials)


def prior_predictive(
    model: UnivariateModel,
    n: int = 2500,
    draws: int = 100,
    *,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
) -> PriorPredictive:
    """Draw parameters from the prior, and `n` days from each draw, to see what it implies.

    The default prior of mu is so wide that it suits any units. Give mu a prior of your own, or
    hold it, for series of a realistic size. `priors` and `fixed` are as for `sample`.
    """
    check_model(model)
    check_count("n", n)
    check_count("draws", draws)
    with jax.enable_x64(True):
        prior_key, path_key = jax.random.split(random_key(seed))
        values = series_prior(model, model.space(), priors, fixed).draw(prior_key, draws)
        returns, log_variance = map(np.array, _simulate(model, values, path_key, n))
    overflowed = np.count_nonzero(~np.isfinite(returns).all(axis=1))
    if overflowed:
        warn(f"The returns of {overflowed} draws overflowed: the prior allows absurd volatility.")
    return PriorPredictive(
        pd.DataFrame(values, columns=model.parameter_names), returns, log_variance
    )


def _default(model: UnivariateModel, name: str) -> Any:
    """Those of mu, phi, sigma and rho are the defaults of the R package stochvol."""
    if name == "nu" and model.errors == "t":
        shift = dist.transforms.AffineTransform(2.0, 1.0, domain=dist.constraints.positive)
        return dist.TransformedDistribution(dist.Exponential(0.1), shift)
    if name == "phi":
        return scaled_beta(5.0, 1.5) if isinstance(model, SV) else scaled_beta(2.0, 2.0)
    named = {
        "mu": lambda: dist.Normal(0.0, 100.0),
        "phi1": lambda: dist.Normal(0.0, 1.0),
        "sigma": lambda: dist.HalfNormal(1.0),
        "rho": lambda: scaled_beta(4.0, 4.0),
        "d": lambda: dist.Beta(2.0, 2.0),
        "nu": lambda: dist.LogNormal(math.log(1.6), 0.5),
        "mix_mean": lambda: dist.Normal(0.0, 5.0),
        "mix_sd": lambda: dist.LogNormal(0.3, 0.75),
    }
    found = named.get(name) or named.get(name.rstrip("0123456789"))
    return found() if found else dist.Normal(0.0, 0.5)


@jax.jit(static_argnums=3)
def _simulate(model: UnivariateModel, values: Array, key: Array, n: int) -> tuple[Array, Array]:
    keys = jax.random.split(key, len(values))
    return jax.vmap(lambda x, k: model.draw(model.space().named(x), k, n))(values, keys)
