"""The daily losses of a backtest's forecasts. Lower is better."""

import jax
import numpy as np
import pandas as pd

from svjax.filters.linear import log_square_moments
from svjax.filters.records import ZERO_STAND_IN, ZERO_THRESHOLD
from svjax.models.distributions.base import StandardisedErrors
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


def _log_square_noise(record: SeriesBacktestRecord) -> np.ndarray:
    """Each day's E[log eps^2]."""
    if "mixture" not in record.rows:
        with double_precision():
            return np.asarray(_mean_log_square(record.errors, record.rows["mean"]))
    weights, _, nu, skew = record.rows["mixture"].transpose(1, 2, 0)[:4]
    with double_precision():
        each = [
            _mean_log_square(SkewT(*x), record.rows["mean"]) for x in zip(nu, skew, strict=True)
        ]
    return (weights * np.array(each)).sum(axis=0)


@jax.jit
@jax.vmap
def _mean_log_square(errors: StandardisedErrors, day: jax.Array) -> jax.Array:
    return log_square_moments(errors, day.dtype).mean
