"""Estimators. To add one, write its file and register it here."""

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.grid import Grid
from svjax.estimation.methods.iqml import IQML
from svjax.estimation.methods.mixture import Mixture
from svjax.estimation.methods.qml import QML, HarveyShephard
from svjax.estimation.methods.quadrature import Quadrature
from svjax.estimation.methods.warma import WARMA
from svjax.exceptions import InputError, check_choice
from svjax.models.univariate import UnivariateModel, check_model

_REGISTERED: tuple[type[Method], ...] = (
    Quadrature,
    Grid,
    Mixture,
    QML,
    HarveyShephard,
    IQML,
    WARMA,
)
METHODS = {method.name: method for method in _REGISTERED}


def choose_method(method: str | Method, model: UnivariateModel, days: int) -> Method:
    """The method that a user named or passed, ready for `model` and a series of `days` days."""
    check_model(model)
    if not isinstance(method, Method):
        check_choice("method", method, METHODS)
        method = METHODS[method]()
    objection = method.objection(model)
    if objection:
        able = [name for name, other in METHODS.items() if not other().objection(model)]
        raise InputError(
            f"Method {method.name!r} cannot estimate {model.describe()}: {objection}. "
            f"Methods that can: {', '.join(map(repr, able))}."
        )
    return method.sized_for(model, days)
