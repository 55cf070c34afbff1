"""Point estimation: from returns to a `Fit`, and from a `Fit` to forecasts and risk."""
