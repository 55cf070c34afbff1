"""A portfolio's figures: the filter on hard days, and money."""

from pathlib import Path

import jax
import numpy as np
import pytest
from books import simulated
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import svjax as sv
from svjax.filters import factor_filter
from svjax.filters.factor_rows import DayRows, RowParams, as_rows
from svjax.filters.propagation import propagated_day
from svjax.filters.variational import variational_day
from svjax.models.factor import Common, FactorParams, for_forecasts

SAVED = Path(__file__).parent / "saved"


def first_day(params, returns):
    rows = RowParams.of(params)
    belief, (values, observed) = rows.start(), (x[0] for x in as_rows(returns[None], 1, np))
    width = belief.common_variance + (params.common.tau**2 if params.common else 0)
    today = DayRows(values, observed, rows.mu, belief.variance, width)
    propagated = propagated_day(rows, today, np)[0]
    filtered = factor_filter.step(rows, belief, values, observed, np)[1]
    return propagated, variational_day(rows, today, propagated, np), filtered


def exact_first_day(params, returns):
    """By sums over grids of the factor, each log-variance and the common part; normal errors."""
    z = np.linspace(-9, 9, 61)
    weights = stats.norm.logpdf(z) + np.log(z[1] - z[0])
    deviations = np.sqrt(params.sigma**2 / (1 - params.phi**2))
    f = np.linspace(-0.2, 0.2, 2001)[:, None]

    def density(x, row, shift=0.0):
        variances = np.exp(params.mu[row] + shift + deviations[row] * z)
        return special.logsumexp(
            weights - (x**2 / variances + np.log(2 * np.pi * variances)) / 2, 1
        )

    shifts = [(0.0, 0.0)]
    if params.common:
        size = np.sqrt(params.common.tau**2 + params.common.sigma**2 / (1 - params.common.phi**2))
        shifts = zip(size * z[::3], weights[::3] + np.log(3), strict=True)
    terms = [
        weight + sum(density(y - params.loadings[i] * f, i, shift) for i, y in enumerate(returns))
        for shift, weight in shifts
    ]
    return special.logsumexp(np.array(terms) + density(f, -1)) + np.log(f[1, 0] - f[0, 0])


def twins(sigma, has_common=False):
    common = Common(*np.array([0.5, 0.1, 1.5])) if has_common else None
    mu, phi = np.array([-13.5, -13.5, -9.0, -9.0]), np.full(4, 0.5)
    return FactorParams(np.ones((3, 1)), mu, phi, np.full(4, sigma), np.zeros(1), common=common)


@pytest.mark.slow
@given(st.floats(0.1, 1.5), st.floats(-0.08, 0.08), st.floats(0, 0.03), st.booleans())
def test_no_day_is_worth_much_more_than_its_true_likelihood(sigma, move, gap, has_common):
    params, returns = twins(sigma, has_common), np.array([move, move + gap, move / 2])
    _, variational, filtered = first_day(params, returns)
    exact = exact_first_day(params, returns)
    assert variational.loglik < exact + 0.05 and filtered.loglik < exact + 1
    assert abs(filtered.factors[0]) < 0.12


def test_share_classes_that_contradict_each_other_unsettle_propagation():
    params, returns = twins(0.5, has_common=True), np.array([0.09, 0.07, 0.0])
    propagated, _, filtered = first_day(params, returns)
    exact = exact_first_day(params, returns)
    assert abs(propagated.loglik - exact) > 20 and -6 < filtered.loglik - exact < 0


