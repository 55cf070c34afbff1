"""Procedures that JAX cannot trace whole. The study's program simulates, and these take each series
in turn."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from svjax.estimation.api import quiet_fit
from svjax.estimation.families.base import FitOptions
from svjax.estimation.families.lookup import series_family
from svjax.estimation.families.single import ModelFamily
from svjax.estimation.families.storage import SavedSpec, model_content
from svjax.estimation.optimize.options import Search
from svjax.estimation.results.fit import Fit, wrap_fit
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, collected
from svjax.models.base import Model
from svjax.models.factor import FactorSV
from svjax.models.latent import as_latent_model
from svjax.runtime.cores import limited
from svjax.runtime.lanes import CPU_LANES
from svjax.runtime.loops import own_program
from svjax.runtime.precision import double_precision
from svjax.studies.hypotheses.ratio import lr_test, nested_models, simulated_statistics
from svjax.studies.hypotheses.wald import wald_test
from svjax.studies.monte_carlo.functions import Findings, called, findings_of
from svjax.studies.monte_carlo.procedures import (
    STATUSES,
    Procedure,
    SavedProcedure,
    SeriesData,
    Setting,
)
from svjax.studies.monte_carlo.truths import Replication

_Series = tuple[Replication, Array]
"""With a seed."""
_Fixed = tuple[tuple[str, float], ...]


class OpenProcedure(Procedure):
    """One whose names are settled when the study is set up. A file keeps only its description."""

    title: str = eqx.field(static=True)
    own_names: tuple[str, ...] = eqx.field(static=True)
    details: tuple[tuple[str, object], ...] = eqx.field(static=True, default=(), kw_only=True)
    """What else tells it from another, for a checkpoint."""
    fixed: _Fixed = eqx.field(static=True, default=(), kw_only=True)

    @property
    def takes_raw_returns(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return self.title

    @property
    def names(self) -> tuple[str, ...]:
        return self.own_names

    @property
    def is_test(self) -> bool:
        return "pvalue" in self.names

    @property
    def held_names(self) -> tuple[str, ...]:
        return () if self.is_test else tuple(dict(self.fixed))

    def after_search(self) -> "RecordedProcedure":
        return RecordedProcedure.of(self.model, self.content())

    def content(self) -> SavedProcedure:
        method: SavedSpec = {"name": self.title, "gives": list(self.names), "extras": self.extras}
        return {
            "model": model_content(self.model),
            "method": method | dict(self.details),
            "fixed": dict(self.fixed),
            "covariance": None,
        }


class RecordedProcedure(OpenProcedure):
    """What a finished study keeps of one."""

    extra_count: int = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, content: SavedProcedure) -> Self:
        """Rebuild the procedure from its saved content."""
        details = dict(content["method"])
        title, names, extras = (details.pop(key) for key in ("name", "gives", "extras"))
        return cls(
            model,
            str(title),
            tuple(cast("list[str]", names)),
            cast("int", extras),
            details=tuple(details.items()),
            fixed=tuple(content["fixed"].items()),
        )

    @property
    def extras(self) -> int:
        return self.extra_count

    def run(self, series: SeriesData, key: Array, demean: bool) -> None:
        """Nothing: its work is done."""

    def judge(self, output: None, setting: Setting) -> np.ndarray:
        raise NotImplementedError("A finished study runs nothing.")


class TracedFunction(OpenProcedure):
    """A user's function that JAX can trace. It runs under the study's `vmap`."""

    function: Callable = eqx.field(static=True)

    @property
    def cpu_lanes(self) -> int:
        return CPU_LANES

    def run(self, series: SeriesData, key: Array, demean: bool) -> Array:
        with own_program(False):
            result = called(self.function, series.data.returns, series.true_path, demean)
            found = findings_of(result, scalar_names(self.model))
        return jnp.array(found.row(self.names), float)

    def judge(self, output: Array, setting: Setting) -> np.ndarray:
        return np.asarray(output)


class Looped(OpenProcedure):
    """A procedure that runs in a Python loop. All its work is in `judge`."""

    def run(self, series: SeriesData, key: Array, demean: bool) -> _Series:
        logs = series.data.measure and series.data.measure.logs
        drawn = Replication(series.data.returns, series.true_path, logs)
        return drawn, jax.random.bits(key, dtype=np.uint32)

    def judge(self, output: _Series, setting: Setting) -> np.ndarray:
        drawn, seed = jax.tree.map(np.array, output)
        try:
            with collected(), limited(1):
                return np.array(self.row(drawn, int(seed), setting), float)
        except self.failures as error:
            setting.errors.setdefault(self.label, f"{type(error).__name__}: {error}")
        row = np.full(2 * len(self.names) + 2 + self.extras, np.nan)
        row[2 * len(self.names) + 1] = STATUSES.index("failed")
        return row

    @property
    def failures(self) -> type[Exception]:
        """What fails one replication, and lets the others go on."""
        return InputError

    @abc.abstractmethod
    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        """The row of one series."""


class LoopedFunction(Looped):
    """A user's function that JAX cannot trace."""

    function: Callable = eqx.field(static=True)

    is_thread_safe: ClassVar[bool] = False

    @property
    def failures(self) -> type[Exception]:
        return Exception

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        with double_precision():
            found = called(self.function, drawn.returns, drawn.log_variance, setting.demean)
            return findings_of(found, scalar_names(self.model)).row(self.names)


