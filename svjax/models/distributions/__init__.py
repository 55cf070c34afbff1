"""Error distributions. To add one, write its file and register it here."""

from typing import TYPE_CHECKING

from svjax.registry import Registry

if TYPE_CHECKING:
    from svjax.models.distributions.base import StandardisedErrors

DISTRIBUTIONS: "Registry[type[StandardisedErrors]]" = Registry(
    __name__,
    {
        "normal": "normal.Normal",
        "t": "student_t.StudentT",
        "ged": "ged.GED",
        "skew-t": "skew_t.SkewT",
    },
)

_NESTED = {("normal", "t"), ("normal", "ged"), ("normal", "skew-t"), ("t", "skew-t")}


def why_errors_do_not_nest(smaller: str, larger: str) -> str | None:
    """Why the first distribution is no special case of the second, if it is none."""
    if smaller == larger or (smaller, larger) in _NESTED:
        return None
    return f"{smaller} errors are no case of {larger} errors"
