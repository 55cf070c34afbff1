"""What every sampler is given."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from svjax.bayes.prior import Prior
from svjax.runtime.precision import PyTree

NUTS, IMPORTANCE = "nuts", "importance"


class Target(eqx.Module):
    """A posterior of parameters and of latent variables that are near N(0, I)."""

    prior: Prior

    @abc.abstractmethod
    def log_density(self, position: Array, latent: Array) -> tuple[Array, PyTree]:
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

    def draws_or(self, usual: int) -> int:
        """Those that each chain keeps."""
        return usual if self.draws is None else self.draws


class Frame(NamedTuple):
    """position = centre + axes u, in which u is near N(0, I)."""

    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, curvature: np.ndarray) -> "Frame":
        """From minus the Hessian, which need not be definite."""
        values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
        return cls(centre, vectors / np.sqrt(np.maximum(np.abs(values), 0.5)) @ vectors.T)


@jax.jit
def evaluate(
    target: Target, position: Array, latent: Array
) -> tuple[tuple[Array, PyTree], tuple[Array, Array]]:
    """((log-density, by-products), (gradient in the position, gradient in the latents))."""
    return jax.value_and_grad(target.log_density, (0, 1), has_aux=True)(position, latent)
