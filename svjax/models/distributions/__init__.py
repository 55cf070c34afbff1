"""Error distributions. To add one, write its file and register it here."""

from svjax.models.distributions.base import ErrorDistribution
from svjax.models.distributions.ged import GED
from svjax.models.distributions.normal import Normal
from svjax.models.distributions.student_t import StudentT

DISTRIBUTIONS: dict[str, type[ErrorDistribution]] = {
    "normal": Normal,
    "t": StudentT,
    "ged": GED,
}

__all__ = ["DISTRIBUTIONS", "ErrorDistribution"]
