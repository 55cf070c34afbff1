"""Work that runs the estimators many times: tests, backtests and Monte Carlo studies."""
