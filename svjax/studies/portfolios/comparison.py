"""`svjax.compare` of a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.exceptions import InputError, check_choice, collected
from svjax.models.factor import FactorSV
from svjax.studies.backtesting.losses import confidence_set_pvalues, diebold_mariano
from svjax.studies.backtesting.plan import check_enough_to_compare
from svjax.studies.portfolios import LOSSES, RIVALS
from svjax.studies.portfolios.backtest import PanelDesign
from svjax.studies.portfolios.result import PanelBacktest, backtest_content, restore_backtest


@dataclass(frozen=True, eq=False, repr=False)
class PanelComparison:
    """Backtests of several models of a panel, on the same windows. `svjax.compare` makes it."""

    backtests: dict[str, PanelBacktest]
    level: float
    side: str
    seed: int

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the backtests."""
        each = {name: run.warnings for name, run in self.backtests.items()}
        shared = [x for x in next(iter(each.values())) if all(x in own for own in each.values())]
        return (*shared, *(f"{k}: {x}" for k, own in each.items() for x in own if x not in shared))

    def losses(self, loss: str = "log_score") -> pd.DataFrame:
        """Each day's loss, one column a model.

        Args:
            loss: "log_score" is minus that score, "minimum_variance" the squared return of that
                portfolio, and "quantile" scores the given portfolio's value-at-risk.
        """
        check_choice("loss", loss, LOSSES)

        def daily(run: PanelBacktest) -> pd.Series:
            if loss != "quantile":
                return (
                    -run.log_scores()
                    if loss == "log_score"
                    else run.minimum_variance_returns() ** 2
                )
            with collected():
                excess = run.realized - run.value_at_risk(self.level, self.side)
            excess *= -1 if self.side == "long" else 1
            return excess.clip(lower=0) - self.level * excess

        return pd.DataFrame({name: daily(run) for name, run in self.backtests.items()}).dropna()

    def summary(self, loss: str = "log_score") -> pd.DataFrame:
        """The models, best first by `loss`, with each one's `PanelBacktest.summary`.

        `dm_pvalue` and `mcs_pvalue` are as in `Comparison.summary`.
        """
        daily = self.losses(loss)
        order = daily.mean().sort_values(kind="stable").index.rename("model")
        with collected():
            rows = [self.backtests[name].summary(self.level, self.side) for name in order]
        table = pd.DataFrame(rows).set_axis(order)
        table.insert(0, "rank", range(1, len(order) + 1))
        table["dm_pvalue"] = [self.diebold_mariano(x, order[0], loss)["pvalue"] for x in order]
        return table.assign(mcs_pvalue=confidence_set_pvalues(daily, self.seed))

    def diebold_mariano(self, first: str, second: str, loss: str = "log_score") -> pd.Series:
        """The `statistic` and `pvalue` of equal mean losses. A negative one favours `first`."""
        for name in (first, second):
            check_choice("Each model", name, self.backtests)
        daily = self.losses(loss)
        found = diebold_mariano((daily[first] - daily[second]).to_numpy())
        return pd.Series(found, ["statistic", "pvalue"])

    def save(self, path: FilePath) -> None:
        """Write all the backtests to one file, which `svjax.load` reads."""
        backtests = [[name, backtest_content(each)] for name, each in self.backtests.items()]
        options = {"level": self.level, "side": self.side, "seed": self.seed}
        write_archive(path, "panel_comparison", {"backtests": backtests, **options})

    def __repr__(self) -> str:
        return f"<Comparison of {'; '.join(self.backtests)}; see summary()>"


def run_all(
    models: object, rivals: Sequence[str] | None, design: PanelDesign, progress: bool
) -> dict[str, PanelBacktest]:
    """The backtests of a user's models and rivals, by label."""
    listed = models if isinstance(models, Mapping | list | tuple) else [models]
    entries: dict[str, FactorSV | str] = {}
    for given, model in (
        listed.items() if isinstance(listed, Mapping) else ((None, x) for x in listed)
    ):
        if not isinstance(model, FactorSV):
            check_choice("A panel's model, unless it is a FactorSV,", model, RIVALS)
        assert isinstance(model, FactorSV | str)
        label = str(given or (model if isinstance(model, str) else model.describe()))
        if label in entries:
            raise InputError(f"Two models are called {label!r}. Label them in a dictionary.")
        entries[label] = model
    for name in RIVALS if rivals is None else [rivals] if isinstance(rivals, str) else rivals:
        check_choice("Each rival of a panel", name, RIVALS)
        entries[name] = name
    if len(entries) < 2:
        raise InputError("A comparison needs at least two models.")
    check_enough_to_compare(len(design.returns) - design.plan.window)
    return {k: design.run(model, progress=progress, label=k) for k, model in entries.items()}


def restore_comparison(content: Content) -> PanelComparison:
    """The comparison that `save` wrote."""
    backtests = {name: restore_backtest(each) for name, each in content["backtests"]}
    return PanelComparison(backtests, content["level"], content["side"], content["seed"])
