"""A user's returns made ready for an estimator: checked, centred, scaled, and padded."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.data.measures import matched_measure, measure_warnings
from svjax.data.options import DataOptions
from svjax.data.regression import TIME_OF_DAY, VARIANCE
from svjax.data.regression.building import covariate_table, regressor_table
from svjax.data.regression.checks import look_ahead_warnings
from svjax.data.regression.seasons import time_of_day_warnings
from svjax.data.regression.table import Regressors
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, as_returns
from svjax.data.screening import screen, without_closed
from svjax.exceptions import InputError
from svjax.filters.records import DesignMatrices, Measured, Observations
from svjax.models.base import Model
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import ParameterSpace, ScalarParameter

_LARGEST_EFFECT = 500


@dataclass(frozen=True, eq=False)
class Sample:
    """A series with its mean and scale. Working on (returns - mean) / scale frees every result
    from the data's units."""

    returns: np.ndarray
    mean: float
    scale: float
    length: int | None = None
    """The days to pad to, in place of the usual ones."""
    measure: np.ndarray | None = None
    """A daily measure of variance, with NaN on the days without."""
    measure_level: float = 0.0
    """What is taken off its log."""
    regressors: Regressors | None = None
    """With any in the mean, their constant takes the place of `mean`, which is then 0."""
    keep_zeros: bool = False
    """Whether long runs of zeros count as returns, also among days that come later."""
    warnings: tuple[str, ...] = ()
    """What `read_series` found in the data."""
    covariates: Regressors | None = None
    """The regressors that a user's model reads itself."""

    @classmethod
    def of(
        cls,
        returns: np.ndarray,
        demean: bool,
        length: int | None = None,
        measure: np.ndarray | None = None,
        regressors: Regressors | None = None,
        covariates: Regressors | None = None,
    ) -> "Sample":
        """The sample whose mean and scales come from the data themselves."""
        seen = returns[~np.isnan(returns)]
        mean = float(seen.mean()) if demean and not (regressors and regressors.means) else 0.0
        largest = float(np.abs(seen - mean).max())
        scale = largest * math.sqrt(np.mean(((seen - mean) / largest) ** 2))
        logs = np.zeros(0) if measure is None else np.log(measure[~np.isnan(measure + returns)])
        level = float(logs.sum() / max(len(logs), 1))
        return cls(returns, mean, scale, length, measure, level, regressors, covariates=covariates)

    def part(self, days: slice) -> "Sample":
        """Some of the days, with the same mean and scales."""
        measure = None if self.measure is None else self.measure[days]
        ends = days.indices(len(self.returns))[:2]
        tables = (x and x.between(*ends) for x in (self.regressors, self.covariates))
        return self.with_days(self.returns[days], measure, *tables)

    def returns_alone(self) -> "Sample":
        """The sample without the measure."""
        return self if self.measure is None else dataclasses.replace(self, measure=None)

    def for_model(self, model: Model) -> "Sample":
        """The sample as the model needs it: with the measure only if it reads one, and unscaled if
        it must be."""
        own = self if model.uses_measure else self.returns_alone()
        if model.is_scale_free or (own.mean, own.scale, own.measure_level) == (0, 1, 0):
            return own
        return dataclasses.replace(own, mean=0.0, scale=1.0, measure_level=0.0)

    def closed_days(self, given: pd.Series) -> np.ndarray:
        """The positions of the returns that were `given`, but count as of a closed market."""
        return np.flatnonzero(np.isnan(self.returns) & given.notna().to_numpy())

    def check_enough_measures(self) -> None:
        """Raise if the measure's parameters cannot be estimated."""
        if self.measure is not None and self.measured_days < FEWEST_MEASURES:
            raise InputError(
                f"Only {self.measured_days} days have both a return and a measure, and "
                f"{FEWEST_MEASURES} are needed. Use a longer measure, or leave it out."
            )

    def with_days(
        self,
        returns: np.ndarray,
        measure: np.ndarray | None,
        regressors: Regressors | None = None,
        covariates: Regressors | None = None,
    ) -> "Sample":
        """The same mean and scales, for a longer series. A measure is kept if it has one."""
        kept = None if self.measure is None else measure
        return dataclasses.replace(
            self, returns=returns, measure=kept, regressors=regressors, covariates=covariates
        )

    def followed_by(self, returns: np.ndarray) -> "Sample":
        """The sample with more days, which have no measure."""
        measure = None if self.measure is None else np.append(self.measure, np.nan * returns)
        tables = (x and x.followed_by(returns) for x in (self.regressors, self.covariates))
        return self.with_days(np.append(self.returns, returns), measure, *tables)

    def without_effects(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The returns and the measure that a plain model describes, at these coefficients."""
        assert self.regressors is not None
        means, logs = self.regressors.effects(coefficients)
        if not np.abs(logs).max() < _LARGEST_EFFECT:
            raise InputError(
                "The variance regressors move the log-variance by more than can be computed. "
                "Subtract its mean from each, and check the units of any fixed coefficient."
            )
        measure = None if self.measure is None else self.measure * np.exp(-logs)
        return (self.returns - self.mean - means) * np.exp(-logs / 2), measure

    def plain(self, coefficients: np.ndarray) -> "Sample":
        """`without_effects`, as a sample with scales of its own. Without regressors, itself."""
        if self.regressors is None:
            return self
        returns, measure = self.without_effects(coefficients)
        return Sample.of(returns, False, self.length, measure, None, self.covariates)

    def coefficients(self) -> ParameterSpace:
        """The coefficients of the regressors.

        They follow the model's parameters in every vector.
        """
        return coefficient_space(self.regressors)

    def coefficient_units(self) -> np.ndarray:
        """The coefficient at which each regressor's spread is that of the returns, or moves the
        log-variance by 1."""
        if self.regressors is None:
            return np.zeros(0)
        columns = self.regressors.past[~np.isnan(self.returns)]
        is_mean = np.arange(columns.shape[1]) < self.regressors.means
        spreads = columns.std(axis=0)
        return np.where(is_mean, self.scale, 1) / np.where(spreads > 0, spreads, 1)

    @property
    def is_demeaned(self) -> bool:
        """Whether a mean is estimated, by the sample mean or as a coefficient."""
        return self.mean != 0 or bool(self.regressors and self.regressors.has_constant)

    def starts_with(self, other: "Sample") -> bool:
        """Whether its first days are those of `other`."""
        days = len(other.returns)
        pairs = [(self.returns, other.returns)]
        if self.measure is not None and other.measure is not None:
            pairs.append((self.measure, other.measure))
        return all(np.array_equal(ours[:days], its, equal_nan=True) for ours, its in pairs)

    @property
    def measured_days(self) -> int:
        """The number of days that have both a return and a measure."""
        return 0 if self.measure is None else int((~np.isnan(self.measure + self.returns)).sum())

    @property
    def nobs(self) -> int:
        """The number of days that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.returns)))

    @property
    def log_variance(self) -> float:
        """What to add to a scaled log-variance for one in the user's units."""
        return 2 * math.log(self.scale)

    @property
    def log_jacobian(self) -> float:
        """What to add to a scaled log-likelihood for one in the user's units."""
        return -self.nobs * math.log(self.scale)

    @cached_property
    def observations(self) -> Observations:
        """The scaled returns, padded with missing days so that programs can be reused."""
        days = len(self.returns)
        return self.resized(
            self.length if self.length and self.length >= days else padded_length(days)
        )

    def resized(self, length: int) -> Observations:
        """The scaled returns, followed by missing days up to `length`."""
        scaled = np.full(length, np.nan)
        scaled[: len(self.returns)] = (self.returns - self.mean) / self.scale
        observed, measure = ~np.isnan(scaled), None
        if self.measure is not None:
            logs = np.full(length, np.nan)
            logs[: len(self.measure)] = np.log(self.measure) - self.measure_level
            is_measured = observed & ~np.isnan(logs)
            measure = Measured(np.where(is_measured, logs, 0.0), is_measured)  # type: ignore[arg-type]
        design = None
        if self.regressors is not None:
            rows = np.zeros((length, len(self.regressors.terms)))
            p = self.regressors.means
            rows[observed] = self.regressors.past[observed[: len(self.returns)]]
            design = DesignMatrices(rows[:, :p] / self.scale, rows[:, p:])  # type: ignore[arg-type]
        covariates = None
        if self.covariates is not None:
            past = (
                self.covariates.past
                if len(self.returns)
                else np.ones((1, len(self.covariates.terms)))
            )
            covariates = self.covariates.by_name(past[np.arange(length).clip(max=len(past) - 1)])
        returns = np.where(observed, scaled, 1.0)
        return Observations._make([returns, observed, np.ones(()), measure, design, covariates])

    def offsets(self, space: ParameterSpace) -> np.ndarray:
        """What to add to a vector of scaled parameters for one in the user's units."""
        shifts = {"mu": self.log_variance, "xi": self.measure_level - self.log_variance}
        return np.array([shifts.get(name, 0.0) for name in space.names])


