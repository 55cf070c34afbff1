"""`svjax.register`."""

from typing import TypeVar

from svjax.estimation.families import FAMILIES
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError
from svjax.models.base import Model
from svjax.models.custom.errors import ErrorDistribution
from svjax.models.distributions import DISTRIBUTIONS
from svjax.registry import ERRORS, ESTIMATOR, MODEL, USERS_CLASSES, is_ours

UserClass = TypeVar("UserClass", bound=type)


def register(user_class: UserClass) -> UserClass:
    """Make your class known by name, so that `load` opens what was saved with it.

    A file names its classes, but loading never imports or runs anything that a file names. So
    define and register the class before you load. A later class of the same name takes an earlier
    one's place. Errors and estimators can then also be chosen by their `name`.

    Args:
        user_class: A subclass of `CustomSV`, `ErrorDistribution` or `Estimator`, or of one of
            svjax's own models or methods.

    Returns:
        The class, so that this serves as a decorator.

    Examples:
        >>> import svjax as sv
        >>> @sv.register
        ... class Labelled(sv.SV):
        ...     def describe(self):
        ...         return "Our desk's model"
        >>> Labelled().describe()
        "Our desk's model"
    """
    if not isinstance(user_class, type) or not issubclass(
        user_class, Model | ErrorDistribution | Method
    ):
        raise InputError(
            "register takes a class, without brackets: a subclass of svjax.CustomSV, "
            f"ErrorDistribution or Estimator, or of one of svjax's models; got {user_class!r}."
        )
    if is_ours(user_class):
        return user_class
    if issubclass(user_class, Model):
        kind, names, taken = MODEL, [user_class.__name__], list(FAMILIES)
    elif issubclass(user_class, ErrorDistribution):
        kind, names, taken = ERRORS, [user_class.name], list(DISTRIBUTIONS)
    else:  # a file has the class's name, and `method=` the method's
        own_name = vars(user_class).get("name", user_class.__name__)
        kind, names, taken = ESTIMATOR, [own_name, user_class.__name__], list(METHODS)
    if names[0] in taken:
        raise InputError(f"The name {names[0]!r} is taken by svjax. Give your class another.")
    USERS_CLASSES[kind] |= dict.fromkeys(names, user_class)
    return user_class
