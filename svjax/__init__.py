"""Stochastic volatility models with leverage, in JAX.

The names in `__all__` are the public interface; the modules behind them may change. Each is
imported on first use, so that `import svjax` is quick and changes no setting of JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from svjax import datasets as datasets
    from svjax.data.reading import read_returns as read_returns
    from svjax.estimation.fitting import fit as fit
    from svjax.estimation.likelihood import loglik as loglik
    from svjax.estimation.methods.grid import Grid as Grid
    from svjax.estimation.methods.iqml import IQML as IQML
    from svjax.estimation.methods.mixture import Mixture as Mixture
    from svjax.estimation.methods.qml import QML as QML
    from svjax.estimation.methods.qml import HarveyShephard as HarveyShephard
    from svjax.estimation.methods.quadrature import Quadrature as Quadrature
    from svjax.estimation.methods.warma import WARMA as WARMA
    from svjax.estimation.result import Fit as Fit
    from svjax.exceptions import InputError as InputError
    from svjax.exceptions import SVWarning as SVWarning
    from svjax.loading import load as load
    from svjax.models.long_memory import LongMemorySV as LongMemorySV
    from svjax.models.simulation import Simulation as Simulation
    from svjax.models.simulation import simulate as simulate
    from svjax.models.sv import SV as SV
    from svjax.studies.asymmetry import asymmetry as asymmetry
    from svjax.studies.leverage import LeverageResult as LeverageResult
    from svjax.studies.leverage import LeverageTest as LeverageTest
    from svjax.studies.leverage import leverage_test as leverage_test
    from svjax.studies.order import OrderSelection as OrderSelection
    from svjax.studies.order import select_order as select_order

_HOMES = {
    "Fit": "estimation.result",
    "Grid": "estimation.methods.grid",
    "HarveyShephard": "estimation.methods.qml",
    "IQML": "estimation.methods.iqml",
    "InputError": "exceptions",
    "LeverageResult": "studies.leverage",
    "LeverageTest": "studies.leverage",
    "LongMemorySV": "models.long_memory",
    "Mixture": "estimation.methods.mixture",
    "OrderSelection": "studies.order",
    "QML": "estimation.methods.qml",
    "Quadrature": "estimation.methods.quadrature",
    "SV": "models.sv",
    "SVWarning": "exceptions",
    "Simulation": "models.simulation",
    "WARMA": "estimation.methods.warma",
    "asymmetry": "studies.asymmetry",
    "datasets": "datasets",
    "fit": "estimation.fitting",
    "leverage_test": "studies.leverage",
    "load": "loading",
    "loglik": "estimation.likelihood",
    "read_returns": "data.reading",
    "select_order": "studies.order",
    "simulate": "models.simulation",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'svjax' has no attribute {name!r}")
    module = import_module(f"svjax.{_HOMES[name]}")
    globals()[name] = module if _HOMES[name] == name else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
