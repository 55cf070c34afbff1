"""How a factor model is estimated and rolled forward."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.options import DataOptions
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike
from svjax.estimation.families.base import CovarianceForecast, FitOptions, PanelFamily, RolledWindow
from svjax.estimation.families.factor import static
from svjax.estimation.families.factor.inputs import PanelSample
from svjax.estimation.families.factor.objective import NamedArrays
from svjax.estimation.families.factor.problem import FLOOR, FactorProblem
from svjax.estimation.families.factor.record import FactorRecord
from svjax.estimation.optimize.options import USUAL, Search
from svjax.exceptions import UNRELIABLE, InputError
from svjax.forecasting.factors import HoldingProcess
from svjax.models.factor import FREE, TRIANGULAR, FactorSV, for_forecasts

_NEAR_THE_FLOOR = 3.0
_EMPTY = 0.02
"""The variance that a factor gives to all its assets but one, in assets."""
_MOST_NAMES = 6


@dataclass(frozen=True)
class FactorFamily(PanelFamily):
    """It maximises the factor filter's likelihood, with weak penalties."""

    model: FactorSV
    most_factors: int = static.MOST_FACTORS
    """Of those that are chosen."""

    model_class: ClassVar = FactorSV
    result: ClassVar = "factor_fit"
    written_if_set: ClassVar = {"errors": "normal", "common": False, "loadings": None, "drift": 0}
    is_compiled: ClassVar = True

    def __post_init__(self) -> None:
        if self.model.jumps:
            raise InputError(
                "A model with jumps can only be sampled: use svjax.sample. For a fit that copes "
                "with jumps, use FactorSV(errors='t')."
            )

    @property
    def takes_an_optimizer(self) -> bool:
        return True

    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> tuple[pd.DataFrame, FactorRecord]:
        """The frame ends with any observed factors."""
        sample = PanelSample.of(returns, data, options.observed_factors, options.covariance)
        return sample.frame, self.fit_sample(sample, data, options)

    def fit_sample(
        self, sample: PanelSample, data: DataOptions, options: FitOptions
    ) -> FactorRecord:
        """The estimates for checked returns, with all their warnings."""
        frame, traded, observed, about_data = sample
        attempt = partial(
            estimate,
            traded=traded,
            demean=data["demean"],
            observed=observed,
            fixed=options.fixed,
            start=options.start,
            keep_zeros=data["keep_zeros"],
            search=self.search,
            most_factors=self.most_factors,
        )
        is_spelt_out = options.fixed or options.start
        record, failed = (
            (attempt(self.model), None) if is_spelt_out else with_fallback(self.model, attempt)
        )
        if not math.isfinite(record.filtered.loglik):
            raise InputError(
                "The likelihood overflowed. Check that fixed= is in the returns' units."
            )
        warnings = [
            *about_data,
            *_estimate_warnings(record, frame.columns, self.model.is_automatic, self.search),
        ]
        if failed is not None:
            warnings.append(
                f"The fit of {failed.describe()} did not converge to a plausible forecast, so a "
                f"simpler model took its place: {record.problem.model.describe()}."
            )
        return record.with_warnings([*warnings, *record.forecast_warnings(frame.columns)])

    def fit_window(self, past: np.ndarray, length: int) -> FactorRecord:
        """The estimates for one window of a backtest; see `roll`."""
        attempt = partial(
            estimate,
            traded=past,
            demean=False,
            show=False,
            length=length,
            search=self.search,
            most_factors=self.most_factors,
        )
        return with_fallback(self.model, attempt)[0]

    def has_fallen_back(self, record: FactorRecord) -> bool:
        """Whether the record is of a simpler model than was asked for."""
        found = record.problem.model
        count = found.factors if self.model.is_automatic else self.model.factors
        return found != dataclasses.replace(self.model, factors=count, loadings=found.loadings)

    def roll(
        self, past: np.ndarray, coming: np.ndarray, weights: np.ndarray, length: int
    ) -> RolledWindow:
        record = self.fit_window(past, length)

        def forecasts() -> Iterator[CovarianceForecast]:
            filtered = record.filtered
            for day in coming:
                scales = HoldingProcess(filtered.process, weights).scales
                yield CovarianceForecast(filtered.process.covariance(), scales)
                filtered = filtered.extended(day[None])

        return RolledWindow(
            forecasts(), record.past_variances, record.converged, self.has_fallen_back(record)
        )


def with_fallback(
    model: FactorSV, attempt: Callable[[FactorSV], FactorRecord]
) -> tuple[FactorRecord, FactorSV | None]:
    """The `attempt` at the model; or if that fails, at the first simpler one that does not, with
    the model that failed.

    Only a model that leaves its form to svjax falls back: one with "auto" factors, or that of
    `svjax forecast`.
    """
    first = attempt(model)
    if not (model.is_automatic or model == for_forecasts(model.factors)) or first.is_sound():
        return first, None
    failed, observed = first.problem.model, first.problem.observed
    steady = dataclasses.replace(failed, common=False, drift=0.0)
    smallest = dataclasses.replace(steady, factors=max(observed, 1), leverage=False)
    for simpler in dict.fromkeys(x for x in (steady, smallest) if x != failed):
        found = attempt(simpler)
        if found.is_sound():
            return found, failed
    return first, None


