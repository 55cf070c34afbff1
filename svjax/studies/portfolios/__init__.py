"""Backtests of a panel's covariance forecasts."""

RIVALS = {"ewma": "EWMA", "ledoit-wolf": "Ledoit-Wolf", "dcc": "DCC"}
LOSSES = ("log_score", "minimum_variance", "quantile")
