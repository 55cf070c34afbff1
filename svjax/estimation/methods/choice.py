"""From a user's `method=` to an estimator."""

from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_choice
from svjax.models.sv_model import SVModel, as_sv_model


def choose_method(method: str | Method, model: SVModel, days: int) -> Method:
    """The method that a user named or passed, ready for `model` and a series of `days` days."""
    return checked_method(method, as_sv_model(model)).sized_for(model, days)


def checked_method(method: str | Method, model: SVModel) -> Method:
    """The method that a user named or passed, or an error if it cannot estimate `model`."""
    if not isinstance(method, Method):
        check_choice("method", method, METHODS)
        method = METHODS[method]()
    objection = _objection(method, model)
    if objection:
        able = [name for name, other in METHODS.items() if not _objection(other(), model)]
        raise InputError(
            f"Method {method.name!r} cannot estimate {model.describe()}: {objection}. "
            f"Methods that can: {', '.join(map(repr, able))}."
        )
    return method


def _objection(method: Method, model: SVModel) -> str | None:
    if model.measure and not method.takes_a_measure:
        return "it reads the returns alone"
    return method.objection(model)
