"""One predictive distribution, and all that follows from it. NumPy.

A `ForecastProcess` says how a model's returns go on, a `ForecastDistribution` is the distribution
of their sum over some days, and `Predictive` answers users' questions from the two.
"""

RULES = ("auto", "model", "residuals")
SIDES = ("long", "short")


def level_text(level: float) -> str:
    """A VaR's level in both of the usual ways: 0.01 gives "99% (1% tail)"."""
    return f"{confidence_text(level)} ({100 * level:g}% tail)"


def confidence_text(level: float) -> str:
    """The confidence of a VaR with this tail probability: 0.01 gives "99%"."""
    return f"{100 - 100 * level:.10g}%"
