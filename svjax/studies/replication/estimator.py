"""One estimator or test, applied to one series of many: the compiled part, and the judging."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.archive import Content
from svjax.data.regression.table import Term
from svjax.estimation import programs, storage
from svjax.estimation.methods import METHODS
from svjax.estimation.methods.base import Estimate, Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_with
from svjax.estimation.probing import probe_count, probed_curvature
from svjax.estimation.standard_errors import assess
from svjax.exceptions import InputError, check_choice
from svjax.filters.records import Observations
from svjax.models.distributions import DISTRIBUTIONS
from svjax.models.parameters import Parameter, ParameterSpace, Values
from svjax.models.univariate import UnivariateModel, check_model
from svjax.studies.leverage import TESTS, LeverageTest, Verdict

STATUSES = ("ok", "boundary", "failed")
Output = Verdict | tuple[Estimate, programs.Curvature | None]


class Estimator(eqx.Module):
    """A model with a method, or with a test for leverage. It holds no arrays."""

    model: UnivariateModel
    method: Method | LeverageTest
    fixed: tuple[tuple[str, float], ...] = eqx.field(static=True)
    covariance: str | None = eqx.field(static=True)
    """None leaves out the standard errors."""
    terms: tuple[Term, ...] = eqx.field(default=(), static=True)
    """Of any regressors, whose values come with the data."""

    @classmethod
    def of(
        cls,
        model: UnivariateModel,
        method: object,
        days: int,
        fixed: Values | None,
        std_errors: bool | str,
        terms: tuple[Term, ...] = (),
    ) -> "Estimator":
        """From a user's arguments, checked."""
        check_model(model)
        if not isinstance(method, Method | LeverageTest):
            check_choice("method", method, [*METHODS, *TESTS])
            method = LeverageTest(str(method), 99) if method in TESTS else METHODS[str(method)]()
        if isinstance(method, LeverageTest):
            if terms:
                raise InputError("The tests for leverage take no regressors. Leave them out.")
            model = dataclasses.replace(model, leverage=model.leverage or True)
            return cls(model, method.sized_for(model, days), (), None)
        chosen = choose_method(method, model, days)
        chosen.check_length(model, days)
        model.check_length(days)
        held = cls(model, chosen, (), None, terms).space.some(fixed)
        method_with(chosen, terms)  # for its check
        kind = chosen.covariances[0] if std_errors is True else std_errors or None
        if kind is not None:
            check_choice(f"For method {chosen.name!r}, std_errors", kind, chosen.covariances)
        return cls(model, chosen, tuple(held.items()), kind, terms)

    @property
    def is_test(self) -> bool:
        """Whether it gives a p-value, and not estimates."""
        return isinstance(self.method, LeverageTest)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of what it gives."""
        if isinstance(self.method, LeverageTest):
            return ("statistic", "pvalue")
        return self.space.names

    @property
    def space(self) -> ParameterSpace:
        """The parameters of an estimator, and then the coefficients."""
        assert isinstance(self.method, Method)
        coefficients = ParameterSpace(tuple(Parameter(term.label) for term in self.terms))
        return self.method.space(self.model) + coefficients

    def run(self, data: Observations, log_variance: Array, key: Array, demean: bool) -> Output:
        """Pure JAX. `log_variance` was taken out of the returns to give `data` a unit scale."""
        if isinstance(self.method, LeverageTest):
            return self.method.run(self.model, data, key, demean)
        offsets = jnp.where(np.array(self.names) == "mu", log_variance, 0)
        held = self.space.vector(dict(self.fixed)) - offsets
        method = method_with(self.method, self.terms)
        probes, curvature = self._probe_count(demean), None
        arguments = self.model, method, data, held, jnp.full_like(held, jnp.nan), probes
        found = programs.estimate.function(*arguments)
        if self.covariance and not probes:
            options = self.model, method, self.covariance, demean
            curvature = programs.curvature.function(*options, data, found.values, held)
        found = found if probes else found._replace(probes=None)
        loglik = found.loglik - data.observed.sum() * log_variance / 2
        return found._replace(values=found.values + offsets, loglik=loglik), curvature

    def judge(self, output: Output, demean: bool) -> np.ndarray:
        """What `run` gave, as one row: the values, their errors, the loglik and the status."""
        bounds: dict[str, str] = {}
        if isinstance(output, Verdict):
            values, errors, loglik = [output.statistic, output.pvalue], np.full(2, np.nan), np.nan
            converged = output.converged
        else:
            assert isinstance(self.method, Method)
            found, curvature = jax.tree.map(np.asarray, output)
            values, loglik, errors = found.values, found.loglik, np.full(len(self.names), np.nan)
            converged = found.converged and np.isfinite(values).all()
            if np.isfinite(values).all():
                free = ~np.isin(self.names, list(dict(self.fixed)))
                method = method_with(self.method, self.terms)
                if found.probes is not None:
                    curvature = probed_curvature(method, found.probes, self.covariance, demean)
                bounds, matrix = assess(self.model, method, values, free, curvature)
                converged &= curvature is None or matrix is not None
                errors = errors if matrix is None else np.sqrt(np.diag(matrix))
        status = "failed" if not converged else "boundary" if bounds else "ok"
        return np.hstack([values, errors, loglik, STATUSES.index(status)])

    def _probe_count(self, demean: bool) -> int:
        assert isinstance(self.method, Method)
        # A probe may step over a kink of skewed errors, and here no second program can step in.
        kind = self.covariance if DISTRIBUTIONS[self.model.errors].is_symmetric else None
        return probe_count(self.model, method_with(self.method, self.terms), kind, demean)

    def content(self) -> Content:
        """As the plain content of an archive."""
        method: Content
        if isinstance(self.method, LeverageTest):
            method = {"test": self.method.method, "simulations": self.method.simulations}
            method["estimator"] = storage.method_content(self.method.estimator)
        else:
            method = storage.method_content(self.method)
        options = {"fixed": dict(self.fixed), "covariance": self.covariance}
        return {"model": storage.model_content(self.model), "method": method, **options}

    @classmethod
    def restore(cls, content: Content, terms: tuple[Term, ...] = ()) -> "Estimator":
        """The inverse of `content`."""
        saved = content["method"]
        method = storage.restore_method(saved.get("estimator", saved))
        if "test" in saved:
            method = LeverageTest(saved["test"], saved["simulations"], method)
        model = storage.restore_model(content["model"])
        return cls(model, method, tuple(content["fixed"].items()), content["covariance"], terms)
