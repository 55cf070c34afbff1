"""The curvature of a likelihood, from the probes that its search made. NumPy."""

import numpy as np

from svjax.estimation.ascent import PROBE_STEP, Probes
from svjax.estimation.methods.base import Method
from svjax.estimation.programs import Curvature
from svjax.models.univariate import UnivariateModel

_MOST_ASYMMETRY = 1e-3
_LARGEST_MEAN_EFFECT = 30.0
"""In standard errors of an estimate, for one of the mean."""


def probe_count(model: UnivariateModel, method: Method, kind: str | None, demean: bool) -> int:
    """How many probes give the covariance of this `kind`; or 0 if they cannot."""
    kinds = ("hessian",) if method.prefers_reverse_mode(model) else ("hessian", "sandwich", "opg")
    if not method.can_probe() or kind not in kinds:
        return 0
    return len(method.space(model).names) + demean * int(np.count_nonzero(method.mean_shifts()))


def probed_curvature(method: Method, probes: Probes, kind: str | None, demean: bool) -> Curvature:
    """On the scale of the parameters. The rows of those that are held or at a bound are noise."""
    gradients, jacobians, products = map(np.asarray, probes)
    size, (low, high) = len(products), method.mean_shifts()
    # A parameter that its position does not move gets a slope of 1, and keeps a gradient of 0.
    jacobians = np.nan_to_num(jacobians)
    jacobians = jacobians + np.eye(size) * ~jacobians.any(axis=-1, keepdims=True)
    inverses = np.linalg.inv(jacobians)
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = np.einsum("pij,pj->pi", inverses, gradients)
        hessian = inverses[0] @ (slopes[1 : size + 1] - slopes[0]) / PROBE_STEP
        effect = (slopes[-1] - slopes[-2 if low else 0]) / (high - low) if demean else None
        outer = inverses[0] @ products @ inverses[0].T if kind != "hessian" else None
    return Curvature(None if kind == "opg" else hessian, outer, None, effect)  # type: ignore[arg-type]


def is_sound(curvature: Curvature, kept: np.ndarray) -> bool:
    """Whether no probe has stepped over a kink, or drowned in rounding errors."""
    matrix = curvature.outer_product if curvature.hessian is None else curvature.hessian
    hessian = np.asarray(matrix)[np.ix_(kept, kept)]
    sizes = np.sqrt(np.abs(np.diag(hessian)))
    effect = 0 if curvature.mean_effect is None else np.asarray(curvature.mean_effect)[kept]
    is_symmetric = np.abs(hessian - hessian.T) <= _MOST_ASYMMETRY * np.outer(sizes, sizes)
    return bool(is_symmetric.all() and (np.abs(effect) <= _LARGEST_MEAN_EFFECT * sizes).all())
