"""Fitting a pool: its members side by side, and then their weights."""

import dataclasses

import numpy as np

from svjax.estimation import garch, programs
from svjax.estimation.inputs import Inputs
from svjax.estimation.pool_result import PoolFit, member_tracks
from svjax.estimation.result import Fit
from svjax.estimation.single import Request, fit_single, zero_return_warnings
from svjax.estimation.tracks.choice import member_method
from svjax.estimation.tracks.pool import weights_of
from svjax.estimation.tracks.regressed import plain_of
from svjax.exceptions import InputError, check_choice
from svjax.models.garch import GARCH
from svjax.models.parameters import Values
from svjax.models.pool import ESTIMATED, Pool
from svjax.models.univariate import SeriesModel, UnivariateModel
from svjax.runtime.cores import worker_count
from svjax.runtime.threads import spread


def fit_pool(pool: Pool, inputs: Inputs, request: Request) -> PoolFit:
    """The fit of a pool. It issues no warnings."""
    if request.fixed or request.start:
        raise InputError("A Pool takes no fixed= and no start. Fit a member by itself to use them.")
    if request.covariance is not None:
        check_choice("For a Pool, covariance", request.covariance, garch.Arch.covariances)
    sample = inputs.sample(request.demean)
    measured_days = None if inputs.measure is None else sample.measured_days
    pool, remarks = pool.for_series(sample.nobs, measured_days)
    request = request._replace(will_filter=True, defers_errors=True, is_stationary=True)

    def attempt(model: SeriesModel, coefficients: Values | None) -> Fit | str:
        own = inputs if getattr(model, "measure", None) else inputs._replace(measure=None)
        method = "quadrature" if isinstance(model, GARCH) else member_method(model)
        try:
            fit = fit_single(model, method, own, request._replace(fixed=coefficients))
            if not fit.converged:
                return "Its search did not converge."
            is_sound = np.isfinite(plain_of(fit.record.track).ahead("auto").variances(1)).all()
        except InputError as error:
            return str(error)
        return fit if is_sound else "Its forecast is not a number."

    # The members share their regressors' coefficients, which the first that converges estimates.
    listed, cores, shared = pool.listed(), worker_count(), None
    found: dict[str, Fit | str] = {}
    for label in leaders(pool) if sample.regressors else ():
        found[label] = leader = attempt(listed[label], None)
        if isinstance(leader, Fit):
            shared = leader.params[list(sample.coefficients().names)].to_dict()
            break
    # Tracing holds the interpreter, and so does arch, which gets a thread beside those in XLA.
    rest = {label: model for label, model in listed.items() if label not in found}
    for model in rest.values():
        if isinstance(model, UnivariateModel):
            own = dataclasses.replace(
                sample if model.measure else sample.returns_alone(), regressors=None
            )
            free = model.space().vector({})
            arrays = own.observations, free, free, programs.NO_PROBES
            programs.estimate.prepare(model, member_method(model), *arrays)
    with spread(lambda x: attempt(x, shared), list(rest.values()), cores + (cores > 1)) as outcomes:
        found |= dict(zip(rest, outcomes, strict=True))
    found = {label: found[label] for label in listed}
    members = {label: fit for label, fit in found.items() if isinstance(fit, Fit)}
    failures = [f"{label!r} failed. {why}" for label, why in found.items() if isinstance(why, str)]
    if not members:
        raise InputError(f"No member of the pool could be fitted. {' '.join(failures)}")
    remarks += [f"A member is left out of the pool: {text}" for text in failures]
    if any(isinstance(fit.model, GARCH) for fit in members.values()):
        remarks += garch.misgivings(sample.returns - sample.mean, is_in_a_pool=True)
    remarks += zero_return_warnings(sample, other_problems=bool(failures))
    weights = weights_of(pool, member_tracks(members))
    return PoolFit.of(members, weights, pool.weights == ESTIMATED, (*inputs.warnings, *remarks))


def leaders(pool: Pool) -> list[str]:
    """The members in the order in which they are asked to estimate a regression: SV models first,
    and of those the ones that need no measure."""
    models = pool.listed()
    return sorted(
        models,
        key=lambda x: (isinstance(models[x], GARCH), bool(getattr(models[x], "measure", None))),
    )
