"""One estimator or test, applied to one series of many: the compiled part, and the judging."""

import abc
import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import ClassVar, Generic, NamedTuple, Self, TypedDict, TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.regression.table import Regressors, Term
from svjax.estimation.families.storage import (
    SavedSpec,
    method_content,
    model_content,
    restore_method,
    restore_model,
)
from svjax.estimation.inference.covariance import (
    covariance_matrix,
    estimates_at_bounds,
    identified,
)
from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_with
from svjax.estimation.methods.warma import WARMA
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Estimate
from svjax.exceptions import InputError, check_choice
from svjax.filters.records import Observations
from svjax.models.base import Model
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.parameters import ParameterSpace, ScalarParameter, Values
from svjax.models.sv_model import SVModel, as_sv_model
from svjax.runtime.lanes import one_by_one
from svjax.runtime.modules import Module
from svjax.studies.hypotheses.leverage import LeverageOutcome, LeverageTest

STATUSES = ("ok", "boundary", "failed")
EstimationOutput = tuple[Estimate, programs.Curvature | None]
Output = TypeVar("Output")


class SeriesData(NamedTuple):
    """One series, as a procedure gets it."""

    data: Observations
    log_variance: Array
    """What was taken out of the returns to give the `data` a unit scale."""
    true_path: Array | None = None
    """The simulated log-variances."""


class Setting(NamedTuple):
    """What a procedure may need to know of its study."""

    demean: bool
    regressors: Regressors | None
    covariates: Regressors | None
    true_values: Callable[["Procedure"], dict[str, float]]
    errors: dict[str, str]
    """Where it notes the first error that it meets."""


class SavedProcedure(TypedDict):
    """A `Procedure` in a file."""

    model: SavedSpec
    method: SavedSpec
    """A method; or a `test` with its `simulations` and its `estimator`."""
    fixed: dict[str, float]
    covariance: str | None


class Procedure(Module, Generic[Output]):
    """What a study does to each of its series. It holds no arrays."""

    model: Model

    is_thread_safe: ClassVar[bool] = True

    @property
    def is_test(self) -> bool:
        """Whether it gives a p-value, and not estimates."""
        return False

    @property
    def takes_raw_returns(self) -> bool:
        """Whether `run` gets them as they were simulated, and not demeaned and scaled."""
        return not self.model.is_scale_free

    @property
    def extras(self) -> int:
        """The numbers that end its row."""
        return 0

    @property
    def held_names(self) -> tuple[str, ...]:
        """The ones of its `names` that it does not estimate."""
        return ()

    @property
    def takes_an_optimizer(self) -> bool:
        """Whether a user's search changes it."""
        return False

    @property
    def cpu_lanes(self) -> int:
        """How many series a CPU should take side by side. A costly one fills its vectors alone."""
        return 1

    def after_search(self) -> "Procedure":
        """The procedure as a study keeps it: without an optimizer or a function, which cannot be
        pickled."""
        return self

    @property
    @abc.abstractmethod
    def label(self) -> str:
        """The procedure's usual name among others."""

    @property
    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """The names of what it gives."""

    @abc.abstractmethod
    def run(self, series: SeriesData, key: Array, demean: bool) -> Output:
        """Pure JAX."""

    def run_in_batch(self, series: SeriesData, key: Array, demean: bool) -> Output:
        """`run`, for use under `vmap`."""
        run = partial(self.run, demean=demean)
        return (run if self.cpu_lanes > 1 else one_by_one(run))(series, key)

    @abc.abstractmethod
    def judge(self, output: Output, setting: Setting) -> np.ndarray:
        """What `run` gave, as one row: the values, their errors, the loglik, the status, and any
        `extras`."""

    @abc.abstractmethod
    def content(self) -> SavedProcedure:
        """The procedure as the plain content of an archive."""


