"""Tests of the order, of heavy tails and of skew: each a likelihood ratio of two fits."""

import dataclasses
from typing import Unpack

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.api import quiet_fit
from svjax.exceptions import InputError, collected, warn
from svjax.keywords import select, takes
from svjax.models.base import SeriesModel, check_is_model
from svjax.models.sv import SV
from svjax.studies.hypotheses.ratio import SimulationOptions, lr_test
from svjax.studies.hypotheses.result import HypothesisTest

_Pair = tuple[str, SeriesModel, SeriesModel]
"""A hypothesis in words, its model, and the alternative's."""


class TestOptions(DataOptions, SimulationOptions, total=False):
    """Those of `lr_test`, and those of `fit` that describe the data."""


@takes(TestOptions)
def order_test(model: SV, returns: ReturnsLike, **options: Unpack[TestOptions]) -> HypothesisTest:
    """Test the order of `model` against the next, with a simulated p-value.

    Heavy tails that the model lacks look like a further lag, so give it the right errors.
    """
    return _test(*_orders(model), returns, options)


@takes(TestOptions)
def tail_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[TestOptions]
) -> HypothesisTest:
    """Test normal errors against t errors, with a simulated p-value; see `order_test`.

    The model's own errors are ignored.
    """
    return _test(*_tails(model), returns, options)


@takes(TestOptions)
def skew_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[TestOptions]
) -> HypothesisTest:
    """Test t errors against skewed ones, with a chi-squared p-value; see `order_test`.

    The model's own errors are ignored.
    """
    return _test(*_skews(model), returns, options)


def _orders(model: SeriesModel) -> _Pair:
    if not isinstance(model, SV) or model.components > 1:
        raise InputError("order_test takes an svjax.SV of one component. For others, use lr_test.")
    larger = dataclasses.replace(model, order=model.order + 1)
    return f"order {model.order} against {larger.order}", model, larger


def _tails(model: SeriesModel) -> _Pair:
    return "normal against t errors", _with_errors(model, "normal"), _with_errors(model, "t")


def _skews(model: SeriesModel) -> _Pair:
    hypothesis = "symmetric against skewed t errors"
    return hypothesis, _with_errors(model, "t"), _with_errors(model, "skew-t")


PAIRS = {"order_test": _orders, "tail_test": _tails, "skew_test": _skews}
"""From a user's model, to what each test compares."""


def _with_errors(model: SeriesModel, errors: str) -> SeriesModel:
    check_is_model(model)
    if model.is_panel:
        raise model.not_sv_error()
    return model.with_errors(errors)


def _test(
    hypothesis: str,
    small: SeriesModel,
    large: SeriesModel,
    returns: ReturnsLike,
    options: TestOptions,
) -> HypothesisTest:
    data = select(DataOptions, options)
    fits = [quiet_fit(model, returns, **data) for model in (small, large)]
    with collected():
        found = lr_test(fits[0], fits[1], **select(SimulationOptions, options))
    # What both fits say is about the data.
    shared = [text for text in fits[0].record.warnings if text in fits[1].record.warnings]
    found = dataclasses.replace(found, hypothesis=hypothesis, warnings=(*shared, *found.warnings))
    for message in found.warnings:
        warn(message)
    return found
