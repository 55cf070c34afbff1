"""Tests of the hypothesis that there is no leverage."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, Unpack, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from svjax.data.options import DataOptions, ReturnOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.api import quiet_fit
from svjax.estimation.methods import programs
from svjax.estimation.methods.quadrature import Quadrature
from svjax.estimation.methods.warma import WARMA
from svjax.estimation.optimize.options import USUAL
from svjax.estimation.optimize.records import Estimate
from svjax.estimation.sample import Sample, read_series
from svjax.exceptions import InputError, check_choice, check_flag, only_warnings, warn
from svjax.filters.records import Observations
from svjax.keywords import select, takes
from svjax.limits import check_size
from svjax.models.error_choice import error_family
from svjax.models.simulation import random_key
from svjax.models.sv import SV
from svjax.models.sv_model import SVModel, as_sv_model
from svjax.runtime.compilation import program
from svjax.runtime.precision import double_precision
from svjax.studies.hypotheses.moment_tests import MomentTest
from svjax.studies.hypotheses.reversal import reversal_statistic

TESTS = {
    "reversal": "Time-reversal",
    "lr": "Likelihood-ratio",
    "asymptotic": "Asymptotic moment",
    "lmc": "Local Monte Carlo",
    "mmc": "Maximised Monte Carlo",
}
_BY_LIKELIHOOD = ("reversal", "lr")
_NULL = {"rho": 0.0, "nu": 10.0}
"""For the time-reversal test. Estimating nu would take most of its time, and add little power."""
_MISLED = (
    "The time-reversal test finds no leverage here (p = {:.2f}). Skewed errors mislead the "
    "likelihood ratio, unless the model has errors='skew-t'."
)
_OVERSIZED = (
    "The asymptotic test rejected a true hypothesis 53% to 93% of the time in its authors' own "
    "study, so a small p-value means little. Use the default, or method='mmc'."
)


class LeverageOutcome(NamedTuple):
    """The outcome of a test, as arrays."""

    statistic: Array
    pvalue: Array
    values: Array
    """The estimates behind it, in the order of the model's parameters."""
    converged: Array


class LeverageTest(eqx.Module):
    """A test for leverage with its options, for `leverage_test` or `monte_carlo`.

    Args:
        method: "reversal", "lr", "asymptotic", "lmc" or "mmc"; see `leverage_test`.
        simulations: The number of simulated series behind the p-value of "lmc" or "mmc".
        estimator: The `WARMA` behind the moment statistic. "reversal" and "lr" do not use it.

    Examples:
        >>> import svjax as sv
        >>> test = sv.LeverageTest("lmc", simulations=99, estimator=sv.WARMA(rho_moment="sign"))
        >>> sv.leverage_test(sv.SV(), sv.datasets.sp500(), test).pvalue
        0.01

    References:
        Ahsan, Dufour and Rodriguez-Rondon (2024), "Estimation and inference for higher-order
            stochastic volatility models with leverage".
    """

    method: str = eqx.field(default="reversal", static=True)
    simulations: int = eqx.field(default=999, static=True)
    estimator: WARMA = eqx.field(default_factory=WARMA)

    def __check_init__(self) -> None:
        check_choice("method", self.method, TESTS)
        check_size("simulations", self.simulations, "replications")
        if not isinstance(self.estimator, WARMA):
            raise InputError(f"estimator must be an svjax.WARMA; got {self.estimator!r}.")

    @property
    def name(self) -> str:
        """The method's name."""
        return self.method

    def sized_for(self, model: SVModel, days: int) -> Self:
        """This test, checked against the model and ready for a series of `days` days."""
        if model.measure or "sigma" not in model.parameter_names:
            raise InputError(
                "The tests for leverage take a model of one component, without a measure. Test "
                "svjax.SV(); or read the standard errors of rho in a fit of this model."
            )
        if self.method in _BY_LIKELIHOOD:
            return self
        objection = self.estimator.objection(model)
        if objection:
            raise InputError(
                f"The test {self.method!r} cannot serve {model.describe()}: {objection}. "
                "The test that can: 'lr', or the default."
            )
        estimator = self.estimator.sized_for(model, days)
        estimator.check_length(model, days)
        return dataclasses.replace(self, estimator=estimator)

    def run(self, model: SVModel, data: Observations, key: Array, demean: bool) -> LeverageOutcome:
        """The test of a scaled series, in pure JAX. `model` has leverage."""
        if self.method == "lr":
            return _likelihood_ratio(model, data)
        if self.method == "reversal":
            return _reversal_outcome(_with_heavy_tails(model), data)
        test = MomentTest(cast("SV", model), self.estimator, data, demean)
        statistic, solved = test.statistic()
        if self.method == "asymptotic":
            pvalue = _chi_squared_pvalue(statistic)
        elif self.method == "lmc":
            pvalue = test.local_pvalue(key, self.simulations)
        else:
            pvalue = test.maximised_pvalue(key, self.simulations)
        return LeverageOutcome(statistic, pvalue, jnp.hstack(solved[:4]), jnp.isfinite(statistic))


