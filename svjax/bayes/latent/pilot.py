"""The pilot fit that tunes the whitening: stochastic variational inference, on the host."""

import dataclasses
from typing import TypeVar

import jax
import numpy as np
import optax
from scipy import fft, ndimage

from svjax.bayes.latent.integrator import SplitIntegrator
from svjax.bayes.latent.whitening import Guide, LatentPaths, PathTarget, cosine
from svjax.runtime.progress import progress_bar

_FIRST_INFORMATION = 0.4
_ADAM = optax.scale_by_adam(b1=0.7, b2=0.95)

Tuned = TypeVar("Tuned", bound=PathTarget)


def first_guide(shocks: np.ndarray, length: int) -> Guide:
    """A rough guide from what each path scales, shape (m, T), with NaN for a missing day."""
    squares = np.pad(shocks**2, ((0, 0), (0, length - shocks.shape[1])), constant_values=np.nan)
    usual = np.nanmean(squares, axis=1, keepdims=True)
    local = ndimage.gaussian_filter1d(np.where(np.isnan(squares), usual, squares), 5.0)
    log_variance = np.log(local + 0.02 * usual)
    return Guide(
        pseudo_data=_FIRST_INFORMATION * cosine(log_variance),
        information=np.full(len(shocks), _FIRST_INFORMATION),
        log_variance=log_variance,
        offset=np.zeros(0),
    )


def guide_to(
    paths: np.ndarray,
    params: dict[str, np.ndarray],
    length: int,
    others: int,
    jumps: np.ndarray | None,
) -> Guide:
    """The guide that is centred on a fit's smoothed `paths`, shape (m, T), at its `params`."""
    paths = np.pad(paths, ((0, 0), (0, length - paths.shape[1])), mode="edge")
    mu, phi, sigma = (params[name][:, None] for name in ("mu", "phi", "sigma"))
    pushes = np.pad(params.get("gamma", []), (len(mu) - len(params.get("gamma", [])), 0))[:, None]
    # With leverage, a path's day-to-day moves come from the returns, and not from the pseudo-data.
    stiffness = (1 + phi**2 - 2 * phi * np.cos(np.pi * np.arange(length) / length)) / sigma**2
    pseudo_data = _FIRST_INFORMATION * cosine(paths) + (pushes == 0) * stiffness * cosine(
        paths - mu
    )
    return Guide(pseudo_data, np.full(len(mu), _FIRST_INFORMATION), paths, np.zeros(others), jumps)


def tune(
    target: Tuned, position: np.ndarray, seed: int, show: bool, iterations: int = 400
) -> tuple[Tuned, np.ndarray]:
    """The target with a fitted guide, and a position near the centre of the posterior."""
    generator = np.random.default_rng([seed, 1])
    moments = _ADAM.init(position)
    with progress_bar(iterations, "Pilot fit", "step", show) as bar:
        integrator = SplitIntegrator(target)
        for iteration in range(iterations):
            bar.update()
            # A draw and its mirror image separate the slope from the curvature.
            z = generator.standard_normal(target.latent_size)
            integrator.retune(target)
            pair = integrator.at(position, z)[2:], integrator.at(position, -z)[2:]
            values, slopes, latent_slopes, implied = jax.tree.map(lambda *x: np.array(x), *pair)
            if not np.isfinite(values.sum() + slopes.sum() + latent_slopes.sum()):
                continue
            rate = min(1.0, 0.08 + 2 * (1 - iteration / (0.9 * iterations)) ** 2)
            guide = _improved(target.guide, z, latent_slopes, implied, 0.3 * rate)
            prior = target.prior
            if iteration >= 15:  # the paths settle first
                direction, moments = _adam_step(slopes.mean(axis=0), moments)
                position = position + 0.05 * rate * np.asarray(direction)
                if iteration % 10 == 9:
                    prior, position = prior.recentred(position)
            target = dataclasses.replace(target, guide=guide, prior=prior)
    return target, position


_adam_step = jax.jit(_ADAM.update)


def _improved(
    guide: Guide, z: np.ndarray, slopes: np.ndarray, implied: LatentPaths, rate: float
) -> Guide:
    shape, size = guide.pseudo_data.shape, guide.pseudo_data.size
    found = jax.tree.map(lambda x: x.mean(axis=0), implied)
    slope, bend = slopes.mean(axis=0), (slopes[1] - slopes[0]) / 2

    # A Newton step for the mean, shortened where an outlier would throw a path far.
    step = rate * slope[:size].reshape(shape) / np.sqrt(found.precision)
    step /= np.maximum(1, np.abs(fft.idct(step, norm="ortho")).max(axis=1, keepdims=True))

    # Stein's identity gives the curvature. Low frequencies are the ones that c decides.
    paths = z[:size].reshape(shape)
    bend = bend[:size].reshape(shape)
    excess = (paths * (bend - paths) / found.precision).sum(axis=1)
    change = excess / ((paths / found.precision) ** 2).sum(axis=1)
    information = guide.information + rate * np.clip(change, -guide.information, 1.0)
    information = np.maximum(information, 1e-3)

    keeps_mean = (information - guide.information)[:, None] * cosine(found.log_variance)

    def blend(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return old + rate * (new - old)

    return Guide(
        guide.pseudo_data + found.precision * step + keeps_mean,
        information,
        blend(guide.log_variance, found.log_variance),
        guide.offset + rate * np.clip(slope[size:], -1, 1),
        None if guide.jumps is None else blend(guide.jumps, found.jumps),
    )
