"""The priors of Vogel (2022), and a shrinkage prior on the loadings."""

import math
from collections.abc import Mapping

import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from scipy import special

from svjax.bayes.prior import Block, Prior, Priors, override, scaled_beta
from svjax.exceptions import check_choice
from svjax.models.factor import BOUNDS, FREE, FactorSV

_SHAPE = 0.3


def factor_priors(kind: str = "empirical", unit: float = 1.0) -> dict[str, dist.Distribution]:
    """Ready-made priors of a factor model, for `sample(priors=...)`.

    Args:
        kind: "empirical" is the default of `sample`. "simulation" is a tighter set. "shrinkage" is
            the default for `loadings="free"`. It is "empirical" with a normal-gamma prior on the
            loadings, which pulls needless ones to 0 whatever the order of the assets.
        unit: What a return of 100% is in your data: 1 for decimals, and 100 for percent.

    Returns:
        NumPyro distributions by parameter name. `sample` ignores those that a model lacks.

    Examples:
        >>> import numpyro.distributions as dist, svjax as sv
        >>> priors = sv.factor_priors("simulation") | {"gamma": dist.Normal(0, 0.1)}
        >>> sorted(priors)
        ['delta', 'gamma', 'kappa', 'loadings', 'mu', 'phi', 'sigma']

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            sections 7.1 and 8.2.
    """
    check_choice("kind", kind, ("empirical", "simulation", "shrinkage"))
    if kind == "shrinkage":
        return factor_priors("empirical", unit) | {"loadings": _normal_gamma()}
    is_wide, shift = kind == "empirical", math.log(unit)
    return {
        "loadings": dist.Normal(1.0, 3.0) if is_wide else dist.Normal(0.9, 1.0),
        "mu": dist.Normal(-9.0 + 2 * shift, 5.0 if is_wide else 1.0),
        "phi": _beta_with(0.84, 0.11) if is_wide else _beta_with(0.94, 0.08),
        "sigma": _inverse_gamma_with(0.25, 0.4) if is_wide else _inverse_gamma_with(0.2, 0.1),
        "gamma": dist.Normal(0.0, 0.5),
        "kappa": dist.Beta(2.0, 100.0),
        "delta": dist.LogNormal(-3.0 + shift, 1.0 if is_wide else math.sqrt(0.4)),
    }


def panel_prior(
    model: FactorSV,
    assets: int,
    unit: float,
    priors: Priors | None,
    fixed: Mapping[str, ArrayLike] | None,
) -> Prior:
    """The joint prior of a model of this many assets."""
    held = model.check({} if fixed is None else fixed, assets, "fixed", complete=False)
    blocks = [Block(name, values, *BOUNDS[name]) for name, values in held.items()]
    kind = "shrinkage" if model.loadings == FREE else "empirical"
    return Prior.of(blocks, override(factor_priors(kind, unit), priors))


def _normal_gamma() -> dist.Distribution:
    """Griffin and Brown's (2010), with shape 0.3 and variance 1, as a mixture of eight normals. The
    narrowest takes the place of its infinite spike, which no sampler could cross."""
    deviations = 0.03 * 2.0 ** np.arange(8)
    edges = special.gammainc(_SHAPE, _SHAPE * 2 * deviations[:-1] ** 2)
    weights = dist.Categorical(np.diff(edges, prepend=0, append=1))
    return dist.MixtureSameFamily(weights, dist.Normal(np.zeros(8), deviations))


def _beta_with(mean: float, deviation: float) -> dist.Distribution:
    share = (mean + 1) / 2
    total = share * (1 - share) / (deviation / 2) ** 2 - 1
    return scaled_beta(share * total, (1 - share) * total)


def _inverse_gamma_with(mean: float, deviation: float) -> dist.Distribution:
    shape = 2 + (mean / deviation) ** 2
    return dist.InverseGamma(shape, mean * (shape - 1))
