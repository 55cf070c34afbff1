"""The priors of Vogel (2022)."""

import math
from collections.abc import Mapping

import numpyro.distributions as dist
from numpy.typing import ArrayLike

from svjax.bayes.prior import Block, Prior, Priors, override, scaled_beta
from svjax.exceptions import check_choice
from svjax.models.factor import BOUNDS, FactorSV


def factor_priors(kind: str = "empirical", unit: float = 1.0) -> dict[str, dist.Distribution]:
    """The thesis's priors by parameter name, for `sample(priors=...)`.

    Those of parameters that a model lacks are passed over.

    Args:
        kind: "empirical" is section 8.2, the default of `sample`. "simulation" is the tighter
            set of section 7.1.
        unit: What a return of 100% is: 1 for decimals, 100 for percent.
    """
    check_choice("kind", kind, ("empirical", "simulation"))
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
    return Prior.of(blocks, override(factor_priors(unit=unit), priors))


def _beta_with(mean: float, deviation: float) -> dist.Distribution:
    share = (mean + 1) / 2
    total = share * (1 - share) / (deviation / 2) ** 2 - 1
    return scaled_beta(share * total, (1 - share) * total)


def _inverse_gamma_with(mean: float, deviation: float) -> dist.Distribution:
    shape = 2 + (mean / deviation) ** 2
    return dist.InverseGamma(shape, mean * (shape - 1))
