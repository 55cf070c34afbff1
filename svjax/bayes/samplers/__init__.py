"""Samplers that serve any posterior."""
