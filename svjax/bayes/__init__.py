"""Bayesian inference."""

from svjax.runtime.forks import check_process

check_process()  # importing blackjax computes with JAX
