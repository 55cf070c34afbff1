"""Bayesian inference by NUTS."""
