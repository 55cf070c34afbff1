"""`svjax.backtest` and `svjax.compare`, of one series or of a panel."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast, overload

from svjax.data.files import FilePath
from svjax.data.measures import MeasureLike
from svjax.data.panel import Weights
from svjax.data.regression.building import Lags, Regression, RegressorLag, Seasons
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike
from svjax.estimation.inputs import Inputs, check_measure_is_used, check_panel_options
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_count, warn
from svjax.forecasting.predictive import check_request
from svjax.models.factor import FactorSV
from svjax.models.parameters import Values
from svjax.models.univariate import AnyModel
from svjax.runtime.cores import limited
from svjax.studies.backtesting.backtest import Sampling, run_plan
from svjax.studies.backtesting.comparison import Comparison, Entry, entries_of
from svjax.studies.backtesting.names import LOG_SQUARE_HORIZONS, POSTERIOR
from svjax.studies.backtesting.plan import LONGEST_USUAL_WINDOW, check_enough_to_compare, make_plan
from svjax.studies.backtesting.result import Backtest
from svjax.studies.portfolios import RIVALS as PANEL_RIVALS

if TYPE_CHECKING:
    from svjax.bayes.prior import Priors
    from svjax.studies.portfolios.comparison import PanelComparison
    from svjax.studies.portfolios.result import PanelBacktest

Entries: TypeAlias = Entry | Sequence[Entry] | Mapping[str, Entry]
PanelEntries: TypeAlias = FactorSV | Sequence[FactorSV] | Mapping[str, FactorSV]

_GROWTH = 125


@overload
def backtest(
    model: AnyModel,
    returns: ReturnsLike,
    window: int | None = ...,
    *,
    method: str | Method = ...,
    expanding: bool = ...,
    refit_every: int | None = ...,
    levels: Sequence[float] = ...,
    horizons: Sequence[int] = ...,
    rule: str = ...,
    demean: bool = ...,
    fixed: Values | None = ...,
    checkpoint: FilePath | None = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
    draws: int | None = ...,
    priors: "Priors | None" = ...,
    seed: int = ...,
    weights: Weights | None = ...,
) -> Backtest: ...


@overload
def backtest(
    model: FactorSV | str,
    returns: ReturnsLike,
    window: int | None = ...,
    *,
    method: str | Method = ...,
    expanding: bool = ...,
    refit_every: int | None = ...,
    levels: Sequence[float] = ...,
    horizons: Sequence[int] = ...,
    rule: str = ...,
    demean: bool = ...,
    fixed: Values | None = ...,
    checkpoint: FilePath | None = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
    draws: int | None = ...,
    priors: "Priors | None" = ...,
    seed: int = ...,
    weights: Weights | None = ...,
) -> "PanelBacktest": ...


def backtest(
    model: AnyModel | FactorSV | str,
    returns: ReturnsLike,
    window: int | None = None,
    *,
    method: str | Method = "quadrature",
    expanding: bool = False,
    refit_every: int | None = None,
    levels: Sequence[float] = (0.01, 0.025, 0.05),
    horizons: Sequence[int] = (1, 5, 10),
    rule: str = "auto",
    demean: bool = True,
    fixed: Values | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    workers: int | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    mean_lags: Lags = 0,
    regressor_lag: RegressorLag = 0,
    seasons: Seasons = (),
    draws: int | None = None,
    priors: "Priors | None" = None,
    seed: int = 0,
    weights: Weights | None = None,
) -> "Backtest | PanelBacktest":
    """Forecast each day after the first window from the days before it alone.

    Args:
        model: A model of one series, a `GARCH` or a `Pool`. For a panel, a `FactorSV`, "ewma",
            "ledoit-wolf" or "dcc", which give a `PanelBacktest`.
        returns: As for `fit`.
        window: The days in each fit. The default is half the series, and at most 2,500.
        method: As for `fit`. A `GARCH` and a `Pool` have no choice. With "posterior", the
            forecasts of an SV model carry the uncertainty of its parameters: draws as from `sample`
            are reweighted each day, and sampled afresh when a quarter of them are left in effect.
        expanding: Whether each window starts on the first day, and grows from `window` days.
        refit_every: The days between fits. In between, the filter alone takes in the new days.
            The default is 1, and for a panel 250. A posterior takes in every day, and this says how
            often its window moves on: by default each time that it has grown by 1 in 125.
        levels: The tail probabilities to report.
        horizons: The numbers of days ahead for which to report the variance.
        rule: The default rule of the result's risk measures; see `Fit.value_at_risk`.
        demean: Whether to subtract each window's own mean.
        fixed: Values at which to hold some or all of the parameters.
        checkpoint: A file that keeps the finished days. The same call resumes from it.
        progress: Whether to show a progress bar on a terminal or in a notebook.
        workers: The most cores to use. The default is all that the process may. The results do
            not depend on it.
        keep_zeros: As for `fit`. Each forecast knows only of the halts before it, and a closed
            day is not scored.
        measure: As for `fit`. A window with under 50 measures uses its returns alone.
        mean_regressors: As for `fit`, as are the other regressors, their lags and the seasons. What
            enters a day's return counts as known on its eve. For later days they are "projected".
        draws: For a posterior, in all four chains together; 1,000 by default.
        priors: For a posterior, as for `sample`.
        seed: For a posterior.
        weights: For a panel, the portfolio whose risk is tested. The default has equal ones.
    """
    regression = Regression(mean_regressors, variance_regressors, mean_lags, regressor_lag, seasons)
    if isinstance(model, FactorSV) or (isinstance(model, str) and model in PANEL_RIVALS):
        from svjax.studies.portfolios.backtest import PanelDesign

        unused = {"measure": measure, "fixed": fixed or None, "draws": draws, "priors": priors}
        check_panel_options(method, regression, rule=_unless_usual(rule), **unused)
        options = window, expanding, refit_every, levels, demean, keep_zeros
        with limited(workers):
            panel = PanelDesign.of(returns, weights, *options).run(model, checkpoint, progress)
        _warn_all(panel.warnings)
        return panel
    _check_no_weights(weights)
    model = cast("AnyModel", model)
    check_measure_is_used(model, measure)
    inputs = Inputs.of(returns, measure, keep_zeros, regression=regression, demean=demean)
    if method != POSTERIOR and (draws is not None or priors is not None):
        raise InputError(f"draws= and priors= need method={POSTERIOR!r}.")
    if refit_every is None:
        days = min(len(inputs.returns) // 2, LONGEST_USUAL_WINDOW) if window is None else window
        check_count("window", days, minimum=MINIMUM_RETURNS)
        refit_every = max(days // _GROWTH, 1) if method == POSTERIOR else 1
    plan = make_plan(inputs, window, expanding, refit_every, levels, horizons, demean)
    sampling = Sampling(Sampling().draws if draws is None else draws, priors, seed)
    with limited(workers):
        result = run_plan(
            model, inputs, plan, method, rule, fixed, checkpoint, progress, sampling=sampling
        )
    _warn_all(result.warnings)
    return result


@overload
def compare(
    models: Entries,
    returns: ReturnsLike,
    *,
    rivals: Sequence[str] | None = ...,
    window: int | None = ...,
    expanding: bool = ...,
    refit_every: int | None = ...,
    level: float = ...,
    side: str = ...,
    rule: str = ...,
    demean: bool = ...,
    seed: int = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
    weights: Weights | None = ...,
) -> Comparison: ...


@overload
def compare(
    models: PanelEntries,
    returns: ReturnsLike,
    *,
    rivals: Sequence[str] | None = ...,
    window: int | None = ...,
    expanding: bool = ...,
    refit_every: int | None = ...,
    level: float = ...,
    side: str = ...,
    rule: str = ...,
    demean: bool = ...,
    seed: int = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
    weights: Weights | None = ...,
) -> "PanelComparison": ...


def compare(
    models: Entries | PanelEntries,
    returns: ReturnsLike,
    *,
    rivals: Sequence[str] | None = None,
    window: int | None = None,
    expanding: bool = False,
    refit_every: int | None = None,
    level: float = 0.01,
    side: str = "long",
    rule: str = "auto",
    demean: bool = True,
    seed: int = 0,
    progress: bool = True,
    workers: int | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    mean_lags: Lags = 0,
    regressor_lag: RegressorLag = 0,
    seasons: Seasons = (),
    weights: Weights | None = None,
) -> "Comparison | PanelComparison":
    """Backtest several models beside GARCH, on the same windows, and rank their forecasts.

    Args:
        models: A list of models, of (model, method) pairs, or of names such as "sv-t" and
            "sv:posterior"; or a dictionary that labels them; or one model. A `FactorSV` among them
            makes it a `PanelComparison`, whose rivals are "ewma", "ledoit-wolf" and "dcc".
        returns: As for `fit`.
        rivals: Those to add: "garch", "gjr" and "egarch" have t errors, "gjr-skew-t" and the like
            skewed ones, and "har" is a regression on the measure. The default is the first three;
            beside a pool or a measure also "gjr-skew-t", and with a measure "har".
        refit_every: As for `backtest`, but for one series every 20 days by default, since arch is
            slow.
        level: The tail probability of the value-at-risk that is scored.
        side: Its side.
        seed: For the bootstrap of the model confidence set.
        measure: As for `fit`. Every SV model uses it, unless it has `measure=False`.
        mean_regressors: As for `backtest`, as are the other regressors, their lags and the seasons.
            Every model uses them, but for "har".

    The other arguments are those of `backtest`.
    """
    check_request(level, side)
    check_count("seed", seed, minimum=0)
    regression = Regression(mean_regressors, variance_regressors, mean_lags, regressor_lag, seasons)
    levels = sorted({level, 0.01, 0.025, 0.05})
    listed = models.values() if isinstance(models, Mapping) else models
    if any(isinstance(x, FactorSV) for x in (listed if isinstance(listed, Iterable) else [listed])):
        from svjax.studies.portfolios.backtest import PanelDesign
        from svjax.studies.portfolios.comparison import PanelComparison, run_all

        check_panel_options("quadrature", regression, measure=measure, rule=_unless_usual(rule))
        options = window, expanding, refit_every, levels, demean, keep_zeros
        with limited(workers):
            runs = run_all(models, rivals, PanelDesign.of(returns, weights, *options), progress)
        panel = PanelComparison(runs, float(level), side, seed)
        _warn_all(panel.warnings)
        return panel
    _check_no_weights(weights)
    entries = entries_of(models, rivals, measure)
    refit_every = 20 if refit_every is None else refit_every
    inputs = Inputs.of(returns, measure, keep_zeros, regression=regression, demean=demean)
    plan = make_plan(inputs, window, expanding, refit_every, levels, LOG_SQUARE_HORIZONS, demean)
    check_enough_to_compare(inputs.returns.iloc[plan.window :].count())
    with limited(workers):
        backtests = {
            name: run_plan(model, inputs, plan, method, rule, progress=progress, label=name)
            for name, (model, method) in entries.items()
        }
    result = Comparison(backtests, float(level), side, seed)
    _warn_all(result.warnings)
    return result


def _unless_usual(rule: str) -> str | None:
    return None if rule in ("auto", "model") else rule


def _check_no_weights(weights: object) -> None:
    if weights is not None:
        raise InputError("weights= needs a panel and a FactorSV. Leave it out.")


def _warn_all(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)
