"""How a pool is estimated: its members side by side, and then their weights."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import FitOptions, FitRecord, OwnMethod, Refitter, SeriesFamily
from svjax.estimation.families.filtering import FilterResult, ModelFilterResult
from svjax.estimation.families.lookup import family_of
from svjax.estimation.families.pool.filtering import PoolFilterResult, weights_of
from svjax.estimation.families.pool.rolling import RollingPool, RollingRegressedPool
from svjax.estimation.families.regression import RegressionFilterResult, with_regressors
from svjax.estimation.families.single import ModelFamily
from svjax.estimation.families.storage import SavedSpec, model_content, restore_model
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample, read_series, zero_return_warnings
from svjax.exceptions import InputError, check_choice
from svjax.models.base import Model
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import ParameterSpace, Values
from svjax.models.pool import ESTIMATED, Pool
from svjax.runtime.cores import worker_count
from svjax.runtime.threads import spread

_ANY_LENGTH = 20_000
"""Members' methods are sized for this many days, which suits a series of any length."""


class PoolFamily(SeriesFamily):
    """Each member is estimated by its own family's default method."""

    model: Pool

    model_class: ClassVar = Pool
    result: ClassVar = "pool"
    written_if_set: ClassVar = {"factors": None}
    is_compiled: ClassVar = True
    estimates_regressors: ClassVar = True

    @classmethod
    def options_of(cls, model: Model) -> dict[str, object]:
        options = super().options_of(model)
        if members := cast("Pool", model).members:
            options["members"] = [[label, model_content(x)] for label, x in members.items()]
        return options

    @classmethod
    def arguments_from(cls, options: Mapping[str, object]) -> Mapping[str, object]:
        if members := cast("list[tuple[str, SavedSpec]] | None", options.get("members")):
            options = {**options, "members": {label: restore_model(x) for label, x in members}}
        return options

    @property
    def method(self) -> OwnMethod:
        return OwnMethod("pool", "predictive", Method.covariances, maximises_loglik=False)

    @cached_property
    def space(self) -> ParameterSpace:
        return self.model.space()

    @cached_property
    def members(self) -> dict[str, ModelFamily]:
        """The members' families, by label."""
        families = {}
        for label, model in self.model.listed().items():
            family = cast("ModelFamily", family_of(model)).sized_for(_ANY_LENGTH)
            families[label] = family.searching(self.search) if family.takes_an_optimizer else family
        return families

    @property
    def takes_an_optimizer(self) -> bool:
        """It passes the search on to the members that do."""
        return self.model.members is None or any(
            family.takes_an_optimizer for family in self.members.values()
        )

    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> tuple[pd.Series, "PoolRecord"]:
        series, sample = read_series(returns, data)
        if options.fixed or options.start:
            raise InputError(
                "A Pool takes no fixed= and no start. Fit a member by itself to use them."
            )
        if options.covariance is not None:
            check_choice("For a Pool, covariance", options.covariance, self.method.covariances)
        measured_days = None if sample.measure is None else sample.measured_days
        pool, warnings = self.model.for_series(sample.nobs, measured_days)
        family = type(self)(pool, search=self.search)
        free = family.space.vector({})
        record = family.estimate(sample, free, free, options)
        return series, record.amended(warnings=(*sample.warnings, *warnings, *record.warnings))

    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> "PoolRecord":
        """A member that fails is left out, with a warning. Nothing can be held."""
        outcomes = self._fit_members(sample, options)
        members = {label: x for label, x in outcomes.items() if not isinstance(x, str)}
        failures = [f"{label!r} failed. {x}" for label, x in outcomes.items() if isinstance(x, str)]
        if not members:
            raise InputError(f"No member of the pool could be fitted. {' '.join(failures)}")
        warnings = [f"A member is left out of the pool: {text}" for text in failures]
        about_data = (
            text for label in members for text in self.members[label].pool_warnings(sample)
        )
        warnings += dict.fromkeys(about_data)
        warnings += zero_return_warnings(sample, other_problems=bool(failures))
        weights = weights_of(self.model, _filter_results(members))
        return PoolRecord.of(members, weights, self.model.weights == ESTIMATED, warnings)

    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> PoolFilterResult:
        parts, weights = self.model.split(values)
        members = {
            label: family.filter(sample.for_model(family.model), own, fitted_days)
            for (label, family), own, weight in zip(
                self.members.items(), parts, weights, strict=True
            )
            if weight
        }
        listed = len(weights), self._has_custom_member
        return PoolFilterResult(sample, fitted_days, members, weights[weights > 0], *listed)

    def for_windows(self, days: int, has_measure: bool, fixed: Values) -> tuple[Self, list[str]]:
        super().for_windows(days, has_measure, fixed)
        # How long the measure will be is not known beforehand. Each window checks that itself.
        pool, warnings = self.model.for_series(days, FEWEST_MEASURES if has_measure else None)
        return type(self)(pool, search=self.search), warnings

    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> Refitter:
        plain = dataclasses.replace(like, regressors=None)
        refitters = {
            label: family.rolling_in_pool(plain, refit_every)
            for label, family in self.members.items()
        }
        pool = RollingPool(self.model, self.members, refitters)
        if like.regressors is None:
            return pool
        leader = self.members[self._leaders()[0]]
        return RollingRegressedPool(leader.rolling(like, {}, refit_every), pool)

    def _fit_members(self, sample: Sample, options: FitOptions) -> dict[str, FitRecord | str]:
        """Each member's fit, or why it has none."""
        options = options._replace(will_filter=True, defers_errors=True, is_in_pool=True)
        outcomes: dict[str, FitRecord | str] = {}
        # The members share their regressors' coefficients, which the first that converges
        # estimates.
        if sample.regressors is not None:
            for label in self._leaders():
                outcomes[label] = leader = _attempt(sample, options, self.members[label])
                if not isinstance(leader, str):
                    shared = {name: leader.params[name] for name in sample.regressors.names}
                    options = options._replace(fixed=shared)
                    break
        rest = {label: family for label, family in self.members.items() if label not in outcomes}
        for family in rest.values():
            family.prepare(dataclasses.replace(sample.for_model(family.model), regressors=None))
        # Tracing and arch both hold Python's lock. So arch gets a thread of its own, which runs
        # while the others wait in XLA.
        threads = 1 if worker_count() == 1 else worker_count() + 1
        with spread(partial(_attempt, sample, options), list(rest.values()), threads) as found:
            outcomes |= dict(zip(rest, found, strict=True))
        return {label: outcomes[label] for label in self.members}

    @property
    def _has_custom_member(self) -> bool:
        return not all(model.is_scale_free for model in self.model.listed().values())

    def _leaders(self) -> list[str]:
        """The members in the order in which they are asked to estimate a regression: SV models
        first, and of those the ones that need no measure."""
        if self._has_custom_member:
            raise InputError(
                "The members of a pool share their coefficients, which a CustomSV cannot. Let it "
                "read its regressors itself, from regressors=, or fit it alone."
            )

        def rank(label: str) -> tuple[bool, bool, bool]:
            family = self.members[label]
            model = family.model
            return (
                not family.estimates_regressors,
                not model.has_latent_volatility,
                model.uses_measure,
            )

        return sorted(self.members, key=rank)


