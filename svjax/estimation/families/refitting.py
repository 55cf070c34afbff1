"""A fit's model on other returns: those simulated from it, as in a parametric bootstrap."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from svjax.data.regression.table import past_by_name
from svjax.estimation.families.base import FitOptions, FitRecord
from svjax.estimation.families.regression import with_regressors
from svjax.estimation.sample import Sample
from svjax.estimation.simulation import simulate
from svjax.exceptions import InputError, warn
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread

Drawn = tuple[np.ndarray, np.ndarray | None]
"""Returns, and any measure."""


@dataclass(frozen=True, eq=False)
class Refittable:
    """A fit's model, method, held values and regressors, ready to be estimated on other returns."""

    record: FitRecord
    held: np.ndarray

    @classmethod
    def of(cls, record: FitRecord) -> Self:
        """What is needed to refit a record's model, on the days that gave its estimates."""
        record = dataclasses.replace(record, sample=record.fitted, later_days=0)
        return cls(record, np.where(record.is_free, np.nan, record.values))

    def refitted(self, sample: Sample, start: np.ndarray | None = None) -> FitRecord:
        """The estimates on another sample."""
        family = with_regressors(self.record.family.plain, sample.regressors)
        start = np.full(len(self.held), np.nan) if start is None else start
        return family.estimate(sample, self.held, start, FitOptions(defers_errors=True))

    def on(self, drawn: Drawn) -> FitRecord:
        """The estimates on other data for the same days."""
        like, (returns, measure) = self.record.sample, drawn
        tables = like.regressors and like.regressors.for_returns(returns), like.covariates
        return self.refitted(Sample.of(returns, like.mean != 0, None, measure, *tables))

    def loglik_of(self, drawn: Drawn) -> float:
        """The maximised log-likelihood of simulated data, or NaN if the search failed."""
        record = self.on(drawn)
        return record.loglik if record.converged else math.nan

    def draw(self, seed: int) -> Drawn:
        """Simulate data at the estimates, on the days for which the sample has data."""
        record, sample, model = self.record, self.record.sample, self.record.family.model
        if record.family.method.likelihood_kind in ("mixture", "predictive"):
            raise InputError(
                f"A {record.family.method.name} fit cannot be simulated. Use the default method of "
                "one model."
            )
        params = dict(zip(model.parameter_names, record.values.tolist(), strict=False))
        read = past_by_name(sample.covariates) if model.reads_regressors else None
        drawn = simulate(model, params, len(sample.returns), seed, regressors=read)
        returns, logs = drawn.returns + 0 * sample.returns, np.zeros(())
        if sample.regressors is not None:
            returns = sample.regressors.generated(record.coefficients, returns)
            logs = sample.regressors.effects(record.coefficients)[1]
        if sample.measure is None or drawn.measure is None:
            return returns + sample.mean, None
        return returns + sample.mean, drawn.measure * np.exp(logs) + 0 * sample.measure


def bootstrap_estimates(record: FitRecord, count: int, seed: int) -> np.ndarray:
    """Shape (count, k): the estimates on series simulated from the fit; NaN where a search
    failed."""
    fit = Refittable.of(record)
    seeds = np.random.default_rng(seed).integers(2**62, size=count).tolist()
    fit.draw(seeds[0])  # raises if the model cannot be simulated

    def estimates(own_seed: int) -> np.ndarray:
        bar.update()
        try:
            found = fit.on(fit.draw(own_seed))
        except InputError:
            return np.nan * record.values
        return found.values if found.converged else np.nan * record.values

    workers = worker_count() if record.family.plain.is_compiled else 1
    with (
        progress_bar(count, "Bootstrap", "series") as bar,
        spread(estimates, seeds, workers) as rows,
    ):
        return np.array(list(rows))


def bootstrap_limits(record: FitRecord, estimates: np.ndarray, level: float) -> np.ndarray:
    """Shape (k, 2): Efron's bias-corrected percentile intervals; NaN for what is held."""
    usable = estimates[~np.isnan(estimates).any(axis=1)]
    failed = len(estimates) - len(usable)
    if len(usable) < 2 / (1 - level):
        raise InputError(
            f"Only {len(usable)} bootstrap fits converged, which is too few for a level of "
            f"{level:g}. Use more replications, or a simpler model."
        )
    if failed > 0.02 * len(estimates):
        warn(
            f"{failed} of {len(estimates)} bootstrap fits failed, and are left out of the "
            "intervals."
        )
    if record.at_bounds:
        warn(f"{', '.join(record.at_bounds)} ended at a bound, where a bootstrap is unreliable.")
    below = ((usable < record.values).sum(axis=0) + 0.5) / (len(usable) + 1)
    reach = special.ndtri((1 + level) / 2) * np.array([-1.0, 1.0])
    shares = special.ndtr(2 * special.ndtri(below)[:, None] + reach)
    limits = [np.quantile(x, at, method="weibull") for x, at in zip(usable.T, shares, strict=True)]
    return np.where(record.is_free[:, None], limits, np.nan)
