"""The pool of a panel: the factor model with what its factors leave, and DCC."""
