"""`svjax.compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.data.returns import ReturnsLike, as_returns
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.storage import restore_model
from svjax.exceptions import InputError, check_choice, check_count, warn
from svjax.forecasting.predictive import check_request
from svjax.models.garch import GARCH
from svjax.models.univariate import SeriesModel
from svjax.runtime.cores import limited
from svjax.studies.backtesting import losses as scoring
from svjax.studies.backtesting.backtest import make_plan, run_plan
from svjax.studies.backtesting.names import LOG_SQUARE_HORIZONS, LOSSES, NAMED_MODELS
from svjax.studies.backtesting.result import Backtest, backtest_content, restore_backtest

Entry: TypeAlias = SeriesModel | str | tuple[SeriesModel, str | Method]
"""A model, its name, or a model with its method."""

_FEWEST_FORECASTS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Backtests of several models on the same windows. `svjax.compare` makes it."""

    backtests: dict[str, Backtest]
    level: float
    side: str
    seed: int

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the backtests."""
        shared = next(iter(self.backtests.values())).record.about_data
        each = ((name, text) for name, run in self.backtests.items() for text in run.warnings)
        return (*shared, *(f"{name}: {text}" for name, text in each if text not in shared))

    def losses(self, loss: str = "joint") -> pd.DataFrame:
        """Each day's loss, one column a model, on the days that have one.

        Args:
            loss: "quantile" scores the value-at-risk, and "joint" the expected shortfall with it.
                "log_score" is minus the predictive log-density. "mse", "mae" and "qlike" score
                the variance against the squared return. "log_square_1", "_5" and "_10" sum the
                squared errors of log r^2 over that many days.
        """
        check_choice("loss", loss, LOSSES)
        return pd.DataFrame({name: table[loss] for name, table in self._losses.items()}).dropna()

    def summary(self, loss: str = "joint") -> pd.DataFrame:
        """The models, best first by `loss`, with the mean of every loss.

        `dm_pvalue` is the Diebold-Mariano test against the best. Models with an `mcs_pvalue`
        above 0.1 form the 90% model confidence set. `violation_rate` and `kupiec_pvalue` are of
        the value-at-risk, and `flagged_fits` counts those that failed or ended at a bound.
        """
        daily = self.losses(loss)
        order = daily.mean().sort_values(kind="stable").index
        table = pd.DataFrame({"rank": range(1, len(order) + 1)}, order.rename("model"))
        for name in LOSSES:
            table[name] = self.losses(name).mean()
        table["dm_pvalue"] = [self.diebold_mariano(x, order[0], loss)["pvalue"] for x in order]
        table["mcs_pvalue"] = scoring.confidence_set_pvalues(daily, self.seed)
        runs, request = [self.backtests[name] for name in order], (self.level, self.side)
        table["violation_rate"] = [x.violations(*request).sum() / x.realized.count() for x in runs]
        table["kupiec_pvalue"] = [x.tests(*request).loc["kupiec", "pvalue"] for x in runs]
        return table.assign(flagged_fits=[x.fits["failed"] + x.fits["boundary"] for x in runs])

    def diebold_mariano(self, first: str, second: str, loss: str = "joint") -> pd.Series:
        """The `statistic` and `pvalue` of equal mean losses. A negative one favours `first`."""
        for name in (first, second):
            check_choice("Each model", name, self.backtests)
        daily, days = self.losses(loss), loss.rpartition("_")[2]
        differences = (daily[first] - daily[second]).to_numpy()
        found = scoring.diebold_mariano(differences, int(days) if days.isdigit() else 1)
        return pd.Series(found, ["statistic", "pvalue"])

    def save(self, path: FilePath) -> None:
        """Write all the backtests to one file, which `svjax.load` reads."""
        backtests = [[name, backtest_content(each)] for name, each in self.backtests.items()]
        options = {"level": self.level, "side": self.side, "seed": self.seed}
        write_archive(path, "comparison", {"backtests": backtests, **options})

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.backtests)}; see summary()>"

    @cached_property
    def _losses(self) -> dict[str, pd.DataFrame]:
        return {
            k: scoring.daily_losses(x, self.level, self.side) for k, x in self.backtests.items()
        }


def compare(
    models: Entry | Sequence[Entry] | Mapping[str, Entry],
    returns: ReturnsLike,
    *,
    rivals: Sequence[str] = ("garch", "gjr", "egarch"),
    window: int | None = None,
    expanding: bool = False,
    refit_every: int = 20,
    level: float = 0.01,
    side: str = "long",
    rule: str = "auto",
    demean: bool = True,
    seed: int = 0,
    progress: bool = True,
    workers: int | None = None,
    keep_zeros: bool = False,
) -> Comparison:
    """Backtest several models beside GARCH, on the same windows, and rank their forecasts.

    Args:
        models: A list of models, of (model, method) pairs, or of names such as "sv-t" and
            "sv:mixture"; or a dictionary that labels them; or one model.
        returns: As for `fit`.
        rivals: The kinds of `GARCH`, with t errors, to add.
        refit_every: As for `backtest`, but every 20 days by default, since arch is slow.
        level: The tail probability of the value-at-risk that is scored.
        side: Its side.
        seed: For the bootstrap of the model confidence set.

    The other arguments are those of `backtest`.
    """
    check_request(level, side)
    check_count("seed", seed, minimum=0)
    entries = _entries(models) | {kind: (GARCH(kind), "quadrature") for kind in rivals}
    if len(entries) < 2:
        raise InputError("A comparison needs at least two models.")
    series, levels = as_returns(returns), sorted({level, 0.01, 0.025, 0.05})
    horizons = LOG_SQUARE_HORIZONS
    plan = make_plan(series, window, expanding, refit_every, levels, horizons, demean, keep_zeros)
    if series.iloc[plan.window :].count() < _FEWEST_FORECASTS:
        raise InputError(f"A comparison needs {_FEWEST_FORECASTS} forecasts. Use a shorter window.")
    with limited(workers):
        backtests = {
            name: run_plan(model, series, plan, method, rule, progress=progress, label=name)
            for name, (model, method) in entries.items()
        }
    result = Comparison(backtests, float(level), side, seed)
    for message in result.warnings:
        warn(message)
    return result


def restore_comparison(content: Content) -> Comparison:
    """The comparison that `save` wrote."""
    backtests = {name: restore_backtest(each) for name, each in content["backtests"]}
    return Comparison(backtests, content["level"], content["side"], content["seed"])


def _entries(models: object) -> dict[str, tuple[SeriesModel, str | Method]]:
    listed = models if isinstance(models, Mapping | list | tuple) else [models]
    labelled = listed.items() if isinstance(listed, Mapping) else [(None, x) for x in listed]
    entries = {}
    for label, entry in labelled:
        if isinstance(entry, str):
            name, _, method = entry.partition(":")
            check_choice("A model's name", name, NAMED_MODELS)
            label, entry = (
                label or entry,
                (restore_model(NAMED_MODELS[name]), method or "quadrature"),
            )
        model, method = entry if isinstance(entry, tuple) else (entry, "quadrature")
        name = "quadrature" if isinstance(model, GARCH) else choose_method(method, model, 1).name
        label = str(label or model.describe() + (f", {name}" if name != "quadrature" else ""))
        if label in entries:
            raise InputError(f"Two models are called {label!r}. Label them in a dictionary.")
        entries[label] = model, method
    return entries
