"""Error distributions. To add one, write its file and register it here."""

from typing import TYPE_CHECKING

from svjax.registry import Registry

if TYPE_CHECKING:
    from svjax.models.distributions.base import ErrorDistribution

DISTRIBUTIONS: "Registry[ErrorDistribution]" = Registry(
    __name__,
    {
        "normal": "normal.Normal",
        "t": "student_t.StudentT",
        "ged": "ged.GED",
        "skew-t": "skew_t.SkewT",
    },
)
