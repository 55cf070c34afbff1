"""Compositions of JAX's transformations, each with what it must give.

test_derivatives.py takes a part of the table, and benchmarks/derivatives.py all of it.
"""

import contextlib
import functools
from typing import NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import checkpoint, grad, hessian, jacfwd, jit, vmap
from jax.custom_batching import custom_vmap
from plain import MEASURED, PARAMS, SKEWED, SLOW_AND_FAST, TAILS

import svjax as sv

DAYS = 20
_NO_PHI = {name: x for name, x in PARAMS.items() if name != "phi"}
_ORDER_2, _LONG = _NO_PHI | {"phi1": 0.6, "phi2": 0.3}, _NO_PHI | {"d": 0.4}
_MIXTURE = {"mix_mean2": -2.5, "mix_sd1": 1.0, "mix_sd2": 2.3}
CASES = {
    "quadrature": (sv.SV(), PARAMS, "quadrature"),
    "t": (sv.SV(errors="t"), PARAMS | TAILS["t"], "quadrature"),
    "ged": (sv.SV(errors="ged"), PARAMS | TAILS["ged"], "quadrature"),
    "skew-t": (sv.SV(errors="skew-t"), PARAMS | SKEWED, "quadrature"),
    "measure": (sv.SV(measure=True), PARAMS | MEASURED, "quadrature"),
    "order 2": (sv.SV(order=2), _ORDER_2, "quadrature"),
    "order 3": (sv.SV(order=3), _ORDER_2 | {"phi3": 0.05}, "quadrature"),
    "two components": (sv.SV(components=2), SLOW_AND_FAST, "quadrature"),
    "long memory": (sv.LongMemorySV(), _LONG, "quadrature"),
    "long memory, 40 states": (sv.LongMemorySV(), _LONG, sv.Quadrature(states=40)),
    "grid": (sv.SV(), PARAMS, sv.Grid(60)),
    "grid, t": (sv.SV(errors="t"), PARAMS | TAILS["t"], sv.Grid(60)),
    "mixture": (sv.SV(), PARAMS | _MIXTURE, sv.Mixture(2)),
    "mixture, order 2": (sv.SV(order=2), _ORDER_2 | _MIXTURE, sv.Mixture(2)),
    "mixture, long memory": (sv.LongMemorySV(), _LONG | _MIXTURE, sv.Mixture(2, lags=40)),
    "qml": (sv.SV(leverage=False), {"mu": -9.0, "phi": 0.9, "sigma": 0.2}, "qml"),
    "hs-qml": (sv.SV(), PARAMS, "hs-qml"),
    "warma": (sv.SV(), PARAMS, "warma"),
    "distribution": (sv.SV(), PARAMS, None),
}


class Derivatives(NamedTuple):
    """One row for each pair of a point and a series."""

    gradient: np.ndarray
    hessian: np.ndarray
    by_returns: np.ndarray


def problem(name):
    """f(x, y), with DAYS points x and as many series y. Some days are missing."""
    model, params, method = CASES[name]
    generator = np.random.default_rng(0)
    series = generator.normal(0, 0.012, (DAYS, DAYS))
    series[0, 3], series[1, -1] = np.nan, np.nan
    points = np.array([*params.values()]) * generator.uniform(0.97, 1.0, (DAYS, len(params)))
    measure = np.where(np.arange(DAYS) == 5, np.nan, 1e-4 * generator.lognormal(size=DAYS))

    def f(x, y):
        named = dict(zip(params, x, strict=True))
        if method is None:
            return sv.ReturnsDistribution(model, named, DAYS).log_prob(y[None])[0]
        return sv.loglik(model, named, y, method, **{"measure": measure} if model.measure else {})

    return f, jnp.array(points), jnp.array(series)


@contextlib.contextmanager
def no_custom_rules():
    """The filters as the plain `lax.scan` that they are without their derivative rules."""
    jax.clear_caches()
    with (
        mock.patch.object(jax.custom_jvp, "__call__", lambda self, *args: self.fun(*args)),
        mock.patch.object(custom_vmap, "__call__", lambda self, *args: self.fun(*args)),
    ):
        yield
    jax.clear_caches()


@functools.cache
def expected(name):
    """By plain autodiff, one at a time: each series at the first point, each at its own, and the
    first series at each point."""
    f, points, series = problem(name)

    def each(x, y):
        return jacfwd(f)(x, y), jacfwd(jacfwd(f))(x, y), jacfwd(f, 1)(x, y)

    with no_custom_rules():
        assert "name=split_scan" not in str(jax.make_jaxpr(f)(points[0], series[0]))
        plain = jit(each)
        shared = [plain(points[0], y) for y in series]
        own = [plain(x, y) for x, y in zip(points, series, strict=True)]
        by_point = [plain(x, series[0]) for x in points]
    return [Derivatives(*map(np.array, zip(*x, strict=True))) for x in (shared, own, by_point)]


def _sum(f):
    return lambda *args: f(*args).sum()


def _over_data(f):
    return _sum(vmap(f, (None, 0)))


def _scanned(f):
    return lambda x, ys: jax.lax.scan(lambda total, y: (total + f(x, y), None), 0.0, ys)[0]


