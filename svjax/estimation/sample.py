"""Returns made ready for the compiled programs: centred, scaled to unit size, and padded."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.exceptions import InputError
from svjax.filters.records import Design, Measured, Observations
from svjax.models.parameters import Parameter, ParameterSpace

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

    @classmethod
    def of(
        cls,
        returns: np.ndarray,
        demean: bool,
        length: int | None = None,
        measure: np.ndarray | None = None,
        regressors: Regressors | None = None,
    ) -> "Sample":
        """The sample whose mean and scales come from the data themselves."""
        seen = returns[~np.isnan(returns)]
        mean = float(seen.mean()) if demean and not (regressors and regressors.means) else 0.0
        largest = float(np.abs(seen - mean).max())
        scale = largest * math.sqrt(np.mean(((seen - mean) / largest) ** 2))
        logs = np.zeros(0) if measure is None else np.log(measure[~np.isnan(measure + returns)])
        level = float(logs.sum() / max(len(logs), 1))
        return cls(returns, mean, scale, length, measure, level, regressors)

    def part(self, days: slice) -> "Sample":
        """Some of the days, with the same mean and scales."""
        measure = None if self.measure is None else self.measure[days]
        regressors = self.regressors and self.regressors.between(
            *days.indices(len(self.returns))[:2]
        )
        returns = self.returns[days]
        return dataclasses.replace(self, returns=returns, measure=measure, regressors=regressors)

    def returns_alone(self) -> "Sample":
        """Without the measure."""
        return self if self.measure is None else dataclasses.replace(self, measure=None)

    def with_days(
        self, returns: np.ndarray, measure: np.ndarray | None, regressors: Regressors | None = None
    ) -> "Sample":
        """The same mean and scales, for a longer series. A measure is kept if it has one."""
        kept = None if self.measure is None else measure
        return dataclasses.replace(self, returns=returns, measure=kept, regressors=regressors)

    def followed_by(self, returns: np.ndarray) -> "Sample":
        """With more days, which have no measure."""
        measure = None if self.measure is None else np.append(self.measure, np.nan * returns)
        regressors = self.regressors and self.regressors.followed_by(returns)
        return self.with_days(np.append(self.returns, returns), measure, regressors)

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
        """`without_effects`, as a sample with scales of its own."""
        returns, measure = self.without_effects(coefficients)
        return Sample.of(returns, False, self.length, measure)

    def coefficients(self) -> ParameterSpace:
        """Those of the regressors. They follow the model's parameters in every vector."""
        return coefficient_space(self.regressors)

    def coefficient_units(self) -> np.ndarray:
        """The coefficient at which each regressor's spread is that of the returns, or moves the
        log-variance by 1."""
        if self.regressors is None:
            return np.zeros(0)
        columns = self.regressors.past[~np.isnan(self.returns)]
        is_mean, spreads = np.arange(columns.shape[1]) < self.regressors.means, columns.std(axis=0)
        return np.where(is_mean, self.scale, 1) / np.where(spreads > 0, spreads, 1)

    @property
    def is_demeaned(self) -> bool:
        """Whether a mean is estimated, by the sample mean or as a coefficient."""
        return self.mean != 0 or bool(self.regressors and self.regressors.has_constant)

    def starts_with(self, other: "Sample") -> bool:
        """Whether its first days are those of `other`."""
        days, pairs = len(other.returns), [(self.returns, other.returns)]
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
            rows, p = np.zeros((length, len(self.regressors.terms))), self.regressors.means
            rows[observed] = self.regressors.past[observed[: len(self.returns)]]
            design = Design(rows[:, :p] / self.scale, rows[:, p:])  # type: ignore[arg-type]
        return Observations(np.where(observed, scaled, 1.0), observed, np.ones(()), measure, design)  # type: ignore[arg-type]

    def offsets(self, space: ParameterSpace) -> np.ndarray:
        """What to add to a vector of scaled parameters for one in the user's units."""
        shifts = {"mu": self.log_variance, "xi": self.measure_level - self.log_variance}
        return np.array([shifts.get(name, 0.0) for name in space.names])


def coefficient_space(regressors: Regressors | None) -> ParameterSpace:
    """Their coefficients, which have no bounds."""
    return ParameterSpace(tuple(map(Parameter, regressors.names if regressors else ())))


def padded_length(days: int) -> int:
    """One of a few lengths: far apart while a pass is cheap, then in steps of at most 25%."""
    for length in (768, 1536, 2560, 3072):
        if days <= length:
            return length
    step = 2 ** (days.bit_length() - 3)
    return -(-days // step) * step
