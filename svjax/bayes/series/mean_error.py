"""What the error of the sample mean adds to a posterior.

The sampler takes the subtracted mean as known. Each reported draw is then moved by as much as the
posterior would have moved, to first order, had the mean been off by a draw of its own error. As in
a fit, the mean is estimated by the sample mean alone, and the volatility model has no say in it.
"""

import dataclasses

import numpy as np

from svjax.bayes.prior import Prior, constrain
from svjax.bayes.samplers.chains import Chains, mean_errors
from svjax.bayes.series.logliks import Logliks
from svjax.estimation.methods.base import MEAN_CHORD

_PROBES = 32
"""For each parameter."""


def widen_series(chains: Chains, prior: Prior, logliks: Logliks, seed: int) -> Chains:
    """The chains of one series, with the mean's error in their `reported` values."""
    pooled = chains.positions.reshape(-1, chains.positions.shape[-1])
    probes = slice(None, None, -(-len(pooled) // (_PROBES * pooled.shape[1])))
    below, above = (
        logliks._replace(data=logliks.data.shifted(shift))(chains.pooled[probes])
        for shift in (-MEAN_CHORD, MEAN_CHORD)
    )
    is_usable = np.isfinite(below) & np.isfinite(above)
    tilts = (above[is_usable] - below[is_usable]) / (2 * MEAN_CHORD)
    offsets = pooled[probes][is_usable] - pooled[probes][is_usable].mean(axis=0)
    # Adding a linear term to the log-density shifts the mean by the covariance times that term.
    effect = np.linalg.lstsq(offsets, tilts - tilts.mean())[0]
    direction = np.atleast_2d(np.cov(pooled, rowvar=False)) @ effect
    errors = mean_errors(seed, (*chains.positions.shape[:2], 1))
    values = constrain(prior, chains.positions + errors * direction)[0]
    return dataclasses.replace(chains, reported=values)
