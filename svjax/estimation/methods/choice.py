"""From a user's `method=` to an estimator."""

from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_choice
from svjax.models.latent import LatentModel, as_latent_model
from svjax.registry import ESTIMATOR, USERS_CLASSES


def choose_method(method: str | Method, model: LatentModel, days: int) -> Method:
    """The method that a user named or passed, ready for `model` and a series of `days` days."""
    return checked_method(method, as_latent_model(model)).sized_for(model, days)


def checked_method(method: str | Method, model: LatentModel) -> Method:
    """The method that a user named or passed, or an error if it cannot estimate `model`."""
    if not isinstance(method, Method):
        check_choice("method", method, method_names())
        method = (METHODS.get(method) or USERS_CLASSES[ESTIMATOR][method])()
    objection = _objection(method, model)
    if objection:
        able = [name for name, other in METHODS.items() if not _objection(other(), model)]
        raise InputError(
            f"Method {method.name!r} cannot estimate {model.describe()}: {objection}. "
            f"Methods that can: {', '.join(map(repr, able))}."
        )
    return method


def method_names() -> list[str]:
    """Ours, and those that users have registered."""
    return [*METHODS, *USERS_CLASSES[ESTIMATOR]]


def _objection(method: Method, model: LatentModel) -> str | None:
    if model.uses_measure and not method.takes_a_measure:
        return "it reads the returns alone"
    if not (model.is_scale_free or method.takes_custom_models):
        return "it rests on the equations of svjax's own models"
    return method.objection(model)