class PanelEstimation(Looped):
    """A fit of a factor model."""

    model: FactorSV
    has_errors: bool = eqx.field(static=True)
    search: Search = eqx.field(static=True)
    held: Mapping | None = eqx.field(static=True)

    @property
    def takes_an_optimizer(self) -> bool:
        return True

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        options = {"demean": setting.demean, "fixed": self.held, **self.search._asdict()}
        fit = quiet_fit(self.model, pd.DataFrame(drawn.returns), **options)
        values, errors = flat_panel_values(self.model, fit.params), {}
        if self.has_errors:
            errors = flat_panel_values(self.model, fit.std_errors)
        values = {name: values[name] for name in self.names}
        return Findings(values, errors, fit.loglik, fit.converged).row(self.names)


class SeriesEstimation(Looped):
    """A fit of a model that is not estimated in JAX, such as a GARCH."""

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        return findings_of(_fit(self.model, self.fixed, drawn, setting)).row(self.names)


class RatioTesting(Looped):
    """The likelihood-ratio test of `model`, with its `fixed` values, against a `larger` one.

    Where its p-value must be simulated, each series gets one simulation, and the study pools them:
    the "warp-speed" method of Giacomini, Politis and White (2013).
    """

    larger: Model

    @property
    def extras(self) -> int:
        """The statistic on that simulation."""
        return 1

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        small = _fit(self.model, self.fixed, drawn, setting)
        large = _fit(self.larger, (), drawn, setting)
        null, rival, nested = nested_models(small, large)
        if nested.is_regular:
            test = lr_test(small, large)
            statistic, pvalue, simulated = test.statistic, test.pvalue, np.nan
        else:
            statistic = max(2 * (rival.record.loglik - null.record.loglik), 0)
            # A search that failed counts against rejection.
            pvalue, simulated = (
                1.0,
                np.nan_to_num(simulated_statistics(null, rival, 1, seed)[0], nan=np.inf),
            )
        found = {"statistic": statistic, "pvalue": pvalue}
        return [
            *Findings(found, {}, np.nan, small.converged and large.converged).row(self.names),
            simulated,
        ]


class WaldTesting(Looped):
    """Wald's test of the `fixed` values, on a fit that leaves them free."""

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        fit = _fit(self.model, (), drawn, setting)
        found = findings_of(wald_test(fit, dict(self.fixed)))
        return found._replace(converged=fit.converged).row(self.names)


class PosteriorEstimation(Looped):
    """Posterior means and standard deviations, by importance sampling, or by NUTS where that is
    unreliable."""

    draws: int = eqx.field(static=True)
    priors: Mapping | None = eqx.field(static=True)

    @property
    def extras(self) -> int:
        """For each parameter, the posterior probability below its true value."""
        return len(self.names)

    def row(self, drawn: Replication, seed: int, setting: Setting) -> list:
        from svjax.bayes.samplers.target import IMPORTANCE, Settings
        from svjax.bayes.series.sampling import posterior_record

        settings = Settings(2, -(-self.draws // 2), None, 0.85, seed, False, IMPORTANCE)
        model, sample = as_latent_model(self.model), _sample(self.model, drawn, setting)
        with double_precision():
            record, _, problems = posterior_record(
                model,
                sample,
                "quadrature",
                self.priors,
                dict(self.fixed),
                settings,
                np.zeros(0, int),
            )
        draws = record.chains.draws.reshape(-1, len(self.names))
        truth = np.array([setting.true_values(self).get(name, np.nan) for name in self.names])
        below = np.where(np.isnan(truth), np.nan, (draws < truth).mean(axis=0))
        status = STATUSES.index("failed" if problems else "ok")
        return [*draws.mean(axis=0), *draws.std(axis=0, ddof=1), np.nan, status, *below]


def scalar_names(model: Model) -> tuple[str, ...]:
    """The parameters' names of a model of one series."""
    return () if model.is_panel else getattr(model, "parameter_names", ())


def flat_panel_values(model: FactorSV, params: Mapping[str, np.ndarray]) -> dict[str, float]:
    """A factor model's arrays as scalars by label. The assets are numbered from 0."""
    values = np.concatenate([np.ravel(params[name]) for name in model.parameter_names])
    return dict(zip(model.labels(range(len(params["loadings"]))), values.tolist(), strict=True))


def _sample(model: Model, drawn: Replication, setting: Setting) -> Sample:
    returns, measure = np.asarray(drawn.returns), None if drawn.logs is None else np.exp(drawn.logs)
    tables = setting.regressors and setting.regressors.for_returns(returns), setting.covariates
    return Sample.of(returns, setting.demean, None, measure, *tables).for_model(model)


def _fit(model: Model, fixed: _Fixed, drawn: Replication, setting: Setting) -> Fit:
    family = cast("ModelFamily", series_family(model))
    record = family.fit_sample(_sample(model, drawn, setting), FitOptions(dict(fixed)))
    return wrap_fit(pd.Series(drawn.returns), record)
