"""The linear state-space form of a log-variance process.

    h_t = level + c' x_t,        x_{t+1} = F x_t + shock * eta_t + noise_t,        x_1 ~ N(0, P_1)

F and c are applied as operators, so that each model keeps its own sparsity. Only eta_t is linked to
the return. The noise is independent from state to state, and most models have none.
"""

import abc

import jax.numpy as jnp
from jax import Array

from svjax.runtime.modules import Module


class StateSpace(Module):
    """A log-variance process with a state of size n."""

    level: Array
    shock: Array
    """Shape (n,): the state's response to a unit volatility shock, sigma included."""
    initial_covariance: Array
    """Shape (n, n)."""

    @abc.abstractmethod
    def advance(self, x: Array) -> Array:
        """F x, for x of shape (n,) or (n, m)."""

    @abc.abstractmethod
    def observe(self, x: Array) -> Array:
        """c' x, for x of shape (n,) or (n, m)."""

    def propagate(self, covariance: Array) -> Array:
        """F P F' and the covariance of the noise, for a symmetric P of shape (n, n)."""
        return self.advance(self.advance(covariance).T)

    def noise_variances(self) -> Array:
        """Shape (n,)."""
        return jnp.zeros_like(self.shock)

    def initial_mean(self) -> Array:
        """Shape (n,)."""
        return jnp.zeros_like(self.shock)

    def matrices(self) -> tuple[Array, Array]:
        """F, shape (n, n), and c, shape (n,)."""
        identity = jnp.eye(len(self.shock), dtype=self.shock.dtype)
        return self.advance(identity), self.observe(identity)


class Companion(StateSpace):
    """An ARMA process. The state holds the latest values of its autoregression, newest first."""

    ar: Array
    """Shape (n,)."""
    ma: Array
    """Shape (q,), with q < n."""

    def advance(self, x: Array) -> Array:
        return push(combine(self.ar, x), x)

    def propagate(self, covariance: Array) -> Array:
        if len(self.ar) == 1:
            return super().propagate(covariance)
        # All but the first row and column is P itself, moved along the diagonal.
        row = combine(self.ar, covariance)
        return _bordered(push(combine(self.ar, row), row), covariance[:-1, :-1])

    def observe(self, x: Array) -> Array:
        return x[0] + combine(self.ma, x[1 : 1 + len(self.ma)]) if len(self.ma) else x[0]


class ParallelDecay(StateSpace):
    """An ARMA filter of a sum of AR(1) processes that share one shock.

    The state holds those processes, and then the latest values of the autoregression.
    """

    decays: Array
    ar: Array
    ma: Array

    def advance(self, x: Array) -> Array:
        count = len(self.decays)
        decayed = scale_rows(self.decays, x[:count])
        if len(x) == count:
            return decayed
        return jnp.concatenate([decayed, push(self._autoregression(x), x[count:])])

    def propagate(self, covariance: Array) -> Array:
        if len(covariance) > len(self.decays):
            return super().propagate(covariance)
        return self.decays[:, None] * self.decays * covariance

    def observe(self, x: Array) -> Array:
        return self._autoregression(x) + self._lagged(self.ma, x)

    def _autoregression(self, x: Array) -> Array:
        return x[: len(self.decays)].sum(axis=0) + self._lagged(self.ar, x)

    def _lagged(self, weights: Array, x: Array) -> Array | int:
        return combine(weights, x[len(self.decays) :][: len(weights)]) if len(weights) else 0


class Components(StateSpace):
    """A sum of two AR(1) processes, each with noise of its own."""

    decays: Array
    noise: Array

    def advance(self, x: Array) -> Array:
        return scale_rows(self.decays, x)

    def propagate(self, covariance: Array) -> Array:
        return self.decays[:, None] * self.decays * covariance + jnp.diag(self.noise)

    def observe(self, x: Array) -> Array:
        return x[0] + x[1]

    def noise_variances(self) -> Array:
        return self.noise


class Memoryless(StateSpace):
    """The frame of a user's model, whose filter hands over the whole of the next h as the shock."""

    first: Array
    """Shape (1,): the mean of the first h."""

    def advance(self, x: Array) -> Array:
        return jnp.zeros_like(x)

    def observe(self, x: Array) -> Array:
        return x[0]

    def initial_mean(self) -> Array:
        return self.first


def _bordered(edge: Array, inner: Array) -> Array:
    """The symmetric matrix with `edge` as its first row and column."""
    return jnp.vstack([edge, jnp.column_stack([edge[1:], inner])])


def combine(weights: Array, x: Array) -> Array:
    """The weighted sum of the rows of x. Unlike a matrix product, it fuses with its neighbours."""
    return jnp.sum(scale_rows(weights, x), axis=0)


def scale_rows(weights: Array, x: Array) -> Array:
    """diag(weights) x, for x of shape (n,) or (n, m)."""
    return weights.reshape(-1, *[1] * (x.ndim - 1)) * x


def push(newest: Array, lags: Array) -> Array:
    """`lags` moved down by one row, with `newest` on top."""
    return jnp.concatenate([newest[None], lags[:-1]]) if len(lags) > 1 else newest[None]
