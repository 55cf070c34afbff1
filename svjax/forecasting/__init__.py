"""One predictive distribution, and all that follows from it. NumPy.

A `ForecastProcess` says how a model's returns go on, a `ForecastDistribution` is the distribution
of their sum over some days, and `Predictive` answers users' questions from the two.
"""

RULES = ("auto", "model", "residuals")
SIDES = ("long", "short")
