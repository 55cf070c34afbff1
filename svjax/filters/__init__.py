"""Filters: pure `lax.scan` functions from arrays to arrays, in their inputs' precision."""
