"""What is known about a set of estimates: which are at a bound, and their covariance."""

from collections.abc import Sequence

import numpy as np

from svjax.estimation import garch, programs
from svjax.estimation.methods.base import Method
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
    demean: bool,
) -> np.ndarray | None:
    """The covariance of this `kind`, or None if the likelihood is flat."""
    if isinstance(model, GARCH):
        moving = ~np.isin(model.parameter_names, list(garch.at_bounds(model, sample, values)))
        hessian, products, mean_effect = garch.curvature(model, sample, values, moving)
        return covariance_matrix(
            moving,
            None if kind == "opg" else hessian,
            None if kind == "hessian" else products,
            None,
            mean_effect if demean else None,
        )
    assert isinstance(method, Method)
    scaled = values - sample.offsets(method.space(model))
    arrays = sample.observations, scaled, np.where(free, np.nan, scaled)
    curvature = programs.curvature(model, method, kind, demean, *arrays)
    return assess(model, method, values, free, curvature)[1]


def assess(
    model: UnivariateModel,
    method: Method,
    values: np.ndarray,
    free: np.ndarray,
    curvature: Sequence[np.ndarray | None] | None = None,
) -> tuple[dict[str, str], np.ndarray | None]:
    """The free parameters that are at a bound, with what that means; and the covariance."""
    space = method.space(model)
    found = method.at_bounds(model, dict(zip(space.names, values.tolist(), strict=True)))
    bounds = {name: why for name, why in found.items() if free[space.names.index(name)]}
    if curvature is None:
        return bounds, None
    lost = {*bounds, *model.unidentified(bounds)}
    # A mixture's own parameters cannot be told from a constant level either.
    lost |= set(space.names) - set(model.parameter_names) if "sigma" in bounds else set()
    return bounds, covariance_matrix(free & ~np.isin(space.names, list(lost)), *curvature)
