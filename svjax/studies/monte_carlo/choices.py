"""From a user's `method=` to the procedures of a study."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from jax import Array

from svjax.data.regression.table import Term
from svjax.estimation.families.storage import model_content
from svjax.estimation.methods import DEFAULT_METHOD
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import method_names
from svjax.estimation.optimize.options import Search
from svjax.exceptions import InputError, check_choice, collected
from svjax.limits import check_size
from svjax.models.base import Model, SeriesModel, check_is_model
from svjax.models.factor import TRIANGULAR, FactorSV
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.parameters import ParameterSpace, ScalarParameter
from svjax.models.sv_model import as_sv_model
from svjax.runtime.precision import double_precision
from svjax.studies.backtest import POSTERIOR
from svjax.studies.hypotheses import named
from svjax.studies.hypotheses.leverage import TESTS, LeverageTest
from svjax.studies.hypotheses.ratio import lr_test
from svjax.studies.hypotheses.wald import wald_test
from svjax.studies.monte_carlo import looped
from svjax.studies.monte_carlo.functions import called, can_be_traced, digest, findings_of, name_of
from svjax.studies.monte_carlo.procedures import Estimation, LeverageTesting, Procedure
from svjax.studies.monte_carlo.truths import Replication

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from svjax.bayes.prior import Priors

Choice: TypeAlias = str | Method | LeverageTest | Callable[..., object]
Entry: TypeAlias = Choice | tuple[Model, Choice]
Methods: TypeAlias = Entry | Sequence[Entry] | Mapping[str, Entry]

_BETWEEN_FITS = {
    x.__name__: x for x in (named.order_test, named.tail_test, named.skew_test, lr_test, wald_test)
}
_OF_A_TEST = ("statistic", "pvalue")
_DRAWS = 2000
_TRIAL_SERIES = 5


class Request(NamedTuple):
    """The arguments of a study that its procedures share."""

    model: Model
    days: int
    fixed: Mapping | None
    std_errors: bool | str
    has_measure: bool
    terms: tuple[Term, ...]
    search: Search
    draws: int | None
    priors: "Priors | None"
    demean: bool
    series: Callable[[int], Replication]
    """That of a replication, on which to try a user's function."""


def procedures_of(method: Methods, request: Request) -> dict[str, Procedure]:
    """The study's procedures, checked, by label."""
    procedures = {}
    for label, entry in _labelled(method):
        model, choice = entry if _is_pair(entry) else (request.model, entry)
        check_is_model(model)
        procedure = _procedure(model.given(request.has_measure), choice, request)
        name = procedure.label if label is None else str(label)
        if name in procedures:
            raise InputError(f"Two methods are called {name!r}. Label them in a dictionary.")
        procedures[name] = procedure
    is_sampled = any(isinstance(each, looped.PosteriorEstimation) for each in procedures.values())
    if not is_sampled and (request.draws is not None or request.priors is not None):
        raise InputError(f"draws= and priors= need the method {POSTERIOR!r}.")
    return procedures


def is_one(method: object) -> bool:
    """Whether it is one method, and not a list or a dictionary."""
    return not isinstance(method, Mapping | list | tuple) or _is_pair(method)


def _procedure(model: Model, choice: object, request: Request) -> Procedure:
    choice = next((name for name, test in _BETWEEN_FITS.items() if test is choice), choice)
    if not isinstance(choice, str | Method | LeverageTest):
        if not callable(choice) or isinstance(choice, type):
            raise InputError(
                "Each method must be a name, an object such as svjax.Grid(), or a function of the "
                f"returns; got {choice!r}."
            )
        return _function(model, choice, request)
    if isinstance(choice, str):
        check_choice("method", choice, [*method_names(), *TESTS, POSTERIOR, *_BETWEEN_FITS])
    if isinstance(model, FactorSV):
        return _panel_estimation(model, choice, request)
    assert isinstance(model, SeriesModel)
    if isinstance(choice, LeverageTest) or (isinstance(choice, str) and choice in TESTS):
        if request.terms:
            raise InputError("The tests for leverage take no regressors. Leave them out.")
        test = LeverageTest(choice, 99) if isinstance(choice, str) else choice
        larger = as_sv_model(model)
        larger = dataclasses.replace(larger, leverage=larger.leverage or True)
        return LeverageTesting(larger, test.sized_for(larger, request.days))
    if isinstance(choice, str) and choice in _BETWEEN_FITS:
        return _test_between_fits(model, choice, request)
    if choice == POSTERIOR:
        return _posterior(as_latent_model(model), request)
    if isinstance(model, LatentModel):
        options = request.fixed, request.std_errors, request.terms, request.search
        return Estimation.of(model, choice, request.days, *options)
    if choice != DEFAULT_METHOD or not model.can_join_pool:
        raise model.not_sv_error()
    space = _space(model, request)
    return looped.SeriesEstimation(
        model, model.describe(), space.names, fixed=_held(model, request)
    )


