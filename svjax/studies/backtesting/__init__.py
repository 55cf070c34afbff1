"""Out-of-sample forecasts, their tests, and comparisons between models."""
