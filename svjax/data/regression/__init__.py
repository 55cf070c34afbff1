"""Regressors: from what users pass, to one checked table of what enters each day's return."""

MEAN, VARIANCE = PARTS = ("mean", "variance")
READ = "model's"
"""The part of the regressors that a user's model reads itself. They have no coefficients."""
TIME_OF_DAY, WEEKDAY = SEASONS = ("time-of-day", "weekday")
PROJECTED, ACTUAL = "projected", "actual"


def keyword_of(part: str) -> str:
    """The keyword that takes the regressors of this part."""
    return "regressors" if part == READ else f"{part}_regressors"
