"""Whether one fit is a special case of another, and at which values."""

import math
from typing import NamedTuple

import numpy as np

from svjax.estimation.results.fit import Fit
from svjax.exceptions import InputError

_SAME_LIKELIHOOD = 0.05


class Nesting(NamedTuple):
    """The values at which the larger model is the smaller."""

    restrictions: dict[str, float]
    """NaN is a parameter that then has no meaning."""
    is_regular: bool
    """Whether they are inside the bounds, and leave every other parameter well identified."""

    def describe(self) -> str:
        """The restrictions in words, such as "rho = 0, nu = inf"."""
        return ", ".join(f"{k} = {x:g}" for k, x in self.restrictions.items() if not math.isnan(x))


def free_names(fit: Fit) -> list[str]:
    """The parameters that were estimated."""
    return [name for name in fit.record.family.space.names if name not in fit.fixed]


def nesting(small: Fit, large: Fit) -> Nesting:
    """How `large` contains `small`, or an error that says why it does not."""
    _check_data(small, large)
    _check_models(small, large)
    names = large.record.family.space.names
    own = _in_terms_of(large, small)
    for name in own:
        if name not in names:
            raise _not_nested(f"only the smaller has {name}")
    free = {_name_in(large, name) for name in free_names(small)}
    implied = {name: own.get(name, _absent(large, name)) for name in names if name not in free}
    for name in large.fixed:
        if name in free or implied[name] != large.params[name]:
            raise _not_nested(f"the larger holds {name} where the smaller does not")
    restrictions = {name: x for name, x in implied.items() if name not in large.fixed}
    if not restrictions:
        raise InputError("The two fits have the same free parameters, so there is nothing to test.")
    if not (small.model.is_scale_free and large.model.is_scale_free):
        _check_likelihoods(small, large, large.params.to_dict() | own | restrictions)
    at_bounds = large.record.family.space.at_bounds(large.params.to_dict() | restrictions)
    # A further lag of a latent process is close to unidentified when its coefficient is 0.
    is_added = [name not in own and name.startswith(("phi", "theta")) for name in restrictions]
    is_odd = (any(is_added) and large.model.is_scale_free) or bool(
        at_bounds.keys() & restrictions.keys()
    )
    return Nesting(restrictions, not is_odd and bool(np.isfinite([*restrictions.values()]).all()))


def _name_in(large: Fit, name: str) -> str:
    choices = name, f"{name}1", f"{name}_slow"
    return next((x for x in choices if x in large.record.family.space.names), name)


def _in_terms_of(large: Fit, small: Fit) -> dict[str, float]:
    return {_name_in(large, name): value for name, value in small.params.items()}


def _absent(large: Fit, name: str) -> float:
    """The value at which a parameter has no effect."""
    if name == "nu":
        return 2.0 if getattr(large.model, "errors", None) == "ged" else math.inf
    return math.nan if name == "phi_fast" else 0.0


def _check_likelihoods(small: Fit, large: Fit, values: dict[str, float]) -> None:
    """Nothing but its likelihood tells what a user's model contains."""
    if small.model == large.model:
        return
    record, days = large.record, large.record.fitted_days
    vector = record.family.space.vector(values)
    vector = record.family.space.bounds.pulled_inside(vector, np.nan * vector, margin=1e-9)
    try:
        gap = (
            record.family.filter(record.fitted, vector, days).loglik
            - small.record.filtered.cut(days).loglik
        )
    except InputError:
        gap = math.nan
    if not abs(gap) < _SAME_LIKELIHOOD:
        raise InputError(
            f"With its further parameters at 0, {large.model.describe()} does not give the "
            f"likelihood of {small.model.describe()}, so it does not contain it. For the smaller "
            "fit, use the larger model with fixed=; or compare their BIC."
        )


def _check_data(small: Fit, large: Fit) -> None:
    for fit in (small, large):
        if not fit.method.maximises_loglik:
            raise InputError(
                f"A fit by {fit.method.name!r} is not the maximum of a likelihood. Use the default "
                "method; or for pools, svjax.compare."
            )
    one, other = small.record.fitted, large.record.fitted
    if not np.array_equal(one.returns, other.returns, equal_nan=True):
        raise InputError("The two fits rest on different returns. Fit both to the same days.")
    if (one.measure is None) != (other.measure is None) or not one.starts_with(other):
        raise InputError("A likelihood ratio needs the same measure= in both fits, or none.")
    if one.is_demeaned != other.is_demeaned and not (one.regressors and one.regressors.means):
        raise InputError(
            "A likelihood ratio needs the same demean= in both fits. A CustomSV is never demeaned."
        )
    if one.regressors is not None and other.regressors is not None:
        columns = dict(zip(other.regressors.names, other.regressors.past.T, strict=True))
        for name, column in zip(one.regressors.names, one.regressors.past.T, strict=True):
            if name in columns and not np.array_equal(column, columns[name]):
                raise _not_nested(f"their values of {name} differ")


def _check_models(small: Fit, large: Fit) -> None:
    one, other = small.method, large.method
    is_alike = one.name == other.name and (one.name != "mixture" or one == other)
    if not is_alike and all(fit.record.family.plain.offers_methods for fit in (small, large)):
        raise InputError("The two fits have different likelihoods. Use one method for both.")
    if why := small.model.why_not_nested_in(large.model):
        raise _not_nested(why)


def _not_nested(why: str) -> InputError:
    return InputError(
        f"Neither fit is a special case of the other: {why}. Compare their BIC, or use "
        "svjax.compare."
    )
