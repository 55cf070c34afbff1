"""The family of one model of one series: fitting it, and judging what came back."""

import abc
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import FAILED, OK, FitOptions, FitRecord, Refitter, SeriesFamily
from svjax.estimation.families.filtering import ModelFilterResult
from svjax.estimation.families.regression import with_regressors
from svjax.estimation.inference.covariance import FLAT
from svjax.estimation.sample import Sample, read_series, zero_return_warnings
from svjax.exceptions import UNRELIABLE, InputError, check_choice
from svjax.models.parameters import Values, without_coefficients


class ModelFamily(SeriesFamily):
    """The base of a new family, which writes `estimate` and `filter`. Its model can then be fitted,
    backtested, compared, pooled and saved."""

    @abc.abstractmethod
    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> ModelFilterResult: ...

    def sized_for(self, days: int) -> Self:
        """The family with the options that depend on the length of the series filled in."""
        return self

    def prepare(self, sample: Sample) -> None:
        """Start compiling its search, while the caller goes on to a pool's other members."""

    def estimate_warnings(self, record: FitRecord) -> list[str]:
        """About the estimates, other than a failed search and single parameters at a bound."""
        return []

    def pool_warnings(self, sample: Sample) -> list[str]:
        """What a pool should say of data that this member copes badly with."""
        return []

    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> Refitter:
        return ColdRefitter(with_regressors(self, like.regressors), fixed)

    def rolling_in_pool(self, like: Sample, refit_every: int) -> Refitter:
        """`rolling`, as a member of a pool."""
        return self.rolling(like, {}, refit_every)

    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> tuple[pd.Series, FitRecord]:
        held = self.space.some(without_coefficients(options.fixed))
        if len(held) == len(self.space.names):  # with nothing to estimate, two days will do
            series, sample = read_series(returns, data, minimum=2)
            space = self.space + sample.coefficients()
            if len(space.some(options.fixed)) == len(space.names):
                return series, self.fit_sample(sample, options)
        series, sample = read_series(returns, data)
        return series, self.fit_sample(sample, options)

    def fit_sample(self, sample: Sample, options: FitOptions) -> FitRecord:
        """Estimate, work out the standard errors, and gather the warnings."""
        sample = sample.for_model(self.model)
        family = with_regressors(self.sized_for(len(sample.returns)), sample.regressors)
        space, method = family.space, family.method
        fixed = space.some(options.fixed)
        start = space.some(options.start, "start")
        kind = method.covariances[0] if options.covariance is None else options.covariance
        check_choice(f"For method {method.name!r}, covariance", kind, method.covariances)

        options = options._replace(covariance=kind)
        record = family.estimate(sample, space.vector(fixed), space.vector(start), options)
        if record.known_loglik is not None and not math.isfinite(record.known_loglik):
            raise InputError(
                "The likelihood could not be computed at any starting value. Check that any values "
                "that you gave are stationary and in the units of the returns, or leave them out."
            )
        held_names = tuple(name for name in space.names if name in fixed)
        record = record.amended(fixed=held_names, covariance_kind=kind)
        problems = _search_warnings(record)
        if not options.defers_errors:
            unknown = np.full((len(space.names),) * 2, np.nan)
            covariance = family.covariance(record, kind) if record.is_free.any() else unknown
            if covariance is None:
                problems.append(FLAT)
                record, covariance = record.amended(converged=False), unknown
            record = record.amended(covariance=covariance)
        record = record.amended(known_loglik=record.loglik, curvature=None)
        if record.is_free.any():
            problems += self.estimate_warnings(record)
        problems += zero_return_warnings(sample, other_problems=bool(problems))
        if not self.search.is_default:
            usual = family.plain.after_search()
            record = record.amended(family=with_regressors(usual, sample.regressors))
        return record.amended(warnings=(*sample.warnings, *problems))


@dataclass
class ColdRefitter(Refitter):
    """Estimates each window afresh."""

    family: SeriesFamily
    fixed: Values

    def refit(self, window: Sample) -> int:
        held, start = map(self.family.space.vector, (self.fixed, {}))
        record = self.family.estimate(window, held, start, FitOptions(defers_errors=True))
        self.values = record.values
        return OK if record.converged else FAILED


def _search_warnings(record: FitRecord) -> list[str]:
    problems, bounds = list(record.warnings), record.at_bounds
    if not record.converged and problems:
        problems[-1] += f" {UNRELIABLE} these estimates."
    elif not record.converged:
        problems.append(
            f"The search did not converge from any start. {UNRELIABLE} these estimates. "
            f"{record.family.plain.search.advice()}Try a simpler model, or hold a parameter with "
            "fixed=."
        )
    # Without shocks, the other parameters' bounds mean nothing.
    meanings = [bounds["sigma"]] if "sigma" in bounds else dict.fromkeys(bounds.values())
    for meaning in meanings:
        found = [f"{x} = {record.params[x]:.6g}" for x in bounds if bounds[x] == meaning]
        verbs = "is at its bound and has" if len(found) == 1 else "are at a bound and have"
        problems.append(f"{', '.join(found)} {verbs} no standard error: {meaning}.")
    return problems
