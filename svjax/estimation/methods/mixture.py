"""The mixture-filter estimator of Abbara and Zevallos."""

import dataclasses
import functools
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.base import GaussianMethod
from svjax.estimation.methods.starts import moment_starts
from svjax.exceptions import check_choice
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.mixture import mixture_filter
from svjax.filters.records import Observations
from svjax.limits import check_size
from svjax.models.parameters import DefaultPrior, ParameterSpace, Params, ScalarParameter
from svjax.models.state_space import StateSpace
from svjax.models.sv import SV
from svjax.models.sv_model import SVModel, gather

_TOO_MANY = "the data do not support so many components; use Mixture(components=2) or fewer"
_MEAN = ScalarParameter(
    "", upper=0, near_upper=(-1e-3, _TOO_MANY), prior=DefaultPrior("Normal", (0.0, 5.0))
)
_SD = ScalarParameter(
    "", lower=0, near_lower=(1e-2, _TOO_MANY), prior=DefaultPrior("LogNormal", (0.3, 0.75))
)


class Mixture(GaussianMethod):
    """Maximum likelihood with log eps^2 as a mixture of normals (Abbara and Zevallos, 2023).

    The components have equal weights. Their means `mix_mean2` ... and standard deviations
    `mix_sd1` ... are estimated with the model. The highest mean is pinned at 0, so `mu` is the
    paper's alpha, which is offset from the true level of the log-variance.

    Args:
        components: The number of normals.
        lags: For `LongMemorySV`, K: the lag at which its autoregression is cut off.
        start: For `SV`, the filter's first belief about h. "paper" is certain that it is mu.
            "stationary" has the variance of h, and estimates mu better if phi is near 1.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500()[:2500], method=sv.Mixture(components=2))
        >>> fit.params[["phi", "sigma", "rho"]].round(2).to_dict()
        {'phi': 0.98, 'sigma': 0.16, 'rho': -0.82}

    References:
        Abbara and Zevallos (2023), "Maximum Likelihood Inference for Asymmetric Stochastic
            Volatility Models", equations (14) to (21).

        Abbara and Zevallos (2023), "On the Estimation of Asymmetric Long Memory Stochastic
            Volatility Models", for long memory.
    """

    components: int = eqx.field(default=3, static=True)
    lags: int = eqx.field(default=75, static=True)
    start: str = eqx.field(default="paper", static=True)

    name: ClassVar = "mixture"
    likelihood_kind: ClassVar = "mixture"
    has_true_level: ClassVar = False
    written_if_set: ClassVar = {"components": 1, "start": "paper"}

    def __check_init__(self) -> None:
        check_size("components", self.components, "order")
        check_size("lags", self.lags, "points")
        check_choice("start", self.start, ("paper", "stationary"))

    def objection(self, model: SVModel) -> str | None:
        if model.has_long_memory and self.start != "paper":
            return "long memory need not be stationary, so leave start at its default"
        if model.errors == "normal":
            return None
        return "it estimates the shape of the errors itself, so leave errors at its default"

    def space(self, model: SVModel) -> ParameterSpace:
        means = (dataclasses.replace(_MEAN, name=name) for name in self._mean_names())
        sds = (dataclasses.replace(_SD, name=name) for name in self._sd_names())
        return model.space() + ParameterSpace((*means, *sds))

    def check_params(self, model: SVModel, params: object) -> dict[str, float]:
        """Without any mix_ parameter, the components are those of normal errors."""
        given = self.space(model).check(params, complete=False)
        own = set(given) <= set(model.parameter_names)
        return (model.space() if own else self.space(model)).check(given)

    def state_space(self, model: SVModel, params: Params) -> StateSpace:
        if model.has_long_memory:
            return model.truncated_state_space(params, self.lags)
        space = model.state_space(params)
        if self.start == "stationary":
            return space
        certain = jnp.zeros_like(space.initial_covariance)
        return eqx.tree_at(lambda s: s.initial_covariance, space, certain)

    def filter(self, model: SVModel, params: Params, data: Observations) -> GaussianFilter:
        if "mix_sd1" in params:
            means = jnp.pad(gather(params, self._mean_names()), (1, 0))
            deviations = gather(params, self._sd_names())
        else:
            dtype = data.returns.dtype
            means, deviations = (jnp.asarray(x, dtype) for x in normal_components(self.components))
        space = self.state_space(model, params)
        return mixture_filter(space, means, deviations, model.rho(params), data)

    def prefers_reverse_mode(self, model: SVModel) -> bool:
        return model.has_long_memory

    def starts(self, model: SVModel, data: Observations, held: Array) -> dict[str, Array]:
        if model.has_long_memory:
            short = SV(leverage=bool(model.leverage))
            free = jnp.full(len(self.space(short).names), jnp.nan, held.dtype)
            pilot = self.space(short).named(self.estimate(short, data, free, free).values)
            # A pilot at a bound would leave the search no slope to follow.
            pilot["rho"] = jnp.clip(short.rho(pilot), -0.9, 0.9)
            return pilot | model.starts(jnp.ones((), held.dtype))
        # The paper starts all lower components alike, and exact gradients never part them.
        means, deviations = map(jnp.asarray, normal_components(self.components))
        starts = moment_starts(model, data)
        starts["mu"] += means[0]
        starts.update(zip(self._mean_names(), means[1:] - means[0], strict=True))
        starts.update(zip(self._sd_names(), deviations, strict=True))
        return starts

    def _mean_names(self) -> tuple[str, ...]:
        return tuple(f"mix_mean{j}" for j in range(2, self.components + 1))

    def _sd_names(self) -> tuple[str, ...]:
        return tuple(f"mix_sd{j}" for j in range(1, self.components + 1))


@functools.cache
def normal_components(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Means, highest first, and deviations of the equal mixture nearest to log chi^2(1), by EM."""
    x = np.linspace(-30, 4, 341)[:, None]
    mass = np.exp((x - np.exp(x)) / 2)
    means = np.linspace(1, -4, count)
    variances = np.full(count, 4.0)
    for _ in range(300):
        log_share = -((x - means) ** 2 / variances + np.log(variances)) / 2
        share = np.exp(log_share - log_share.max(axis=1, keepdims=True))
        weights = mass * share / share.sum(axis=1, keepdims=True)
        weights /= weights.sum(axis=0)
        means = (weights * x).sum(axis=0)
        variances = (weights * (x - means) ** 2).sum(axis=0)
    order = np.argsort(-means)
    return means[order], np.sqrt(variances[order])
