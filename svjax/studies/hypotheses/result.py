"""The outcome of a test."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A small `pvalue` is evidence against the `hypothesis`."""

    method: str
    """Either "Likelihood-ratio" or "Wald"."""
    hypothesis: str
    statistic: float
    df: int
    """The number of restrictions."""
    pvalue: float
    simulations: int | None = None
    """The number behind the p-value; None if that is chi-squared."""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        source = f"from {self.simulations:,} simulations" if self.simulations else f"({self.df} df)"
        return (
            f"{self.method} test of {self.hypothesis}: statistic {self.statistic:.2f}, "
            f"p-value {self.pvalue:.3g} {source}"
        ) + "".join(f"\nWarning: {message}" for message in self.warnings)
