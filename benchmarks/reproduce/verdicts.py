"""For each table that differs from the paper's: how, and whether its conclusion still holds."""

_MIXTURE = (
    "Our rho is much less biased. The conclusion holds: the mixture filter estimates phi well, and "
    "sigma less well"
)
_RECOVERY = "The conclusion holds: the sampler recovers the parameters"
_BAYES_FACTOR = "The conclusion holds: every Bayes factor favours the true model"

VERDICTS = {
    "asv": {
        "Table 1": f"{_MIXTURE}.",
        "Table 2": f"{_MIXTURE}. Our mu is less precise, unless the filter starts stationary.",
    },
    "almsv": {
        "Table 1": "Our d and rho are less biased. The conclusion holds for d and sigma, but the "
        "trouble with rho that the paper reports is mostly absent.",
    },
    "iqml": {
        "Table 1": "With 1,000 days and weak leverage, some of our fits lose the persistence, "
        "which raises the errors. The conclusion holds: errors fall as the series grows.",
        "Table 2": "The same, and the biases differ a little with strong leverage. The conclusion "
        "holds: `iqml` is mostly a little more accurate than `hs-qml`.",
        "Table 3": "Our omega is never normal, nor is log sigma² with weak leverage. For those "
        "two, the conclusion that 6,000 days give normal estimates does not hold.",
    },
    "svlp": {
        "Table 1": "Our posterior and QML are far more accurate than the slides', and W-ARMA's rho "
        "far less. So the table's ranking, with W-ARMA first, does not hold.",
        "Table 2": "Our Monte Carlo tests reject less often. The conclusion holds: they keep their "
        "size, and the asymptotic test does not.",
        "Table 3": "Three of our test statistics are larger. The conclusion holds: leverage "
        "improves the forecasts.",
        "Table 4": "Our gains at 5 and 10 days are larger. The conclusion holds: leverage improves "
        "the forecasts.",
    },
    "factor": {
        "Table 8": f"Our phi and sigma are nearer the truth. {_RECOVERY}.",
        "Table 9": f"Our assets' phi and sigma are nearer the truth. {_RECOVERY}.",
        "Table B.1": f"Our phi and sigma are nearer the truth. {_RECOVERY}.",
        "Table C.1": f"Our phi, sigma and kappa are nearer the truth. {_RECOVERY}.",
        "Table 10": f"Our evidence is weaker. {_BAYES_FACTOR}.",
        "Table 11": f"Our evidence is stronger. {_BAYES_FACTOR}.",
        "Table 12": "Our penalty for gamma is smaller. The conclusion holds: the gain in "
        "likelihood outweighs it.",
        "Table 13": f"Our evidence is weaker. {_BAYES_FACTOR}.",
        "Table 15": "Our assets' own sigma is about twice as large. The conclusion holds: the "
        "factor has leverage.",
        "Table 16": "The same gap in sigma. The conclusion holds: the model with leverage is "
        "favoured.",
    },
}
