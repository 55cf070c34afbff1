"""Sampling the posterior of a factor model."""

import dataclasses
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.bayes.factor.mean_error import widen_factors
from svjax.bayes.factor.posterior import FactorPosterior
from svjax.bayes.factor.priors import panel_prior
from svjax.bayes.factor.record import PanelRecord
from svjax.bayes.factor.target import FactorTarget
from svjax.bayes.latent import pilot
from svjax.bayes.latent.paths import sample_paths
from svjax.bayes.latent.sampler import compile_sampler
from svjax.bayes.latent.whitening import path_length
from svjax.bayes.prior import Priors
from svjax.bayes.samplers.target import Settings
from svjax.data.options import DataOptions
from svjax.data.panel import as_panel
from svjax.data.regression.options import has_regressors
from svjax.data.returns import ReturnsLike
from svjax.data.screening import screen_panel, without_closed
from svjax.data.units import unit_of
from svjax.estimation.families.factor.family import counted, estimate
from svjax.exceptions import InputError
from svjax.filters.factors import Panel
from svjax.models.factor import FREE, TRIANGULAR, FactorSV
from svjax.runtime.threads import meanwhile

_LARGEST_R_HAT = 1.05
_TUNING = 200
_EMPTY_SHARE = 0.02
_LEADING_SHARE = 0.05


def sample_factors(
    model: FactorSV,
    returns: ReturnsLike,
    method: object,
    priors: Priors | None,
    fixed: Mapping[str, ArrayLike] | None,
    data: DataOptions,
    settings: Settings,
) -> FactorPosterior:
    """`svjax.sample` for a panel."""
    demean, keep_zeros = data["demean"], data["keep_zeros"]
    if data["measure"] is not None:
        raise InputError("A factor model takes no measure. Leave out measure=.")
    if has_regressors(data) or data["regressors"] is not None:
        raise InputError("A factor model takes no regressors. Leave them out.")
    if method not in (None, "latent"):
        raise InputError(f"A factor model has one method, 'latent'; got {method!r}.")
    given = as_panel(returns)
    closed, about_data = screen_panel(given, keep_zeros)
    frame = pd.DataFrame(without_closed(given, closed), given.index, given.columns)
    model.check_is_of_the_thesis("The sampler")
    days, assets = frame.shape
    mean = frame.mean() if demean else pd.Series(0.0, frame.columns)
    centred = (frame - mean).to_numpy()
    length = path_length(len(frame))
    model = counted(model, centred)[0]
    _check_no_twins(frame)
    size = float(np.median(np.nanstd(centred, axis=0)))
    unit = unit_of(size)
    held = model.check({} if fixed is None else fixed, assets, "fixed", False)
    if model.loadings == FREE:  # something must set the factors' scale
        held["mu"][assets:] = np.nan_to_num(held["mu"][assets:], nan=2 * np.log(size))
    prior = panel_prior(model, assets, unit, priors, held)

    def target_at(start: dict[str, np.ndarray], paths: np.ndarray) -> FactorTarget:
        jumps = np.zeros((assets, length)) if model.jumps else None
        guide = pilot.guide_to(
            paths, start, length, model.factors * length if model.jumps else 0, jumps
        )
        levelled = prior.without_funnel(start["mu"], days, ("phi",))
        return FactorTarget(levelled, guide, Panel.of(centred, length), unit)

    # The sampler's program depends on shapes alone, so it compiles during the fit.
    alike = target_at(prior.named(np.ones(len(prior.held))), np.zeros((len(held["mu"]), days)))
    with meanwhile(partial(compile_sampler, settings=settings), [alike]):
        start, paths_found = _pilot_fit(model, centred, held, settings.progress)
    target = target_at(start, paths_found)
    position = target.prior.position_near(prior.flat(start))
    target, centre = pilot.tune(target, position, settings.seed, settings.progress, _TUNING)
    chains, paths = sample_paths(target, centre, settings, days, kept=model.factors)

    if demean:
        chains = widen_factors(chains, target.prior, paths, settings.seed)

    record = PanelRecord(
        chains, target.prior, paths, settings.seed, closed, model, frame.columns, unit
    )
    posterior = FactorPosterior(model, given, mean, (), record=record)
    problems = _identification_warnings(posterior) + chains.problems(
        record.sampler_table, _LARGEST_R_HAT
    )
    return dataclasses.replace(posterior, warnings=(*about_data, *problems))


def _check_no_twins(frame: pd.DataFrame) -> None:
    twins = np.argwhere(np.triu(frame.corr(min_periods=20).abs().to_numpy() > 1 - 1e-8, 1))
    if len(twins):
        first, second = frame.columns.to_numpy()[twins[0]]
        raise InputError(f"{first!r} and {second!r} are the same series. Drop one of them.")


def _pilot_fit(
    model: FactorSV, centred: np.ndarray, held: dict[str, np.ndarray], show: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Values to start from, and the smoothed log-variances, shape (p + k, T). In the fit, t errors
    stand in for jumps."""
    errors = "t" if model.jumps else "normal"
    assets = centred.shape[1]
    simpler = FactorSV(
        model.factors, model.leverage, False, errors, False, model.loadings or TRIANGULAR
    )
    record = estimate(simpler, centred, demean=False, show=show)
    start = dict(record.values)
    paths = np.log(np.hstack(record.filtered.variances("smoothed"))).T
    if model.loadings == FREE:
        shift = np.pad((held["mu"] - start["mu"])[assets:], (assets, 0))
        start["loadings"] = start["loadings"] * np.exp(-shift[assets:] / 2)
        start["mu"], paths = start["mu"] + shift, paths + shift[:, None]
    if model.jumps:
        calm = np.pad(np.log1p(-2 / start.pop("nu")), (0, model.factors))
        start["kappa"] = np.full(assets, 0.015)
        start["delta"] = 3.5 * np.exp(paths[:assets]).mean(axis=1) ** 0.5
        start["mu"], paths = start["mu"] + calm, paths + calm[:, None]
    return start, paths


def _identification_warnings(posterior: FactorPosterior) -> list[str]:
    """Warnings of the identification problems of the thesis's section 8.3."""
    found, count = [], posterior.model.factors
    shares = posterior.variance_shares()
    for number, (leader, factor) in enumerate(
        zip(shares.index, shares.columns[:count], strict=False)
    ):
        column = shares[factor].iloc[0 if posterior.model.loadings == FREE else number :]
        if column.sum() - column.max() < _EMPTY_SHARE * (len(shares) - 1) / 2:
            remedy = f"factors={count - 1}" if count > 1 else "a model of one series for each asset"
            found.append(
                f"Factor {number + 1} is nearly empty: it moves at most one asset to any extent, "
                f"so its parameters are not identified. Use {remedy}, or put an asset that shares "
                f"more with the others in the place of {leader!r}."
            )
        elif posterior.model.loadings != FREE and column.iloc[0] < min(
            _LEADING_SHARE, column.max() / 4
        ):
            found.append(
                f"{leader!r} sets the scale of factor {number + 1} but hardly loads on it "
                f"({column.iloc[0]:.1%} of its variance), so the loadings are poorly identified. "
                f"Reorder the columns to put {column.idxmax()!r} in place {number + 1}."
            )
    return found
