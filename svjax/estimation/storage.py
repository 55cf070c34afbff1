"""Models, methods and series as the plain content of an archive."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from svjax.data.archive import Content, Stored
from svjax.estimation.garch import Arch
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.models.factor import FactorSV
from svjax.models.garch import GARCH
from svjax.models.long_memory import LongMemorySV
from svjax.models.sv import SV
from svjax.models.univariate import SeriesModel

_MODELS = {model.__name__: model for model in (SV, LongMemorySV, FactorSV, GARCH)}


class UnknownFeatureError(Exception):
    """A saved model, method or option that only a later release has."""


def model_content(model: SeriesModel | FactorSV) -> Content:
    """A model as its class's name and its arguments."""
    return {"name": type(model).__name__, **_options(model)}


def method_content(method: Method | Arch) -> Content:
    """A method as its name and its options."""
    return {"name": method.name, **_options(method)}


def restore_model(content: Content) -> Stored:
    """The inverse of `model_content`."""
    return _restore(_MODELS, content)


def restore_method(content: Content) -> Stored:
    """The inverse of `method_content`."""
    return Arch() if content["name"] == Arch.name else _restore(METHODS, content)


def series_content(series: pd.Series) -> Content:
    """A Series as the arguments that make it."""
    return {"data": series.to_numpy(), "index": series.index, "name": series.name}


def traded(returns: pd.Series | pd.DataFrame, content: Content) -> np.ndarray:
    """The saved returns, with NaN at the positions that `content` lists as `closed`."""
    values = returns.to_numpy(copy=True)
    values.flat[content.get("closed", [])] = np.nan
    return values


def _options(spec: SeriesModel | FactorSV | Method | Arch) -> Content:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec)}


def _restore(classes: Mapping[str, type], content: Content) -> Stored:
    options = dict(content)
    name = options.pop("name")
    if name not in classes:
        raise UnknownFeatureError(repr(name))
    for option in options.keys() - {field.name for field in dataclasses.fields(classes[name])}:
        raise UnknownFeatureError(f"the option {option!r}")
    return classes[name](**options)
