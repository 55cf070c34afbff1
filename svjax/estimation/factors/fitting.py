"""`svjax.fit` of a factor model."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike
from svjax.data.screening import screen_panel, without_closed
from svjax.estimation.factors import static
from svjax.estimation.factors.inputs import FEWEST_RETURNS, with_observed
from svjax.estimation.factors.objective import Arrays, evaluate
from svjax.estimation.factors.problem import FLOOR, Problem
from svjax.estimation.factors.record import FactorRecord
from svjax.estimation.factors.result import FactorFit, factor_fit
from svjax.estimation.factors.search import search
from svjax.exceptions import UNRELIABLE, InputError, check_flag
from svjax.forecasting.plausibility import covariance_doubts
from svjax.models.factor import FREE, TRIANGULAR, FactorSV, for_forecasts

_NEAR_THE_FLOOR = 3.0
_EMPTY = 0.02
"""The variance that a factor gives to all its assets but one, in assets."""
_MOST_NAMES = 6


class FactorEstimate(NamedTuple):
    """What a search found."""

    record: FactorRecord
    converged: bool
    selection: pd.DataFrame | None
    """Why the number of factors was chosen, if it was."""
    failed: FactorSV | None = None
    """The model whose place this one took."""

    def doubts(self, names: Iterable[Hashable]) -> list[str]:
        """What is not plausible in tomorrow's forecast."""
        record = self.record
        return covariance_doubts(
            record.track.outlook.covariance, record.demeaned + record.mean, names
        )

    def is_sound(self) -> bool:
        """Whether the search converged, and its forecast is plausible."""
        return self.converged and not self.doubts(range(len(self.record.mean)))


def fit_factors(
    model: FactorSV,
    returns: ReturnsLike,
    *,
    demean: bool = True,
    fixed: Mapping[str, ArrayLike] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    keep_zeros: bool = False,
    observed_factors: ReturnsLike | None = None,
) -> FactorFit:
    """The fit, whose warnings are left to the caller."""
    check_flag("demean", demean)
    check_no_jumps(model)
    frame, observed = with_observed(returns, observed_factors)
    closed, about_data = screen_panel(frame, keep_zeros, FEWEST_RETURNS)
    traded = without_closed(frame, closed)
    attempt = partial(
        estimate,
        traded=traded,
        demean=demean,
        observed=observed,
        fixed=fixed,
        start=start,
        keep_zeros=keep_zeros,
    )
    found = attempt(model) if fixed or start else with_fallback(model, attempt)
    fit = factor_fit(frame, found.record, found.converged, (), found.selection)
    if not math.isfinite(fit.loglik):
        raise InputError("The likelihood overflowed. Check that fixed= is in the returns' units.")
    warnings = [*about_data, *_problems(fit, frame.columns, model.is_automatic)]
    if found.failed is not None:
        warnings.append(
            f"The fit of {found.failed.describe()} did not converge to a plausible forecast, so a "
            f"simpler model took its place: {fit.model.describe()}."
        )
    return dataclasses.replace(fit, warnings=(*warnings, *found.doubts(frame.columns)))


def with_fallback(model: FactorSV, attempt: Callable[[FactorSV], FactorEstimate]) -> FactorEstimate:
    """The `attempt` at the model; or if that fails, at the first simpler one that does not.

    Only a model that leaves its form to svjax falls back: one with "auto" factors, or that of
    `svjax forecast`.
    """
    first = attempt(model)
    if not (model.is_automatic or model == for_forecasts(model.factors)) or first.is_sound():
        return first
    failed, observed = first.record.problem.model, first.record.problem.observed
    steady = dataclasses.replace(failed, common=False, drift=0.0)
    smallest = dataclasses.replace(steady, factors=max(observed, 1), leverage=False)
    for simpler in dict.fromkeys(x for x in (steady, smallest) if x != failed):
        found = attempt(simpler)
        if found.is_sound():
            return found._replace(failed=failed)
    return first


def check_no_jumps(model: FactorSV) -> None:
    """Raise for a model that only the sampler takes."""
    if model.jumps:
        raise InputError(
            "A model with jumps can only be sampled: use svjax.sample. For a fit that copes with "
            "jumps, use FactorSV(errors='t')."
        )


