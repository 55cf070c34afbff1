"""What a Monte Carlo study simulates and estimates, and its one compiled function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.records import Measured, Observations
from svjax.models.univariate import UnivariateModel
from svjax.studies.replication.estimator import Estimator, Output


class Design(eqx.Module):
    """The parameters and the key are arrays, so other values of them compile nothing anew."""

    truth: UnivariateModel
    params: dict[str, float]
    key: Array
    estimators: tuple[Estimator, ...]
    days: int = eqx.field(static=True)
    demean: bool = eqx.field(static=True)

    def keys(self, number: Array) -> Array:
        """The keys of one replication's series and of its tests. Nothing else is random."""
        return jax.random.split(jax.random.fold_in(self.key, number))

    def draw(self, number: Array) -> tuple[Array, Array, Array | None]:
        """The returns and log-variances of one replication, and the logs of any measure."""
        params = {name: jnp.asarray(value, float) for name, value in self.params.items()}
        key = self.keys(number)[0]
        drawn = self.truth.draw(params, key, self.days)
        return *drawn, self.truth.draw_measure(params, key, *drawn) if self.truth.measure else None

    def replicate(self, number: Array) -> list[Output]:
        """Simulate one series, and run every estimator on it."""
        (returns, _, logs), key = self.draw(number), self.keys(number)[1]
        returns -= returns.mean() if self.demean else 0
        variance = (returns**2).mean()
        observed = jnp.ones(self.days, bool)
        # Scaled as the returns are, so that xi keeps its value.
        measure = None if logs is None else Measured(logs - jnp.log(variance), observed)
        scaled = returns / jnp.sqrt(variance)
        data = Observations(scaled, observed, jnp.ones_like(variance), measure)
        return [each.run(data, jnp.log(variance), key, self.demean) for each in self.estimators]

    def judge(self, outputs: list[Output]) -> np.ndarray:
        """The estimators' rows, side by side."""
        return np.hstack([each.judge(x) for each, x in zip(self.estimators, outputs, strict=True)])
