"""Posteriors of the models of one series."""