def counted(
    model: FactorSV, demeaned: np.ndarray, observed: int = 0
) -> tuple[FactorSV, pd.DataFrame | None]:
    """The model with a number of factors that suits the panel; and if that was chosen, why."""
    assets, table = demeaned.shape[1] - observed, None
    if model.is_automatic and assets > 1:
        table = static.held_out_scores(demeaned / np.nanstd(demeaned, axis=0), observed)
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
) -> FactorEstimate:
    """The estimates for checked returns.

    The search pads the days to `length`, so that growing windows share one compiled program.
    """
    if observed and model.loadings == TRIANGULAR:
        raise InputError("Observed factors take the place of loadings='triangular'. Leave it out.")
    mean = np.nanmean(traded, axis=0) * demean
    model = dataclasses.replace(model, loadings=model.loadings or FREE)
    model, selection = counted(model, traded - mean, observed)
    problem = Problem.of(model, traded - mean, observed, fixed)
    values, converged = problem.fixed, True
    if not problem.is_given:
        padding = (0, max(length - len(traded), 0)), (0, 0)
        standard = np.pad(problem.standard, padding, constant_values=np.nan)
        like = {name: problem.held[name] for name in model.parameter_names}
        evaluate.prepare(like, problem.held, standard)
        found = search(_first_point(problem, start), problem.held, standard, show)
        if not math.isfinite(found.value):
            raise InputError(
                "The likelihood could not be computed at the start. Check the returns for stray "
                "values, and that any starting values are in their units."
            )
        values = problem.values_at(problem.largest_first(found.point, found.days[1].factors))
        converged = found.converged
    record = FactorRecord(problem, values, mean, traded[:0], keep_zeros)
    return FactorEstimate(record, converged, selection)


def _first_point(problem: Problem, start: Mapping[str, ArrayLike] | None) -> Arrays:
    point = problem.first_point()
    if start is None:
        return point
    if problem.observed:
        raise InputError("A fit with observed factors finds its own start. Leave out start=.")
    given = problem.model.check(start, problem.assets, "start", complete=False)
    usual = problem.values_at(point)
    return problem.point_at({k: np.where(np.isnan(x), usual[k], x) for k, x in given.items()})


def _problems(fit: FactorFit, names: pd.Index, is_automatic: bool) -> list[str]:
    problem, assets, found = fit.record.problem, fit.returns.columns, []
    if not fit.converged:
        remedies = ["fewer factors"] if fit.model.factors > 1 else []
        remedies += ["errors='t'"] if fit.model.errors != "t" else []
        advice = f" Try {', or '.join(remedies)}." if remedies else ""
        found.append(
            f"The search did not converge. {UNRELIABLE} these estimates, or on their forecasts. "
            f"Check the returns for stray values.{advice}"
        )
    twins = problem.twins()
    found += [
        f"{names[a]!r} and {names[b]!r} are the same series. Their own variances have a floor, and "
        "they may take up a factor. Drop one of them."
        for a, b in twins
    ]
    own = np.median(fit.record.track.variances("smoothed")[0], axis=0) / problem.scales**2
    is_low = (own < _NEAR_THE_FLOOR * FLOOR) & ~np.isin(np.arange(len(own)), twins)
    if is_low[: len(assets)].any():
        found.append(
            f"The own variance of {_listed(assets[is_low[: len(assets)]])} is near its floor, "
            f"{FLOOR:.1%} of the whole. The factors explain next to all of it, as they would of an "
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
    if fit.model.factors == 1:
        advice = " The assets hardly move together."
    shares = fit.variance_shares().iloc[:, problem.observed : -1]
    for name in shares.columns[shares.sum() - shares.max() < _EMPTY][: not problem.is_given]:
        found.append(
            f"The factor {name!r} moves at most one asset to any extent, so its parameters are not "
            f"identified.{advice}"
        )
    return found


def _listed(names: pd.Index) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return ", ".join(map(repr, names[:_MOST_NAMES])) + more
