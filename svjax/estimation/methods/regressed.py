"""A likelihood with regressors, which are estimated jointly with the model.

r_t = b' x_t + exp(c' z_t / 2) y_t,        where y follows the plain model
"""

from collections.abc import Callable, Mapping
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.regression import MEAN
from svjax.data.regression.table import CONSTANT, Regressors, Term
from svjax.estimation.methods.base import Method
from svjax.estimation.optimize.options import Search
from svjax.estimation.optimize.records import Estimate
from svjax.exceptions import InputError
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.records import DesignMatrices, Observations, Paths
from svjax.models.latent import LatentModel
from svjax.models.parameters import ParameterSpace, Params, ScalarParameter


class Regressed(Method):
    """It knows the coefficients by their places, so that other names compile nothing anew."""

    plain: Method
    means: int = eqx.field(static=True)
    variances: int = eqx.field(static=True)
    has_constant: bool = eqx.field(static=True)
    has_level: bool = eqx.field(static=True)
    """Whether the model's mu can take up the mean effect of the variance regressors."""

    name: ClassVar = "regressed"
    is_smooth_in_returns: ClassVar = True

    def space(self, model: LatentModel) -> ParameterSpace:
        return self.plain.space(model) + ParameterSpace(tuple(map(ScalarParameter, self._names)))

    def own_names(self, model: LatentModel) -> set[str]:
        return self.plain.own_names(model)

    def without_effects(
        self, params: Params, data: Observations
    ) -> tuple[Params, Observations, Array]:
        """The parameters and data of the plain model, and each day's c' z less its mean, which
        goes into mu so that nothing overflows."""
        coefficients = jnp.stack([params[name] for name in self._names])
        plain, logs, level = self._plain_data(coefficients, data)
        return ({**params, "mu": params["mu"] + level} if self.has_level else params), plain, logs

    def daily_loglik(self, model: LatentModel, params: Params, data: Observations) -> Array:
        params, plain, logs = self.without_effects(params, data)
        return self.plain.daily_loglik(model, params, plain) - logs / 2

    def likelihood_filter(
        self, model: LatentModel, params: Params, data: Observations
    ) -> GaussianFilter | None:
        params, plain, logs = self.without_effects(params, data)
        found = self.plain.likelihood_filter(model, params, plain)
        return found and found._replace(offset=found.offset - logs / 2)

    def cpu_lanes(self, model: LatentModel) -> int:
        return self.plain.cpu_lanes(model)

    def local_likelihood(
        self, model: LatentModel, params: Params, data: Observations, by_day: bool
    ) -> Callable[[Params, Observations], Array]:
        daily = self.plain.local_likelihood(model, *self.without_effects(params, data)[:2], by_day)

        def terms(moved: Params, other: Observations) -> Array:
            moved, plain, logs = self.without_effects(moved, other)
            return daily(moved, plain) - logs / 2

        return terms

    def paths(
        self, model: LatentModel, params: Params, data: Observations, length: Array | int
    ) -> Paths:
        raise NotImplementedError("At given coefficients, the plain method filters.")

    def at_bounds(self, model: LatentModel, values: Mapping[str, float]) -> dict[str, str]:
        return self.plain.at_bounds(model, values)

    def start_vectors(
        self, model: LatentModel, data: Observations, held: Array, start: Array
    ) -> Array:
        own = len(held) - len(self._names)
        given = jnp.where(jnp.isnan(held), start, held)[own:]
        coefficients = jnp.where(jnp.isnan(given), self._least_squares(data), given)
        plain, _, level = self._plain_data(coefficients, data)
        shift = level * (np.array(self.plain.space(model).names) == "mu")
        rows = self.plain.start_vectors(model, plain, held[:own] + shift, start[:own] + shift)
        return jnp.hstack([rows - shift, jnp.tile(coefficients, (len(rows), 1))])

    def resume(
        self,
        model: LatentModel,
        data: Observations,
        held: Array,
        start: Array,
        search: Search,
        inverse_hessian: Array | None,
    ) -> Estimate:
        """The search sees every regressor centred and of unit spread, so their units cannot
        matter."""
        space, own = self.space(model), len(held) - len(self._names)
        _, centres, spreads = self._standardised(data)
        units = jnp.concatenate([jnp.ones(own, held.dtype), 1 / spreads])
        # Row i holds what the slopes take off intercept i: mu, or the constant of the mean.
        is_mean = np.arange(len(centres)) < self.means
        shear = jnp.zeros((len(held), len(held)), held.dtype)
        if self.has_level:
            shear = shear.at[space.names.index("mu"), own:].set(-centres * ~is_mean)
        if self.has_constant:
            shear = shear.at[own, own:].set(-centres * is_mean / spreads[0])
        shear *= jnp.isnan(held)[:, None]

        def values(position: Array) -> Array:
            scaled = units * space.bounds.constrain(position, held / units)
            return scaled + shear @ scaled

        starts = self.start_vectors(model, data, held, start)
        starts = (starts - starts @ shear.T) / units
        return self.maximise(
            model,
            self.objective(model, data, values),
            held / units,
            starts,
            search,
            inverse_hessian,
        )

    @property
    def _names(self) -> list[str]:
        return [f"coefficient {j}" for j in range(self.means + self.variances)]

    def _plain_data(
        self, coefficients: Array, data: Observations
    ) -> tuple[Observations, Array, Array]:
        design, measure = data.design, data.measure
        assert isinstance(design, DesignMatrices)
        returns = data.returns
        logs = jnp.zeros_like(data.returns)
        level = jnp.zeros_like(data.scale)
        if self.means:
            returns -= design.mean @ coefficients[: self.means]
        if self.variances:
            centres = jax.vmap(data.average, 1)(design.variance) * self.has_level
            logs = ((design.variance - centres) * data.observed[:, None]) @ coefficients[
                self.means :
            ]
            returns = returns * jnp.exp(-logs / 2)
            level = centres @ coefficients[self.means :]
            measure = measure and measure._replace(logs=measure.logs - logs * measure.observed)
        return data._replace(returns=returns, measure=measure, design=None), logs, level

    def _standardised(self, data: Observations) -> tuple[Array, Array, Array]:
        """The columns, their centres and their spreads. A mean's are centred only beside a
        constant."""
        assert data.design is not None
        columns = jnp.hstack(data.design)
        places = np.arange(len(self._names))
        is_centred = np.where(places < self.means, self.has_constant & (places > 0), self.has_level)
        centres = jax.vmap(data.average, 1)(columns) * is_centred
        columns = (columns - centres) * data.observed[:, None]
        spreads = jnp.sqrt(jax.vmap(data.average, 1)(columns**2))
        return columns / spreads, centres, spreads

    def _least_squares(self, data: Observations) -> Array:
        """Starting coefficients, by regressing the returns for the mean and their log squares for
        the variance."""
        columns, centres, spreads = self._standardised(data)
        p = self.means
        returns = data.returns * data.observed

        def regress(x: Array, y: Array) -> Array:
            return jnp.linalg.solve(x.T @ x, x.T @ y) if x.shape[1] else y[:0]

        of_mean = regress(columns[:, :p], returns)
        squares = (returns - columns[:, :p] @ of_mean) ** 2
        logs = jnp.log(squares + 0.01 * data.average(squares))
        of_variance = regress(columns[:, p:], logs) * self.has_level
        found = jnp.concatenate([of_mean, of_variance]) / spreads
        return (
            found.at[0].add(-centres[:p] @ found[:p] / spreads[0]) if self.has_constant else found
        )


def method_for(model: LatentModel, method: Method, regressors: Regressors | None) -> Method:
    """What estimates the model's parameters and the coefficients."""
    return method_with(model, method, regressors.terms if regressors else ())


def method_with(model: LatentModel, method: Method, terms: tuple[Term, ...]) -> Method:
    """`method_for` regressors with these terms."""
    if not terms:
        return method
    if not method.is_smooth_in_returns:
        raise InputError(
            f"Method {method.name!r} takes no regressors: it reads log r^2, which has no slope in "
            "the mean. Methods that do: 'quadrature', 'grid'."
        )
    means = sum(term.part == MEAN for term in terms)
    return Regressed(
        method, means, len(terms) - means, terms[0].source == CONSTANT, model.is_scale_free
    )
