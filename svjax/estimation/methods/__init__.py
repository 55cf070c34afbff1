"""Estimators. To add one, write its file and register it in one of the two tables here."""

from typing import TYPE_CHECKING

from svjax.registry import Registry

if TYPE_CHECKING:
    from svjax.estimation.methods.base import Method

_WITH_A_LIKELIHOOD = {
    "quadrature": "quadrature.Quadrature",
    "grid": "grid.Grid",
    "mixture": "mixture.Mixture",
}
_OTHERS = {
    "qml": "qml.QML",
    "hs-qml": "qml.HarveyShephard",
    "iqml": "iqml.IQML",
    "warma": "warma.WARMA",
}

METHODS: "Registry[type[Method]]" = Registry(__name__, _WITH_A_LIKELIHOOD | _OTHERS)
DEFAULT_METHOD = "quadrature"
SAMPLER_NAMES = (*_WITH_A_LIKELIHOOD, "latent")
"""What `svjax.sample` takes as its method."""
COVARIANCE_NAMES = {
    "hessian": "inverse Hessian",
    "opg": "outer product of the scores",
    "sandwich": "sandwich",
    "simulation": "simulation",
}
INTERVALS = ("wald", "profile")
BOOTSTRAP = "bootstrap"
"""A further kind of interval, which a fit offers and a study does not."""
