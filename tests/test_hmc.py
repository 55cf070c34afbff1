import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import PARAMS, error_law, fixed_grid, small_posterior

import svjax as sv
from svjax.bayes.factor.priors import panel_prior
from svjax.bayes.factor.target import FactorTarget
from svjax.bayes.latent import integrator as trajectory
from svjax.bayes.latent import pilot
from svjax.bayes.latent.sampler import nuts_transition
from svjax.filters.factors import Panel


@pytest.fixture(scope="module")
def target():
    shocks = np.random.default_rng(0).normal(0, 0.01, (3, 39))
    with jax.enable_x64(True):
        prior = panel_prior(sv.FactorSV(), 2, 1.0, None, None)
    prior = prior.without_funnel(np.full(3, -9.0), 39, ("phi",))
    return FactorTarget(prior, pilot.first_guide(shocks, 40), Panel.of(shocks[:2].T, 40), 1.0)


@pytest.mark.slow
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_trajectories_are_reversible_and_of_second_order(target, seed, steps):
    generator, size = np.random.default_rng(seed), len(target.prior.free)
    axes = 0.05 * np.tril(generator.uniform(0.5, 1, (size, size)))
    momenta = generator.normal(size=size), generator.normal(size=120)

    def energy(point, momenta):
        return sum(p @ p for p in momenta) / 2 - point.value

    with jax.enable_x64(True):
        integrator = trajectory.SplitIntegrator(target)
        start = integrator.at(generator.normal(0, 0.1, size), generator.normal(size=120))
        end, left = integrator.integrate(start, momenta, axes, 0.04, steps)
        back = integrator.integrate(end, (-left[0], -left[1]), axes, 0.04, steps)[0]
        finer = integrator.integrate(start, momenta, axes, 0.02, 2 * steps)
        limit = integrator.integrate(start, momenta, axes, 0.001, 40 * steps)
    np.testing.assert_allclose(back.position, start.position, atol=1e-10)
    np.testing.assert_allclose(back.latent, start.latent, atol=1e-10)
    coarse, fine = (np.linalg.norm(x.latent - limit[0].latent) for x in (end, finer[0]))
    assert coarse / fine == pytest.approx(4, rel=0.05)
    assert energy(*limit) == pytest.approx(energy(start, momenta), abs=1e-5)


@pytest.mark.slow
def test_trajectories_lower_for_accelerators(target, x64):
    integrator = trajectory.SplitIntegrator(target)
    integrate = jax.jit(lambda: trajectory.integrate(target, *integrator._idle, 0.1, 6)[0].value)
    assert jax.export.export(integrate, platforms=["cuda", "tpu"])().platforms == ("cuda", "tpu")


@pytest.mark.slow
def test_moments_are_the_integrals_whatever_the_workers(reference):
    returns, options, _, means = small_posterior(reference)
    options |= {"sampler": "hmc", "target_accept": 0.95}
    found = sv.sample(sv.SV(), returns, "latent", **options)
    table = found.summary().loc[["mu", "sigma"]]
    assert (found.sampler, table["ess_bulk"].min() > 500) == ("hmc", True)
    assert (abs(table["mean"] - means) < 4 * table["sd"] / table["ess_bulk"] ** 0.5).all()
    again = sv.sample(sv.SV(), returns, "latent", workers=1, **options)
    np.testing.assert_array_equal(again.draws["mu"], found.draws["mu"])


@pytest.mark.slow
def test_paths_alone_are_the_grids(reference):
    returns = reference[:200].mask(np.arange(200) % 9 == 4)
    found = sv.sample(sv.SV(), returns, "latent", fixed=PARAMS, demean=False, sampler="hmc")
    exact = fixed_grid(returns.to_numpy(), error_law("normal"), **PARAMS)[1]["smoothed"]
    np.testing.assert_allclose(found.volatility_bands()["log_variance"], exact, atol=0.04)


def test_needs_paths(reference):
    with pytest.raises(sv.InputError, match="serves factor models and method 'latent'"):
        sv.sample(sv.SV(), reference, sampler="hmc")


def test_nuts_lowers_for_accelerators(target, x64):
    start = trajectory.blank_state(target)
    axes, key = np.eye(len(start.position)), np.zeros(2, np.uint32)
    move = jax.jit(lambda: nuts_transition(target, start, axes, 0.1, key).energy)
    assert jax.export.export(move, platforms=["cuda", "tpu"])().platforms == ("cuda", "tpu")
