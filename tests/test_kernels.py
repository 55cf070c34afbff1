"""The operations that shape XLA's kernels and `vmap`'s loops change no value."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import svjax as sv
from svjax.models.distributions.gamma import log_gamma
from svjax.runtime import lanes
from svjax.runtime.elementary import _log_by_series, inverse_root, log, log1p, reciprocal
from svjax.runtime.kernels import node_sums, on_nodes, together

pytestmark = pytest.mark.usefixtures("x64")
by_series = jax.jit(_log_by_series)


def test_the_logarithm_is_numpys_over_the_whole_range():
    generator = np.random.default_rng(0)
    x = np.append(10 ** generator.uniform(-307, 308, 4000), generator.uniform(0.5, 2, 4000))
    np.testing.assert_allclose(by_series(x), np.log(x), rtol=1e-15)
    odd = np.resize([0.0, -0.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1.0], len(x))
    np.testing.assert_array_equal(by_series(odd), jax.jit(jnp.log)(odd))


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (log, jnp.log),
        (log1p, jnp.log1p),
        (reciprocal, jnp.reciprocal),
        (inverse_root, jax.lax.rsqrt),
    ],
)
def test_elementary_functions_and_their_derivatives(ours, plain):
    def orders(f):
        return jax.jit(jax.vmap(lambda x: (f(x), jax.grad(f)(x), jax.hessian(f)(x))))

    x = np.geomspace(0.01, 100, 32)
    np.testing.assert_allclose(orders(ours)(x), orders(plain)(x), rtol=1e-13)
    np.testing.assert_allclose(ours(x), plain(x), rtol=1e-15)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_of_log_gamma(order):
    function, x = log_gamma, np.geomspace(0.05, 1e4, 30)
    for _ in range(order):
        function = jax.grad(function)
    np.testing.assert_allclose(jax.vmap(function)(x), special.polygamma(order - 1, x), rtol=1e-11)


def test_kernels_keep_values_and_derivatives_under_vmap():
    z = np.linspace(-1, 1, 3)[:, None]

    def shaped(a, days):
        b, c = on_nodes(together((a * days, jnp.sin(days))), 3, days.shape)
        return jnp.stack(node_sums(*together((jnp.exp(b * z), b * c * z**2)))).prod(axis=0).sum()

    def plain(a, days):
        b = a * days
        return (jnp.exp(b * z).sum(axis=0) * (b * jnp.sin(days) * z**2).sum(axis=0)).sum()

    def everything(f):
        each = jax.vmap(lambda *x: (f(*x), jax.hessian(f, (0, 1))(*x)), (0, 1))
        return jax.tree.leaves(jax.jit(each)(np.array([0.3, -1.2]), days))

    days = np.random.default_rng(0).normal(size=(5, 2))
    for ours, expected in zip(everything(shaped), everything(plain), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-12, atol=1e-14)


def test_together_keeps_what_is_not_finite():
    x = np.array([np.nan, -np.inf, np.inf, 0.0])
    np.testing.assert_array_equal(jax.jit(together)((x, -x)), (x, -x))


def halvings(x, divisor, record=lambda: None):
    def body(state):
        record()
        return state[0] / divisor, state[1] + 1

    return lanes.while_loop(lambda state: state[0] > 1, body, (x, 0), cpu_lanes=2)[1]


many_halvings = jax.jit(jax.vmap(halvings))


@given(st.lists(st.integers(0, 60), min_size=7, max_size=7))
def test_each_lane_of_a_loop_runs_as_it_would_alone(powers):
    divisors = np.arange(2.0, 9.0)
    with jax.enable_x64(True):
        found = many_halvings(0.9 * divisors ** np.array(powers), divisors)
    assert found.tolist() == powers


def test_a_slow_lane_holds_up_no_other():
    turns = []

    def counted(x):
        return halvings(x, 2.0, lambda: jax.debug.callback(lambda: turns.append(1)))

    found = jax.vmap(counted)(np.array([2.0**50, np.nan, *[4.0] * 30]))
    jax.effects_barrier()
    assert found.tolist() == [50, 0, *[2] * 30]
    assert len(turns) <= 50 + 30  # each turn takes two lanes, where vmap's own takes all 32


def test_groups_and_flags_under_vmap():
    x = np.arange(10.0).reshape(5, 2)
    grouped = lanes.one_by_one(lambda a, b: {"sum": a.sum() + b})
    np.testing.assert_array_equal(jax.vmap(grouped, (0, None))(x, 1.0)["sum"], x.sum(axis=1) + 1)
    assert jax.vmap(lanes.in_any_lane)(x[:, 0] > 7).all() and not lanes.in_any_lane(False)


def test_the_likelihood_works_in_a_branch_that_differs_by_lane(reference):
    def loglik(phi):
        params = {"mu": -9.0, "phi": phi, "sigma": 0.2, "rho": -0.5}
        return sv.loglik(sv.SV(), params, reference.to_numpy()[:200])

    guarded = jax.vmap(lambda phi: jax.lax.cond(phi < 1, loglik, lambda _: -np.inf, phi))
    np.testing.assert_allclose(guarded(np.array([0.9, 1.1])), [loglik(0.9), -np.inf])
