"""Plots. Each draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from svjax.plots.factors import correlations, loadings
from svjax.plots.posteriors import traces
from svjax.plots.series import (
    components,
    forecast,
    news_impact,
    prices,
    residuals,
    value_at_risk,
    volatility,
)
from svjax.plots.studies import estimates, power

__all__ = [
    "components",
    "correlations",
    "estimates",
    "forecast",
    "loadings",
    "news_impact",
    "power",
    "prices",
    "residuals",
    "traces",
    "value_at_risk",
    "volatility",
]
