"""The closed-form estimators of Ahsan, Dufour and Rodriguez-Rondon."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from svjax.data.screening import jump_warnings
from svjax.estimation.methods.base import GaussianMethod
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Estimate
from svjax.exceptions import InputError, check_choice, check_count
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.linear import FilteredErrorMeasurement, linear_filter, log_square_moments
from svjax.filters.records import Observations
from svjax.limits import check_size
from svjax.models import autoregression
from svjax.models.parameters import Params
from svjax.models.simulation import random_key
from svjax.models.sv_model import SVModel
from svjax.runtime.devices import replicate

LARGEST_ROOT = 0.9999
_LARGEST_RHO = 0.999
_SMALLEST_SIGMA = 5e-4
_SWAYING_JUMP = 12.0
_NOISE_MEAN, _NOISE_VARIANCE = -np.euler_gamma - math.log(2), math.pi**2 / 2
_LAGS_BY_LENGTH = {5000: 250, 2000: 100, 500: 50, 0: 10}


class Solution(NamedTuple):
    """The solution of the moment equations, pulled into the admissible range."""

    mu: Array
    ar: Array
    sigma: Array
    rho: Array
    raw_rho: Array
    """Before it was clipped."""


def _as_weights(weights: Iterable[float] | None) -> tuple[float, ...] | None:
    try:
        return None if weights is None else tuple(map(float, weights))
    except (TypeError, ValueError):
        raise InputError(f"weights must be a list of numbers; got {weights!r}.") from None


class WARMA(GaussianMethod):
    """The winsorised ARMA estimator (Ahsan, Dufour and Rodriguez-Rondon, 2024), in closed form.

    It solves for phi by least squares over the autocovariances of log r^2. The volatility paths
    and the quasi log-likelihood come from the authors' Kalman filter.

    Args:
        lags: J, the number of sets of moment equations; 1 gives the plain closed form. The
            default is 10, or 50, 100 and 250 from 500, 2,000 and 5,000 days on.
        weights: A weight for each set, in place of equal ones. They set `lags`.
        sigma_formula: "factored", as in the authors' software, or "direct", their equation (13),
            which is far noisier when the volatility is persistent.
        simulations: The number of simulated series behind the standard errors.
        seed: For those simulations.
        rho_moment: "size" is the authors' equation (14), from |r| and the return before. "sign"
            uses the surprise in log r^2 and the sign before, and is far less noisy.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500(), method=sv.WARMA(rho_moment="sign"))
        >>> fit.params.round(2).to_dict()
        {'mu': -9.57, 'phi': 0.98, 'sigma': 0.28, 'rho': -0.96}

    References:
        Ahsan, Dufour and Rodriguez-Rondon (2024), "Estimation and inference for higher-order
            stochastic volatility models with leverage".
    """

    lags: int | None = eqx.field(default=None, static=True)
    weights: tuple[float, ...] | None = eqx.field(default=None, static=True, converter=_as_weights)
    sigma_formula: str = eqx.field(default="factored", static=True)
    simulations: int = eqx.field(default=200, static=True)
    seed: int = eqx.field(default=0, static=True)
    rho_moment: str = eqx.field(default="size", static=True)

    name: ClassVar = "warma"
    likelihood_kind: ClassVar = "quasi"
    maximises_loglik: ClassVar = False
    searches: ClassVar = False
    covariances: ClassVar = ("simulation",)
    written_if_set: ClassVar = {"rho_moment": "size"}

    def __check_init__(self) -> None:
        if self.lags is not None:
            check_size("lags", self.lags, "lags")
        check_choice("sigma_formula", self.sigma_formula, ("factored", "direct"))
        check_choice("rho_moment", self.rho_moment, ("size", "sign"))
        check_size("simulations", self.simulations, "replications", minimum=20)
        check_count("seed", self.seed, minimum=0)
        if self.weights is None:
            return
        if not (min(self.weights, default=-1) >= 0 and 0 < sum(self.weights) < math.inf):
            raise InputError("weights must be finite and not negative, and not all zero.")
        if self.lags not in (None, len(self.weights)):
            raise InputError(f"{len(self.weights)} weights do not suit lags={self.lags}.")

    def objection(self, model: SVModel) -> str | None:
        if model.is_autoregression and model.errors == "normal":
            return None
        return "its moment equations are those of an autoregression with normal errors"

    def sized_for(self, model: SVModel, days: int) -> Self:
        usual = next(lags for least, lags in _LAGS_BY_LENGTH.items() if days >= least)
        return dataclasses.replace(self, lags=self.lags or len(self.weights or ()) or usual)

    def check_length(self, model: SVModel, days: int) -> None:
        if days <= self._longest_lag(model) + 1:
            raise InputError(
                f"lags={self.lags} needs more than {self._longest_lag(model) + 1} returns, and "
                f"the series has {days}. Use fewer lags."
            )

    def filter(self, model: SVModel, params: Params, data: Observations) -> GaussianFilter:
        noise = log_square_moments(model.distribution(params), data.returns.dtype)
        measurement = FilteredErrorMeasurement(noise, model.rho(params))
        return linear_filter(self.state_space(model, params), measurement, data, data.returns)

    def estimate(
        self, model: SVModel, data: Observations, held: Array, start: Array, search: Search = USUAL
    ) -> Estimate:
        values = self._values(model, data, held)
        loglik = self.daily_loglik(model, model.space().named(values), data).sum()
        return Estimate(values, loglik, jnp.isfinite(values).all(), jnp.zeros((), jnp.int32))

    def simulated_covariance(
        self, model: SVModel, data: Observations, values: Array, held: Array, demean: bool
    ) -> Array:
        def estimate(key: Array) -> Array:
            returns, _ = model.draw(model.space().named(values), key, len(data.returns))
            return self._values(model, data.with_returns(returns, demean), held)

        found = replicate(estimate, random_key(self.seed), self.simulations, len(data.returns))
        return jnp.cov(found, rowvar=False)

    def at_bounds(self, model: SVModel, values: Mapping[str, float]) -> dict[str, str]:
        found: dict[str, str] = {}
        names = model.dynamics().names
        roots = autoregression.inverse_roots(np.array([values[name] for name in names]))
        if np.abs(roots).max() > LARGEST_ROOT - 1e-8:
            why = (
                "the moments imply an explosive log-variance, so phi was shrunk to a stationary "
                "value; try more lags"
            )
            found |= dict.fromkeys(names, why)
        if values["sigma"] <= _SMALLEST_SIGMA:
            found["sigma"] = "the moments imply a negative variance; use the default method"
        if abs(values.get("rho", 0)) >= _LARGEST_RHO:
            found["rho"] = "the moments imply a correlation beyond 1; use the default method"
        return found

    def data_warnings(self, returns: np.ndarray) -> list[str]:
        return jump_warnings(returns, _SWAYING_JUMP, "the moments behind these estimates")

    def solve(self, model: SVModel, data: Observations, held: Array) -> Solution:
        """Equations (11) to (18). Each held value takes its estimate's place in the later ones."""
        order = len(model.dynamics().names)
        log_squares, _ = data.log_squares()
        level = data.average(log_squares)
        gamma = _autocovariances(log_squares - level, data.observed, self._longest_lag(model))

        mu = _unless_held(level - _NOISE_MEAN, held[0])
        ar = autoregression.pull_in(self._least_squares(gamma, held[1 : order + 1]), LARGEST_ROOT)
        ar = _unless_held(ar, held[1 : order + 1])
        unit = autoregression.autocovariances(ar)
        signal = gamma[0] - _NOISE_VARIANCE
        factored = self.sigma_formula == "factored"
        variance = signal / unit[0] if factored else signal - (ar * gamma[1 : order + 1]).sum()
        sigma = jnp.maximum(jnp.sqrt(jnp.maximum(variance, 0)), _SMALLEST_SIGMA)
        sigma = _unless_held(sigma, held[order + 1])

        if self.rho_moment == "sign":
            rho = math.sqrt(math.pi / 2) * _sign_moment(data, level, ar) / sigma
        else:
            deflator = jnp.exp(-mu - sigma**2 * (unit[0] + unit[1]) / 4)
            rho = math.sqrt(2 * math.pi) * _size_covariance(data) * deflator / sigma
        return Solution(mu, ar, sigma, jnp.clip(rho, -_LARGEST_RHO, _LARGEST_RHO), rho)

    def _values(self, model: SVModel, data: Observations, held: Array) -> Array:
        values = jnp.hstack(self.solve(model, data, held)[:4])
        return _unless_held(values[: len(held)], held)

    def _longest_lag(self, model: SVModel) -> int:
        assert self.lags is not None
        return 2 * len(model.dynamics().names) + self.lags - 1

    def _least_squares(self, gamma: Array, held: Array) -> Array:
        """Equation (16), in which the J sets share most of their rows: one row for each lag."""
        order, free = len(held), jnp.isnan(held)
        lags = np.arange(order + 1, len(gamma))
        weights = np.convolve(self.weights or np.ones(len(lags) - order + 1), np.ones(order))
        rows = gamma[lags[:, None] - np.arange(1, order + 1)]
        targets = gamma[lags] - rows @ jnp.where(free, 0, held)
        rows = jnp.where(free, rows, 0)
        weighted = rows.T * jnp.asarray(weights, gamma.dtype)
        normal = weighted @ rows + jnp.diag(~free)
        moments = weighted @ targets
        solved = moments / normal[0] if order == 1 else jnp.linalg.solve(normal, moments)
        return _unless_held(solved, held)


