"""Fits, models and methods as the plain content of an archive."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.estimation.methods import METHODS, Method
from svjax.estimation.result import Fit
from svjax.models.factor import FactorSV
from svjax.models.long_memory import LongMemorySV
from svjax.models.sv import SV

MODELS: dict[str, Any] = {"SV": SV, "LongMemorySV": LongMemorySV, "FactorSV": FactorSV}


class UnknownFeatureError(Exception):
    """A saved model, method or option that only a later release has."""


def model_content(model: Any) -> dict[str, Any]:
    """A model as its class's name and its arguments."""
    return {"name": type(model).__name__, **_options(model)}


def method_content(method: Method) -> dict[str, Any]:
    """A method as its name and its options."""
    return {"name": method.name, **_options(method)}


def restore_model(content: dict[str, Any], **others: Any) -> Any:
    """The inverse of `model_content`. `others` are further classes, by name."""
    return _restore(MODELS | others, content)


def restore_method(content: dict[str, Any]) -> Method:
    """The inverse of `method_content`."""
    return _restore(METHODS, content)


def series_content(series: pd.Series) -> dict[str, Any]:
    """A Series as the arguments that make it."""
    return {"data": series.to_numpy(), "index": series.index, "name": series.name}


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit."""
    content = {
        "model": model_content(fit.model),
        "method": method_content(fit.method),
        "returns": series_content(fit.returns),
        "mean": fit.mean,
        "scale": fit._scale,
        "fitted_days": fit._fitted_days,
        "params": fit.params.to_dict(),
        "covariance": fit.covariance.to_numpy(),
        "covariance_kind": fit.covariance_kind,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "fixed": list(fit.fixed),
        "at_bounds": list(fit.at_bounds),
        "warnings": list(fit.warnings),
    }
    write_archive(path, "fit", content)


def restore_fit(content: dict[str, Any]) -> Fit:
    """The fit that `save_fit` wrote."""
    model, method = restore_model(content["model"]), restore_method(content["method"])
    names = method.space(model).names
    return Fit(
        model,
        method,
        pd.Series(**content["returns"]),
        mean=float(content["mean"]),
        loglik=float(content["loglik"]),
        converged=bool(content["converged"]),
        fixed=tuple(content["fixed"]),
        at_bounds=tuple(content["at_bounds"]),
        warnings=tuple(content["warnings"]),
        covariance_kind=content["covariance_kind"],
        _values=np.array([content["params"][name] for name in names], dtype=float),
        _covariance=content["covariance"].reshape(len(names), len(names)),
        _scale=float(content["scale"]),
        _fitted_days=int(content["fitted_days"]),
    )


def _options(spec: Any) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec)}


def _restore(classes: dict[str, Any], content: dict[str, Any]) -> Any:
    options = dict(content)
    name = options.pop("name")
    if name not in classes:
        raise UnknownFeatureError(repr(name))
    for option in options.keys() - _options(classes[name]()).keys():
        raise UnknownFeatureError(f"the option {option!r}")
    return classes[name](**options)
