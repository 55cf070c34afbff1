"""GARCH models, which the arch package estimates."""
