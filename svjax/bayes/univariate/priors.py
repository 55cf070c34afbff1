"""The joint prior of one series, and simulation from a prior."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array

from svjax.bayes.prior import Block, Prior, Priors, distribution_of, override
from svjax.exceptions import check_count, warn
from svjax.models.parameters import ParameterSpace, Values
from svjax.models.simulation import random_key
from svjax.models.univariate import UnivariateModel, check_model
from svjax.runtime.precision import double_precision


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
    priors: Priors | None,
    fixed: Values | None,
) -> Prior:
    """The joint prior of the parameters in `space`."""
    held = space.vector(space.some(fixed))
    blocks = [
        Block(p.name, np.array(value), p.lower, p.upper)
        for p, value in zip(space.parameters, held, strict=True)
    ]
    defaults = {p.name: distribution_of(p.prior) for p in space.parameters}
    return Prior.of(blocks, override(defaults, priors), space.polynomials, space.ordered)


def prior_predictive(
    model: UnivariateModel,
    n: int = 2500,
    draws: int = 100,
    *,
    priors: Priors | None = None,
    fixed: Values | None = None,
    seed: int = 0,
) -> PriorPredictive:
    """Draw parameters from the prior, and `n` days from each draw, to see what it implies.

    The default prior of mu is so wide that it suits any units. Give mu a prior of your own, or
    hold it, for series of a realistic size. `priors` and `fixed` are as for `sample`.
    """
    check_model(model)
    check_count("n", n)
    check_count("draws", draws)
    with double_precision():
        prior_key, path_key = jax.random.split(random_key(seed))
        values = series_prior(model, model.space(), priors, fixed).draw(prior_key, draws)
        returns, log_variance = map(np.array, _simulate(model, values, path_key, n))
    overflowed = np.count_nonzero(~np.isfinite(returns).all(axis=1))
    if overflowed:
        warn(f"The returns of {overflowed} draws overflowed: the prior allows absurd volatility.")
    return PriorPredictive(
        pd.DataFrame(values, columns=model.parameter_names), returns, log_variance
    )


@jax.jit(static_argnums=3)
def _simulate(model: UnivariateModel, values: Array, key: Array, n: int) -> tuple[Array, Array]:
    keys = jax.random.split(key, len(values))
    return jax.vmap(lambda x, k: model.draw(model.space().named(x), k, n))(values, keys)
