"""Latent AR(1) log-variance paths in coordinates where their posterior is near N(0, I).

With Q the prior precision of a path and c the information in one day's data,

    h = m(parameters) + (Q + c I)^(-1/2) z,

where m smooths the pseudo-data of a pilot fit. The cosine transform makes Q nearly diagonal, so
this is one FFT. The map is invertible whatever the pilot found, so the posterior stays exact.
"""

import abc
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import fft

from svjax.bayes.nuts import Target


class Dynamics(NamedTuple):
    """For each of m paths: h' = mu + phi (h - mu) + leverage eps + noise of this variance."""

    mu: Array
    phi: Array
    leverage: Array
    variance: Array


class Guide(NamedTuple):
    """What the pilot fit learnt about m paths of N days."""

    pseudo_data: Any
    """Shape (m, N), as cosine coefficients, weighted by `information`."""
    information: Any
    """Shape (m,): c."""
    errors: Any
    """Shape (2, m, N): the cosine coefficients of the expected eps_{t-1} and eps_t."""
    error_variance: Any
    """Shape (m,): how uncertain eps is on an average day."""
    offset: Any
    """The mean of the latent variables that follow the paths."""
    jumps: Any = None


class Reading(NamedTuple):
    """What one value of the latent variables implies."""

    log_variance: Array
    """Shape (m, N)."""
    precision: Array
    """Shape (m, N): the eigenvalues of Q + c I."""
    errors: Array
    """Shape (m, N): the mean of eps given the returns and h; 0 where it has no effect."""
    error_variance: Array
    jumps: Array | None = None
    """The probability of a jump, by asset and day."""


class PathTarget(Target):
    """A posterior with whitened paths. The day after the data is among their N days."""

    guide: Guide

    @abc.abstractmethod
    def log_density(self, position: Array, latent: Array) -> tuple[Array, Reading]:
        """The log-density up to a constant, and what the latent variables imply."""

    @property
    def latent_size(self) -> int:
        return self.guide.pseudo_data.size + self.guide.offset.size

    def unwhiten(self, dynamics: Dynamics, latent: Array) -> tuple[Array, Array, Array]:
        """The paths, their `Reading.precision`, and the other latent variables."""
        guide, (count, days) = self.guide, self.guide.pseudo_data.shape
        mu, phi, leverage, variance = (x[:, None] for x in dynamics)
        variance = variance + leverage**2 * guide.error_variance[:, None]
        cosines, information = np.cos(np.pi * np.arange(days) / days), guide.information[:, None]
        precision = (1 + phi**2 - 2 * phi * cosines) * (1 / variance) + information
        level = information * mu * (math.sqrt(days) * (np.arange(days) == 0))
        pushes = leverage / variance * (guide.errors[0] - phi * guide.errors[1])
        scale, z = precision**-0.5, latent[: count * days].reshape(count, days)
        coefficients = ((guide.pseudo_data - level + pushes) * scale + z) * scale
        return mu + inverse_cosine(coefficients), precision, latent[count * days :] + guide.offset


def path_length(days: int) -> int:
    """N: more than `days`, even, and quick for the FFT."""
    return 2 * fft.next_fast_len(days // 2 + 1, real=True)


def cosine(paths: np.ndarray) -> np.ndarray:
    """The orthonormal DCT-II along the last axis."""
    return fft.dct(paths, norm="ortho")


def inverse_cosine(coefficients: Array) -> Array:
    """The inverse of `cosine` for an even length, by Makhoul's (1980) real FFT.

    JAX's own takes a complex FFT, at twice the cost.
    """
    count, days = coefficients.shape
    half, frequencies = days // 2, np.arange(days // 2 + 1)
    weights = np.where(frequencies == 0, math.sqrt(days), math.sqrt(half))
    mirrored = jnp.pad(coefficients[:, half:][:, ::-1], ((0, 0), (1, 0)))
    twiddle = weights * np.exp(0.5j * np.pi * frequencies / days)
    folded = jnp.fft.irfft((coefficients[:, : half + 1] - 1j * mirrored) * twiddle, days)
    return jnp.stack([folded[:, :half], folded[:, half:][:, ::-1]], axis=-1).reshape(count, days)
