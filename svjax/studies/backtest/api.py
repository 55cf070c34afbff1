"""`svjax.backtest` and `svjax.compare`, of one series or of a panel."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, Unpack, cast, overload

from svjax.data.returns import ReturnsLike
from svjax.estimation.families import short_names
from svjax.estimation.families.lookup import named_model
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_count, warn
from svjax.forecasting.predictive import check_request
from svjax.keywords import labelled, select, takes
from svjax.models.base import Model, SeriesModel, check_measure_is_used, check_regressors_are_read
from svjax.models.factor import FactorSV
from svjax.models.pool import Pool
from svjax.runtime.cores import limited
from svjax.studies.backtest import LOG_SQUARE_HORIZONS
from svjax.studies.backtest.comparison import BaseComparison, Comparison, PanelComparison
from svjax.studies.backtest.design import BacktestDesign, ModelWithMethod
from svjax.studies.backtest.options import BacktestOptions, CompareOptions, WindowOptions
from svjax.studies.backtest.panel import PanelDesign
from svjax.studies.backtest.panel_result import PanelBacktest
from svjax.studies.backtest.result import BaseBacktest
from svjax.studies.backtest.series import SeriesDesign
from svjax.studies.backtest.series_result import Backtest

SeriesEntry: TypeAlias = SeriesModel | str | tuple[SeriesModel, str | Method]
"""A model, its short name, or a model with its method."""
SeriesEntries: TypeAlias = SeriesEntry | Sequence[SeriesEntry] | Mapping[str, SeriesEntry]
PanelEntries: TypeAlias = FactorSV | Sequence[FactorSV] | Mapping[str, FactorSV]

_FEWEST_FORECASTS = 30


@overload
def backtest(
    model: SeriesModel,
    returns: ReturnsLike,
    window: int | None = ...,
    **options: Unpack[BacktestOptions],
) -> Backtest: ...


@overload
def backtest(
    model: FactorSV | str,
    returns: ReturnsLike,
    window: int | None = ...,
    **options: Unpack[BacktestOptions],
) -> PanelBacktest: ...


@takes(BacktestOptions)
def backtest(
    model: Model | str,
    returns: ReturnsLike,
    window: int | None = None,
    **options: Unpack[BacktestOptions],
) -> BaseBacktest:
    """Forecast each past day from the days before it alone, to test a model out of sample.

    The model is estimated on a window of days, and forecasts the day after it. The window then
    moves on. A day on which the market was closed is not scored. A window with under 50 daily
    measures uses its returns alone. Regressors that enter a day's return count as known the evening
    before. For later days they are "projected".

    Args:
        model: An SV model, a `GARCH` or a `Pool`. A panel takes `Pool()`, a `FactorSV`, or the name
            of a rival: "ewma", "ledoit-wolf", "dcc", "historical" or "filtered-historical".
        returns: Log returns, oldest first, in any units. NaN is a missing day.
        window: The number of days in each fit. The default is half the series, and at most 2,500.

    Returns:
        A `Backtest`, or a `PanelBacktest` for a panel. Its figures are in the units of the returns.

    Examples:
        >>> import svjax as sv
        >>> backtest = sv.backtest(sv.SV(), sv.datasets.sp500(), window=2500, refit_every=250)
        >>> backtest.summary().loc["long", ["violations", "expected", "kupiec"]].round(2)
               violations  expected  kupiec
        level
        0.010          27     25.30    0.78
        0.025          70     63.25    0.42
        0.050         130    126.50    0.79

    References:
        Abbara and Zevallos (2023), "Maximum Likelihood Inference for Asymmetric Stochastic
            Volatility Models", Tables 4 and 5.
    """
    is_panel_rival = isinstance(model, str) and model in short_names(is_panel=True)
    tested = named_model(str(model)) if is_panel_rival else cast("Model", model)
    check_measure_is_used(tested, options["measure"])
    tested = tested.for_returns(returns)
    check_regressors_are_read([tested], options["regressors"])
    options["demean"] = options["demean"] and tested.is_scale_free
    design = _design_class(tested.is_panel).of(returns, window, options)
    with limited(options["workers"]):
        result = design.run(tested, options)
    for message in (*result.warnings, *result.notes):
        warn(message)
    return result


@overload
def compare(
    models: SeriesEntries, returns: ReturnsLike, **options: Unpack[CompareOptions]
) -> Comparison: ...


@overload
def compare(
    models: PanelEntries, returns: ReturnsLike, **options: Unpack[CompareOptions]
) -> PanelComparison: ...


@takes(CompareOptions)
def compare(
    models: SeriesEntries | PanelEntries, returns: ReturnsLike, **options: Unpack[CompareOptions]
) -> BaseComparison:
    """Backtest several models and their GARCH rivals on the same windows, and rank them.

    Every SV model uses the measure, unless it has `measure=False`. Every model but "har" uses the
    regressors.

    Args:
        models: One model, a list of models, or a dictionary that labels them. An entry may also be
            a pair (model, method), or a name such as "sv-t" or "sv:posterior". A panel takes a
            `Pool` or a `FactorSV`, and its rivals are those that `backtest` names.
        returns: Log returns, oldest first, in any units. NaN is a missing day.

    Returns:
        A `Comparison`, or a `PanelComparison` for a panel.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> ranks = sv.compare(["sv"], returns, window=2500, refit_every=1000, rivals=["gjr"])
        >>> ranks.summary()[["joint", "violation_rate"]].round(3)
               joint  violation_rate
        model
        gjr   -3.473           0.011
        sv    -3.470           0.012

    References:
        Abbara and Zevallos (2023), "On the Estimation of Asymmetric Long Memory Stochastic
            Volatility Models", Table 4, for the comparison by model confidence sets.
    """
    level, side, seed = options["level"], options["side"], options["seed"]
    check_request(level, side)
    check_count("seed", seed, minimum=0)
    given = [(label, _on(returns, each)) for label, each in labelled(models)]
    design_class = _design_class(any(getattr(each, "is_panel", False) for _, each in given))
    entries = _entries(design_class, given, options)

    shared = select(BacktestOptions, select(WindowOptions, options))
    shared["levels"] = sorted({level, 0.01, 0.025, 0.05})
    shared["horizons"] = LOG_SQUARE_HORIZONS
    if shared["refit_every"] is None:
        shared["refit_every"] = design_class.refit_in_comparisons
    design = design_class.of(returns, options["window"], shared)
    if design.scored_days < _FEWEST_FORECASTS:
        raise InputError(f"A comparison needs {_FEWEST_FORECASTS} forecasts. Use a shorter window.")
    with limited(options["workers"]):
        backtests = {
            label: design.run(model, {**shared, "method": method}, label)
            for label, (model, method) in entries.items()
        }
    result = design.comparison(backtests, float(level), side, seed)
    for message in (*result.warnings, *result.notes):
        warn(message)
    return result


def _on(returns: ReturnsLike, entry: object) -> object:
    """An entry of a comparison, or the model that it stands for if the returns are a panel."""
    model = Pool() if isinstance(entry, str) and entry == "pool" else entry
    found = model.for_returns(returns) if isinstance(model, Model) else model
    return entry if found is model else found


def _design_class(is_panel: bool) -> type[BacktestDesign]:
    return PanelDesign if is_panel else SeriesDesign


def _entries(
    design: type[BacktestDesign], given: list[tuple[object, object]], options: CompareOptions
) -> dict[str, ModelWithMethod]:
    """A user's models and rivals, by label."""
    entries: dict[str, ModelWithMethod] = {}
    for own_label, each in given:
        usual_label, entry = design.entry(each)
        label = str(own_label or usual_label)
        if label in entries:
            raise InputError(f"Two models are called {label!r}. Label them in a dictionary.")
        entries[label] = entry
    asked, has_measure = options["rivals"], options["measure"] is not None
    models = [model for model, _ in entries.values()]
    for name in design.rivals([asked] if isinstance(asked, str) else asked, models, has_measure):
        entries[name] = named_model(name), None
    check_regressors_are_read(models, options["regressors"])
    for model, _ in entries.values():
        model.given(has_measure)  # check the arguments before any work
    if len(entries) < 2:
        raise InputError("A comparison needs at least two models.")
    return entries
