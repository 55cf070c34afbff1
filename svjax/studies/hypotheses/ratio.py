"""Likelihood-ratio tests."""

import math
from typing import Annotated, Unpack

import numpy as np
from scipy import special

from svjax.estimation.families.refitting import Refittable
from svjax.estimation.results.fit import Fit
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, check_seed, warn
from svjax.keywords import Keyword, RunOptions, takes
from svjax.limits import check_size
from svjax.runtime.cores import limited, worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread
from svjax.studies.hypotheses.nesting import Nesting, free_names, nesting
from svjax.studies.hypotheses.result import HypothesisTest

SIMULATIONS = 199
_SHORT_OF_THE_MAXIMUM = 1.0
"""A statistic that is negative by more than this is no rounding, and no cap on a parameter."""


class SimulationOptions(RunOptions, total=False):
    """The keywords of a test whose p-value may be simulated."""

    simulations: Annotated[
        int | None,
        Keyword(
            None,
            "The number of simulated series. Giving it forces a simulated p-value. By default 199 "
            "are used where one is needed. Each takes two fits, and the least p-value is 1 / "
            "(simulations + 1).",
        ),
    ]
    seed: Annotated[int, Keyword(0, "The random seed of the simulations.")]


@takes(SimulationOptions)
def lr_test(first: Fit, second: Fit, **options: Unpack[SimulationOptions]) -> HypothesisTest:
    """Test the smaller of two nested fits against the larger, by their likelihood ratio.

    The smaller fit may hold parameters with `fixed=`. It may also lack regressors, lags, leverage,
    heavy tails, skew, a second component or long memory. A `CustomSV` contains another model if it
    has that model's parameters, and gives its likelihood when its further parameters are 0.

    The p-value is usually chi-squared, with an allowance for the estimated mean. It is simulated
    from the smaller fit in three cases: if that fit lies on a boundary of the larger model, if it
    leaves a parameter unidentified, and for a quasi-likelihood.

    Args:
        first: A `Fit`.
        second: Another `Fit` of the same returns. The order of the two does not matter.

    Returns:
        A `HypothesisTest`. A small p-value favours the larger model.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> small, large = sv.fit(sv.SV(), returns, fixed={"rho": 0}), sv.fit(sv.SV(), returns)
        >>> test = sv.lr_test(small, large)
        >>> test.hypothesis, round(test.statistic), test.df
        ('rho = 0', 256, 1)
    """
    simulations, seed = options["simulations"], options["seed"]
    if not all(isinstance(fit, Fit) for fit in (first, second)):
        raise InputError("A likelihood ratio compares two results of svjax.fit.")
    check_seed(seed)
    small, large = sorted((first, second), key=lambda fit: len(free_names(fit)))
    null, rival, nested = nested_models(small, large)
    if simulations is None and (not nested.is_regular or large.loglik_kind == "quasi"):
        simulations = SIMULATIONS
    logliks = [x.filtered.loglik for x in (null.record, rival.record)]
    statistic = max(2 * (logliks[1] - logliks[0]), 0.0)
    df = len(nested.restrictions)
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
        with limited(options["workers"]):
            drawn = simulated_statistics(null, rival, simulations, seed, options["progress"])
        # A search that failed counts against rejection.
        pvalue = (1 + int(np.count_nonzero(~(drawn < statistic)))) / (1 + simulations)
        if np.isnan(drawn).mean() > 0.02:
            problems.append(
                f"{np.isnan(drawn).sum()} simulated fits failed, which makes the p-value too large."
            )
    for message in problems:
        warn(message)
    return HypothesisTest(
        "Likelihood-ratio", nested.describe(), statistic, df, pvalue, simulations, tuple(problems)
    )


def nested_models(small: Fit, large: Fit) -> tuple[Refittable, Refittable, Nesting]:
    """The null, the alternative, and what tells them apart."""
    nested = nesting(small, large)
    null = _beside(small, large)
    if "mean:const" in null.record.family.space.names and "mean:const" not in small.fixed:
        restrictions = {k: x for k, x in nested.restrictions.items() if k != "mean:const"}
        nested = nested._replace(restrictions=restrictions)
    return null, _beside(large, small), nested


def simulated_statistics(
    null: Refittable, rival: Refittable, count: int, seed: int, progress: bool = False
) -> np.ndarray:
    """The statistic on this many series from the `null`; NaN where a search failed."""
    if null.record.family.method.likelihood_kind == "mixture":
        raise InputError("A mixture fit cannot be simulated. Use the default method for both fits.")

    def statistic(own_seed: int) -> float:
        try:
            data = null.draw(own_seed)
            return 2 * (rival.loglik_of(data) - null.loglik_of(data))
        except InputError:
            return math.nan

    seeds = np.random.default_rng(seed).integers(2**62, size=count).tolist()
    found = []
    with (
        progress_bar(count, "Simulating", "series", progress) as bar,
        spread(statistic, seeds, worker_count()) as outcomes,
    ):
        for outcome in outcomes:
            found.append(outcome)
            bar.update()
    return np.maximum(found, 0)


def _beside(fit: Fit, rival: Fit) -> Refittable:
    """A sample mean does not maximise the likelihood. So against a rival that estimates its
    constant, a fit is estimated again with one."""
    own = Refittable.of(fit.record)
    sample, theirs = own.record.sample, rival.record.fitted.regressors
    if sample.mean == 0 or not (theirs and theirs.has_constant):
        return own
    place = len(own.record.family.plain.space.names)
    regressors = theirs.only(("mean:const", *sample.coefficients().names))
    sample = Sample.of(sample.returns, False, None, sample.measure, regressors)
    again = Refittable(own.record, np.insert(own.held, place, np.nan))
    start = np.insert(own.record.values, place, fit.mean)
    return Refittable(again.refitted(sample, start), again.held)


def _inflation(large: Fit, nested: Nesting) -> float:
    """How far the sample mean's error widens the tested estimates, and with them the statistic."""
    record = large.record
    if record.sample.mean == 0:
        return 1.0
    whole = record.family.covariance(record, "hessian")
    known = record.family.covariance(record, "hessian", counts_mean=False)
    if whole is None or known is None:
        return 1.0
    tested = large.params.index.isin(list(nested.restrictions)) & np.isfinite(np.diag(whole))
    block = np.ix_(tested, tested)
    return 1 + np.trace(np.linalg.solve(known[block], (whole - known)[block])) / len(
        nested.restrictions
    )
