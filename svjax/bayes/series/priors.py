"""The joint prior of one series, and simulation from a prior."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array

from svjax.bayes.prior import Block, Prior, Priors, distribution_of, override
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.exceptions import warn
from svjax.limits import check_cells, check_size
from svjax.models.base import check_regressors_are_read
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.parameters import DefaultPrior, ParameterSpace, ScalarParameter, Values
from svjax.models.simulation import random_key
from svjax.runtime.precision import double_precision, fetched

_MEAN_WIDTH, _VARIANCE_WIDTH = 10.0, 2.0
"""The standard deviations of the coefficients' priors, in `Sample.coefficient_units`."""


@dataclass(frozen=True, eq=False)
class PriorPredictive:
    """Series that were simulated from a prior. `prior_predictive` makes it.

    Attributes:
        params: The parameters, with one row for each draw.
        returns: The log returns, of shape (draws, n).
        log_variance: Their log-variances, of shape (draws, n).

    Examples:
        >>> import svjax as sv
        >>> prior = sv.prior_predictive(sv.SV(), n=250, draws=100, fixed={"mu": -9})
        >>> prior.params.shape, prior.returns.shape
        ((100, 4), (100, 250))
    """

    params: pd.DataFrame
    returns: np.ndarray
    log_variance: np.ndarray


def series_prior(
    model: LatentModel,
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
    if isinstance(priors, Mapping):  # a prior for an array or a module is that of each entry
        scalars = {group.name: group.names for group in space.groups}
        priors = {each: x for name, x in priors.items() for each in scalars.get(name, [name])}
    return Prior.of(blocks, override(defaults, priors), space.polynomials, space.ordered)


def regression_prior(
    model: LatentModel,
    method: Method,
    sample: Sample,
    priors: Priors | None,
    fixed: Values | None,
) -> Prior:
    """`series_prior`, with any regressors of the sample. Their defaults are free of their units."""
    space, regressors = method.space(model), sample.regressors
    if regressors is None:
        return series_prior(model, space, priors, fixed)
    own = len(space.names)
    p = regressors.means
    units = sample.coefficient_units()
    centres = regressors.past[~np.isnan(sample.returns)].mean(axis=0)
    is_mean = np.arange(len(units)) < p
    widths = units * np.where(is_mean, _MEAN_WIDTH, _VARIANCE_WIDTH)
    shear = np.zeros((own + len(units),) * 2)
    if model.is_scale_free:
        shear[space.names.index("mu"), own:] = -centres * ~is_mean
    if regressors.has_constant:
        shear[own, own + 1 : own + p] = -centres[1:p]
        widths[0] = np.linalg.norm((widths * centres)[:p])
    space += ParameterSpace(
        tuple(
            ScalarParameter(name, prior=DefaultPrior("Normal", (0.0, width)))
            for name, width in zip(regressors.names, widths.tolist(), strict=True)
        )
    )
    return series_prior(model, space, priors, fixed).with_slopes(
        np.append(np.ones(own), units), shear
    )


def described(priors: Priors | None) -> dict[str, str]:
    """Each prior's family and numbers, which tell it from another."""
    return {
        name: type(x).__name__ + str([np.ravel(leaf).tolist() for leaf in jax.tree.leaves(x)])
        for name, x in (priors or {}).items()
    }


def prior_predictive(
    model: LatentModel,
    n: int = 2500,
    draws: int = 100,
    *,
    priors: Priors | None = None,
    fixed: Values | None = None,
    seed: int = 0,
) -> PriorPredictive:
    """Draw parameters from the prior and simulate returns from each draw, to see what it implies.

    The default prior of mu is so wide that it suits any units. For returns of a realistic size,
    give mu a prior of your own, or hold it.

    Args:
        model: An SV model of one series.
        n: The number of days in each series.
        draws: The number of series.
        priors: NumPyro distributions by parameter name, as for `sample`.
        fixed: Values at which to hold some parameters.
        seed: The random seed. The same seed gives the same result.

    Returns:
        A `PriorPredictive`.

    Examples:
        >>> import svjax as sv
        >>> prior = sv.prior_predictive(sv.SV(), n=250, draws=100, fixed={"mu": -9})
        >>> print(f"{prior.params['phi'].median():.1f}")
        0.6
    """
    check_regressors_are_read([as_latent_model(model)], None)
    check_size("n", n, "days")
    check_size("draws", draws, "draws")
    check_cells(draws=draws, days=n)
    with double_precision():
        prior_key, path_key = jax.random.split(random_key(seed))
        values = series_prior(model, model.space(), priors, fixed).draw(prior_key, draws)
        returns, log_variance = map(np.array, fetched(_simulate(model, values, path_key, n)))
    overflowed = np.count_nonzero(~np.isfinite(returns).all(axis=1))
    if overflowed:
        warn(f"The returns of {overflowed} draws overflowed: the prior allows absurd volatility.")
    return PriorPredictive(
        pd.DataFrame(values, columns=model.parameter_names), returns, log_variance
    )


@jax.jit(static_argnums=3)
def _simulate(model: LatentModel, values: Array, key: Array, n: int) -> tuple[Array, Array]:
    keys = jax.random.split(key, len(values))
    return jax.vmap(lambda x, k: model.draw(model.space().named(x), k, n))(values, keys)