def _in_pairs(ys):
    return ys[:4].reshape(2, 2, -1)


# Each takes f, the points and the series; and then the three tables of `expected`.
COMPOSITIONS = {
    "grad of vmap, one series": (
        lambda f, xs, ys: grad(_over_data(f))(xs[0], ys[:1]),
        lambda shared, own, by_point: shared.gradient[0],
    ),
    "grad of vmap, as many series as days": (
        lambda f, xs, ys: grad(_over_data(f))(xs[0], ys),
        lambda shared, own, by_point: shared.gradient.sum(axis=0),
    ),
    "grad of jit of vmap, along the last axis": (
        lambda f, xs, ys: grad(_sum(jit(vmap(f, (None, 1)))))(xs[0], ys[:3].T),
        lambda shared, own, by_point: shared.gradient[:3].sum(axis=0),
    ),
    "grad of vmap over parameters": (
        lambda f, xs, ys: grad(_sum(vmap(f, (0, None))))(xs[:3], ys[0]),
        lambda shared, own, by_point: by_point.gradient[:3],
    ),
    "jacfwd of vmap over both": (
        lambda f, xs, ys: jacfwd(_sum(vmap(f)))(xs[:3], ys[:3]),
        lambda shared, own, by_point: own.gradient[:3],
    ),
    "grad of vmap in the returns": (
        lambda f, xs, ys: grad(_sum(vmap(f)), 1)(xs, ys),
        lambda shared, own, by_point: own.by_returns,
    ),
    "vmap of grad": (
        lambda f, xs, ys: vmap(grad(f))(xs, ys),
        lambda shared, own, by_point: own.gradient,
    ),
    "grad of two vmaps": (
        lambda f, xs, ys: grad(_over_data(_over_data(f)))(xs[0], _in_pairs(ys)),
        lambda shared, own, by_point: shared.gradient[:4].sum(axis=0),
    ),
    "vmap of grad of vmap": (
        lambda f, xs, ys: vmap(grad(_over_data(f)), (0, None))(xs[:2], ys[:1]),
        lambda shared, own, by_point: by_point.gradient[:2],
    ),
    "grad of scan of vmap": (
        lambda f, xs, ys: grad(_scanned(_over_data(f)))(xs[0], _in_pairs(ys)),
        lambda shared, own, by_point: shared.gradient[:4].sum(axis=0),
    ),
    "grad of vmap of scan": (
        lambda f, xs, ys: grad(_over_data(_scanned(f)))(xs[0], _in_pairs(ys)),
        lambda shared, own, by_point: shared.gradient[:4].sum(axis=0),
    ),
    "scan of grad": (
        lambda f, xs, ys: jax.lax.map(lambda pair: grad(f)(*pair), (xs[:3], ys[:3])),
        lambda shared, own, by_point: own.gradient[:3],
    ),
    "grad of vmap of checkpoint": (
        lambda f, xs, ys: grad(_over_data(checkpoint(f)))(xs[0], ys[:3]),
        lambda shared, own, by_point: shared.gradient[:3].sum(axis=0),
    ),
    "hessian of vmap": (
        lambda f, xs, ys: hessian(_over_data(f))(xs[0], ys[:3]),
        lambda shared, own, by_point: shared.hessian[:3].sum(axis=0),
    ),
    "vmap of hessian": (
        lambda f, xs, ys: vmap(hessian(f))(xs[:1], ys[:1]),
        lambda shared, own, by_point: own.hessian[:1],
    ),
    "hessian of scan of checkpoint": (
        lambda f, xs, ys: hessian(_scanned(checkpoint(f)))(xs[0], ys[:3]),
        lambda shared, own, by_point: shared.hessian[:3].sum(axis=0),
    ),
    "grad of grad of checkpoint of scan of vmap": (
        lambda f, xs, ys: grad(
            lambda x: grad(checkpoint(_scanned(_over_data(f))))(x, _in_pairs(ys))[1]
        )(xs[0]),
        lambda shared, own, by_point: shared.hessian[:4, 1].sum(axis=0),
    ),
}


def check(case, composition):
    """Raise unless this composition gives what plain autodiff does."""
    f, points, series = problem(case)
    compute, select = COMPOSITIONS[composition]
    wanted = select(*expected(case))
    found = jit(functools.partial(compute, f))(points, series)
    assert np.isfinite(wanted).all() and found.shape == wanted.shape
    np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-8 * abs(wanted).max())


def check_against_differences(case):
    """Raise unless plain autodiff, and so all that agrees with it, has the differences' slopes."""
    f, points, series = problem(case)
    x, y, own = points[0], series[0], expected(case)[1]
    both = jit(jax.value_and_grad(f))
    steps = 1e-6 * np.eye(len(x))
    ends = [[both(x + sign * step, y) for step in steps] for sign in (1, -1)]
    for order, wanted in enumerate((own.gradient[0], own.hessian[0])):
        above, below = (np.array([found[order] for found in end]) for end in ends)
        np.testing.assert_allclose((above - below) / 2e-6, wanted, atol=1e-5 * abs(wanted).max())
