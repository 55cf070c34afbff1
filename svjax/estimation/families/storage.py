"""Models, methods and series as the plain content of an archive."""

import dataclasses
from collections.abc import Container, Hashable, Iterable
from typing import NotRequired, TypedDict, cast

import numpy as np
import pandas as pd

from svjax.data.regression.table import Regressors, SavedRegressors
from svjax.data.screening import without_closed
from svjax.estimation.families import FAMILIES, FAMILY_CLASSES
from svjax.estimation.families.base import OwnMethod, SeriesFamily, dataclass_options
from svjax.estimation.families.lookup import family_class, family_of_class, series_family
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.exceptions import warn
from svjax.models.base import Model
from svjax.models.custom.errors import UserErrorFamily
from svjax.registry import ERRORS, ESTIMATOR, MODEL, USERS_CLASSES, is_ours

SavedSpec = dict[str, object]
"""A model or a method: its `name`, its options, and for a user's subclass where it was defined."""


class SavedSeries(TypedDict):
    """The arguments that make a Series."""

    data: np.ndarray
    index: pd.Index
    name: Hashable


class SavedFrame(TypedDict):
    """The arguments that make a DataFrame."""

    data: np.ndarray
    index: pd.Index
    columns: pd.Index


class SavedSample(TypedDict):
    """The data of a result, and how they were scaled."""

    returns: SavedSeries
    mean: float
    scale: float
    closed: NotRequired[np.ndarray]
    """The positions of the days on which the market was closed."""
    regressors: NotRequired[SavedRegressors]
    covariates: NotRequired[SavedRegressors]
    measure: NotRequired[np.ndarray]
    measure_level: NotRequired[float]


class UnknownFeatureError(Exception):
    """A saved model, method or option that this release lacks; and the module that defined it, if
    that was the user's own."""


class ChangedClassError(Exception):
    """A registered class does not suit the file. The message goes on from the file's name."""


def model_content(model: Model) -> SavedSpec:
    """A model as its class's name and its arguments."""
    family = family_class(model)
    content = {"name": type(model).__name__, **family.options_of(model)}
    if type(model) is not family.model_class:
        content["defined_in"] = type(model).__module__
    if isinstance(errors := content.get("errors"), UserErrorFamily):
        content["errors"] = {"name": str(errors), "defined_in": errors.user_class.__module__}
    return content


def method_content(method: Method | OwnMethod) -> SavedSpec:
    """A method as its name and its options."""
    if not isinstance(method, Method):
        return {"name": method.name}
    content = {"name": method.name, **dataclass_options(method, method.written_if_set)}
    if not is_ours(type(method)):
        content["defined_in"] = f"{type(method).__module__}:{type(method).__name__}"
    return content


def restore_model(content: SavedSpec) -> Model:
    """The inverse of `model_content`."""
    if isinstance(errors := content.get("errors"), dict):
        content = content | {
            "errors": USERS_CLASSES[ERRORS][_known_name(errors, USERS_CLASSES[ERRORS])]
        }
    if "defined_in" in content and (found := USERS_CLASSES[MODEL].get(str(content["name"]))):
        return _users_model(found, content)
    family = FAMILY_CLASSES[_known_name(content, FAMILIES)]
    return family.model_from(_known_options(content, family.model_class))


def restore_method(content: SavedSpec) -> Method:
    """The inverse of `method_content`, for a method that users can choose."""
    module, _, class_name = str(content.get("defined_in", "")).partition(":")
    method = cast("type[Method] | None", USERS_CLASSES[ESTIMATOR].get(class_name))
    if method is None:
        if class_name and content["name"] not in METHODS:
            raise UnknownFeatureError(f"the class {class_name!r}", module)
        method = METHODS[_known_name(content, METHODS)]
        if class_name:
            warn(
                f"This file uses the class {class_name!r} of the module {module!r}, which is not "
                f"registered. It opens with svjax.{method.__name__} in its place. For your own, "
                "pass it to svjax.register first."
            )
    return method(**{**method.written_if_set, **_known_options(content, method)})


def restore_family(model_saved: SavedSpec, method_saved: SavedSpec | None) -> SeriesFamily:
    """The family of a saved model of one series, with its method if it offers a choice."""
    model = restore_model(model_saved)
    if method_saved and cast("type[SeriesFamily]", family_class(model)).offers_methods:
        return series_family(model, restore_method(method_saved))
    return series_family(model)


def series_content(series: pd.Series) -> SavedSeries:
    """A Series as the arguments that make it."""
    return {"data": series.to_numpy(), "index": series.index, "name": series.name}


def frame_content(frame: pd.DataFrame) -> SavedFrame:
    """A DataFrame as the arguments that make it."""
    return {"data": frame.to_numpy(), "index": frame.index, "columns": frame.columns}


def sample_content(returns: pd.Series, sample: Sample) -> SavedSample:
    """The returns as they were given, and the sample that was made of them."""
    content: SavedSample = {
        "returns": series_content(returns),
        "mean": sample.mean,
        "scale": sample.scale,
        "closed": sample.closed_days(returns),
    }
    if sample.regressors is not None:
        content["regressors"] = sample.regressors.content()
    if sample.covariates is not None:
        content["covariates"] = sample.covariates.content()
    if sample.measure is not None:
        content["measure"] = sample.measure
        content["measure_level"] = sample.measure_level
    return content


def restore_sample(content: SavedSample) -> tuple[pd.Series, Sample]:
    """The inverse of `sample_content`."""
    returns = pd.Series(**content["returns"])
    return returns, Sample(
        without_closed(returns, content.get("closed", np.zeros(0, int))),
        float(content["mean"]),
        float(content["scale"]),
        measure=content.get("measure"),
        measure_level=float(content.get("measure_level", 0.0)),
        regressors=Regressors.restored(content.get("regressors"), returns.index),
        covariates=Regressors.restored(content.get("covariates"), returns.index),
    )


def check_saved_names(model: Model, names: Iterable[str], saved: Iterable[str]) -> None:
    """Raise if a user's class has other parameters than when the file was written."""
    if differing := sorted(set(names) ^ set(saved)):
        raise ChangedClassError(
            f"the class {model.describe()} had other parameters when it was saved: the two differ "
            f"in {', '.join(differing[:5])}. Register the class as it was then, or fit again."
        )


def _users_model(model_class: type, content: SavedSpec) -> Model:
    family = family_of_class(model_class)
    try:
        if "options" in content:
            return model_class(**cast("dict[str, object]", content["options"]))
        return model_class(**family.arguments_from(_known_options(content, model_class)))
    except TypeError as error:
        raise ChangedClassError(
            f"the class {model_class.__name__} no longer takes the options that were saved "
            f"({error}). Register the class as it was then, or fit again."
        ) from error


def _known_name(content: SavedSpec, known: Container[str]) -> str:
    name = str(content["name"])
    if name not in known:
        origin = content.get("defined_in")
        raise UnknownFeatureError(f"the class {name!r}" if origin else repr(name), origin)
    return name


def _known_options(content: SavedSpec, spec: type) -> dict[str, object]:
    options = {name: x for name, x in content.items() if name not in ("name", "defined_in")}
    known = {each.name for each in dataclasses.fields(spec)}
    for name in options:
        if name not in known:
            raise UnknownFeatureError(f"the option {name!r}", content.get("defined_in"))
    return options
