"""Models, methods and series as the plain content of an archive."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from svjax.data.archive import Content, Stored
from svjax.data.regression.table import Regressors
from svjax.data.screening import without_closed
from svjax.estimation.garch import Arch
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Method
from svjax.estimation.record import Pooling
from svjax.estimation.sample import Sample
from svjax.models.factor import FactorSV
from svjax.models.garch import GARCH
from svjax.models.har import HAR
from svjax.models.long_memory import LongMemorySV
from svjax.models.pool import Pool
from svjax.models.sv import SV
from svjax.models.univariate import AnyModel

_MODELS = {model.__name__: model for model in (SV, LongMemorySV, FactorSV, GARCH, HAR, Pool)}
_WRITTEN_IF_SET: Content = {
    "components": 1,
    "measure": None,
    "common": False,
    "loadings": None,
    "drift": 0,
    "start": "paper",
    "rho_moment": "size",
    "least_phi": -1,
    "largest_rho": 1,
}
"""A model or a method without these is described as it always was, and so resumes its old
checkpoints."""


class UnknownFeatureError(Exception):
    """A saved model, method or option that this release lacks; and the module that defined it, if
    that was the user's own."""


def model_content(model: AnyModel | FactorSV) -> Content:
    """A model as its class's name and its arguments."""
    options = _options(model)
    if isinstance(model, FactorSV) and model.errors == "normal":
        del options["errors"]
    if isinstance(model, Pool) and model.members:
        options["members"] = [[label, model_content(x)] for label, x in model.members.items()]
    if type(model) not in _MODELS.values():
        options["defined_in"] = type(model).__module__
    return {"name": type(model).__name__, **options}


def method_content(method: Method | Arch | Pooling) -> Content:
    """A method as its name and its options."""
    is_ours = type(method).__module__.startswith("svjax.")
    origin = {} if is_ours else {"defined_in": type(method).__module__}
    return {"name": method.name, **_options(method), **origin}


def restore_model(content: Content) -> Stored:
    """The inverse of `model_content`."""
    if content.get("members"):
        content = content | {"members": {k: restore_model(x) for k, x in content["members"]}}
    return _restore(_MODELS, content)


def restore_method(content: Content) -> Stored:
    """The inverse of `method_content`."""
    return Arch() if content["name"] == Arch.name else _restore(METHODS, content)


def series_content(series: pd.Series) -> Content:
    """A Series as the arguments that make it."""
    return {"data": series.to_numpy(), "index": series.index, "name": series.name}


def frame_content(frame: pd.DataFrame) -> Content:
    """A DataFrame as the arguments that make it."""
    return {"data": frame.to_numpy(), "index": frame.index, "columns": frame.columns}


def sample_content(returns: pd.Series, sample: Sample) -> Content:
    """The data of a result, and how they were scaled."""
    content = {"returns": series_content(returns), "mean": sample.mean, "scale": sample.scale}
    if sample.regressors is not None:
        content["regressors"] = sample.regressors.content()
    if sample.measure is None:
        return content
    return content | {"measure": sample.measure, "measure_level": sample.measure_level}


def restore_sample(content: Content) -> tuple[pd.Series, Sample]:
    """The inverse of `sample_content`, given also the positions that `content` has as `closed`."""
    returns = pd.Series(**content["returns"])
    return returns, Sample(
        without_closed(returns, content.get("closed", np.zeros(0, int))),
        float(content["mean"]),
        float(content["scale"]),
        measure=content.get("measure"),
        measure_level=float(content.get("measure_level", 0.0)),
        regressors=Regressors.restored(content.get("regressors"), returns.index),
    )


def _options(spec: object) -> Content:
    assert dataclasses.is_dataclass(spec)
    options = ((field.name, getattr(spec, field.name)) for field in dataclasses.fields(spec))
    return dict(option for option in options if option not in _WRITTEN_IF_SET.items())


def _restore(classes: Mapping[str, type], content: Content) -> Stored:
    options = dict(content)
    name, module = options.pop("name"), options.pop("defined_in", None)
    if name not in classes:
        raise UnknownFeatureError(repr(name), module)
    for option in options.keys() - {field.name for field in dataclasses.fields(classes[name])}:
        raise UnknownFeatureError(f"the option {option!r}", module)
    return classes[name](**options)
