"""The covariance of estimates, from the curvature of the likelihood; and Wald intervals. NumPy."""

from collections.abc import Collection

import jax
import numpy as np
from scipy import special

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import Curvature
from svjax.models.latent import LatentModel
from svjax.models.parameters import ParameterSpace

FLAT = (
    "The likelihood is flat or not at a maximum in some direction, so there are no standard "
    "errors. The data do not identify every parameter: try a simpler model."
)


def estimates_at_bounds(
    model: LatentModel, method: Method, values: np.ndarray, is_free: np.ndarray
) -> dict[str, str]:
    """The free parameters that are at a bound, with what that means for the user."""
    names = method.space(model).names
    found = method.at_bounds(model, dict(zip(names, values.tolist(), strict=True)))
    return {name: why for name, why in found.items() if is_free[names.index(name)]}


def identified(
    model: LatentModel, method: Method, bounds: Collection[str], is_free: np.ndarray
) -> np.ndarray:
    """Which parameters have a standard error, given those that are at `bounds`."""
    lost = {*bounds, *model.unidentified(bounds)}
    if "sigma" in bounds:  # a mixture's own parameters cannot be told from a constant level either
        lost |= method.own_names(model)
    return is_free & np.array([name not in lost for name in method.space(model).names])


def covariance_matrix(kept: np.ndarray, curvature: Curvature) -> np.ndarray | None:
    """The covariance that this curvature implies, with NaN outside the parameters `kept`.

    None means that the likelihood does not curve downward in every direction.

    The sample mean is uncorrelated with the scores, so the variance that its error gives the
    estimates is simply added. With leverage that is much of mu's: a mean that is too high makes
    every error look negative, and a lower mu makes up for their push on the volatility.
    """
    hessian, outer_product, simulated, mean_effect = jax.tree.map(np.asarray, curvature)
    block = np.ix_(kept, kept)
    if simulated is not None:
        inverse = simulated[block] if np.isfinite(simulated[block]).all() else None
    else:
        information = outer_product if hessian is None else -hessian
        information = information[block]
        inverse = bread = _inverse((information + information.T) / 2)
        if bread is not None and hessian is not None and outer_product is not None:
            inverse = bread @ outer_product[block] @ bread
        if bread is not None and inverse is not None and mean_effect is not None:
            shift = bread @ mean_effect[kept]
            inverse = inverse + np.outer(shift, shift) if np.isfinite(shift).all() else None
    if inverse is None:
        return None
    covariance = np.full((len(kept), len(kept)), np.nan)
    covariance[block] = (inverse + inverse.T) / 2
    return covariance


def confidence_limits(
    space: ParameterSpace, values: np.ndarray, std_errors: np.ndarray, level: float
) -> np.ndarray:
    """Shape (k, 2): Wald intervals on each parameter's unconstrained scale, mapped back."""
    quantiles = special.ndtri((1 + level) / 2) * np.array([-1.0, 1.0])
    limits = np.full((len(values), 2), np.nan)
    for i, (parameter, value) in enumerate(zip(space.parameters, values, strict=True)):
        if np.isfinite(std_errors[i]):
            reach = quantiles * std_errors[i] * parameter.slope(value)
            with np.errstate(over="ignore"):
                limits[i] = parameter.constrain(parameter.unconstrain(value) + reach)
    return limits


def _inverse(information: np.ndarray) -> np.ndarray | None:
    """The inverse of a matrix that is positive definite, whatever the scale of each parameter."""
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and (diagonal > 0).all()):
        return None
    scale = np.outer(diagonal, diagonal) ** -0.5
    if np.linalg.eigvalsh(information * scale).min(initial=1.0) < 1e-9:
        return None
    return np.linalg.inv(information * scale) * scale