class Estimation(Procedure[EstimationOutput]):
    """A fit by one method."""

    model: LatentModel
    method: Method
    fixed: tuple[tuple[str, float], ...] = eqx.field(static=True)
    covariance: str | None = eqx.field(static=True)
    """None leaves out the standard errors."""
    terms: tuple[Term, ...] = eqx.field(default=(), static=True)
    """Of any regressors, whose values come with the data."""
    search: Search = eqx.field(default=USUAL, static=True)

    @classmethod
    def of(
        cls,
        model: LatentModel,
        method: str | Method,
        days: int,
        fixed: Values | None,
        std_errors: bool | str,
        terms: tuple[Term, ...],
        search: Search,
    ) -> Self:
        """Build the procedure from a user's arguments, checked."""
        chosen = choose_method(method, model, days)
        chosen.check_length(model, days)
        model.check_length(days)
        held = cls(model, chosen, (), None, terms).space.some(fixed)
        method_with(model, chosen, terms)  # called only to check the arguments
        kind = chosen.covariances[0] if std_errors is True else std_errors or None
        if kind is not None:
            check_choice(f"For method {chosen.name!r}, std_errors", kind, chosen.covariances)
        return cls(
            model, chosen, tuple(held.items()), kind, terms, search if chosen.searches else USUAL
        )

    @property
    def takes_an_optimizer(self) -> bool:
        return self.method.searches

    @property
    def cpu_lanes(self) -> int:
        return self.method.cpu_lanes(self.model)

    def after_search(self) -> Self:
        return dataclasses.replace(self, search=USUAL)

    @property
    def label(self) -> str:
        return self.method.name

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def held_names(self) -> tuple[str, ...]:
        return tuple(dict(self.fixed))

    @property
    def space(self) -> ParameterSpace:
        """The parameters of the model and its method, and then the coefficients."""
        if not self.terms:
            return self.method.space(self.model)
        coefficients = ParameterSpace(tuple(ScalarParameter(term.label) for term in self.terms))
        return self.method.space(self.model) + coefficients

    def run(self, series: SeriesData, key: Array, demean: bool) -> EstimationOutput:
        data, log_variance, _ = series
        offsets = jnp.where(np.array(self.names) == "mu", log_variance, 0)
        held = self.space.vector(dict(self.fixed)) - offsets
        method = method_with(self.model, self.method, self.terms)
        found = method.estimate(self.model, data, held, jnp.full_like(held, jnp.nan), self.search)
        curvature = None
        if self.covariance:
            options = self.model, method, self.covariance, demean and self.model.is_scale_free
            at_the_top = partial(programs.curvature.function, *options)
            curvature = one_by_one(at_the_top)(data, found.values, held, found.path)
        loglik = found.loglik - data.observed.sum() * log_variance / 2
        return found._replace(
            values=found.values + offsets, loglik=loglik, path=None, inverse_hessian=None
        ), curvature

    def judge(self, output: EstimationOutput, setting: Setting | None = None) -> np.ndarray:
        (found, curvature), names = output, self.names
        values, errors, status = np.asarray(found.values), np.full(len(names), np.nan), "failed"
        if np.isfinite(values).all():
            method, converged = (
                method_with(self.model, self.method, self.terms),
                bool(found.converged),
            )
            is_free = np.array([name not in dict(self.fixed) for name in names])
            at_bounds = estimates_at_bounds(self.model, method, values, is_free)
            if curvature is not None:
                kept = identified(self.model, method, at_bounds, is_free)
                covariance = covariance_matrix(kept, curvature)
                if covariance is None:
                    converged = False
                else:
                    errors = np.sqrt(np.diag(covariance))
            if converged:
                status = "boundary" if at_bounds else "ok"
        return np.append([values, errors], [found.loglik, STATUSES.index(status)])

    def content(self) -> SavedProcedure:
        return {
            "model": model_content(self.model),
            "method": method_content(self.method),
            "fixed": dict(self.fixed),
            "covariance": self.covariance,
        }


class LeverageTesting(Procedure[LeverageOutcome]):
    """A test for leverage."""

    model: SVModel
    test: LeverageTest

    @property
    def is_test(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return self.test.name

    @property
    def names(self) -> tuple[str, ...]:
        return ("statistic", "pvalue")

    def run(self, series: SeriesData, key: Array, demean: bool) -> LeverageOutcome:
        return self.test.run(self.model, series.data, key, demean)

    def judge(self, output: LeverageOutcome, setting: Setting) -> np.ndarray:
        status = STATUSES.index("ok" if output.converged else "failed")
        return np.hstack([output.statistic, output.pvalue, np.full(3, np.nan), status])

    def content(self) -> SavedProcedure:
        method: SavedSpec = {
            "test": self.test.method,
            "simulations": self.test.simulations,
            "estimator": method_content(self.test.estimator),
        }
        return {
            "model": model_content(self.model),
            "method": method,
            "fixed": {},
            "covariance": None,
        }


def check_search_is_used(search: Search, procedures: Iterable[Procedure]) -> None:
    """Raise if a user's optimizer or its limits would change none of them."""
    if not (search.is_default or any(each.takes_an_optimizer for each in procedures)):
        raise InputError(
            "No method here runs an optax search that you can change. Leave out optimizer=, "
            "max_steps= and tolerance=."
        )


def restore_procedure(content: SavedProcedure, terms: tuple[Term, ...]) -> Procedure:
    """The inverse of `Procedure.content`."""
    model = as_latent_model(restore_model(content["model"]))
    saved = content["method"]
    if "test" not in saved:
        fixed = tuple(content["fixed"].items())
        return Estimation(model, restore_method(saved), fixed, content["covariance"], terms)
    estimator = cast("WARMA", restore_method(cast("SavedSpec", saved["estimator"])))
    test = LeverageTest(str(saved["test"]), cast("int", saved["simulations"]), estimator)
    return LeverageTesting(as_sv_model(model), test)
