"""What every sampler is given."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from svjax.bayes.prior import Prior
from svjax.exceptions import InputError

NUTS, IMPORTANCE, HMC = "nuts", "importance", "hmc"
DRAWS = 500
"""Those that a chain keeps, as a rule."""
GradientAt = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
"""(position, latent variables) -> the log-density, and rough slopes along both. The slopes only
give a chain its first push."""


class Target(eqx.Module):
    """A posterior of parameters and of latent variables that are near N(0, I)."""

    prior: Prior

    @abc.abstractmethod
    def log_density(self, position: Array, latent: Array) -> tuple[Array, object]:
        """The log-density up to a constant, and whatever else was found on the way."""

    @property
    def latent_size(self) -> int:
        """The number of latent variables."""
        return 0


@dataclass(frozen=True)
class Settings:
    """How to sample. None leaves a length to the sampler."""

    chains: int
    draws: int | None
    warmup: int | None
    target_accept: float
    seed: int
    progress: bool
    sampler: str = NUTS

    def warmup_or(self, usual: int) -> int:
        """The draws that each chain spends on tuning."""
        return usual if self.warmup is None else self.warmup

    def draws_or(self, usual: int) -> int:
        """The number of draws that each chain keeps: the user's, or else the `usual` one."""
        return usual if self.draws is None else self.draws


class LocationScale(NamedTuple):
    """position = centre + axes u, in which u is near N(0, I)."""

    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, curvature: np.ndarray) -> "LocationScale":
        """Build the approximation from minus the Hessian, which need not be definite."""
        values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
        return cls(centre, vectors / np.sqrt(np.maximum(np.abs(values), 0.5)) @ vectors.T)


def dispersed_start(
    target: Target,
    approximation: LocationScale,
    gradient_at: GradientAt,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """u, the latent variables, the log-density, and its slope along the two end to end."""
    for dispersion in 1.5 * 0.7 ** np.arange(20):
        u = dispersion * generator.standard_normal(len(approximation.centre))
        latent = min(dispersion, 0.8) * generator.standard_normal(target.latent_size)
        value, *slopes = gradient_at(approximation.centre + approximation.axes @ u, latent)
        gradient = np.append(approximation.axes.T @ slopes[0], slopes[1])
        if np.isfinite(value + gradient.sum()):
            return u, latent, value, gradient
    raise InputError(
        "The posterior could not be computed at any starting value. Check that priors= and "
        "fixed= are stationary and in the units of the returns."
    )
