"""What the error of the sample mean adds to a factor posterior; see `univariate.mean_error`."""

import dataclasses

import numpy as np

from svjax.bayes.latent.paths import PathSummary
from svjax.bayes.prior import Prior
from svjax.bayes.samplers.chains import Chains, mean_errors


def widen_factors(chains: Chains, prior: Prior, paths: PathSummary, seed: int) -> Chains:
    """The chains with that error in their `reported` values. It reaches mu through gamma.

    A factor's mean that is too high by d lowers each of its errors by d exp(-h / 2), and so pushes
    each day's log-variance up by gamma times that. mu makes up for the push.
    """
    values = chains.values.copy()
    params, days = prior.named(values), paths.mean.shape[1]
    if "gamma" not in params:
        return chains
    own = slice(-params["gamma"].shape[-1], None)
    error = np.sqrt(paths.mean_exponential[own].mean(axis=1) / days)
    push = (
        params["gamma"] * error * np.exp(paths.variance[own] / 8 - paths.mean[own] / 2).mean(axis=1)
    )
    # Near a unit root the first day says more about mu than the drift does.
    gap = 1 - params["phi"][..., own]
    shifts = np.zeros_like(params["mu"])
    shifts[..., own] = push * days / (gap * days + 2 - gap) * mean_errors(seed, gap.shape)
    at = prior.named(np.arange(len(prior.held)))["mu"]
    moved = values[..., at] + shifts * chains.free[at]
    is_valid = (moved > prior.low[at]) & (moved < prior.high[at])
    values[..., at] = np.where(is_valid, moved, values[..., at])
    return dataclasses.replace(chains, reported=values)
