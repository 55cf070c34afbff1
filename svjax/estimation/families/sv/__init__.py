"""Stochastic volatility models of one series."""
