"""A user's own estimator."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.quadrature import Quadrature
from svjax.estimation.optimize.options import USUAL, Search
from svjax.estimation.optimize.records import Estimate
from svjax.exceptions import InputError
from svjax.filters.records import Observations, Paths
from svjax.models.custom.densities import explained
from svjax.models.latent import LatentModel
from svjax.models.parameters import Params
from svjax.models.simulation import random_key
from svjax.runtime.devices import replicate

_SIMULATIONS = 500


class Estimator(Method):
    """The base of your own estimator, for `method=`. Write one of two methods, with `jax.numpy`.

    With `log_likelihood`, the optimizer maximises your likelihood or quasi-likelihood, and standard
    errors are the sandwich. With `solve`, you give the estimates, and standard errors come from 500
    simulated series. Volatilities and forecasts come from the default filter at the estimates.

    For svjax's own models, the returns that you get are demeaned and scaled to a variance of 1, and
    `mu` is moved back afterwards. A missing day is NaN. Options are dataclass fields. After
    `register`, the class's `name` serves as a `method=` too, and saved files open.

    Examples:
        Moments of the returns, for a model without leverage:

        >>> import jax.numpy as jnp, svjax as sv
        >>> class Moments(sv.Estimator):
        ...     lag: int = 10
        ...
        ...     def solve(self, model, returns):
        ...         logs = jnp.log(returns**2) + 1.2704
        ...         x = logs - logs.mean()
        ...         covariances = jnp.array([x[k:] @ x[:-k] for k in range(1, 2 * self.lag + 1)])
        ...         early, late = covariances.reshape(2, -1).mean(axis=1) / len(x)
        ...         phi = jnp.clip(late / early, 0.1, 0.99) ** (1 / self.lag)
        ...         variance = early / phi ** ((self.lag + 1) / 2)
        ...         sigma = jnp.sqrt(variance * (1 - phi**2))
        ...         return {"mu": logs.mean(), "phi": phi, "sigma": sigma}
        >>> fit = sv.fit(sv.SV(leverage=False), sv.datasets.sp500(), method=Moments())
        >>> print(f"{fit.params['phi']:.2f}")
        0.99
    """

    name: ClassVar[str]
    """By default, that of the class."""
    takes_custom_models: ClassVar = True
    takes_padding: ClassVar = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = vars(cls).get("name", cls.__name__)
        cls.searches = cls.maximises_loglik = cls.solve is Estimator.solve
        cls.likelihood_kind = "quasi" if cls.searches else Quadrature.likelihood_kind
        cls.covariances = ("sandwich", "hessian", "opg") if cls.searches else ("simulation",)

    def log_likelihood(self, model: LatentModel, params: Params, returns: Array) -> Array:
        """A vector of terms, usually one a day, whose sum is the log-likelihood of the
        `returns`."""
        raise InputError(
            f"{type(self).__name__} needs a method log_likelihood or solve. Write one."
        )

    def solve(self, model: LatentModel, returns: Array) -> Mapping[str, Array]:
        """An estimate for each of `model.parameter_names`."""
        raise NotImplementedError

    def daily_loglik(self, model: LatentModel, params: Params, data: Observations) -> Array:
        if not self.searches:
            return Quadrature().daily_loglik(model, params, data)
        where = f"{type(self).__name__}.log_likelihood"
        with explained(where, {"parameters": dict(params)}):
            terms = jnp.asarray(self.log_likelihood(model, params, _returns(data)))
        if terms.ndim != 1:
            raise InputError(
                f"{where} must give a vector of daily terms, and not their sum; got shape "
                f"{terms.shape}."
            )
        return terms

    def paths(
        self, model: LatentModel, params: Params, data: Observations, length: Array | int
    ) -> Paths:
        return Quadrature().paths(model, params, data, length)

    def estimate(
        self,
        model: LatentModel,
        data: Observations,
        held: Array,
        start: Array,
        search: Search = USUAL,
    ) -> Estimate:
        if self.searches:
            return self.resume(model, data, held, start, search, None)
        values = self._solved(model, data, held)
        loglik = self.daily_loglik(model, model.space().named(values), data).sum()
        return Estimate(values, loglik, jnp.isfinite(loglik), jnp.ones((), int), jnp.zeros((), int))

    def simulated_covariance(
        self, model: LatentModel, data: Observations, values: Array, held: Array, demean: bool
    ) -> Array:
        params, days = model.space().named(values), len(data.returns)

        def estimate(key: Array) -> Array:
            returns = model.draw(params, key, days, data.covariates)[0]
            return self._solved(model, data.with_returns(returns, demean), held)

        found = replicate(estimate, random_key(0), _SIMULATIONS, days)
        is_usable = jnp.isfinite(found).all(axis=1)
        found = jnp.where(is_usable[:, None], found, 0)
        return jnp.atleast_2d(jnp.cov(found, rowvar=False, aweights=is_usable * 1.0))

    def _solved(self, model: LatentModel, data: Observations, held: Array) -> Array:
        space, where = model.space(), f"{type(self).__name__}.solve"
        with explained(where, {}):
            found = space.check(self.solve(model, _returns(data)), f"what {where} gives")
            values = jnp.stack([jnp.asarray(found[name], held.dtype) for name in space.names])
        return jnp.where(jnp.isnan(held), values, held)


def _returns(data: Observations) -> Array:
    return jnp.where(data.observed, data.returns, jnp.nan)
