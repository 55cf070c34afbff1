"""A user's returns and measure, checked and matched, as every fit, sampler and backtest needs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.measures import MeasureLike, matched_measure, measure_warnings
from svjax.data.regression import TIME_OF_DAY, VARIANCE
from svjax.data.regression.building import NO_REGRESSION, Regression
from svjax.data.regression.checks import look_ahead_warnings
from svjax.data.regression.seasons import time_of_day_warnings
from svjax.data.regression.table import Regressors
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, as_returns
from svjax.data.screening import screen, without_closed
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.models.garch import GARCH
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.univariate import AnyModel


class Inputs(NamedTuple):
    """The data as they were given, and what screening found."""

    returns: pd.Series
    measure: pd.Series | None
    """On the index of the returns."""
    closed: np.ndarray
    """The positions of the days on which the market was closed."""
    keep_zeros: bool
    warnings: tuple[str, ...]
    regressors: Regressors | None = None

    @classmethod
    def of(
        cls,
        returns: ReturnsLike,
        measure: MeasureLike | None,
        keep_zeros: bool,
        minimum: int = MINIMUM_RETURNS,
        regression: Regression = NO_REGRESSION,
        demean: bool = True,
    ) -> "Inputs":
        """From a user's arguments. `demean` gives a regression its constant."""
        series = as_returns(returns, minimum)
        closed, warnings = screen(series, keep_zeros, minimum)
        matched = None
        if measure is not None:
            has_labels = isinstance(returns, pd.Series | pd.DataFrame)
            matched, remarks = matched_measure(measure, series, has_labels)
            warnings += remarks + measure_warnings(matched.to_numpy(), series.to_numpy())
        traded, explained = (
            series.mask(np.isnan(without_closed(series, closed))) if len(closed) else series,
            None,
        )
        regressors = regression.table(traded, demean, checks=minimum >= MINIMUM_RETURNS)
        if regressors is not None:
            warnings += look_ahead_warnings(regressors, traded.to_numpy(), VARIANCE)
            explained = regressors.past[:, regressors.means :]
        if not (regressors and regressors.columns(TIME_OF_DAY)):
            warnings += time_of_day_warnings(traded, explained)
        return cls(series, matched, closed, keep_zeros, tuple(warnings), regressors)

    def traded(self) -> pd.Series:
        """The returns, with NaN on the days when the market was closed."""
        values = without_closed(self.returns, self.closed)
        return pd.Series(values, self.returns.index, name=self.returns.name)

    def sample(self, demean: bool) -> Sample:
        """The days that are modelled."""
        measure = None if self.measure is None else self.measure.to_numpy()
        returns = without_closed(self.returns, self.closed)
        return Sample.of(returns, demean, None, measure, self.regressors)


def check_measure_is_used(model: AnyModel, measure: object) -> None:
    """Raise if a single model would ignore the measure that it is given."""
    if measure is not None and (isinstance(model, GARCH) or getattr(model, "measure", 1) is False):
        raise InputError(
            f"{model.describe()} does not use a measure here. Leave out measure=, or fit "
            "svjax.SV() or svjax.Pool()."
        )


def check_enough_measures(sample: Sample) -> None:
    """Raise if the measure's parameters cannot be estimated."""
    if sample.measure is not None and sample.measured_days < FEWEST_MEASURES:
        raise InputError(
            f"Only {sample.measured_days} days have both a return and a measure, and "
            f"{FEWEST_MEASURES} are needed. Use a longer measure, or leave it out."
        )


def check_panel_options(method: object, regression: Regression, **others: object) -> None:
    """Raise if a factor model is given what only one series takes."""
    names = [name for name, value in others.items() if value is not None]
    for name in names + ["method"] * (method != "quadrature"):
        raise InputError(f"A factor model takes no {name}=. Leave it out.")
    if regression.is_asked:
        raise InputError("A factor model takes no regressors. For an index, see observed_factors=.")
