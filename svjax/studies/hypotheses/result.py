"""The outcome of a test."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a likelihood-ratio test or a Wald test.

    Attributes:
        method: "Likelihood-ratio" or "Wald".
        hypothesis: The null hypothesis, in words.
        statistic: The test statistic.
        df: The number of restrictions.
        pvalue: A small value is evidence against the hypothesis.
        simulations: The number of simulated series behind the p-value, or None if it is
            chi-squared.
        warnings: What you should act on. Empty if there is nothing.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> test = sv.wald_test(fit, {"rho": -0.7})
        >>> test.hypothesis, test.df, round(test.pvalue, 2)
        ('rho = -0.7', 1, 0.02)
    """

    method: str
    hypothesis: str
    statistic: float
    df: int
    pvalue: float
    simulations: int | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        source = f"from {self.simulations:,} simulations" if self.simulations else f"({self.df} df)"
        return (
            f"{self.method} test of {self.hypothesis}: statistic {self.statistic:.2f}, "
            f"p-value {self.pvalue:.3g} {source}"
        ) + "".join(f"\nWarning: {message}" for message in self.warnings)