@pytest.mark.slow
def test_the_scan_has_the_derivative_of_the_numpy_filter_on_unsettled_days(x64):
    returns = np.random.default_rng(0).normal(0, 0.01, (40, 1)) + np.outer(
        np.linspace(0, 0.012, 40), [0, 1, 0]
    )
    params = twins(0.5, has_common=True)._replace(floor=np.full(3, 1e-7), nu=np.full(3, 6.0))

    def in_numpy(shift):
        rows, total = RowParams.of(params._replace(mu=params.mu + shift)), 0.0
        belief = rows.start()
        for day in zip(*as_rows(returns, 1, np), strict=True):
            belief, seen = factor_filter.step(rows, belief, *day, np)
            total += seen.loglik
        return total

    def in_jax(shift):
        moved = jax.tree.map(jax.numpy.asarray, params._replace(mu=params.mu + shift))
        return factor_filter.scan_panel(moved, returns)[1].loglik.sum()

    value, slope = jax.jit(jax.value_and_grad(in_jax))(0.0)
    assert value == pytest.approx(in_numpy(0.0), rel=1e-9)
    assert slope == pytest.approx((in_numpy(1e-6) - in_numpy(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_near_duplicates_with_jumps_and_gaps_get_a_sane_fit():
    generator, panel = np.random.default_rng(1), simulated(3)[0]
    panel["S1"] = panel["S0"] + 0.0005 * generator.standard_t(2.5, len(panel))
    panel.iloc[100, :2] += [0.09, 0.08]
    for returns in (panel, panel.mask(generator.random(panel.shape) < 0.4)):
        fit = sv.fit(for_forecasts(1), returns)
        ratios = np.sqrt(np.diag(fit.forecast_covariance())) / returns.std()
        assert fit.converged and fit.model.common and ratios.between(0.4, 2.5).all()


@pytest.fixture(scope="module", params=[3, 24], ids=["3 assets", "24 assets"])
def held(request):
    panel, params = simulated(request.param)
    return sv.fit(sv.FactorSV(), panel + 0.001, fixed=params | {"mu": -7.5})


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("horizon", [1, 10])
def test_money_revalues_each_position(held, horizon):
    weights = np.resize([-0.9, 0.5, -0.3], len(held.mean)) / len(held.mean) * 3
    profits = 1e6 * np.expm1(held.simulate(horizon, 100_000, seed=5).returns.sum(axis=1)) @ weights
    for side, sign in (("long", 1), ("short", -1)):
        limit = sign * np.quantile(sign * profits, 0.025)
        beyond = profits[sign * profits <= sign * limit].mean()
        ask = weights, 0.025, side, horizon
        assert held.value_at_risk(*ask, rule="model", value=1e6) == pytest.approx(limit, rel=0.025)
        assert held.expected_shortfall(*ask, rule="model", value=1e6) == pytest.approx(
            beyond, rel=0.025
        )


@pytest.mark.slow
def test_money_depends_on_the_positions_alone(held):
    def risks(weights, value, side="long"):
        measures = held.value_at_risk, held.expected_shortfall
        return np.array(
            [
                f(weights, 0.01, side, days, rule="model", value=value)
                for f in measures
                for days in (1, 10)
            ]
        )

    short = risks({"S0": -1}, 1e6)
    np.testing.assert_allclose(risks({"S0": 1}, 1e6, "short"), -short, rtol=1e-9)
    np.testing.assert_allclose(risks({"S0": -0.1, "Cash": 1.1}, 1e7), short, rtol=1e-9)
    assert short[0] == pytest.approx(
        -1e6 * np.expm1(held.value_at_risk({"S0": 1}, side="short", rule="model")), 1e-3
    )
    paths = held.simulate(3, 10)
    worth = paths.portfolio({"S0": -0.5, "S1": 2}).prices(100)
    np.testing.assert_allclose(
        worth, 100 + np.expm1(paths.returns.cumsum(axis=1)[..., :2]) @ [-50, 200]
    )


@pytest.mark.slow
def test_money_of_a_posterior_and_of_a_backtest():
    posterior = sv.load(SAVED / "factor_posterior-v4.svjax")
    name = posterior.returns.columns[0]
    rise = posterior.value_at_risk({name: 1}, side="short", horizon=5)
    assert posterior.value_at_risk({name: -0.5}, horizon=5, value=2) == pytest.approx(
        -np.expm1(rise), 1e-4
    )
    panel = simulated(3)[0]
    short, diluted = (sv.backtest("ewma", panel, 200, weights={"S0": x}) for x in (-1, -0.25))
    np.testing.assert_allclose(short.value_at_risk(value=1), -np.expm1(-short.value_at_risk()))
    np.testing.assert_allclose(
        short.expected_shortfall(value=1), diluted.expected_shortfall(value=4)
    )


def test_an_implausible_covariance_is_told():
    panel, params = simulated(3)
    with pytest.warns(sv.SVWarning, match="forecast of 'S1' is far too large"):
        fit = sv.fit(
            sv.FactorSV(), panel, fixed=params | {"mu": [-8.5, 0, -8.5, -8.5], "sigma": 0.01}
        )
    for call in (
        fit.forecast_covariance,
        fit.minimum_variance_weights,
        lambda: fit.risk_contributions([0, 1, 0]),
    ):
        with pytest.warns(sv.SVWarning, match="'S1' is far too large.*Do not rely"):
            call()
    assert fit.risk_contributions({"S0": 1})["share"].sum() == pytest.approx(1)
