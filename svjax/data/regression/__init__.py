"""Regressors: from what users pass, to one checked table of what enters each day's return."""

MEAN, VARIANCE = PARTS = ("mean", "variance")
TIME_OF_DAY, WEEKDAY = SEASONS = ("time-of-day", "weekday")
PROJECTED, ACTUAL = "projected", "actual"
