"""Tests of the order, of heavy tails and of skew: each a likelihood ratio of two fits."""

import dataclasses
from typing import Unpack

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.api import quiet_fit
from svjax.exceptions import InputError, collected, only_warnings, warn
from svjax.keywords import select, takes
from svjax.models.base import SeriesModel, check_is_model
from svjax.models.sv import SV
from svjax.studies.hypotheses.ratio import SimulationOptions, lr_test
from svjax.studies.hypotheses.result import HypothesisTest

_Pair = tuple[str, SeriesModel, SeriesModel]
"""A hypothesis in words, its model, and the alternative's."""


class TestOptions(DataOptions, SimulationOptions, total=False):
    """The keywords of `lr_test`, and those of `fit` that describe the data."""


@takes(TestOptions)
def order_test(model: SV, returns: ReturnsLike, **options: Unpack[TestOptions]) -> HypothesisTest:
    """Test a model's order against the next higher one, with a simulated p-value.

    Heavy tails that the model lacks look like a further lag, so give it the right errors.

    Args:
        model: An `SV` model with one component. Its order is the null hypothesis.
        returns: Log returns, oldest first, in any units. NaN is a missing day.

    Returns:
        A `HypothesisTest`. A small p-value favours the higher order.

    Examples:
        >>> import svjax as sv
        >>> test = sv.order_test(sv.SV(), sv.datasets.sp500()[:2500], simulations=19)
        >>> test.hypothesis, round(test.statistic, 1)
        ('order 1 against 2', 0.8)
    """
    return _test(*_orders(model), returns, options)


@takes(TestOptions)
def tail_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[TestOptions]
) -> HypothesisTest:
    """Test normal errors against t errors, with a simulated p-value.

    Args:
        model: An SV or a GARCH model. Its own errors are ignored.
        returns: Log returns, oldest first, in any units. NaN is a missing day.

    Returns:
        A `HypothesisTest`. A small p-value is evidence of heavy tails.

    Examples:
        >>> import svjax as sv
        >>> test = sv.tail_test(sv.SV(), sv.datasets.sp500()[-2500:], simulations=19)
        >>> round(test.statistic), test.pvalue
        (21, 0.05)
    """
    return _test(*_tails(model), returns, options)


@takes(TestOptions)
def skew_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[TestOptions]
) -> HypothesisTest:
    """Test t errors against skewed t errors, with a chi-squared p-value.

    Args:
        model: An SV or a GARCH model. Its own errors are ignored.
        returns: Log returns, oldest first, in any units. NaN is a missing day.

    Returns:
        A `HypothesisTest`. A small p-value is evidence of skew.

    Examples:
        >>> import svjax as sv
        >>> test = sv.skew_test(sv.SV(), sv.datasets.sp500()[-2500:])
        >>> round(test.statistic), test.pvalue < 0.01
        (35, True)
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
    shared = only_warnings(x for x in fits[0].record.warnings if x in fits[1].record.warnings)
    found = dataclasses.replace(found, hypothesis=hypothesis, warnings=(*shared, *found.warnings))
    for message in found.warnings:
        warn(message)
    return found
