"""What a Monte Carlo study simulates and estimates, and its one compiled function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.regression import MEAN
from svjax.data.regression.table import RETURNS, Term
from svjax.filters.records import DesignMatrices, Measured, Observations
from svjax.models.sv_model import SVModel
from svjax.studies.monte_carlo.procedures import Procedure


class StudyDesign(eqx.Module):
    """The parameters and the key are arrays, so other values of them compile nothing anew."""

    truth: SVModel
    params: dict[str, float]
    key: Array
    estimators: tuple[Procedure, ...]
    days: int = eqx.field(static=True)
    demean: bool = eqx.field(static=True)
    terms: tuple[Term, ...] = eqx.field(default=(), static=True)
    columns: np.ndarray | None = None
    """Shape (days, terms), with 0 for the lags of the returns."""

    def keys(self, number: Array) -> Array:
        """The keys of one replication's series and of its tests. Nothing else is random."""
        return jax.random.split(jax.random.fold_in(self.key, number))

    def draw(self, number: Array) -> tuple[Array, Array, Array | None]:
        """The returns and log-variances of one replication, and the logs of any measure."""
        params = {name: jnp.asarray(value, float) for name, value in self.params.items()}
        key = self.keys(number)[0]
        drawn = self.truth.draw(params, key, self.days)
        logs = self.truth.draw_measure(params, key, *drawn) if self.truth.measure else None
        if self.columns is None:
            return *drawn, logs
        effects = self.columns * jnp.stack([params[x.label] for x in self.terms])
        p = self._means
        scales = effects[:, p:].sum(axis=1)
        returns = effects[:, :p].sum(axis=1) + jnp.exp(scales / 2) * drawn[0]
        if lags := [term for term in self.terms if term.source == RETURNS]:

            def step(latest: Array, shock: Array) -> tuple[Array, Array]:
                today = shock + sum(params[x.label] * latest[x.lag - 1] for x in lags)
                return jnp.append(today, latest[:-1]), today

            returns = jax.lax.scan(step, jnp.zeros(lags[-1].lag), returns)[1]
        return returns, drawn[1] + scales, None if logs is None else logs + scales

    def replicate(self, number: Array) -> list[object]:
        """Simulate one series, and run every estimator on it."""
        returns, _, logs = self.draw(number)
        key = self.keys(number)[1]
        returns -= returns.mean() if self._demeans else 0
        variance = (returns**2).mean()
        observed = jnp.ones(self.days, bool)
        # Scaled as the returns are, so that xi keeps its value.
        measure = None if logs is None else Measured(logs - jnp.log(variance), observed)
        scaled = returns / jnp.sqrt(variance)
        data = Observations(scaled, observed, jnp.ones_like(variance), measure)
        if self.columns is not None:
            columns, p = jnp.asarray(self.columns), self._means
            for j, term in enumerate(self.terms):
                if term.source == RETURNS:
                    columns = columns.at[term.lag :, j].set(returns[: -term.lag])
            design = DesignMatrices(columns[:, :p] / jnp.sqrt(variance), columns[:, p:])
            data = data._replace(design=design)
        return [
            each.run_in_batch(data, jnp.log(variance), key, self._demeans)
            for each in self.estimators
        ]

    def judge(self, outputs: list[object]) -> np.ndarray:
        """The estimators' rows, side by side."""
        pairs = zip(self.estimators, outputs, strict=True)
        return np.hstack([each.judge(output, self._demeans) for each, output in pairs])

    @property
    def _demeans(self) -> bool:
        return self.demean and not self._means  # a regression has its own constant

    @property
    def _means(self) -> int:
        return sum(term.part == MEAN for term in self.terms)
