"""Likelihood-ratio tests."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from svjax.estimation.record import FitRecord, space_of
from svjax.estimation.result import Fit
from svjax.estimation.sample import Sample
from svjax.estimation.simulation import simulate
from svjax.estimation.single import Request, estimate
from svjax.estimation.standard_errors import covariance_of
from svjax.exceptions import InputError, check_seed, warn
from svjax.limits import check_size
from svjax.models.univariate import SeriesModel
from svjax.runtime.cores import limited, worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread
from svjax.studies.hypotheses.nesting import Nesting, free_names, nesting
from svjax.studies.hypotheses.result import HypothesisTest

SIMULATIONS = 199
_SHORT_OF_THE_MAXIMUM = 1.0
"""A statistic that is negative by more than this is no rounding, and no cap on a parameter."""


@dataclass(frozen=True, eq=False)
class Contender:
    """A fit's model, method, held values and regressors, ready to be estimated on other returns."""

    record: FitRecord
    held: np.ndarray

    @classmethod
    def of(cls, fit: Fit, rival: Fit) -> Self:
        """A sample mean does not maximise the likelihood. So against a rival that estimates its
        constant, a fit is estimated again with one."""
        record = dataclasses.replace(fit.record, sample=fit.record.fitted)
        held = np.where(np.isin(record.space.names, fit.fixed), record.values, np.nan)
        sample, theirs = record.sample, rival.record.fitted.regressors
        if sample.mean == 0 or not (theirs and theirs.has_constant):
            return cls(record, held)
        own = len(space_of(record.model, record.method).names)
        regressors = theirs.only(("mean:const", *sample.coefficients().names))
        sample = Sample.of(sample.returns, False, None, sample.measure, regressors)
        again = cls(dataclasses.replace(record, sample=sample), np.insert(held, own, np.nan))
        return cls(again.refitted(sample, np.insert(record.values, own, fit.mean))[0], again.held)

    def refitted(self, sample: Sample, start: np.ndarray | None = None) -> tuple[FitRecord, float]:
        """The estimates, and the likelihood there; which is NaN if the search failed."""
        model, method = self.record.model, self.record.method
        assert isinstance(model, SeriesModel)
        start = np.full(len(self.held), np.nan) if start is None else start
        found = estimate(model, method, sample, self.held, start, Request(defers_errors=True))
        record = dataclasses.replace(self.record, sample=sample, values=found.values)
        loglik = record.track.loglik if found.loglik is None else found.loglik
        return record, loglik if found.converged else math.nan

    def loglik_of(self, returns: np.ndarray, measure: np.ndarray | None) -> float:
        """The maximum on other data for the same days."""
        like = self.record.sample
        regressors = like.regressors and like.regressors.for_returns(returns)
        return self.refitted(Sample.of(returns, like.mean != 0, None, measure, regressors))[1]

    def draw(self, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Returns and a measure at the estimates, on the days that the sample has them."""
        record, sample = self.record, self.record.sample
        params = dict(zip(record.model.parameter_names, record.values.tolist(), strict=False))
        drawn = simulate(record.model, params, len(sample.returns), seed)
        returns, logs = drawn.returns + 0 * sample.returns, np.zeros(())
        if sample.regressors is not None:
            returns = sample.regressors.generated(record.coefficients, returns)
            logs = sample.regressors.effects(record.coefficients)[1]
        if sample.measure is None or drawn.measure is None:
            return returns + sample.mean, None
        return returns + sample.mean, drawn.measure * np.exp(logs) + 0 * sample.measure


def lr_test(
    first: Fit,
    second: Fit,
    *,
    simulations: int | None = None,
    seed: int = 0,
    progress: bool = True,
    workers: int | None = None,
) -> HypothesisTest:
    """Test the smaller of two nested fits of the same returns against the larger.

    The smaller may hold parameters with `fixed=`, or lack regressors, lags, leverage, heavy tails,
    skew, a second component or long memory. The p-value is chi-squared, with an allowance for the
    estimated mean. But it is simulated from the smaller fit if that lies on a boundary of the
    larger or leaves a parameter unidentified, and for a quasi-likelihood.

    Args:
        first: A `Fit`.
        second: Another. Their order does not matter.
        simulations: How many, in any case. By default 199, where they are needed. Each takes two
            fits, and the least p-value is 1 / (simulations + 1).
        seed: For the simulations.
        progress: Whether to show a progress bar on a terminal or in a notebook.
        workers: The most cores to use. The result does not depend on it.
    """
    if not all(isinstance(fit, Fit) for fit in (first, second)):
        raise InputError("A likelihood ratio compares two results of svjax.fit.")
    check_seed(seed)
    small, large = sorted((first, second), key=lambda fit: len(free_names(fit)))
    null, rival, nested = contenders(small, large)
    if simulations is None and (not nested.is_regular or large.loglik_kind == "quasi"):
        simulations = SIMULATIONS
    logliks = [x.track.loglik for x in (null.record, rival.record)]
    statistic, df = max(2 * (logliks[1] - logliks[0]), 0.0), len(nested.restrictions)
    problems = [
        f"The fit of {x.model.describe()} did not converge."
        for x in (small, large)
        if not x.converged
    ]
    if 2 * (logliks[0] - logliks[1]) > _SHORT_OF_THE_MAXIMUM:
        problems.append(
            "The larger fit has the lower likelihood, so its search may have ended at a local "
            "maximum. Fit it again with start= near the smaller's estimates."
        )
    if simulations is None:
        pvalue = float(special.chdtrc(df, statistic / _inflation(large, nested)))
    else:
        check_size("simulations", simulations, "replications")
        with limited(workers):
            drawn = simulated_statistics(null, rival, simulations, seed, progress)
        # A search that failed counts against rejection.
        pvalue = (1 + np.count_nonzero(~(drawn < statistic))) / (1 + simulations)
        if np.isnan(drawn).mean() > 0.02:
            problems.append(
                f"{np.isnan(drawn).sum()} simulated fits failed, which makes the p-value too large."
            )
    for message in problems:
        warn(message)
    return HypothesisTest(
        "Likelihood-ratio", nested.describe(), statistic, df, pvalue, simulations, tuple(problems)
    )


def contenders(small: Fit, large: Fit) -> tuple[Contender, Contender, Nesting]:
    """The null, the alternative, and what tells them apart."""
    nested, null = nesting(small, large), Contender.of(small, large)
    if "mean:const" in null.record.space.names and "mean:const" not in small.fixed:
        restrictions = {k: x for k, x in nested.restrictions.items() if k != "mean:const"}
        nested = nested._replace(restrictions=restrictions)
    return null, Contender.of(large, small), nested


def simulated_statistics(
    null: Contender, rival: Contender, count: int, seed: int, progress: bool = False
) -> np.ndarray:
    """The statistic on so many series from the `null`; NaN where a search failed."""
    if null.record.method.likelihood_kind == "mixture":
        raise InputError("A mixture fit cannot be simulated. Use the default method for both fits.")

    def statistic(own_seed: int) -> float:
        try:
            data = null.draw(own_seed)
            return 2 * (rival.loglik_of(*data) - null.loglik_of(*data))
        except InputError:
            return math.nan

    seeds, found = np.random.default_rng(seed).integers(2**62, size=count).tolist(), []
    with (
        progress_bar(count, "Simulating", "series", progress) as bar,
        spread(statistic, seeds, worker_count()) as outcomes,
    ):
        for outcome in outcomes:
            found.append(outcome)
            bar.update()
    return np.maximum(found, 0)


def _inflation(large: Fit, nested: Nesting) -> float:
    """How far the sample mean's error widens the tested estimates, and with them the statistic."""
    record, free = large.record, ~large.params.index.isin(large.fixed)
    if record.sample.mean == 0:
        return 1.0
    assert isinstance(record.model, SeriesModel)
    arguments = record.model, record.method, record.fitted, record.values, free, "hessian"
    whole, known = (covariance_of(*arguments, counts_mean) for counts_mean in (True, False))
    if whole is None or known is None:
        return 1.0
    tested = large.params.index.isin(list(nested.restrictions)) & np.isfinite(np.diag(whole))
    block = np.ix_(tested, tested)
    return 1 + np.trace(np.linalg.solve(known[block], (whole - known)[block])) / len(
        nested.restrictions
    )
