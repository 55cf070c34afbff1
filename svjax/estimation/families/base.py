"""The interface of a model family, and the record of a fit."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.options import DataOptions
from svjax.data.regression.table import Regressors
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.filtering import FilterResult
from svjax.estimation.methods import DEFAULT_METHOD
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import Curvature
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.forecasting.covariance import Covariance
from svjax.forecasting.distributions import ScaleMixture
from svjax.models.base import Model, SeriesModel
from svjax.models.long_run import LongRun
from svjax.models.parameters import ParameterSpace, Values
from svjax.runtime.checkpoints import Rows

if TYPE_CHECKING:
    from svjax.estimation.families.factor.record import FactorRecord
    from svjax.estimation.families.panel_pool.record import PanelPoolRecord
    from svjax.estimation.inference.profile import Profile

STATUSES = ("ok", "retried", "boundary", "failed")
"""How the fit of a backtest's window can go."""
OK, RETRIED, BOUNDARY, FAILED = range(len(STATUSES))


class FitOptions(NamedTuple):
    """The options of `svjax.fit` that do not describe the data, and what its caller will want."""

    fixed: Mapping[str, ArrayLike] | None = None
    start: Mapping[str, ArrayLike] | None = None
    covariance: str | None = None
    observed_factors: ReturnsLike | None = None
    will_filter: bool = False
    """Whether forecasts will follow, so that their program compiles early."""
    defers_errors: bool = False
    """Whether standard errors wait until they are asked for."""
    is_in_pool: bool = False


class OwnMethod(NamedTuple):
    """What a fit reports as its `method`, in a family that offers no choice of one."""

    name: str
    likelihood_kind: str = "exact"
    covariances: tuple[str, ...] = ("none",)
    """The kinds of standard error on offer; the first is the default."""
    maximises_loglik: bool = True


@dataclass(frozen=True)
class Family(abc.ABC):
    """A model, with the way in which it is estimated and saved."""

    model: Model
    search: Search = field(default=USUAL, kw_only=True)

    model_class: ClassVar[type[Model]]
    result: ClassVar[str] = "fit"
    """The kind of result that wraps its record; see `results.RESULTS`."""
    written_if_set: ClassVar[Mapping[str, object]] = {}
    """Options that a saved file leaves out at these values, as the releases before them did."""
    is_compiled: ClassVar[bool] = False
    """Whether its fits run in JAX. Others hold the interpreter, and gain nothing from threads."""

    @classmethod
    @abc.abstractmethod
    def of(cls, model: Model, method: str | Method | None) -> Self:
        """The family with a user's `method`, or an error if that does not suit the model."""

    @property
    def takes_an_optimizer(self) -> bool:
        """Whether its estimates come from a `search` through optax."""
        return False

    def searching(self, search: Search) -> Self:
        """The family with a user's optimizer and its limits, or an error if it has no use for
        them."""
        if search.is_default:
            return self
        if not self.takes_an_optimizer:
            raise InputError(
                f"This fit of {self.model.describe()} runs no optax search. Leave out optimizer=, "
                "max_steps= and tolerance=."
            )
        return dataclasses.replace(self, search=search)

    def after_search(self) -> Self:
        """The family as a result keeps it.

        It lacks the optimizer, which can be neither saved nor pickled.
        """
        return dataclasses.replace(self, search=USUAL)

    @abc.abstractmethod
    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> "tuple[pd.Series, FitRecord] | tuple[pd.DataFrame, FactorRecord | PanelPoolRecord]":
        """A user's returns with their labels, and the estimates. It issues no warnings."""

    @classmethod
    def options_of(cls, model: Model) -> dict[str, object]:
        """The model's arguments, as a file holds them."""
        return dataclass_options(model, cls.written_if_set)

    @classmethod
    def model_from(cls, options: Mapping[str, object]) -> Model:
        """The inverse of `options_of`."""
        return cls.model_class(**cls.arguments_from(options))

    @classmethod
    def arguments_from(cls, options: Mapping[str, object]) -> Mapping[str, object]:
        """What the model's constructor takes for those options."""
        return options


