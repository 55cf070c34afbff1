"""Sampling the posterior of a factor model."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.bayes import pilot
from svjax.bayes.factor.mean_error import widen_factors
from svjax.bayes.factor.posterior import FactorPosterior
from svjax.bayes.factor.priors import panel_prior
from svjax.bayes.factor.record import PanelRecord
from svjax.bayes.factor.target import FactorTarget
from svjax.bayes.nuts import Settings
from svjax.bayes.paths import sample_paths
from svjax.bayes.prior import Priors
from svjax.bayes.whitening import path_length
from svjax.data.panel import as_panel
from svjax.data.returns import ReturnsLike
from svjax.data.screening import screen_panel, without_closed
from svjax.data.units import unit_of
from svjax.exceptions import InputError
from svjax.filters.factors import Panel
from svjax.models.factor import FactorSV

_LARGEST_R_HAT = 1.05
_EMPTY_SHARE = 0.02
_LEADING_SHARE = 0.05


def sample_factors(
    model: FactorSV,
    returns: ReturnsLike,
    method: object,
    priors: Priors | None,
    fixed: Mapping[str, ArrayLike] | None,
    demean: bool,
    keep_zeros: bool,
    settings: Settings,
) -> FactorPosterior:
    """`svjax.sample` for a panel."""
    if method not in (None, "latent"):
        raise InputError(f"A factor model has one method, 'latent'; got {method!r}.")
    given = as_panel(returns)
    closed, about_data = screen_panel(given, keep_zeros)
    frame = pd.DataFrame(without_closed(given, closed), given.index, given.columns)
    _check_panel(frame, model.factors)
    (days, assets), mean = frame.shape, frame.mean() * demean
    centred, length = (frame - mean).to_numpy(), path_length(len(frame))
    unit = unit_of(float(np.median(np.nanstd(centred, axis=0))))

    loadings, shocks = _static_factors(centred, model.factors)
    mu = np.log(np.nanmean(shocks**2, axis=1)) - 0.3
    prior = panel_prior(model, assets, unit, priors, fixed).without_funnel(mu, days, ("phi",))
    start = {"loadings": loadings, "mu": mu, "phi": 0.93, "sigma": 0.3, "gamma": 0.0}
    start |= {"kappa": 0.015, "delta": 3.5 * np.nanstd(shocks[:assets], axis=1)}
    jumps = np.zeros((assets, length)) if model.jumps else None
    guide = pilot.first_guide(shocks, length, model.jumps * model.factors * length, jumps)
    target = FactorTarget(prior, guide, Panel.of(centred, length), unit)
    position = prior.position_near(prior.flat(start))
    target, centre = pilot.tune(target, position, settings.seed, settings.progress)
    chains, paths = sample_paths(target, centre, settings, days, kept=model.factors)

    if demean:
        chains = widen_factors(chains, target.prior, paths, settings.seed)

    record = PanelRecord(
        chains, target.prior, paths, settings.seed, closed, model, frame.columns, unit
    )
    posterior = FactorPosterior(model, given, mean, (), record=record)
    problems = _advice(posterior) + chains.problems(record.table, _LARGEST_R_HAT)
    return dataclasses.replace(posterior, warnings=(*about_data, *problems))


def _check_panel(frame: pd.DataFrame, factors: int) -> None:
    if frame.shape[1] <= factors:
        raise InputError(
            f"{factors} factor(s) need at least {factors + 1} assets; got {frame.shape[1]}. Use "
            "fewer factors, or svjax.SV() for one series."
        )
    twins = np.argwhere(np.triu(frame.corr(min_periods=20).abs().to_numpy() > 1 - 1e-8, 1))
    for first, second in frame.columns.to_numpy()[twins]:
        raise InputError(f"{first!r} and {second!r} are the same series. Drop one of them.")


def _static_factors(returns: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings from a principal-axis factor analysis, and the shocks, shape (p + k, T)."""
    scale = np.nanstd(returns, axis=0)
    standard, observed = np.nan_to_num(returns / scale), ~np.isnan(returns)
    correlation = pd.DataFrame(np.clip(returns / scale, -4, 4)).corr().fillna(0).to_numpy()
    unique = np.full(len(scale), 0.5)
    for _ in range(30):
        values, vectors = np.linalg.eigh(correlation - np.diag(unique))
        axes = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], 0.02))
        unique = np.clip(1 - (axes**2).sum(axis=1), 0.1, 1)
    axes = np.tril(axes @ np.linalg.qr(axes[:count].T)[0])
    axes *= np.where(np.diag(axes) < 0, -1, 1)
    np.fill_diagonal(axes, np.maximum(np.diag(axes), 0.1))

    weighted = observed[..., None] * axes / unique[:, None]
    precision = axes.T @ weighted + np.eye(count)
    scores = np.linalg.solve(precision, (standard[:, None] @ weighted).swapaxes(1, 2))[..., 0]
    own = np.where(observed, standard - scores @ axes.T, np.nan)
    shocks = np.hstack([own, scores])
    shocks *= np.sqrt(np.append(unique, np.ones(count)) / np.nanmean(shocks**2, axis=0))
    leading = np.diag(axes) * scale[:count]
    return scale[:, None] * axes / leading, (shocks * np.append(scale, leading)).T


def _advice(posterior: FactorPosterior) -> list[str]:
    """Warnings of the identification problems of the thesis's section 8.3."""
    found, count = [], posterior.model.factors
    shares = posterior.variance_shares()
    for number, (leader, factor) in enumerate(
        zip(shares.index, shares.columns[:count], strict=False)
    ):
        column = shares[factor].iloc[number:]
        if column.sum() - column.max() < _EMPTY_SHARE * (len(shares) - 1) / 2:
            remedy = f"factors={count - 1}" if count > 1 else "a model of one series for each asset"
            found.append(
                f"Factor {number + 1} is nearly empty: it moves at most one asset to any extent, "
                f"so its parameters are not identified. Use {remedy}, or put an asset that shares "
                f"more with the others in the place of {leader!r}."
            )
        elif column.iloc[0] < min(_LEADING_SHARE, column.max() / 4):
            found.append(
                f"{leader!r} sets the scale of factor {number + 1} but hardly loads on it "
                f"({column.iloc[0]:.1%} of its variance), so the loadings are poorly identified. "
                f"Reorder the columns to put {column.idxmax()!r} in place {number + 1}."
            )
    return found
