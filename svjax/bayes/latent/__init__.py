"""Sampling the log-variance paths together with the parameters."""