class SeriesFamily(Family):
    """A family of models of one series.

    Its methods take and give values in the units of the returns, as vectors in the order of
    `space`. A forecast comes from the `FilterResult` that `filter` returns.
    """

    model: SeriesModel

    estimates_regressors: ClassVar[bool] = False
    """Whether `estimate`, `covariance` and `rolling` take samples with regressors."""
    ignores_regressors: ClassVar[bool] = False
    """Whether a comparison with regressors runs it without them."""
    offers_methods: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Model, method: str | Method | None) -> Self:
        family = cls(model)
        # Programs written when the default was "quadrature" pass that for every model.
        if getattr(method, "name", method) not in (None, DEFAULT_METHOD, family.method.name):
            raise InputError(
                f"{family.estimator_name} estimates a {type(model).__name__} model. Leave out "
                "method=."
            )
        return family

    @property
    def method(self) -> Method | OwnMethod:
        """The estimator."""
        return OwnMethod(type(self.model).__name__.lower())

    @property
    def estimator_name(self) -> str:
        """The estimator's name, for messages."""
        return "A method of its own"

    @property
    def space(self) -> ParameterSpace:
        """The parameters of a fit."""
        return self.model.space()

    @property
    def plain(self) -> "SeriesFamily":
        """The family without regressors."""
        return self

    @property
    def can_resume(self) -> bool:
        """Whether its filter takes in a new day without going over the earlier ones."""
        return True

    @abc.abstractmethod
    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> "tuple[pd.Series, FitRecord]": ...

    @abc.abstractmethod
    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> "FitRecord":
        """The estimator's own outcome. `held` and `start` have NaN for what they leave open."""

    @abc.abstractmethod
    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> FilterResult:
        """Filter `sample` at `values`, which came from its first `fitted_days` days."""

    @abc.abstractmethod
    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> "Refitter":
        """What estimates it on one window after another, each `like` this one."""

    def for_windows(self, days: int, has_measure: bool, fixed: Values) -> tuple[Self, list[str]]:
        """The family of a backtest whose windows have this many days; and any warnings."""
        if fixed:
            raise InputError(f"A backtest of a {type(self.model).__name__} model takes no fixed=.")
        return self, []

    def covariance(
        self, record: "FitRecord", kind: str, counts_mean: bool = True
    ) -> np.ndarray | None:
        """The covariance of the estimates, with NaN where there is none; or None if the likelihood
        is flat. Unless it `counts_mean`, the sample mean is taken as known."""
        return np.full((len(record.values),) * 2, np.nan)

    def hessian(self, record: "FitRecord") -> np.ndarray:
        """The exact second derivatives of the fitted days' log-likelihood, shape (k, k)."""
        raise InputError(
            f"Method {self.method.name!r} has no likelihood that JAX can differentiate, and so no "
            "exact Hessian. Use fit.covariance; or for a pool, the hessian of an SV member."
        )

    def profile(self, record: "FitRecord", covariance: np.ndarray) -> "Profile":
        """The profile likelihood of the fitted days."""
        raise InputError(
            f"Method {self.method.name!r} offers no profile likelihood. Use Wald intervals."
        )

    def recorded_distribution(self, rows: Rows, covariates: Regressors | None) -> ScaleMixture:
        """The model's own distribution on each day of a backtest, from its `forecast_row`s."""
        errors = self.model.distribution(
            dict(zip(self.space.names, rows["values"].T, strict=False))
        )
        return ScaleMixture.lognormal(errors, rows["log_variance"][:, 0], rows["spread"])

    def long_run(self, record: "FitRecord", params: Values) -> LongRun | None:
        """The half-lives and the long-run variance at `params`, which are near the record's."""
        return None


class Refit(NamedTuple):
    """The outcome of one window."""

    status: int
    values: np.ndarray
    filtered: FilterResult | None = None
    """If the search has worked it out on its way."""


class Refitter(abc.ABC):
    """Follows one run of consecutive windows. It is only ever shown the past."""

    values: np.ndarray
    """The latest estimates, in the units of the returns."""

    @abc.abstractmethod
    def refit(self, window: Sample) -> int:
        """Estimate, perhaps from the last window's estimates; the index of the status."""

    def refit_group(self, windows: Sequence[Sample]) -> Iterator[Refit]:
        """`refit` each in turn."""
        for window in windows:
            yield Refit(self.refit(window), self.values)

    def compile(self, like: Sample) -> None:  # noqa: B027 (most models compile nothing)
        """Start compiling for windows like this one, before any worker needs to."""

    def compile_for_groups(self, like: Sample) -> None:
        """`compile`, for a backtest in which only `refit_group` will be called."""
        self.compile(like)


class CovarianceForecast(NamedTuple):
    """What a panel's model says about one day."""

    covariance: Covariance
    scales: np.ndarray
    """The portfolio's standard deviation in each of the `STRATA`."""
    outcomes: np.ndarray | None = None
    """The portfolio's equally likely demeaned returns, if the model is made of scenarios."""


