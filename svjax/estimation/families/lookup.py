"""From a model, or its short name, to its family."""

from typing import cast

from svjax.estimation.families import FAMILIES, FAMILY_CLASSES
from svjax.estimation.families.base import Family, SeriesFamily
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError
from svjax.models.base import Model, check_is_model


def family_class(model: Model) -> type[Family]:
    """The family of the model's class, or of the nearest class that it inherits from."""
    check_is_model(model)
    return family_of_class(type(model))


def family_of_class(model_class: type) -> type[Family]:
    """The family that serves a class of models."""
    for each in model_class.__mro__:
        if each.__name__ in FAMILIES and FAMILY_CLASSES[each.__name__].model_class is each:
            return FAMILY_CLASSES[each.__name__]
    raise InputError(f"No family estimates a {model_class.__name__}. Subclass svjax.CustomSV.")


def family_of(model: Model, method: str | Method | None = None) -> Family:
    """The model's family, or an error if the user's `method` does not suit it."""
    return family_class(model).of(model, method)


def series_family(model: Model, method: str | Method | None = None) -> SeriesFamily:
    """`family_of` a model of one series."""
    if model.is_panel:
        raise model.not_sv_error()
    return cast("SeriesFamily", family_of(model, method))


def named_model(short_name: str) -> Model:
    """The model with one of the `short_names`."""
    name = next(name for name, entry in FAMILIES.items() if short_name in entry.short_names)
    return FAMILY_CLASSES[name].model_from(FAMILIES[name].short_names[short_name])
