"""What users get from a fit: each result wraps the record that a family made."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from svjax.registry import Registry

if TYPE_CHECKING:
    from svjax.estimation.results.factor import FactorFit
    from svjax.estimation.results.fit import Fit

RESULTS: "Registry[Callable[..., Fit | FactorFit]]" = Registry(
    __name__,
    {
        "fit": "fit.wrap_fit",
        "pool": "pool.wrap_pool",
        "factor_fit": "factor.wrap_factor_fit",
        "panel_pool": "panel_pool.wrap_panel_pool",
    },
)
"""By a family's `result`: what makes that from the labelled returns and the record."""
