"""The fit of a panel's pool."""

import dataclasses
import textwrap
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.estimation.families.factor.record import FactorRecord
from svjax.estimation.families.panel_pool.record import PanelPoolRecord, SavedPanelPool
from svjax.estimation.results.factor import FactorFit, wrap_factor_fit
from svjax.estimation.results.factor_summary import factor_summary
from svjax.estimation.results.summary import Summary
from svjax.forecasting.book_tail import RescaledProcess
from svjax.forecasting.covariance import Covariance
from svjax.forecasting.process import ForecastProcess
from svjax.forecasting.stress import completed_moves
from svjax.models.pool import Pool


@dataclass(frozen=True, eq=False, repr=False)
class PanelPoolFit(FactorFit):
    """The fit of `Pool()` to a panel. It has every method of a `FactorFit`.

    Covariances, total volatilities, risk figures and paths come from the pool. The parameters,
    loadings, likelihood and variance shares come from its factor model.

    Attributes:
        factor_fit: The factor model by itself.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.Pool(), sv.datasets.markets())
        >>> fit.weights.round(2).to_dict()
        {'factor-sv': 0.6, 'dcc': 0.4}
        >>> round(fit.value_at_risk({"SP500": 0.7, "OIL": 0.3}, 0.01), 3)
        -0.04
    """

    model: Pool  # type: ignore[assignment]
    factor_fit: FactorFit = field(kw_only=True)
    pooled: PanelPoolRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def weights(self) -> pd.Series:
        """The weights of the members "factor-sv" and "dcc", which sum to 1."""
        weight = self.pooled.dcc_weight
        return pd.Series({"factor-sv": 1 - weight, "dcc": weight}, name="weight")

    def describe(self) -> str:
        """The model in a few words."""
        ours, weight = self.factor_fit.describe(), self.pooled.dcc_weight
        if weight in (0, 1):
            return "DCC" if weight else f"{ours}, and residual correlations"
        return f"a pool of DCC ({weight:.0%}) and of {ours}, and residual correlations"

    def summary(self) -> Summary:
        """The members, the factors, the median asset, and all warnings."""
        members = ", ".join(f"{name} {weight:.0%}" for name, weight in self.weights.items())
        lines = textwrap.wrap(self.factor_fit.describe(), 60)
        facts = [("Members", members), *zip(["Factor model", "", ""], lines, strict=False)]
        return factor_summary(self, "Pool of a panel", facts)

    def save(self, path: FilePath) -> None:
        """Write the pool and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_archive(path, "panel_pool", self.pooled.content(self._columns), is_packed=False)

    def _with(self, frame: pd.DataFrame, record: FactorRecord, news: list[str]) -> "PanelPoolFit":
        warnings = tuple(dict.fromkeys([*self.warnings, *news]))
        pooled = self.pooled.following(record)
        return wrap_panel_pool(frame, dataclasses.replace(pooled, warnings=warnings))

    def _total_variances(self, given: str) -> np.ndarray:
        return np.array([x.diagonal().copy() for x in self.pooled.from_day(0, given)])

    def _past_variances(self, weights: np.ndarray, given: str = "predicted") -> np.ndarray:
        return self.pooled.past_variances(weights, given)

    def _matrices(self, day: int | None, given: str) -> np.ndarray:
        days = self.pooled.from_day(day or 0, given)
        return np.array(list(days)) if day is None else next(days)[None]

    def _ahead(self, horizon: int, cumulative: bool, day: int | None = None) -> Covariance:
        return self.pooled.covariance(horizon, cumulative, day)

    def _holding(self, weights: np.ndarray) -> ForecastProcess:
        ahead = partial(self.pooled.variances_ahead, weights)
        return RescaledProcess(super()._holding(weights), ahead)

    def _implied(self, day: np.ndarray, after: FactorRecord) -> np.ndarray:
        returns = day[: len(self._places)]
        if np.isnan(returns).all():  # only observed factors are given
            return super()._implied(day, after)
        return completed_moves(self._ahead(1, False).matrix(), returns)

    def _paths(self, horizon: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The factor model's, each day turned so that it has the pool's covariance."""
        returns, logs = super()._paths(horizon, paths, seed)
        for step in range(horizon):
            own = self._process.covariance(step + 1).matrix()
            returns[:, step] @= _turn(own, self._ahead(step + 1, False).matrix())
        return returns, logs


def _turn(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The M nearest to the identity for which M' start M = end."""
    root = np.linalg.cholesky(start)
    inverse = np.linalg.inv(root)
    squares, axes = np.linalg.eigh(inverse @ end @ inverse.T)
    return inverse.T @ (axes * np.sqrt(squares)) @ axes.T @ root.T


def wrap_panel_pool(frame: pd.DataFrame, record: PanelPoolRecord) -> PanelPoolFit:
    """The result that shows a record of this `frame`, which ends with the observed factors."""
    own = wrap_factor_fit(frame, record.factor)
    fields = vars(own).copy()
    fields.update(model=record.model.as_given(), warnings=record.warnings)
    return PanelPoolFit(**fields, factor_fit=own, pooled=record)


def restore_panel_pool(content: SavedPanelPool) -> PanelPoolFit:
    """The fit that `save` wrote."""
    frame = pd.DataFrame(**content["factor"]["returns"])
    return wrap_panel_pool(frame, PanelPoolRecord.restored(content, frame.to_numpy()))
