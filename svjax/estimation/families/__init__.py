"""Model families: how each kind of model is estimated, filtered, forecast, rolled and saved.

To add a family, write its file and give it a line in `FAMILIES`. `har.py` is the smallest example.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from svjax.models import GARCH_KINDS
from svjax.models.distributions import DISTRIBUTIONS
from svjax.registry import Registry

if TYPE_CHECKING:
    from svjax.estimation.families.base import Family


class Entry(NamedTuple):
    """Where a family is, and what its models are called. Reading it needs no JAX."""

    home: str
    """The family's "module.Class" within this package."""
    short_names: Mapping[str, Mapping[str, object]] = {}
    """For `compare` and the command line, each with the arguments of its model."""
    is_rival: bool = False
    """Whether `rivals=` takes those names too."""
    is_panel: bool = False


_TAILED = [errors for errors in DISTRIBUTIONS if errors != "normal"]
_SV: dict[str, Mapping[str, object]] = {
    "sv": {},
    **{f"sv-{errors}": {"errors": errors} for errors in _TAILED},
    "sv-no-leverage": {"leverage": False},
    "sv2": {"order": 2},
    "two-component": {"errors": "skew-t", "components": 2},
}
_LONG_MEMORY: dict[str, Mapping[str, object]] = {
    "long-memory": {},
    **{f"long-memory-{errors}": {"errors": errors} for errors in _TAILED},
}
_GARCH = {
    **{kind: {"kind": kind} for kind in GARCH_KINDS},
    **{f"{kind}-skew-t": {"kind": kind, "errors": "skew-t"} for kind in GARCH_KINDS},
}
_COVARIANCE = {
    kind: {"kind": kind}
    for kind in ("ewma", "ledoit-wolf", "dcc", "historical", "filtered-historical")
}

FAMILIES = {
    "SV": Entry("sv.family.SVFamily", _SV),
    "LongMemorySV": Entry("sv.family.LongMemoryFamily", _LONG_MEMORY),
    "CustomSV": Entry("custom.CustomFamily"),
    "Pool": Entry("pool.family.PoolFamily", {"pool": {}}),
    "GARCH": Entry("garch.family.GARCHFamily", _GARCH, is_rival=True),
    "HAR": Entry("har.HARFamily", {"har": {}}, is_rival=True),
    "FactorSV": Entry("factor.family.FactorFamily", is_panel=True),
    "PanelPool": Entry("panel_pool.family.PanelPoolFamily", is_panel=True),
    "CovarianceRival": Entry(
        "covariance_rivals.RivalFamily", _COVARIANCE, is_rival=True, is_panel=True
    ),
}
"""By the name of the model's class, which is also its name in a saved file."""

FAMILY_CLASSES: "Registry[type[Family]]" = Registry(
    __name__, {name: entry.home for name, entry in FAMILIES.items()}
)


def short_names(is_panel: bool = False, rivals_only: bool = False) -> list[str]:
    """The short names of the models of one series, or of a panel."""
    return [
        name
        for entry in FAMILIES.values()
        if entry.is_panel == is_panel and (entry.is_rival or not rivals_only)
        for name in entry.short_names
    ]