@dataclass(frozen=True, repr=False)
class LeverageResult:
    """The outcome of `leverage_test`.

    Attributes:
        method: The name of the test.
        statistic: The test statistic.
        pvalue: A small value is evidence of leverage.
        rho: The estimate of rho behind the statistic. For "reversal" it comes from a model with t
            errors and nu = 10.
        simulations: The number of simulated series behind the p-value, or None.
        warnings: What you should act on. Empty if there is nothing.

    Examples:
        >>> import svjax as sv
        >>> result = sv.leverage_test(sv.SV(), sv.datasets.sp500())
        >>> result.method, round(result.rho, 2)
        ('reversal', -0.85)
    """

    method: str
    statistic: float
    pvalue: float
    rho: float
    simulations: int | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        count = f" from {self.simulations:,} simulations" if self.simulations else ""
        return (
            f"{TESTS[self.method]} test of no leverage: statistic {self.statistic:.2f}, "
            f"p-value {self.pvalue:.3g}{count}, rho {self.rho:.3f}"
        ) + "".join(f"\nWarning: {message}" for message in self.warnings)


@takes(ReturnOptions)
def leverage_test(
    model: SVModel,
    returns: ReturnsLike,
    method: str | LeverageTest = "reversal",
    *,
    simulations: int | None = None,
    lags: int | None = None,
    seed: int = 0,
    **options: Unpack[ReturnOptions],
) -> LeverageResult:
    """Test the hypothesis of no leverage, rho = 0.

    Args:
        model: An SV model, which gives the order and the errors. Its `leverage` is ignored.
        returns: Log returns, oldest first, in any units. NaN is a missing day.
        method: The name of a test, or a `LeverageTest`.

            - "reversal" asks whether a return says more about the next day's volatility than about
              the day before's. It stays valid with skewed and heavy-tailed errors.
            - "lr" is the likelihood-ratio test. It mistakes skew for leverage, unless the model has
              skewed errors.
            - "asymptotic" is the moment statistic with a chi-squared p-value. It rejects far too
              often.
            - "lmc" is that statistic with a p-value that is simulated at the estimates.
            - "mmc" takes the largest simulated p-value within three standard errors of them.
        simulations: The number N of simulated series for "lmc" and "mmc"; 999 by default. The
            smallest possible p-value is 1 / (N + 1).
        lags: The `lags` of the `WARMA` estimator behind the moment statistic.
        seed: The random seed. The same seed gives the same result.

    Returns:
        A `LeverageResult`.

    Examples:
        >>> import svjax as sv
        >>> sv.leverage_test(sv.SV(), sv.datasets.sp500()).pvalue < 0.001
        True

    References:
        Ahsan, Dufour and Rodriguez-Rondon (2024), "Estimation and inference for higher-order
            stochastic volatility models with leverage", for the last three tests.
    """
    as_sv_model(model)
    check_flag("demean", options["demean"])
    test = method if isinstance(method, LeverageTest) else LeverageTest(method)
    if simulations is not None:
        test = dataclasses.replace(test, simulations=simulations)
    if lags is not None:
        test = dataclasses.replace(test, estimator=dataclasses.replace(test.estimator, lags=lags))
    model = dataclasses.replace(model, leverage=model.leverage or True)
    given, sample = read_series(returns, select(DataOptions, options))
    series = pd.Series(sample.returns, given.index, name=given.name)
    demean = options["demean"]
    test = test.sized_for(model, len(series))
    if test.method == "reversal":
        result = _reversal_test(_with_heavy_tails(model), series, demean)
    elif test.method == "lr":
        result = _fitted_ratio(model, series, demean)
    else:
        result = _moment_test(model, test, sample, seed, demean)
    result = dataclasses.replace(result, warnings=(*sample.warnings, *result.warnings))
    for message in result.warnings:
        warn(message)
    return result


def _with_heavy_tails(model: SVModel) -> SVModel:
    """Under t errors with bounded leverage, one jump cannot carry the statistic."""
    errors = model.errors if error_family(model.errors).can_bound_leverage else "t"
    return dataclasses.replace(model, errors=errors, leverage=True)


