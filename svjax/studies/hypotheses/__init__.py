"""Tests of one fit against another, and of restrictions on a fit."""

NAMED_TESTS = ("leverage", "order", "tails", "skew")
