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
    """Forecast each day after the first window from the days before it alone.

    Each forecast knows only of the halts before it, and a closed day is not scored. A window with
    under 50 measures uses its returns alone. The regressors that enter a day's return count as
    known on its eve; for later days they are "projected".

    Args:
        model: A model of one series, a `GARCH` or a `Pool`. For a panel, `Pool()`, a
            `FactorSV`, "ewma", "ledoit-wolf", "dcc", "historical" or "filtered-historical", which
            give a `PanelBacktest`.
        returns: As for `fit`.
        window: The days in each fit. The default is half the series, and at most 2,500.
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
    for message in result.warnings:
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
    """Backtest several models beside GARCH, on the same windows, and rank their forecasts.

    Every SV model uses the measure, unless it has `measure=False`. Every model uses the regressors,
    but for "har".

    Args:
        models: A list of models, of (model, method) pairs, or of names such as "sv-t" and
            "sv:posterior"; or a dictionary that labels them; or one model. With a panel, a `Pool`
            or a `FactorSV` gives a `PanelComparison`, whose rivals are those of `backtest`.
        returns: As for `fit`.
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
    for message in result.warnings:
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
        model.given(has_measure)  # for its check, before any work
    if len(entries) < 2:
        raise InputError("A comparison needs at least two models.")
    return entries