def counted(
    model: FactorSV, demeaned: np.ndarray, observed: int = 0, most: int = static.MOST_FACTORS
) -> tuple[FactorSV, pd.DataFrame | None]:
    """The model with a number of factors that suits the panel; and if that was chosen, why."""
    assets, table = demeaned.shape[1] - observed, None
    if model.is_automatic and assets > 1:
        table = static.held_out_scores(demeaned / np.nanstd(demeaned, axis=0), observed, most)
    if model.is_automatic:
        model = dataclasses.replace(
            model, factors=1 if table is None else static.fewest_good(table)
        )
    if model.factors < observed:
        raise InputError(
            f"factors= counts the {observed} observed ones too. Use at least factors={observed}."
        )
    if assets <= model.factors - observed:
        raise InputError(
            f"{model.factors} factor(s) need at least {model.factors - observed + 1} assets; got "
            f"{assets}. Use fewer factors, or svjax.SV() for one series."
        )
    return model, table


def estimate(
    model: FactorSV,
    traded: np.ndarray,
    demean: bool,
    observed: int = 0,
    fixed: Mapping[str, ArrayLike] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    show: bool = True,
    length: int = 0,
    keep_zeros: bool = False,
    search: Search = USUAL,
    most_factors: int = static.MOST_FACTORS,
) -> FactorRecord:
    """The estimates for checked returns.

    The search pads the days to `length`, so that growing windows share one compiled program.
    """
    if observed and model.loadings == TRIANGULAR:
        raise InputError("Observed factors take the place of loadings='triangular'. Leave it out.")
    mean = np.nanmean(traded, axis=0) if demean else np.zeros(traded.shape[1])
    model = dataclasses.replace(model, loadings=model.loadings or FREE)
    model, selection = counted(model, traded - mean, observed, most_factors)
    problem = FactorProblem.of(model, traded - mean, observed, fixed)
    values, converged = problem.fixed, True
    if not problem.is_given:
        # A command that only loads or filters should not wait for optax.
        from svjax.estimation.families.factor.search import maximise, prepare_search

        padding = (0, max(length - len(traded), 0)), (0, 0)
        standard = np.pad(problem.standard, padding, constant_values=np.nan)
        like = {name: problem.held[name] for name in model.parameter_names}
        prepare_search(search, like, problem.held, standard)
        found, converged = maximise(
            search, _first_point(problem, start), problem.held, standard, show
        )
        if not math.isfinite(found.value):
            raise InputError(
                "The likelihood could not be computed at the start. Check the returns for stray "
                "values, and that any starting values are in their units."
            )
        values = problem.values_at(
            problem.largest_first(found.point, found.summary.factor_variances)
        )
    return FactorRecord(problem, values, mean, traded[:0], keep_zeros, converged, selection)


def _first_point(problem: FactorProblem, start: Mapping[str, ArrayLike] | None) -> NamedArrays:
    point = problem.first_point()
    if start is None:
        return point
    if problem.observed:
        raise InputError("A fit with observed factors finds its own start. Leave out start=.")
    given = problem.model.check(start, problem.assets, "start", complete=False)
    usual = problem.values_at(point)
    return problem.point_at({k: np.where(np.isnan(x), usual[k], x) for k, x in given.items()})


def _estimate_warnings(
    record: FactorRecord, names: pd.Index, is_automatic: bool, search: Search
) -> list[str]:
    problem, found = record.problem, []
    assets = names[: problem.assets]
    if not record.converged:
        remedies = ["fewer factors"] if problem.model.factors > 1 else []
        remedies += ["errors='t'"] if problem.model.errors != "t" else []
        advice = f" Try {', or '.join(remedies)}." if remedies else ""
        found.append(
            f"The search did not converge. {UNRELIABLE} these estimates, or on their forecasts. "
            f"{search.advice()}Check the returns for stray values.{advice}"
        )
    twins = problem.twins()
    found += [
        f"{names[a]!r} and {names[b]!r} are the same series. Their own variances have a floor, and "
        "they may take up a factor. Drop one of them."
        for a, b in twins
    ]
    own = np.median(record.filtered.variances("smoothed")[0], axis=0) / problem.scales**2
    is_low = (own < _NEAR_THE_FLOOR * FLOOR) & ~np.isin(np.arange(len(own)), twins)
    if is_low[: len(assets)].any():
        found.append(
            f"The own variance of {_listed(assets[is_low[: len(assets)]])} is near its floor, "
            f"{FLOOR:.1%} of the whole. The factors explain almost all of it, as they would of an "
            "index, a second share class or a peg. Hedges that rest on that look safer than they "
            "are."
        )
    is_short = (~np.isnan(problem.returns)).sum(axis=0) < MINIMUM_RETURNS
    if is_short.any() and not problem.is_given:
        found.append(
            f"With under {MINIMUM_RETURNS} returns, the estimates for {_listed(names[is_short])} "
            "are rough."
        )
    advice = " Use fewer factors." if is_automatic else " Use fewer factors, or factors='auto'."
    if problem.model.factors == 1:
        advice = " The assets hardly move together."
    shares = record.variance_shares()[:, :-1]
    is_empty = shares.sum(axis=0) - shares.max(axis=0) < _EMPTY
    is_empty[: problem.observed] = False
    if is_empty.any() and not problem.is_given:
        name = f"factor{is_empty.argmax() + 1}"
        found.append(
            f"The factor {name!r} moves at most one asset to any extent, so its parameters are not "
            f"identified.{advice}"
        )
    return found


def _listed(names: pd.Index) -> str:
    more = (f" and {len(names) - _MOST_NAMES} more") if len(names) > _MOST_NAMES else ""
    return ", ".join(map(repr, names[:_MOST_NAMES])) + more
