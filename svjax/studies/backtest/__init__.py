"""Backtests and comparisons, of one series or of a panel. The names here need no JAX."""

POSTERIOR = "posterior"
"""The `method` of a backtest that follows the posterior."""
LOG_SQUARE_HORIZONS = (1, 5, 10)
LOSSES = (
    "joint", "quantile", "log_score", "mse", "mae", "qlike",
    *(f"log_square_{days}" for days in LOG_SQUARE_HORIZONS),
)  # fmt: skip
PANEL_LOSSES = ("log_score", "minimum_variance", "quantile")
