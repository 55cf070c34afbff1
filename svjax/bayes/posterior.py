"""What every posterior has: draws, diagnostics, a marginal likelihood, and a saved form."""

import abc
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svjax.bayes.evidence import LogEstimate
from svjax.bayes.record import PosteriorRecord
from svjax.bayes.samplers.target import IMPORTANCE
from svjax.data.files import FilePath
from svjax.exceptions import InputError, counts_text
from svjax.models.factor import FactorSV
from svjax.models.latent import LatentModel

if TYPE_CHECKING:
    import arviz


@dataclass(frozen=True, eq=False, repr=False)
class BasePosterior(abc.ABC):
    """Draws from a posterior, in the units of the returns."""

    model: LatentModel | FactorSV
    returns: pd.Series | pd.DataFrame
    """The returns as they were given, before demeaning."""
    mean: float | pd.Series
    """The mean that was subtracted. Predictions add it back."""
    warnings: tuple[str, ...]
    """What you should act on, such as chains that disagree. Empty if there is nothing."""
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """What is worth knowing but needs no action, such as a change of sampler."""
    record: PosteriorRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The draws by name, each of shape (chains, draws, ...). Fixed values repeat."""
        return self.record.named(self.record.chains.draws.copy())

    @property
    def sampler(self) -> str:
        """Which one made the draws: "nuts", "importance" or "hmc"."""
        return self.record.chains.sampler

    @property
    def divergences(self) -> int:
        """The number of draws after warm-up whose trajectory diverged."""
        return int(self.record.chains.statistics["diverging"].sum())

    def summary(self) -> pd.DataFrame:
        """One row a parameter: `mean`, `sd`, `5%`, `50%`, `95%`, the effective sample sizes
        `ess_bulk` and `ess_tail`, the rank-normalised `r_hat`, and the run's `divergences`.

        Importance sampling has `pareto_k` in the place of `r_hat`. A fixed parameter has NaN for
        its diagnostics.
        """
        return self.record.table[self.record.listed()].copy()

    def to_arviz(self, *, log_likelihood: bool = True) -> "arviz.InferenceData":
        """The draws, the sampler's statistics and the returns, for ArviZ 0.23 or 1.x.

        Args:
            log_likelihood: Whether to add, for every draw, each day's log-density given the days
                before it. `az.loo` then leaves out one such term at a time. That removes the day
                from the estimation of the parameters, but not from the filter of later days. So it
                estimates the log score of one-step forecasts, and not the density of a day given
                all the others. A missing day has 0. The terms come from the quadrature filter, or
                for "mixture" from that one. A factor model with jumps has none.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install 'svjax[arviz]'") from None
        groups: dict[str, Any] = {
            "posterior": self.draws,
            "observed_data": {"returns": self.returns.to_numpy()},
        }
        if (
            log_likelihood
            and (daily := self.record.daily_logliks(self.returns, self.mean)) is not None
        ):
            # ArviZ gives variables of one name the same axes, and a panel's returns have two.
            groups["log_likelihood"] = {
                "returns" if self.returns.ndim == 1 else "day_of_returns": daily
            }
        if self.sampler != IMPORTANCE:
            groups["sample_stats"] = self.record.chains.statistics
        axes: dict[str, Any] = self.record.coordinates()
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **axes)
        return arviz.from_dict(groups, **axes)

    @abc.abstractmethod
    def save(self, path: FilePath) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads."""

    def __repr__(self) -> str:
        chains, draws, _ = self.record.chains.values.shape
        flags = counts_text([*self.warnings, *self.notes])
        return f"<Posterior of {self.model.describe()}: {chains} chains of {draws} draws{flags}>"

    @abc.abstractmethod
    def log_marginal_likelihood(self, *, workers: int | None = None) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out."""


def log_bayes_factor(first: BasePosterior, second: BasePosterior, **options: int) -> LogEstimate:
    """The natural logarithm of the Bayes factor between two models.

    Args:
        first: A posterior from `sample`.
        second: Another posterior, of the same returns in the same units.
        options: Keywords for `log_marginal_likelihood`, such as `workers`.

    Returns:
        A `LogEstimate`. Above 3 is strong evidence for the first model, and below -3 for the
        second.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()[:2500]
        >>> leverage = sv.sample(sv.SV(), returns, sampler="importance")
        >>> none = sv.sample(sv.SV(), returns, sampler="importance", fixed={"rho": 0})
        >>> round(sv.log_bayes_factor(leverage, none).value)
        52

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            chapter 6.
    """
    if not all(isinstance(each, BasePosterior) for each in (first, second)):
        raise InputError("A Bayes factor compares two results of svjax.sample.")
    data = [
        each.record.traded(each.returns) - each.record.subtracted(each.mean)
        for each in (first, second)
    ]
    if isinstance(data[0], pd.DataFrame) and set(data[0]) == set(data[1]):
        data[1] = data[1][data[0].columns]
    one, other = data
    if one.shape != other.shape or not np.allclose(one, other, atol=0, equal_nan=True):
        raise InputError(
            "The two posteriors rest on different returns. Sample both from the same data, in "
            "the same units and with the same demean= and keep_zeros=. Beside regressors in the "
            "mean, the other posterior needs some too, or both need demean=False."
        )
    if not np.array_equal(first.record.measures(), second.record.measures(), equal_nan=True):
        raise InputError("A Bayes factor needs the same measure= in both posteriors, or none.")
    above, below = (each.log_marginal_likelihood(**options) for each in (first, second))
    return LogEstimate(
        above.value - below.value,
        math.hypot(above.std_error, below.std_error),
        tuple(dict.fromkeys(above.warnings + below.warnings)),
    )
