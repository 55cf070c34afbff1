"""Models and error distributions: parameters, constraints, state-space forms and simulation."""
