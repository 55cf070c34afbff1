"""Models, methods and series as the plain content of an archive."""

import dataclasses
from collections.abc import Container, Hashable
from typing import NotRequired, TypedDict, cast

import numpy as np
import pandas as pd

from svjax.data.regression.table import Regressors, SavedRegressors
from svjax.data.screening import without_closed
from svjax.estimation.families import FAMILIES, FAMILY_CLASSES
from svjax.estimation.families.base import OwnMethod, SeriesFamily, dataclass_options
from svjax.estimation.families.lookup import family_class, series_family
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.models.base import Model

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
    measure: NotRequired[np.ndarray]
    measure_level: NotRequired[float]


class UnknownFeatureError(Exception):
    """A saved model, method or option that this release lacks; and the module that defined it, if
    that was the user's own."""


def model_content(model: Model) -> SavedSpec:
    """A model as its class's name and its arguments."""
    family = family_class(model)
    content = {"name": type(model).__name__, **family.options_of(model)}
    if type(model) is not family.model_class:
        content["defined_in"] = type(model).__module__
    return content


def method_content(method: Method | OwnMethod) -> SavedSpec:
    """A method as its name and its options."""
    if not isinstance(method, Method):
        return {"name": method.name}
    content = {"name": method.name, **dataclass_options(method, method.written_if_set)}
    if not type(method).__module__.startswith("svjax."):
        content["defined_in"] = type(method).__module__
    return content


def restore_model(content: SavedSpec) -> Model:
    """The inverse of `model_content`."""
    family = FAMILY_CLASSES[_known_name(content, FAMILIES)]
    return family.model_from(_known_options(content, family.model_class))


def restore_method(content: SavedSpec) -> Method:
    """The inverse of `method_content`, for a method that users can choose."""
    method = METHODS[_known_name(content, METHODS)]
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
    )


def _known_name(content: SavedSpec, known: Container[str]) -> str:
    name = str(content["name"])
    if name not in known:
        raise UnknownFeatureError(repr(name), content.get("defined_in"))
    return name


def _known_options(content: SavedSpec, spec: type) -> dict[str, object]:
    options = {name: x for name, x in content.items() if name not in ("name", "defined_in")}
    known = {each.name for each in dataclasses.fields(spec)}
    for name in options:
        if name not in known:
            raise UnknownFeatureError(f"the option {name!r}", content.get("defined_in"))
    return options