@dataclass(frozen=True, eq=False)
class PoolRecord(FitRecord):
    """The record of a pool, which holds those of its members."""

    members: dict[str, FitRecord] = field(kw_only=True)
    weights: np.ndarray = field(kw_only=True)

    @classmethod
    def of(
        cls,
        members: dict[str, FitRecord],
        weights: np.ndarray,
        is_estimated: bool,
        warnings: Sequence[str],
    ) -> Self:
        """Build a pool from fits of the same days."""
        records = list(members.values())
        first, sample = records[0], _fullest(x.sample for x in records)
        models = {label: x.family.model for label, x in members.items()}
        pool = Pool(models, ESTIMATED if is_estimated else weights.tolist())
        own = [
            [*x.values[: len(x.family.model.parameter_names)], weight]
            for x, weight in zip(records, weights, strict=True)
        ]
        record = cls(
            with_regressors(PoolFamily(pool), sample.regressors),
            sample,
            np.hstack([*own, first.coefficients]),
            converged=all(x.converged for x in records),
            at_bounds={
                f"{label}.{name}": why
                for label, x in members.items()
                for name, why in x.at_bounds.items()
            },
            warnings=tuple(warnings),
            fixed=() if is_estimated else tuple(f"{label}.weight" for label in members),
            covariance_kind=first.covariance_kind,
            later_days=first.later_days,
            members=members,
            weights=weights,
        )
        # The members have been filtered already.
        each, days = _filter_results(members), first.fitted_days
        plain = PoolFilterResult(
            _fullest(x.sample for x in each.values()), days, each, weights, len(each)
        )
        if sample.regressors is None:
            return record.with_filtered(plain)
        return record.with_filtered(RegressionFilterResult(sample, days, plain, first.coefficients))

    def extended(self, sample: Sample) -> Self:
        longer = super().extended(sample)
        each = member_results(longer.filtered).items()
        return longer.amended(
            members={label: self.members[label].with_filtered(x) for label, x in each}
        )


def member_results(filtered: FilterResult) -> dict[str, FilterResult]:
    """The members' filter results inside a pool's, each with the pool's regressors."""
    members = cast("PoolFilterResult", filtered.plain).members
    return {label: filtered.around(member) for label, member in members.items()}


def _attempt(sample: Sample, options: FitOptions, family: ModelFamily) -> FitRecord | str:
    try:
        record = family.fit_sample(sample.for_model(family.model), options)
        if not record.converged:
            return "Its search did not converge."
        is_sound = np.isfinite(record.filtered.plain.projected().ahead("auto").variances(1)).all()
    except InputError as error:
        return str(error)
    return record if is_sound else "Its forecast is not a number."


def _filter_results(members: dict[str, FitRecord]) -> dict[str, ModelFilterResult]:
    return {label: cast("ModelFilterResult", x.filtered.plain) for label, x in members.items()}


def _fullest(samples: Iterable[Sample]) -> Sample:
    """The first that has the measure, or else a scale of its own, if any has."""
    return max(samples, key=lambda sample: (sample.measure is not None, sample.scale != 1))
