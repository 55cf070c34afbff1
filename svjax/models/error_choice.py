"""From a model's `errors=` to a distribution, ours or a user's."""

from typing import TypeAlias, cast

from svjax.exceptions import check_choice
from svjax.models.custom.errors import ErrorDistribution, UserErrorFamily, user_error_family
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.distributions.base import StandardisedErrors
from svjax.registry import ERRORS, USERS_CLASSES

Errors: TypeAlias = str | UserErrorFamily
"""A model holds a user's class and not its name, so a class that is defined again is another."""


def checked_errors(errors: str | UserErrorFamily | ErrorDistribution | type) -> Errors:
    """What a model keeps of its argument."""
    if isinstance(errors, UserErrorFamily):
        return errors
    user_class = type(errors) if isinstance(errors, ErrorDistribution) else errors
    if isinstance(user_class, type) and issubclass(user_class, ErrorDistribution):
        return user_error_family(user_class)
    check_choice("errors", errors, [*DISTRIBUTIONS, *USERS_CLASSES[ERRORS]])
    name = str(errors)
    return name if name in DISTRIBUTIONS else user_error_family(USERS_CLASSES[ERRORS][name])


def error_family(errors: Errors) -> type[StandardisedErrors]:
    """The class of the distribution, or what acts as one."""
    if isinstance(errors, str):
        return DISTRIBUTIONS[errors]
    return cast("type[StandardisedErrors]", errors)
