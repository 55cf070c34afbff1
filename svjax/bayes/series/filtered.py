"""Sampling the parameters of one series on a filter's likelihood, by either sampler.

Both start from the same t distribution, fitted to the posterior by importance sampling.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from svjax.bayes.prior import Prior, constrain
from svjax.bayes.samplers.chains import Chains
from svjax.bayes.samplers.driver import run_chains
from svjax.bayes.samplers.importance import WeightedDraws, adapt, defensive_mixture, weigh
from svjax.bayes.samplers.laplace import LogDensity, find_mode
from svjax.bayes.samplers.nuts import NUTSSampler, prepare
from svjax.bayes.samplers.target import DRAWS, IMPORTANCE, LocationScale, Settings
from svjax.bayes.series.logliks import Logliks
from svjax.bayes.series.targets import FilterTarget
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import Sample
from svjax.exceptions import NO_ACTION
from svjax.filters.records import Observations
from svjax.models.latent import LatentModel
from svjax.runtime.compilation import program
from svjax.runtime.progress import Bar, progress_bar
from svjax.runtime.threads import meanwhile

_IMPORTANCE_DRAWS = 2000


class SeriesProblem(NamedTuple):
    """A posterior, and the values from which to seek its mode."""

    prior: Prior
    logliks: Logliks
    starts: np.ndarray

    @classmethod
    def of(
        cls, model: LatentModel, method: Method, sample: Sample, prior: Prior, length: int
    ) -> "SeriesProblem":
        """On data padded to `length`."""
        method = method_for(model, method, sample.regressors)
        data = sample.resized(length)
        offsets = sample.offsets(method.space(model))
        logliks = Logliks(model, method, data, offsets)
        if prior.free:
            logliks.prepare()
        starts = np.asarray(_starts(model, method, data, prior.held - offsets)) + offsets
        if (slowest := model.slowest_process()) is not None:
            prior = prior.without_funnel(prior.centred(starts[0])[0], sample.nobs, *slowest)
        return cls(prior, logliks, starts[: model.known_modes()])

    def log_density(self, bar: Bar | None = None) -> LogDensity:
        """Over the prior's positions, up to a constant."""

        def at(positions: np.ndarray) -> np.ndarray:
            values, logs = constrain(self.prior, positions)
            return np.where(np.isfinite(logs), logs, -np.inf) + self.logliks(values, bar)

        return at


class Sampled(NamedTuple):
    """Chains, and the prior whose positions they hold."""

    prior: Prior
    chains: Chains
    remarks: tuple[str, ...] = ()


def sample_filtered(problem: SeriesProblem, settings: Settings) -> Sampled:
    """Call it with float64 enabled."""
    if not problem.prior.free:
        values = np.tile(problem.prior.held, (settings.chains, settings.draws_or(DRAWS), 1))
        return Sampled(problem.prior, Chains.without_trajectories(values, values[..., :0], ()))
    generator = np.random.default_rng([settings.seed, 5])
    early = (
        [] if settings.sampler == IMPORTANCE else [FilterTarget(problem.prior, *problem.logliks)]
    )
    with (
        meanwhile(prepare, early),
        progress_bar(None, "Pilot fit", "value", settings.progress) as bar,
    ):
        problem, approximation = _at_the_mode(problem, bar)
        approximation, trial = adapt(problem.log_density(bar), approximation, generator)
    if settings.sampler != IMPORTANCE:
        return Sampled(problem.prior, _by_nuts(problem, approximation, trial, settings))

    shape = settings.chains, settings.draws_or(_IMPORTANCE_DRAWS)
    flaw = trial.flaw(counts_tail=False)  # too few draws to judge the tail of the weights
    if flaw is None:
        with progress_bar(None, "Adapting", "value", settings.progress) as bar:
            proposal = defensive_mixture(problem.log_density(bar), approximation, generator)
        with progress_bar(shape[0] * shape[1], "Sampling", "draw", settings.progress) as bar:
            trial = weigh(problem.log_density(bar), proposal, shape[0] * shape[1], generator)
        flaw = trial.flaw()
    if flaw is None:
        positions = trial.resampled(generator).reshape(*shape, -1)
        values = constrain(problem.prior, positions)[0]
        chains = Chains.without_trajectories(values, positions, problem.prior.free)
        chains = dataclasses.replace(chains, log_weights=trial.log_weights, sampler=IMPORTANCE)
        return Sampled(problem.prior, chains)
    remark = (
        f"Importance sampling was unreliable: {flaw}. That is usual on a short series, or near a "
        f"bound. These draws are from NUTS instead. {NO_ACTION}."
    )
    return Sampled(problem.prior, _by_nuts(problem, approximation, None, settings), (remark,))


def _at_the_mode(problem: SeriesProblem, bar: Bar) -> tuple[SeriesProblem, LocationScale]:
    """The highest of the modes, and the problem with its prior centred there."""
    starts = map(problem.prior.position_near, problem.starts)
    modes = [find_mode(problem.log_density(bar), start) for start in starts]
    prior, position = problem.prior.recentred(max(modes, key=lambda found: found[0])[1].centre)
    problem = problem._replace(prior=prior)
    return problem, find_mode(problem.log_density(bar), position)[1]


def _by_nuts(
    problem: SeriesProblem,
    approximation: LocationScale,
    trial: WeightedDraws | None,
    settings: Settings,
) -> Chains:
    log_density = problem.log_density()
    precision = np.linalg.inv(approximation.axes @ approximation.axes.T)

    def gradient_at(
        position: np.ndarray, latent: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        return log_density(position[None])[0], precision @ (approximation.centre - position), latent

    target = FilterTarget(problem.prior, *problem.logliks)
    sampler = NUTSSampler(
        target, approximation, gradient_at, settings, bool(trial and trial.is_good)
    )
    return run_chains(sampler, problem.prior, settings)


@program(static=2)
def _starts(model: LatentModel, method: Method, data: Observations, held: jax.Array) -> jax.Array:
    return method.start_vectors(model, data, held, held)
