"""A log-variance that is the sum of a slow and a fast AR(1) process.

Given the z behind the day's error, the two shocks are independent. So in the state-space form z
is the one shock that they share, and the rest of each is noise.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from svjax.exceptions import NO_ACTION
from svjax.models.long_run import LongRun, geometric_half_life
from svjax.models.parameters import (
    ParameterSpace,
    Params,
    ScalarParameter,
    Values,
    beta_between_ones,
)
from svjax.models.shocks import RHO, SIGMA
from svjax.models.state_space import Components

COMPONENTS = ("slow", "fast")

_RANDOM_WALK = "the slow component does not revert to a mean, so mu is poorly determined"
_ALTERNATES = "a component only alternates from day to day; fit SV(components=1) instead"
_PERSISTENCE = {
    "slow": ScalarParameter(
        "phi_slow", -1, 1, near_upper=(0.9999, _RANDOM_WALK), prior=beta_between_ones(20.0, 1.5)
    ),
    "fast": ScalarParameter(
        "phi_fast", -1, 1, near_lower=(-0.99, _ALTERNATES), prior=beta_between_ones(5.0, 1.5)
    ),
}


def component_space(leverage: bool) -> ParameterSpace:
    """The persistence, sigma and rho of each component."""
    parameters = []
    for name in COMPONENTS:
        absent = f"the data show no {name} component; SV(components=1) fits as well"
        driven = f"returns alone drive the {name} component, which is common. {NO_ACTION}"
        parameters += [
            _PERSISTENCE[name],
            replace(SIGMA, name=f"sigma_{name}", near_lower=(1e-3, absent)),
        ]
        if leverage:
            rho = replace(RHO, name=f"rho_{name}", harmless=(True, True))
            parameters.append(replace(rho, near_lower=(-0.999, driven), near_upper=(0.999, driven)))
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


def component_starts(variance: Array) -> dict[str, Array]:
    """Three starts, given the variance of h."""
    slow = jnp.array([0.99, 0.997, 0.96], variance.dtype)
    fast = jnp.array([0.85, 0.95, 0.3], variance.dtype)
    return {
        "phi_slow": slow,
        "sigma_slow": jnp.sqrt(0.7 * variance * (1 - slow**2)),
        "phi_fast": fast,
        "sigma_fast": jnp.sqrt(0.3 * variance * (1 - fast**2)),
    }


def component_long_run(params: Values) -> LongRun:
    """The half-life of each component, and the variance of the returns."""
    half_lives = {f"half_life_{x}": geometric_half_life(params[f"phi_{x}"]) for x in COMPONENTS}
    variance = sum(params[f"sigma_{x}"] ** 2 / (1 - params[f"phi_{x}"] ** 2) for x in COMPONENTS)
    slow, fast = (params[f"sigma_{x}"] * params.get(f"rho_{x}", 0.0) for x in COMPONENTS)
    variance += 2 * slow * fast / (1 - params["phi_slow"] * params["phi_fast"])
    return LongRun(half_lives, params["mu"] + variance / 2)
