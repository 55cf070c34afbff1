"""Tests of the order, of heavy tails and of skew: each a likelihood ratio of two fits."""

import dataclasses
from typing import TypedDict, Unpack

from svjax.data.archive import Content
from svjax.data.measures import MeasureLike
from svjax.data.regression.building import Lags, Regression, RegressorLag, Seasons
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import ReturnsLike
from svjax.estimation.fitting import quiet_fit
from svjax.exceptions import InputError, collected, warn
from svjax.models.garch import GARCH
from svjax.models.sv import SV
from svjax.models.univariate import SeriesModel, check_model
from svjax.studies.hypotheses.ratio import lr_test
from svjax.studies.hypotheses.result import HypothesisTest


class Options(TypedDict, total=False):
    """Those of `lr_test`, and those of `fit` that describe the data."""

    simulations: int | None
    seed: int
    progress: bool
    workers: int | None
    demean: bool
    keep_zeros: bool
    measure: MeasureLike | None
    mean_regressors: RegressorsLike | None
    variance_regressors: RegressorsLike | None
    mean_lags: Lags
    regressor_lag: RegressorLag
    seasons: Seasons


def order_test(model: SV, returns: ReturnsLike, **options: Unpack[Options]) -> HypothesisTest:
    """Test the order of `model` against the next, with a simulated p-value.

    Heavy tails that the model lacks look like a further lag, so give it the right errors. The
    `options` are those of `lr_test`; and of `fit`, for the mean, a measure and regressors.
    """
    if not isinstance(model, SV) or model.components > 1:
        raise InputError("order_test takes an svjax.SV of one component. For others, use lr_test.")
    larger = dataclasses.replace(model, order=model.order + 1)
    return _test(f"order {model.order} against {larger.order}", model, larger, returns, options)


def tail_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[Options]
) -> HypothesisTest:
    """Test normal errors against t errors, with a simulated p-value; see `order_test`.

    The model's own errors are ignored.
    """
    pair = _with_errors(model, "normal"), _with_errors(model, "t")
    return _test("normal against t errors", *pair, returns, options)


def skew_test(
    model: SeriesModel, returns: ReturnsLike, **options: Unpack[Options]
) -> HypothesisTest:
    """Test t errors against skewed ones, with a chi-squared p-value; see `order_test`.

    The model's own errors are ignored.
    """
    pair = _with_errors(model, "t"), _with_errors(model, "skew-t")
    return _test("symmetric against skewed t errors", *pair, returns, options)


def _with_errors(model: SeriesModel, errors: str) -> SeriesModel:
    if isinstance(model, GARCH):
        return dataclasses.replace(model, errors=errors)
    check_model(model)
    leverage = True if model.leverage == "bounded" else model.leverage
    return dataclasses.replace(model, errors=errors, leverage=leverage)


def _test(
    hypothesis: str, small: SeriesModel, large: SeriesModel, returns: ReturnsLike, options: Options
) -> HypothesisTest:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(
            f"There is no option {name!r}. There are: {', '.join(Options.__annotations__)}."
        )

    def chosen(*names: str) -> Content:
        return {name: value for name, value in options.items() if name in names}

    data, regression = (
        chosen("demean", "keep_zeros", "measure"),
        Regression(**chosen(*Regression._fields)),
    )
    fits = [quiet_fit(model, returns, regression=regression, **data) for model in (small, large)]
    with collected():
        found = lr_test(*fits, **chosen("simulations", "seed", "progress", "workers"))
    # What both fits say is about the data.
    shared = [text for text in fits[0].record.warnings if text in fits[1].record.warnings]
    found = dataclasses.replace(found, hypothesis=hypothesis, warnings=(*shared, *found.warnings))
    for message in found.warnings:
        warn(message)
    return found
