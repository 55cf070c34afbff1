"""Several backtests of one series, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.storage import restore_model
from svjax.exceptions import InputError, check_choice, collected
from svjax.models import GARCH_KINDS
from svjax.models.garch import GARCH
from svjax.models.har import HAR
from svjax.models.pool import Pool, label_of
from svjax.models.univariate import AnyModel, ForecastingModel
from svjax.studies.backtesting import losses as scoring
from svjax.studies.backtesting.names import (
    LOSSES,
    NAMED_MODELS,
    POSTERIOR,
    RIVALS,
)
from svjax.studies.backtesting.result import Backtest, backtest_content, restore_backtest

Entry: TypeAlias = AnyModel | str | tuple[AnyModel, str | Method]
"""A model, its name, or a model with its method."""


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
        first, *others = (run.record.about_data for run in self.backtests.values())
        shared = [text for text in first if all(text in other for other in others)]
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
        with collected():
            counts = [x.violations(*request).sum() / x.realized.count() for x in runs]
            pvalues = [x.tests(*request).loc["kupiec", "pvalue"] for x in runs]
        table = table.assign(violation_rate=counts, kupiec_pvalue=pvalues)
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
        with collected():  # doubts about the forecasts are in `warnings`
            return {
                k: scoring.daily_losses(x, self.level, self.side) for k, x in self.backtests.items()
            }


def entries_of(
    models: object, rivals: Sequence[str] | None, measure: object
) -> dict[str, tuple[AnyModel, str | Method]]:
    """A user's models and rivals, each with its method, by label."""
    entries = _entries(models)
    if rivals is None:
        is_strong = measure is not None or any(isinstance(x, Pool) for x, _ in entries.values())
        rivals = [*GARCH_KINDS, *["gjr-skew-t"] * is_strong, *["har"] * (measure is not None)]
    for name in [rivals] if isinstance(rivals, str) else rivals:
        check_choice("Each rival", name, RIVALS)
        entries[name] = restore_model(RIVALS[name]), "quadrature"
    if measure is None and any(isinstance(x, HAR) for x, _ in entries.values()):
        raise InputError("The rival 'har' regresses on a measure. Pass measure=.")
    if len(entries) < 2:
        raise InputError("A comparison needs at least two models.")
    return entries


def restore_comparison(content: Content) -> Comparison:
    """The comparison that `save` wrote."""
    backtests = {name: restore_backtest(each) for name, each in content["backtests"]}
    return Comparison(backtests, content["level"], content["side"], content["seed"])


def _entries(models: object) -> dict[str, tuple[AnyModel, str | Method]]:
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
        name = (
            "quadrature"
            if isinstance(model, GARCH | ForecastingModel)
            else POSTERIOR
            if method == POSTERIOR
            else choose_method(method, model, 1).name
        )
        label = str(label or label_of(model) + (f", {name}" if name != "quadrature" else ""))
        if label in entries:
            raise InputError(f"Two models are called {label!r}. Label them in a dictionary.")
        entries[label] = model, method
    return entries