class RolledWindow(NamedTuple):
    """A panel's model after its fit of one window."""

    forecasts: Iterator[CovarianceForecast]
    """Of each coming day."""
    past_variances: Callable[[np.ndarray], np.ndarray] | None
    """From a portfolio for each day of the window, to the variances predicted for them. None if
    no tail is to be fitted."""
    converged: bool = True
    is_simpler: bool = False
    """Whether a simpler model took the place of one that failed."""


class PanelFamily(Family):
    """A family of models of several assets' covariance."""

    @classmethod
    def of(cls, model: Model, method: str | Method | None) -> Self:
        if method not in (None, DEFAULT_METHOD):
            raise InputError("A factor model takes no method=. Leave it out.")
        return cls(model)

    @property
    def shown_model(self) -> Model | str:
        """What a backtest shows as its `model`."""
        return self.model

    @abc.abstractmethod
    def roll(
        self, past: np.ndarray, coming: np.ndarray, weights: np.ndarray, length: int
    ) -> RolledWindow:
        """Fit the `past`, and then forecast and take in the `coming` days one by one.

        Both are demeaned, with NaN where there is no return. A compiled fit pads the past to
        `length` days, so that growing windows share one program.
        """


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The estimates of one series' model, with their data and all that is known about them."""

    family: SeriesFamily
    sample: Sample
    values: np.ndarray
    converged: bool = True
    at_bounds: Mapping[str, str] = field(default_factory=dict)
    """For each estimate at a bound, what that means for the user."""
    warnings: tuple[str, ...] = ()
    known_loglik: float | None = None
    """None leaves it to the filter."""
    curvature: Curvature | None = None
    """Of the fit's own kind of covariance, if `estimate` has worked it out."""
    fixed: tuple[str, ...] = ()
    covariance_kind: str = "hessian"
    covariance: np.ndarray | None = None
    """None until it is asked for: a pool forecasts without it."""
    later_days: int = 0
    """How many of the last days came by `update`, after the estimates."""

    @property
    def params(self) -> dict[str, float]:
        """The values by name."""
        return self.family.space.as_values(self.values)

    @property
    def is_free(self) -> np.ndarray:
        """Which of the values were estimated."""
        return ~np.isin(self.family.space.names, self.fixed)

    @property
    def coefficients(self) -> np.ndarray:
        """The values of the regressors, which come last."""
        return self.values[len(self.family.plain.space.names) :]

    @property
    def constant(self) -> float:
        """The sample mean that was subtracted, or the constant of the mean's regression."""
        regressors = self.sample.regressors
        if regressors and regressors.has_constant:
            return float(self.coefficients[0])
        return self.sample.mean

    @property
    def fitted_days(self) -> int:
        """How many of the first days gave the estimates."""
        return len(self.sample.returns) - self.later_days

    @property
    def fitted(self) -> Sample:
        """The sample of the days that gave the estimates."""
        return self.sample.part(slice(self.fitted_days)) if self.later_days else self.sample

    @property
    def loglik(self) -> float:
        """The log-density of all the days."""
        return self.filtered.loglik if self.known_loglik is None else self.known_loglik

    @cached_property
    def filtered(self) -> FilterResult:
        """The filter's output."""
        return self.family.filter(self.sample, self.values, self.fitted_days)

    def extended(self, sample: Sample) -> Self:
        """The same estimates, with a longer series."""
        if "filtered" in vars(self):
            return self.with_filtered(self.filtered.extended(sample))
        return self.with_filtered(self.family.filter(sample, self.values, self.fitted_days))

    def with_filtered(self, filtered: FilterResult) -> Self:
        """The same estimates, with the sample that has been filtered at them."""
        sample = filtered.sample
        later_days = len(sample.returns) - self.fitted_days
        changed = dataclasses.replace(self, sample=sample, known_loglik=None, later_days=later_days)
        vars(changed)["filtered"] = filtered
        return changed

    def amended(self, **findings: object) -> Self:
        """A copy with other fields changed than the sample and the values.

        It keeps the filter's output.
        """
        changed = dataclasses.replace(self, **findings)  # type: ignore[arg-type]
        if "filtered" in vars(self):
            vars(changed)["filtered"] = self.filtered
        return changed


def dataclass_options(spec: object, left_out: Mapping[str, object]) -> dict[str, object]:
    """The fields of a model or a method, but for those that have the value in `left_out`."""
    assert dataclasses.is_dataclass(spec)
    options = ((each.name, getattr(spec, each.name)) for each in dataclasses.fields(spec))
    return dict(option for option in options if option not in left_out.items())
