"""Fitting a pool: its members side by side, and then their weights."""

import numpy as np

from svjax.estimation import garch, programs
from svjax.estimation.inputs import Inputs
from svjax.estimation.pool_result import PoolFit, member_tracks
from svjax.estimation.result import Fit
from svjax.estimation.single import Request, fit_single, zero_return_warnings
from svjax.estimation.tracks.choice import member_method
from svjax.estimation.tracks.pool import weights_of
from svjax.exceptions import InputError, check_choice
from svjax.models.garch import GARCH
from svjax.models.pool import ESTIMATED, Pool
from svjax.models.univariate import SeriesModel, UnivariateModel
from svjax.runtime.cores import worker_count
from svjax.runtime.threads import spread


def fit_pool(pool: Pool, inputs: Inputs, request: Request) -> PoolFit:
    """The fit of a pool. It issues no warnings."""
    if request.fixed or request.start:
        raise InputError("A Pool takes no fixed= or start=. Fit a member by itself to use them.")
    if request.covariance is not None:
        check_choice("For a Pool, covariance", request.covariance, garch.Arch.covariances)
    sample = inputs.sample(request.demean)
    measured_days = None if inputs.measure is None else sample.measured_days
    pool, remarks = pool.for_series(sample.nobs, measured_days)
    request = request._replace(will_filter=True, defers_errors=True)

    def attempt(model: SeriesModel) -> Fit | str:
        own = inputs if getattr(model, "measure", None) else inputs._replace(measure=None)
        method = "quadrature" if isinstance(model, GARCH) else member_method(model)
        try:
            fit = fit_single(model, method, own, request)
            if not fit.converged:
                return "Its search did not converge."
            is_sound = np.isfinite(fit.record.track.ahead("auto").variances(1)).all()
        except InputError as error:
            return str(error)
        return fit if is_sound else "Its forecast is not a number."

    # Tracing holds the interpreter, and so does arch, which gets a thread beside those in XLA.
    listed, cores = pool.listed(), worker_count()
    for model in listed.values():
        if isinstance(model, UnivariateModel):
            data = (sample if model.measure else sample.returns_alone()).observations
            free = model.space().vector({})
            programs.estimate.prepare(model, member_method(model), data, free, free)
    with spread(attempt, list(listed.values()), cores + (cores > 1)) as outcomes:
        found = dict(zip(listed, outcomes, strict=True))
    members = {label: fit for label, fit in found.items() if isinstance(fit, Fit)}
    failures = [f"{label!r} failed. {why}" for label, why in found.items() if isinstance(why, str)]
    if not members:
        raise InputError(f"No member of the pool could be fitted. {' '.join(failures)}")
    remarks += [f"A member is left out of the pool: {text}" for text in failures]
    if any(isinstance(fit.model, GARCH) for fit in members.values()):
        remarks += garch.misgivings(sample.returns - sample.mean, "the pool's GARCH member")
    remarks += zero_return_warnings(sample, other_problems=bool(failures))
    weights = weights_of(pool, member_tracks(members))
    return PoolFit.of(members, weights, pool.weights == ESTIMATED, (*inputs.warnings, *remarks))
