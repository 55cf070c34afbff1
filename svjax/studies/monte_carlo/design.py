"""What a Monte Carlo study simulates and estimates, and its one compiled function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.regression import MEAN
from svjax.data.regression.table import RETURNS, Term
from svjax.filters.records import DesignMatrices, Measured, Observations
from svjax.models.latent import Covariates
from svjax.studies.monte_carlo.procedures import Procedure, SeriesData
from svjax.studies.monte_carlo.truths import Replication, Truth


class StudyDesign(eqx.Module):
    """The parameters and the key are arrays, so other values of them compile nothing anew."""

    truth: Truth
    key: Array
    estimators: tuple[Procedure, ...]
    days: int = eqx.field(static=True)
    demean: bool = eqx.field(static=True)
    covariates: Covariates = None
    terms: tuple[Term, ...] = eqx.field(default=(), static=True)
    columns: np.ndarray | None = None
    """Shape (days, terms), with 0 for the lags of the returns."""
    coefficients: np.ndarray | None = None

    def keys(self, number: Array) -> Array:
        """The keys of one replication's series and of its tests. Nothing else is random."""
        return jax.random.split(jax.random.fold_in(self.key, number))

    def draw(self, number: Array) -> Replication:
        """One replication's series."""
        drawn = self.truth.draw(self.keys(number)[0], self.days, self.covariates)
        if self.columns is None or self.coefficients is None:
            return drawn
        effects, p = self.columns * self.coefficients, self._means
        scales = effects[:, p:].sum(axis=1)
        returns = effects[:, :p].sum(axis=1) + jnp.exp(scales / 2) * drawn.returns
        if lags := {j: term.lag for j, term in enumerate(self.terms) if term.source == RETURNS}:
            coefficients = self.coefficients

            def step(latest: Array, shock: Array) -> tuple[Array, Array]:
                today = shock + sum(coefficients[j] * latest[lag - 1] for j, lag in lags.items())
                return jnp.append(today, latest[:-1]), today

            returns = jax.lax.scan(step, jnp.zeros(max(lags.values())), returns)[1]
        return Replication(returns, *(None if x is None else x + scales for x in drawn[1:]))

    def item(self, numbers: np.ndarray) -> tuple[np.ndarray, Replication | None]:
        """What `replicate` takes for a batch: the numbers, and any series that JAX cannot draw."""
        numbers = numbers.astype(np.uint32)
        if self.truth.is_traced:
            return numbers, None
        return numbers, jax.tree.map(lambda *x: np.array(x), *map(self.draw, numbers))

    def replicate(self, item: tuple[Array, Replication | None]) -> list[object]:
        """Simulate one series, and run every estimator on it."""
        number, given = item
        returns, h, logs = self.draw(number) if given is None else given
        raw = scaled = SeriesData(self._observations(returns, logs, jnp.ones(())), jnp.zeros(()), h)
        if not all(each.takes_raw_returns for each in self.estimators):
            returns -= returns.mean() if self.demeans else 0
            variance = (returns**2).mean()
            scaled = SeriesData(self._observations(returns, logs, variance), jnp.log(variance))
        key = self.keys(number)[1]
        return [
            each.run_in_batch(raw if each.takes_raw_returns else scaled, key, self.demeans)
            for each in self.estimators
        ]

    @property
    def demeans(self) -> bool:
        """Whether the sample mean is taken off. A regression has its own constant."""
        return self.demean and not self._means

    def _observations(self, returns: Array, logs: Array | None, variance: Array) -> Observations:
        observed, scale, design = jnp.ones(self.days, bool), jnp.sqrt(variance), None
        # Scaled as the returns are, so that xi keeps its value.
        measure = None if logs is None else Measured(logs - jnp.log(variance), observed)
        if self.columns is not None:
            columns, p = jnp.asarray(self.columns), self._means
            for j, term in enumerate(self.terms):
                if term.source == RETURNS:
                    columns = columns.at[term.lag :, j].set(returns[: -term.lag])
            design = DesignMatrices(columns[:, :p] / scale, columns[:, p:])
        unit = jnp.ones_like(variance)
        return Observations(returns / scale, observed, unit, measure, design, self.covariates)

    @property
    def _means(self) -> int:
        return sum(term.part == MEAN for term in self.terms)
