"""The daily losses of a backtest's forecasts, and tests between them. Lower is better."""

import math

import jax
import numpy as np
import pandas as pd
from scipy import special

from svjax.filters.linear import log_square_moments
from svjax.filters.records import ZERO_STAND_IN, ZERO_THRESHOLD
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.distributions.skew_t import SkewT
from svjax.runtime.precision import double_precision
from svjax.studies.backtest import LOG_SQUARE_HORIZONS
from svjax.studies.backtest.panel_result import PanelBacktest
from svjax.studies.backtest.series_record import SeriesBacktestRecord
from svjax.studies.backtest.series_result import Backtest


def daily_losses(backtest: Backtest, level: float, side: str) -> pd.DataFrame:
    """One column for each of `LOSSES`; NaN where a return is missing or lies ahead."""
    record, realized = backtest.record, backtest.realized.to_numpy()
    rows = record.rows
    sign = -1 if side == "long" else 1
    limit = sign * backtest.value_at_risk(level, side).to_numpy()
    shortfall = sign * backtest.expected_shortfall(level, side).to_numpy()
    excess = np.maximum(sign * realized - limit, 0)
    # Patton, Ziegel and Chen's (2019) loss needs a shortfall that is a loss.
    shortfall = np.maximum(shortfall, 1e-3 * np.sqrt(rows["variance"][:, 0]))

    demeaned = realized - rows["mean"]
    variance = rows["variance"][:, 0]
    noise = _log_square_noise(record)
    losses = {
        "joint": (excess / level + limit) / shortfall + np.log(shortfall) - 1,
        "quantile": excess + level * (limit - sign * realized),
        "log_score": -backtest.log_scores().to_numpy(),
        "mse": (demeaned**2 - variance) ** 2,
        "mae": np.abs(demeaned**2 - variance),
        "qlike": demeaned**2 / variance + np.log(variance),
    }

    longest = max(LOG_SQUARE_HORIZONS)
    usual = backtest.returns.std()
    padded = np.append(realized, np.full(longest - 1, np.nan))
    sizes = np.abs(
        np.lib.stride_tricks.sliding_window_view(padded, longest) - rows["mean"][:, None]
    )
    sizes = np.where(sizes < ZERO_THRESHOLD * usual, ZERO_STAND_IN * usual, sizes)
    misses = 2 * np.log(sizes) - rows["log_variance"][:, :longest] - noise[:, None]
    losses |= {f"log_square_{n}": (misses[:, :n] ** 2).sum(axis=1) for n in LOG_SQUARE_HORIZONS}
    return pd.DataFrame(losses, backtest.realized.index)


def daily_panel_losses(backtest: PanelBacktest, level: float, side: str) -> pd.DataFrame:
    """One column for each of `PANEL_LOSSES`."""
    sign = -1 if side == "long" else 1
    excess = sign * (backtest.realized - backtest.value_at_risk(level, side))
    losses = {
        "log_score": -backtest.log_scores(),
        "minimum_variance": backtest.minimum_variance_returns() ** 2,
        "quantile": excess.clip(lower=0) - level * excess,
    }
    return pd.DataFrame(losses)


def diebold_mariano(differences: np.ndarray, horizon: int = 1) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean of zero, with Newey and West's variance."""
    count = len(differences)
    centred = differences - differences.mean()
    lags = min(max(round(count ** (1 / 3)), 2 * horizon - 2), count - 1)
    covariances = np.array([centred[k:] @ centred[: count - k] for k in range(lags + 1)]) / count
    variance = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    statistic = float(differences.mean() / math.sqrt(variance / count)) if variance > 0 else 0.0
    return statistic, float(2 * special.ndtr(-abs(statistic)))


def confidence_set_pvalues(losses: pd.DataFrame, seed: int, resamples: int = 2000) -> pd.Series:
    """Each model's p-value in the model confidence set: T-max, by a circular block bootstrap."""
    from arch.bootstrap import MCS

    distinct = losses.T.drop_duplicates().T
    if distinct.shape[1] == 1:
        return pd.Series(1.0, losses.columns)
    test = MCS(distinct, 0.1, reps=resamples, method="max", bootstrap="circular", seed=seed)
    test.compute()
    pvalues = test.pvalues["Pvalue"]
    twins = (next(k for k in distinct if distinct[k].equals(losses[name])) for name in losses)
    return pd.Series([pvalues[twin] for twin in twins], losses.columns)


def _log_square_noise(record: SeriesBacktestRecord) -> np.ndarray:
    """Each day's E[log eps^2]."""
    if "mixture" not in record.rows:
        with double_precision():
            return np.asarray(_mean_log_square(record.errors, record.rows["mean"]))
    weights, _, nu, skew = record.rows["mixture"].transpose(1, 2, 0)
    with double_precision():
        each = [
            _mean_log_square(SkewT(*x), record.rows["mean"]) for x in zip(nu, skew, strict=True)
        ]
    return (weights * np.array(each)).sum(axis=0)


@jax.jit
@jax.vmap
def _mean_log_square(errors: ErrorDistribution, day: jax.Array) -> jax.Array:
    return log_square_moments(errors, day.dtype).mean
