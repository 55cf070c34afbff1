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
    from svjax.estimation.methods.mixture import Mixture as Mixture
    from svjax.estimation.methods.quadrature import Quadrature as Quadrature
    from svjax.estimation.result import Fit as Fit
    from svjax.exceptions import InputError as InputError
    from svjax.exceptions import SVWarning as SVWarning
    from svjax.loading import load as load
    from svjax.models.simulation import Simulation as Simulation
    from svjax.models.simulation import simulate as simulate
    from svjax.models.sv import SV as SV

_HOMES = {
    "Fit": "estimation.result",
    "Grid": "estimation.methods.grid",
    "InputError": "exceptions",
    "Mixture": "estimation.methods.mixture",
    "Quadrature": "estimation.methods.quadrature",
    "SV": "models.sv",
    "SVWarning": "exceptions",
    "Simulation": "models.simulation",
    "datasets": "datasets",
    "fit": "estimation.fitting",
    "load": "loading",
    "loglik": "estimation.likelihood",
    "read_returns": "data.reading",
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
