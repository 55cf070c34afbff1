"""A log-variance that is the sum of a slow and a fast AR(1) process.

Given the z behind the day's error, the two shocks are independent. So in the state-space form z
is the one shock that they share, and the rest of each is noise.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from svjax.models.parameters import Parameter, ParameterSpace, Params, beta_between_ones
from svjax.models.shocks import RHO, SIGMA
from svjax.models.state_space import Components

COMPONENTS = ("slow", "fast")

_RANDOM_WALK = "the slow component does not revert to a mean, so mu is poorly determined"
_ALTERNATES = "a component only alternates from day to day; fit SV(components=1) instead"
_PERSISTENCE = {
    "slow": Parameter(
        "phi_slow", -1, 1, near_upper=(0.9999, _RANDOM_WALK), prior=beta_between_ones(20.0, 1.5)
    ),
    "fast": Parameter(
        "phi_fast", -1, 1, near_lower=(-0.99, _ALTERNATES), prior=beta_between_ones(5.0, 1.5)
    ),
}


def component_space(leverage: bool) -> ParameterSpace:
    """The persistence, sigma and rho of each component."""
    parameters = []
    for name in COMPONENTS:
        absent = f"the data show no {name} component; SV(components=1) fits as well"
        driven = f"returns alone drive the {name} component, which is common and harms no forecast"
        edges = {"near_lower": (-0.999, driven), "near_upper": (0.999, driven)}
        parameters += [
            _PERSISTENCE[name],
            replace(SIGMA, name=f"sigma_{name}", near_lower=(1e-3, absent)),
            *[replace(RHO, name=f"rho_{name}", harmless=(True, True), **edges)] * leverage,  # type: ignore[arg-type]
        ]
    return ParameterSpace(tuple(parameters), ordered=(("phi_fast", "phi_slow"),))


def component_states(params: Params) -> Components:
    """The state-space form, started from its stationary distribution."""
    zero = 0 * params["mu"]
    decays, sigmas, rhos = (
        jnp.stack([params.get(f"{kind}_{name}", zero) for name in COMPONENTS])
        for kind in ("phi", "sigma", "rho")
    )
    shock, noise = sigmas * rhos, sigmas**2 * (1 - rhos**2)
    stationary = (jnp.outer(shock, shock) + jnp.diag(noise)) / (1 - jnp.outer(decays, decays))
    return Components(params["mu"], shock, stationary, decays, noise)


def component_guess(variance: Array) -> dict[str, Array]:
    """Three starts, given the variance of h."""
    slow = jnp.array([0.99, 0.997, 0.96], variance.dtype)
    fast = jnp.array([0.85, 0.95, 0.3], variance.dtype)
    return {
        "phi_slow": slow,
        "sigma_slow": jnp.sqrt(0.7 * variance * (1 - slow**2)),
        "phi_fast": fast,
        "sigma_fast": jnp.sqrt(0.3 * variance * (1 - fast**2)),
    }
