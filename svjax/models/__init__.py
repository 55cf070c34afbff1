"""Models and error distributions: parameters, constraints, state-space forms and simulation."""

GARCH_KINDS = {"garch": "GARCH", "gjr": "GJR-GARCH", "egarch": "EGARCH"}
LEVERAGE_FORMS = ("bounded", "linear")
