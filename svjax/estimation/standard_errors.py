"""What is known about a set of estimates: which are at a bound, and their covariance."""

import jax
import numpy as np

from svjax.estimation import garch, garch_regression, programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.regressed import Regressed, method_for
from svjax.estimation.probing import is_sound
from svjax.estimation.sample import Sample
from svjax.estimation.uncertainty import covariance_matrix
from svjax.models.garch import GARCH
from svjax.models.univariate import SeriesModel, UnivariateModel

FLAT = (
    "The likelihood is flat or not at a maximum in some direction, so there are no standard "
    "errors. The data do not identify every parameter: try a simpler model."
)


def covariance_of(
    model: SeriesModel,
    method: object,
    sample: Sample,
    values: np.ndarray,
    free: np.ndarray,
    kind: str,
    counts_mean: bool = True,
    probed: programs.Curvature | None = None,
) -> np.ndarray | None:
    """The covariance of this `kind`, or None if the likelihood is flat.

    Unless it `counts_mean`, the sample mean is taken as known. What the search `probed` is used
    if it is sound, and otherwise autodiff.
    """
    demean = sample.mean != 0
    if isinstance(model, GARCH):

        def invert(kept: np.ndarray, *matrices: np.ndarray) -> np.ndarray | None:
            wanted = kind != "opg", kind != "hessian", demean and counts_mean
            hessian, products, effect = (
                x if y else None for x, y in zip(matrices, wanted, strict=True)
            )
            return covariance_matrix(kept, hessian, products, None, effect)

        names = (model.space() + sample.coefficients()).names
        moving = free & ~np.isin(names, list(garch_bounds(model, sample, values)))
        if sample.regressors is not None:
            return garch_regression.covariance(model, sample, values, moving, invert)
        return invert(moving, *garch.curvature(model, sample, values, moving))
    assert isinstance(method, Method)
    method = method_for(method, sample.regressors)
    if probed is not None and is_sound(probed, _kept(model, method, values, free)[1]):
        return assess(model, method, values, free, probed)[1]
    scaled = values - sample.offsets(method.space(model))
    arrays = sample.observations, scaled, np.where(free, np.nan, scaled)
    curvature = programs.curvature(model, method, kind, demean, *arrays)
    curvature = curvature if counts_mean else curvature._replace(mean_effect=None)
    return assess(model, method, values, free, curvature)[1]


def garch_bounds(model: GARCH, sample: Sample, values: np.ndarray) -> dict[str, str]:
    """`garch.at_bounds`, with regressors or without."""
    own = len(model.parameter_names)
    plain = sample if sample.regressors is None else sample.plain(values[own:])
    return garch.at_bounds(model, plain, values[:own])


def assess(
    model: UnivariateModel,
    method: Method,
    values: np.ndarray,
    free: np.ndarray,
    curvature: programs.Curvature | None = None,
) -> tuple[dict[str, str], np.ndarray | None]:
    """The free parameters that are at a bound, with what that means; and the covariance."""
    bounds, kept = _kept(model, method, values, free)
    if curvature is None:
        return bounds, None
    return bounds, covariance_matrix(kept, *jax.tree.map(np.asarray, curvature))


def _kept(
    model: UnivariateModel, method: Method, values: np.ndarray, free: np.ndarray
) -> tuple[dict[str, str], np.ndarray]:
    """Those bounds, and which parameters have a standard error."""
    space = method.space(model)
    found = method.at_bounds(model, dict(zip(space.names, values.tolist(), strict=True)))
    bounds = {name: why for name, why in found.items() if free[space.names.index(name)]}
    lost = {*bounds, *model.unidentified(bounds)}
    # A mixture's own parameters cannot be told from a constant level either.
    if "sigma" in bounds and not isinstance(method, Regressed):
        lost |= set(space.names) - set(model.parameter_names)
    return bounds, free & np.array([name not in lost for name in space.names])
