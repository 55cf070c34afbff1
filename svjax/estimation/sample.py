"""Returns made ready for the compiled programs: centred, scaled to unit size, and padded."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svjax.filters.records import Observations
from svjax.models.parameters import ParameterSpace


@dataclass(frozen=True, eq=False)
class Sample:
    """A series with its mean and scale. Working on (returns - mean) / scale frees every result
    from the data's units."""

    returns: np.ndarray
    mean: float
    scale: float
    length: int | None = None
    """The days to pad to, in place of the usual ones."""

    @classmethod
    def of(cls, returns: np.ndarray, demean: bool, length: int | None = None) -> "Sample":
        """The sample whose mean and scale come from `returns` themselves."""
        seen = returns[~np.isnan(returns)]
        mean = float(seen.mean()) if demean else 0.0
        largest = float(np.abs(seen - mean).max())
        scale = largest * math.sqrt(np.mean(((seen - mean) / largest) ** 2))
        return cls(returns, mean, scale, length)

    @property
    def nobs(self) -> int:
        """The number of days that are not missing."""
        return int(self.observations.observed.sum())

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
        return self.resized(self.length or padded_length(len(self.returns)))

    def resized(self, length: int) -> Observations:
        """The scaled returns, followed by missing days up to `length`."""
        scaled = np.full(length, np.nan)
        scaled[: len(self.returns)] = (self.returns - self.mean) / self.scale
        observed = ~np.isnan(scaled)
        return Observations(np.where(observed, scaled, 1.0), observed, np.ones(()))  # type: ignore[arg-type]

    def offsets(self, space: ParameterSpace) -> np.ndarray:
        """What to add to a vector of scaled parameters for one in the user's units."""
        return np.array([self.log_variance if name == "mu" else 0.0 for name in space.names])


def padded_length(days: int) -> int:
    """One of a few lengths: far apart while a pass is cheap, then in steps of at most 25%."""
    for length in (768, 1536, 2560, 3072):
        if days <= length:
            return length
    step = 2 ** (days.bit_length() - 3)
    return -(-days // step) * step
