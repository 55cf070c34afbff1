"""From a model and its estimates to a track."""

import numpy as np

from svjax.estimation.methods.base import Method
from svjax.estimation.methods.quadrature import Quadrature
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import ModelTrack, PlainTrack, Track
from svjax.estimation.tracks.garch import GARCHTrack
from svjax.estimation.tracks.har import HARTrack
from svjax.estimation.tracks.pool import PoolTrack
from svjax.estimation.tracks.regressed import RegressedTrack
from svjax.estimation.tracks.states import StateTrack
from svjax.models.garch import GARCH
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel, UnivariateModel


def track(
    model: AnyModel, method: object, sample: Sample, values: np.ndarray, fitted_days: int
) -> Track:
    """Filter `sample` at `values`, which came from its first `fitted_days` days."""
    if sample.regressors is None:
        return _plain_track(model, method, sample, values, fitted_days)
    own, coefficients = np.split(values, [-len(sample.regressors.terms)])
    return RegressedTrack.of(
        sample,
        fitted_days,
        coefficients,
        lambda x: _plain_track(model, method, x, own, fitted_days),
    )


def _plain_track(
    model: AnyModel, method: object, sample: Sample, values: np.ndarray, fitted_days: int
) -> PlainTrack:
    if not isinstance(model, Pool):
        return model_track(model, method, sample, values, fitted_days)
    parts, weights = model.split(values)
    members = {
        label: model_track(member, None, sample, own, fitted_days)
        for (label, member), own, weight in zip(model.listed().items(), parts, weights, strict=True)
        if weight
    }
    return PoolTrack(sample, fitted_days, members, weights[weights > 0])


def model_track(
    model: AnyModel, method: object, sample: Sample, values: np.ndarray, fitted_days: int
) -> ModelTrack:
    """`track` of one model. Without a `method`, an SV model has that of a pool's member."""
    if isinstance(model, UnivariateModel):
        chosen = method if isinstance(method, Method) else member_method(model)
        sample = sample if model.measure else sample.returns_alone()
        return StateTrack.of(model, chosen, sample, values, fitted_days)
    if isinstance(model, GARCH):
        return GARCHTrack(sample.returns_alone(), fitted_days, model, values)
    return HARTrack(sample, fitted_days, values)


def member_method(model: UnivariateModel) -> Method:
    """The default estimator, with options that suit a series of any length."""
    return Quadrature().sized_for(model, 20_000)
