"""The linear state-space form of a log-variance process.

    h_t = level + c' x_t,        x_{t+1} = F x_t + shock * eta_t,        x_1 ~ N(0, P_1)

F and c are applied as operators, so that each model keeps its own sparsity.
"""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import Array


class StateSpace(eqx.Module):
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

    def observe(self, x: Array) -> Array:
        return x[0] + combine(self.ma, x[1 : 1 + len(self.ma)]) if len(self.ma) else x[0]


def combine(weights: Array, x: Array) -> Array:
    """The weighted sum of the rows of x. Unlike a matrix product, it fuses with its neighbours."""
    return jnp.sum(scale_rows(weights, x), axis=0)


def scale_rows(weights: Array, x: Array) -> Array:
    """diag(weights) x, for x of shape (n,) or (n, m)."""
    return weights.reshape(-1, *[1] * (x.ndim - 1)) * x


def push(newest: Array, lags: Array) -> Array:
    """`lags` moved down by one row, with `newest` on top."""
    return jnp.concatenate([newest[None], lags[:-1]]) if len(lags) > 1 else newest[None]
