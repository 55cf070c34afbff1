"""What the error of the sample mean adds to a posterior.

The sampler takes the subtracted mean as known. Each reported draw is then moved by as much as the
posterior would have moved, to first order, had the mean been off by a draw of its own error. As in
a fit, the mean is estimated by the sample mean alone, and the volatility model has no say in it.
"""

import dataclasses

import numpy as np

from svjax.bayes.chains import Chains, mean_errors
from svjax.bayes.nuts import evaluate
from svjax.bayes.prior import constrain
from svjax.bayes.univariate.targets import FilterTarget
from svjax.estimation.programs import MEAN_CHORD

_PROBES = 16


def widen_series(chains: Chains, target: FilterTarget, seed: int) -> Chains:
    """The chains of one series, with the mean's error in their `reported` values."""
    pooled = chains.positions.reshape(-1, chains.positions.shape[-1])

    def gradient(shift: float) -> np.ndarray:
        moved = dataclasses.replace(target, data=target.data.shifted(shift))
        probes = pooled[:: -(-len(pooled) // _PROBES)]
        return np.mean([evaluate(moved, x, np.empty(0))[1][0] for x in probes], axis=0)

    effect = np.nan_to_num((gradient(MEAN_CHORD) - gradient(-MEAN_CHORD)) / (2 * MEAN_CHORD))
    direction = np.atleast_2d(np.cov(pooled, rowvar=False)) @ effect
    errors = mean_errors(seed, (*chains.positions.shape[:2], 1))
    values = [constrain(target.prior, chain) for chain in chains.positions + errors * direction]
    return dataclasses.replace(chains, reported=np.array(values))
