"""Latent AR(1) log-variance paths in coordinates where their posterior is near N(0, I).

With Q the prior precision of a path and c the information in one day's data,

    h = m(parameters) + (Q + c I)^(-1/2) z,

where m smooths the pseudo-data of a pilot fit. The cosine transform makes Q nearly diagonal, so
this is one FFT. The map is invertible whatever the pilot found, so the posterior stays exact.
"""

import abc
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import fft

from svjax.bayes.samplers.target import Target
from svjax.models.arrays import AnyArray


class Autoregressions(NamedTuple):
    """The dynamics of each of m paths: h' = mu + phi (h - mu) + push + noise of this variance."""

    mu: AnyArray
    phi: AnyArray
    variance: AnyArray
    pushes: Array | None = None
    """Shape (m, N): a guess at what leverage adds. It must not depend on these paths' z."""


class Guide(NamedTuple):
    """What the pilot fit learnt about m paths of N days."""

    pseudo_data: np.ndarray
    """Shape (m, N), as cosine coefficients, weighted by `information`."""
    information: np.ndarray
    """Shape (m,): c."""
    log_variance: np.ndarray
    """Shape (m, N): the mean of h."""
    offset: np.ndarray
    """The mean of the latent variables that follow the paths."""
    jumps: np.ndarray | None = None


class LatentPaths(NamedTuple):
    """What one value of the latent variables implies."""

    log_variance: Array
    """Shape (m, N)."""
    precision: Array
    """Shape (m, N): the eigenvalues of Q + c I."""
    jumps: Array | None = None
    """The probability of a jump, by asset and day."""


class PathTarget(Target):
    """A posterior with whitened paths. The day after the data is among their N days."""

    guide: Guide

    @abc.abstractmethod
    def log_density(self, position: Array, latent: Array) -> tuple[Array, LatentPaths]:
        """The log-density up to a constant, and what the latent variables imply."""

    @property
    def latent_size(self) -> int:
        return self.guide.pseudo_data.size + self.guide.offset.size

    def unwhiten(
        self, dynamics: Autoregressions, latent: Array, first: int = 0
    ) -> tuple[LatentPaths, Array]:
        """The paths from number `first` on, and the log-determinant of the map to them."""
        rows = slice(first, first + len(dynamics.mu))
        days = self.guide.pseudo_data.shape[1]
        z = latent[rows.start * days : rows.stop * days].reshape(-1, days)
        mu, phi, variance = (x[:, None] for x in dynamics[:3])
        information = self.guide.information[rows, None]
        frequencies = np.arange(days)
        diagonal = (1 + phi**2) / variance + information
        beside = 2 * phi / variance
        precision = diagonal - beside * np.cos(np.pi * frequencies / days)

        pull = self.guide.pseudo_data[rows] - information * mu * math.sqrt(days) * (
            frequencies == 0
        )
        if dynamics.pushes is not None:
            earlier = jnp.pad(dynamics.pushes[:, :-1], ((0, 0), (1, 0)))
            forces = (earlier - phi * dynamics.pushes) * (1 / variance)
            pull += jax.linear_transpose(inverse_cosine, forces)(forces)[0]
        scale = jax.lax.rsqrt(precision)
        paths = jnp.add(mu, inverse_cosine((pull * scale + z) * scale))

        # The product of the eigenvalues is a Chebyshev polynomial, which saves N logarithms.
        gap = jnp.sqrt((diagonal - beside) * (diagonal + beside))
        ratio = (diagonal - gap) / (diagonal + gap)
        power = days * jnp.log((diagonal + gap) / 2) + jnp.log1p(-(ratio**days))
        return LatentPaths(paths, precision), -(
            power + jnp.log((diagonal - beside) / gap)
        ).sum() / 2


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
