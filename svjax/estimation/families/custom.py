"""A user's own SV model: the family of the built-in ones, with forecasts from the user's
methods."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

import jax
import numpy as np

from svjax.data.regression.table import Regressors, past_by_name
from svjax.estimation.families.filtering import DailyMoments
from svjax.estimation.families.sv.family import SVFamily
from svjax.estimation.families.sv.filtering import LatentFilterResult
from svjax.exceptions import InputError
from svjax.filters.records import Moments
from svjax.forecasting import custom_days
from svjax.forecasting.custom import CustomProcess, day_distribution
from svjax.forecasting.custom_days import CustomDay, ReturnMoments
from svjax.forecasting.distributions import ScaleMixture
from svjax.models.base import Model
from svjax.models.custom.model import CustomSV, option_names
from svjax.runtime.arrays import on_arrays
from svjax.runtime.checkpoints import Rows


@dataclass(frozen=True, eq=False)
class CustomFilterResult(LatentFilterResult):
    """Its moments are those of the log of the return's variance given h. That is h itself, unless
    the user's `observation` has another variance than exp(h)."""

    @cached_property
    def process(self) -> CustomProcess:
        tomorrow = self.filter_pass.tomorrow
        belief = Moments._make([np.asarray(tomorrow.mean[0]), np.asarray(tomorrow.variance[0, 0])])
        return CustomProcess(self.model, self.params, belief, self.sample.covariates)

    def moments(self, kind: str) -> DailyMoments:
        if kind == "predicted":
            _, mean, variance = (np.asarray(x[:-1]) for x in self._predicted)
            return mean, variance
        belief = Moments._make(self.updated_moments(kind))
        _, *moments = on_arrays(custom_days.return_moments, self._days(0, len(belief.mean)), belief)
        return np.asarray(moments[0]), np.asarray(moments[1])

    @property
    def expected_returns(self) -> np.ndarray:
        return np.asarray(self._predicted.mean[:-1])

    @cached_property
    def volatilities(self) -> np.ndarray:
        return np.exp(self._predicted.log_variance / 2 + self._predicted.spread / 4)

    def predictions(self, horizon: int) -> np.ndarray:
        return self._from_each_eve(horizon)[0]

    def moments_from_each(self, horizon: int) -> DailyMoments:
        mean, variance = self._from_each_eve(horizon)
        return mean[1:], variance[1:]

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        mean, variance = self.moments_from_each(horizon)
        return np.exp(mean + variance / 2)

    def distributions(self) -> ScaleMixture:
        belief = Moments._make(x[:-1] for x in self._beliefs)
        return _centred(day_distribution(self._days(0, len(belief.mean)), belief))

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        return super().forecast_row(levels, horizon) | {"belief": np.array(self.process.belief)}

    @cached_property
    def _beliefs(self) -> Moments:
        """On the eve of each day, and of tomorrow."""
        past = self.filter_pass.states[:, 0], self.filter_pass.variance
        return Moments._make(map(np.append, past, self.process.belief))

    @cached_property
    def _predicted(self) -> ReturnMoments:
        days = self._days(0, len(self._beliefs.mean))
        return on_arrays(custom_days.return_moments, days, self._beliefs)

    @property
    def _projected(self) -> Regressors | None:
        return self.sample.covariates and self.sample.covariates.projected()

    def _days(self, first: int, count: int) -> CustomDay:
        """This many days from the `first` on. Regressors that are not known yet are projected."""
        x, table = None, self._projected
        if table is not None:
            ahead = table.ahead(max(first + count - table.days, 1))
            x = table.by_name(np.vstack([table.past, ahead])[first : first + count])
        return CustomDay(self.model, self.params, x)

    def _from_each_eve(self, horizon: int) -> DailyMoments:
        """Shape (T + 1, horizon). Every origin knows the regressors of the sample."""
        belief, count, found = self._beliefs, len(self._beliefs.mean), [self._predicted]
        for step in range(1, horizon):
            belief = on_arrays(custom_days.unseen_step, self._days(step - 1, count), belief)
            found.append(on_arrays(custom_days.return_moments, self._days(step, count), belief))
        _, mean, variance = np.stack(found, axis=-1)
        return mean, variance


class CustomFamily(SVFamily):
    """One family serves every subclass of `CustomSV`."""

    model_class: ClassVar[type[Model]] = CustomSV  # type: ignore[type-abstract]
    filter_result: ClassVar = CustomFilterResult

    @classmethod
    def options_of(cls, model: Model) -> dict[str, object]:
        options = {}
        for name in option_names(cast("type[CustomSV]", type(model))):
            if not hasattr(model, name):
                raise InputError(
                    f"To be saved, {type(model).__name__} must keep its argument {name!r} as "
                    f"self.{name}."
                )
            options[name] = _plain(
                getattr(model, name), f"{type(model).__name__}'s option {name!r}"
            )
        return {"options": options}

    def recorded_distribution(self, rows: Rows, covariates: Regressors | None) -> ScaleMixture:
        count = len(rows["mean"])
        x = past_by_name(covariates, -count)
        params = self.space.named(rows["values"].T)
        found = _centred(
            day_distribution(CustomDay(self.model, params, x), Moments(*rows["belief"].T))
        )
        # Any variance regressors scale it.
        factors = np.sqrt(rows["variance"][:, :1] / (found.scales**2 @ found.weights)[:, None])
        return found.scaled(factors)


def _centred(distribution: ScaleMixture) -> ScaleMixture:
    mean = (distribution.weights * distribution.centres).sum(axis=-1, keepdims=True)  # type: ignore[union-attr]
    return dataclasses.replace(distribution, centres=distribution.centres - mean)


def _plain(option: object, what: str) -> object:
    """The option as a file can hold it, or an error."""
    if isinstance(option, list | tuple):
        return (list if isinstance(option, list) else tuple)(_plain(x, what) for x in option)
    if isinstance(option, Mapping) and all(isinstance(key, str) for key in option):
        return {key: _plain(x, what) for key, x in option.items()}
    if isinstance(option, np.ndarray | np.generic | jax.Array):
        return np.asarray(option)
    if option is None or isinstance(option, str | int | float):
        return option
    raise InputError(
        f"{what} is a {type(option).__name__}, which cannot be saved. Give the constructor "
        "numbers, text or arrays, and let it build the rest."
    )