def read_series(
    returns: ReturnsLike, options: DataOptions, minimum: int = MINIMUM_RETURNS
) -> tuple[pd.Series, Sample]:
    """A user's returns as a Series, and the sample of the days that are modelled."""
    series = as_returns(returns, minimum)
    closed, warnings = screen(series, options["keep_zeros"], minimum)
    measure = None
    if options["measure"] is not None:
        has_labels = isinstance(returns, pd.Series | pd.DataFrame)
        matched, about_matching = matched_measure(options["measure"], series, has_labels)
        measure = matched.to_numpy()
        warnings += about_matching + measure_warnings(measure, series.to_numpy())

    values = without_closed(series, closed)
    traded = series.mask(np.isnan(values)) if len(closed) else series
    is_estimated = minimum >= MINIMUM_RETURNS
    regressors = regressor_table(options, traded, options["demean"], checks=is_estimated)
    of_the_variance = None
    if regressors is not None:
        warnings += look_ahead_warnings(regressors, traded.to_numpy(), VARIANCE)
        of_the_variance = regressors.past[:, regressors.means :]
    if not (regressors and regressors.columns(TIME_OF_DAY)):
        warnings += time_of_day_warnings(traded, of_the_variance)
    sample = Sample.of(
        values, options["demean"], None, measure, regressors, covariate_table(options, traded)
    )
    return series, dataclasses.replace(
        sample, keep_zeros=options["keep_zeros"], warnings=tuple(warnings)
    )


def zero_return_warnings(sample: Sample, other_problems: bool) -> list[str]:
    """A warning if so many returns are zero that they distort a fit, or may explain its faults."""
    share = np.count_nonzero(sample.returns == 0) / sample.nobs
    if share < (0.05 if other_problems else 0.25):
        return []
    return [
        f"{share:.0%} of the returns are exactly zero. The model reads them as days of very low "
        "volatility, which inflates sigma and the tails. If the market was closed or the price "
        "stale, mark those days as missing with NaN."
    ]


def coefficient_space(regressors: Regressors | None) -> ParameterSpace:
    """The regressors' coefficients, which have no bounds."""
    return ParameterSpace(tuple(map(ScalarParameter, regressors.names if regressors else ())))


def padded_length(days: int) -> int:
    """One of a few lengths: far apart while a pass is cheap, then in steps of at most 25%.

    Each is 8 more than a round one. Rows that are a multiple of 4 kB long would all compete for the
    same few places in the CPU's cache, which doubles the time of a pass.
    """
    for length in (768, 1536, 2560, 3072):
        if days <= length + 8:
            return length + 8
    step = 2 ** (days.bit_length() - 3)
    return -(-(days - 8) // step) * step + 8