def _unless_held(estimate: Array, held: Array) -> Array:
    return jnp.where(jnp.isnan(held), estimate, held)


def _autocovariances(centred: Array, observed: Array, lags: int) -> Array:
    """Lags 0 to `lags` by FFT, each divided by its number of pairs (lag 0: less one)."""
    length = scipy.fft.next_fast_len(len(centred) + lags, real=True)

    def lagged_sums(x: Array) -> Array:
        spectrum = jnp.fft.rfft(x, length)
        return jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[: lags + 1]

    pairs = jnp.round(lagged_sums(observed.astype(centred.dtype))).at[0].add(-1)
    return lagged_sums(jnp.where(observed, centred, 0)) / jnp.maximum(pairs, 1)


def _size_covariance(data: Observations) -> Array:
    """The sample covariance of |r_t| and r_{t-1}."""
    paired = data.observed[1:] & data.observed[:-1]
    size, before = (jnp.where(paired, x, 0) for x in (jnp.abs(data.returns[1:]), data.returns[:-1]))
    count = paired.sum().astype(size.dtype)
    return ((size * before).sum() - size.sum() * before.sum() / count) / (count - 1)


def _sign_moment(data: Observations, level: Array, ar: Array) -> Array:
    """The mean of sign(r_{t-1}) times the part of log r_t^2 that its lags leave over."""
    logs, signs = data.log_squares()
    order = len(ar)
    days = len(data.returns)
    spans = [slice(order - lag, days - lag) for lag in range(order + 1)]
    surprises = sum(c * (logs[at] - level) for c, at in zip((1, *-ar), spans, strict=True))
    is_whole = jnp.stack([data.observed[at] for at in spans]).all(axis=0)
    count = jnp.maximum(is_whole.sum(), 1).astype(logs.dtype)
    return jnp.where(is_whole, signs[spans[1]] * surprises, 0).sum() / count
