"""One predictive distribution, and all that follows from it. NumPy.

An `Outlook` says how a model's returns go on, a `Law` is the distribution of their sum over some
days, and `Predictive` answers users' questions from the two.
"""

RULES = ("auto", "model", "residuals")
SIDES = ("long", "short")
