"""Posteriors of the factor models."""