def _function(model: Model, function: Callable[..., object], request: Request) -> Procedure:
    """A first call shows its names, and stands for the function in a checkpoint."""
    errors, names = [], looped.scalar_names(model)

    def values(returns: Array, log_variance: Array | None) -> dict:
        return findings_of(called(function, returns, log_variance, request.demean), names).values

    for number in range(_TRIAL_SERIES):
        drawn = request.series(number)[:2]
        with double_precision(), collected():
            try:
                first, again = values(*drawn), values(*drawn)
            except Exception as error:
                errors.append(error)
                continue
            # Under a trace, NumPy's random numbers would be the same for every series.
            fingerprints = [digest(list(x.values())) for x in (first, again)]
            is_pure = fingerprints[0] == fingerprints[1]
            is_traced = is_pure and can_be_traced(values, *drawn)
        kind = looped.TracedFunction if is_traced else looped.LoopedFunction
        details = (("fingerprint", fingerprints[0] if is_pure else "random"),)
        return kind(model, name_of(function), tuple(first), function, details=details)
    raise InputError(
        f"The method {name_of(function)} failed on each of the first {_TRIAL_SERIES} series, with "
        f"{type(errors[0]).__name__}: {errors[0]}"
    ) from errors[0]


def _panel_estimation(model: FactorSV, choice: object, request: Request) -> Procedure:
    if choice != DEFAULT_METHOD:
        raise InputError(
            "A factor model has one method, its fit. For anything else, such as a posterior, pass "
            "a function of the panel that gives a dictionary."
        )
    if model.jumps or model.is_automatic:
        raise InputError("A study's fits need a FactorSV with a number of factors, and no jumps.")
    # The truth's factors are identified by their loadings' pattern, so the fit's must be too.
    model = dataclasses.replace(model, loadings=model.loadings or TRIANGULAR)
    assets = request.series(0).returns.shape[1]
    held = looped.flat_panel_values(model, model.check(request.fixed or {}, assets, "fixed", False))
    names = tuple(name for name, value in held.items() if np.isnan(value))
    details = (("held", digest(list(held.values()))),)
    options = bool(request.std_errors), request.search, request.fixed and _Frozen(request.fixed)
    return looped.PanelEstimation(model, "fit", names, *options, details=details)


def _test_between_fits(model: SeriesModel, name: str, request: Request) -> Procedure:
    if name == "wald_test":
        if not request.fixed:
            raise InputError("wald_test tests the values in fixed=. Give some.")
        return looped.WaldTesting(model, name, _OF_A_TEST, fixed=_held(model, request))
    if name == "lr_test":
        small, large = request.model.given(request.has_measure), model
        if small == large and not request.fixed:
            raise InputError(
                "lr_test tests the study's model against a larger one. Hold some parameters with "
                "fixed=, or pass the pair (larger_model, 'lr_test')."
            )
    else:
        _, small, large = named.PAIRS[name](model)
    assert isinstance(small, SeriesModel)
    details = (("against", repr(model_content(large))),)
    return looped.RatioTesting(
        small, name, _OF_A_TEST, large, fixed=_held(small, request), details=details
    )


def _posterior(model: LatentModel, request: Request) -> Procedure:
    from svjax.bayes.series.priors import described, series_prior

    draws = _DRAWS if request.draws is None else request.draws
    check_size("draws", draws, "draws", minimum=100)
    space = _space(model, request)
    with double_precision():
        series_prior(
            model, space, request.priors, request.fixed
        )  # called only to check the arguments
    details = ("draws", draws), ("priors", repr(described(request.priors)))
    priors = request.priors and _Frozen(request.priors)
    return looped.PosteriorEstimation(
        model, POSTERIOR, space.names, draws, priors, fixed=_held(model, request), details=details
    )


class _Frozen(dict):
    """A dictionary that can be an option of a compiled program."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __eq__(self, other: object) -> bool:
        return self is other


def _space(model: SeriesModel, request: Request) -> ParameterSpace:
    return model.space() + ParameterSpace(tuple(ScalarParameter(x.label) for x in request.terms))


def _held(model: SeriesModel, request: Request) -> tuple[tuple[str, float], ...]:
    return tuple(_space(model, request).some(request.fixed).items())


def _is_pair(entry: object) -> TypeGuard[tuple[Model, object]]:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], Model)


def _labelled(method: object) -> list[tuple[object, object]]:
    if is_one(method):
        return [(None, method)]
    if not method:
        raise InputError("method is empty. Name at least one.")
    return list(method.items()) if isinstance(method, Mapping) else [(None, x) for x in method]  # type: ignore[attr-defined]