def _reversal_test(model: SVModel, series: pd.Series, demean: bool) -> LeverageResult:
    """The test is valid whatever the fit without leverage finds, so that needs no warnings."""
    sample = Sample.of(series.to_numpy(), demean)
    space = model.space()
    method = Quadrature().sized_for(model, len(series))
    cold = space.vector({})
    fresh = programs.no_curvature(cold)
    null, free = (
        programs.estimate(
            model, method, USUAL, sample.observations, space.vector(held), cold, fresh
        )
        for held in (_NULL, {"nu": _NULL["nu"]})
    )
    z = float(_reversal(model, method, sample.observations, null.values, np.array(len(series))))
    if not math.isfinite(z):
        raise InputError("The volatility of this series could not be filtered. Check its values.")
    rho = float(space.named(free.values)["rho"])
    pvalue = float(special.chdtrc(1, z * z))
    unsure = "The estimate of rho did not converge, or is at its bound. The p-value still holds."
    is_unsure = not free.converged or "rho" in space.at_bounds(space.as_values(free.values))
    return LeverageResult("reversal", z * z, pvalue, rho, None, (((unsure,)) if is_unsure else ()))


def _fitted_ratio(model: SVModel, series: pd.Series, demean: bool) -> LeverageResult:
    estimate = partial(quiet_fit, model, series, demean=demean, keep_zeros=True)
    null, free = estimate(fixed={"rho": 0.0}), estimate()
    if free.loglik < null.loglik:
        free = estimate(start=null.params)
    statistic = max(2 * (free.loglik - null.loglik), 0.0)
    problems = [f"With leverage: {text}" for text in only_warnings(free.record.warnings)]
    problems += [f"Without leverage: {text}" for text in only_warnings(null.record.warnings)]
    pvalue = float(special.chdtrc(1, statistic))
    if pvalue < 0.05 and error_family(model.errors).is_symmetric:
        sample = null.record.sample
        values = null.record.values - sample.offsets(model.space())
        z = _reversal(model, null.method, sample.observations, values, np.array(len(series)))
        second = float(special.chdtrc(1, z * z))
        if second > 0.1:
            problems.append(_MISLED.format(second))
    return LeverageResult("lr", statistic, pvalue, float(free.params["rho"]), None, tuple(problems))


def _moment_test(
    model: SVModel, test: LeverageTest, sample: Sample, seed: int, demean: bool
) -> LeverageResult:
    days = len(sample.returns)
    returns, observed, scale, *_ = sample.observations
    with double_precision():
        key = np.asarray(jax.random.key_data(random_key(seed)))
    found = _run(model, test, demean, Observations(returns[:days], observed[:days], scale), key)
    if not found.converged:
        raise InputError("The moments of this series give no estimate. Use the default test.")
    values = model.space().as_values(found.values)
    problems = [
        f"The estimate of {name} is at its bound: {why}."
        for name, why in test.estimator.at_bounds(model, values).items()
    ]
    is_asymptotic = test.method == "asymptotic"
    return LeverageResult(
        test.method,
        float(found.statistic),
        float(found.pvalue),
        float(values["rho"]),
        None if is_asymptotic else test.simulations,
        (*(([_OVERSIZED]) if is_asymptotic else []), *problems),
    )


@program(static=3)
def _run(
    model: SVModel, test: LeverageTest, demean: bool, data: Observations, key: Array
) -> LeverageOutcome:
    return test.run(model, data, jax.random.wrap_key_data(key, impl="threefry2x32"), demean)


_reversal = program(static=2)(reversal_statistic)


def _reversal_outcome(model: SVModel, data: Observations) -> LeverageOutcome:
    method = Quadrature().sized_for(model, len(data.returns))
    space = model.space()
    held, cold = jnp.asarray([space.vector(_NULL), space.vector({})], data.returns.dtype)
    null = method.estimate(model, data, held, cold)
    statistic = reversal_statistic(model, method, data, null.values, len(data.returns)) ** 2
    return LeverageOutcome(
        statistic, _chi_squared_pvalue(statistic), null.values, jnp.isfinite(statistic)
    )


def _likelihood_ratio(model: SVModel, data: Observations) -> LeverageOutcome:
    method = Quadrature().sized_for(model, len(data.returns))
    space = model.space()
    held = jnp.asarray([space.vector({"rho": 0.0}), space.vector({})], data.returns.dtype)

    def estimate(start: Array, held: Array) -> tuple[Array, Estimate]:
        found = method.estimate(model, data, held, start)
        return found.values, found

    # The second search starts where the first ended, so the statistic cannot be negative.
    fits = jax.lax.scan(estimate, held[1], held)[1]
    statistic = jnp.maximum(2 * (fits.loglik[1] - fits.loglik[0]), 0)
    return LeverageOutcome(
        statistic, _chi_squared_pvalue(statistic), fits.values[1], fits.converged.all()
    )


def _chi_squared_pvalue(statistic: Array) -> Array:
    return jax.lax.erfc(jnp.sqrt(statistic) / math.sqrt(2))
