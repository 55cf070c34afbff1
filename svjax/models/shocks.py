"""The parameters of a volatility shock."""

from svjax.models.parameters import DefaultPrior, ScalarParameter, beta_between_ones

_CONSTANT = "the data show no stochastic volatility, and only the level mu means anything"
_ONE_SHOCK = (
    "returns alone drive the volatility, as in an EGARCH model; this is common in short series, "
    "so use more data or hold rho fixed"
)

# The priors are those of the R package stochvol.
SIGMA = ScalarParameter(
    "sigma", lower=0, near_lower=(1e-3, _CONSTANT), prior=DefaultPrior("HalfNormal", (1.0,))
)
RHO = ScalarParameter(
    "rho",
    -1,
    1,
    near_lower=(-0.999, _ONE_SHOCK),
    near_upper=(0.999, _ONE_SHOCK),
    prior=beta_between_ones(4.0, 4.0),
)
