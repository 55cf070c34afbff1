"""The likelihood of a factor model, by repeated runs of the particle filter."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.bayes.evidence import LogEstimate, log_mean
from svjax.data.panel import as_panel
from svjax.data.returns import ReturnsLike, describe_label
from svjax.data.units import unit_of
from svjax.exceptions import InputError, warn
from svjax.filters.factors import Panel
from svjax.filters.lookahead import look_ahead
from svjax.filters.particle import particle_filter
from svjax.limits import check_size
from svjax.models.factor import FREE, FactorParams, FactorSV
from svjax.models.simulation import random_key
from svjax.runtime.compilation import DeviceProgram
from svjax.runtime.cores import limited
from svjax.runtime.devices import device_workers, on_own_device
from svjax.runtime.precision import double_precision, fetched
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread

_FEWEST_EFFECTIVE = 5
_LARGEST_SPREAD = 2.0

_look_ahead = jax.jit(look_ahead)
_particle_filter = DeviceProgram(particle_filter, static=(4,))


def particle_loglik(
    model: FactorSV,
    params: Mapping[str, ArrayLike],
    returns: ReturnsLike,
    *,
    particles: int = 4000,
    runs: int = 8,
    seed: int = 0,
    workers: int | None = None,
) -> LogEstimate:
    """The log-likelihood of a factor model, with its Monte Carlo error.

    It warns if the particles degenerate, when the value is too low and its error too small.

    Args:
        model: A `FactorSV`.
        params: An array, or one number for all its entries, for each of `model.parameter_names`.
        returns: Shape (days, assets), taken as they are, with no demeaning. NaN is missing.
        particles: The number in each run.
        runs: The number of independent runs, whose spread gives the error.
        seed: The same seed gives the same result.
        workers: The most cores to use. The default is all that the process may.

    Returns:
        A `LogEstimate` of the log-density of the returns, in their own units.

    Examples:
        >>> import svjax as sv
        >>> params = {"loadings": [1, 0.8], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0.1}
        >>> panel = sv.simulate(sv.FactorSV(factors=1), params, n=300).returns
        >>> round(sv.particle_loglik(sv.FactorSV(factors=1), params, panel, particles=500).value)
        1652

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            chapter 6.
    """
    if not isinstance(model, FactorSV):
        raise InputError("particle_loglik serves FactorSV. For one series, use svjax.loglik.")
    model.check_is_of_the_thesis("The particle filter")
    frame = as_panel(returns, minimum=2)
    model = dataclasses.replace(model, loadings=model.loadings or FREE)
    values = FactorParams.of(model.check(params, frame.shape[1]), unit_of(frame.std().median()))
    with limited(workers):
        estimate = filter_runs(values, frame, particles, runs, seed)
    for message in estimate.warnings:
        warn(message)
    return estimate


def filter_runs(
    params: FactorParams, frame: pd.DataFrame, particles: int, runs: int, seed: int
) -> LogEstimate:
    """`particle_loglik` of checked arguments, for callers that report the warnings."""
    check_size("particles", particles, "paths", minimum=10)
    check_size("runs", runs, "replications", minimum=2)
    data, key = Panel.of(frame.to_numpy()), random_key(seed)
    with double_precision():
        guide = _look_ahead(params, data, jax.random.fold_in(key, runs))

    def run(number: int) -> tuple[np.ndarray, np.ndarray]:
        with double_precision():
            arrays = on_own_device((params, data, guide, jax.random.fold_in(key, number)))
            found = fetched(_particle_filter.compiled_for(*arrays, particles)(*arrays))
        bar.update()
        return found

    with (
        progress_bar(runs, "Particle filter", "run") as bar,
        spread(run, range(runs), device_workers()) as results,
    ):
        logs, effective = map(np.array, zip(*results, strict=True))
    if not np.isfinite(logs).all():
        raise InputError("The particle filter overflowed. Check that mu is in the returns' units.")
    typical = np.median(effective, axis=0)
    deviation = logs.std(ddof=1)
    problems: tuple[str, ...] = ()
    if typical.min() < _FEWEST_EFFECTIVE or deviation > _LARGEST_SPREAD:
        day = describe_label(frame.index[max(int(typical.argmin()) - 1, 0)])
        problems = (
            f"The particles degenerated: {typical.min():.0f} of {particles:,} were left after "
            f"{day}, and the runs have a standard deviation of {deviation:.1f}. The log-likelihood "
            f"may be too low by more than its error. Use particles={5 * particles} or more.",
        )
    return LogEstimate(*log_mean(logs), problems)
