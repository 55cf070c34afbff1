"""What every posterior has: draws, diagnostics, a marginal likelihood, and a saved form."""

import abc
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd

from svjax.bayes.chains import Chains
from svjax.bayes.evidence import LogEstimate, Points
from svjax.bayes.paths import PathSummary
from svjax.bayes.prior import Prior, split_values
from svjax.data.archive import write_archive
from svjax.estimation.storage import model_content
from svjax.exceptions import InputError, warn
from svjax.models.simulation import random_key


@dataclass(frozen=True, eq=False)
class PriorRecord:
    """All that a posterior needs of its prior, as numbers: a distribution cannot be saved."""

    points: np.ndarray
    """Shape (M, K): where the marginal likelihood evaluates the likelihood."""
    log_weights: np.ndarray
    """Shape (M,): log(prior / q) there; see `evidence`."""
    error: float
    grid: np.ndarray
    """Shape (G, K): values across each parameter's posterior."""
    density: np.ndarray
    """Shape (G, K): each parameter's prior density on its grid, before any truncation."""


@dataclass(frozen=True, eq=False, repr=False)
class BasePosterior(abc.ABC):
    """Draws from a posterior, in the units of the returns."""

    model: Any
    returns: Any
    """The returns as they were given, before demeaning."""
    mean: Any
    """The mean that was subtracted. Predictions add it back."""
    warnings: tuple[str, ...]
    """All that needs attention, in plain words. Empty if nothing does."""
    _chains: Chains = field(kw_only=True)
    _prior: Prior | PriorRecord = field(kw_only=True)
    _paths: PathSummary | None = field(kw_only=True)
    _seed: int = field(kw_only=True)

    _kind: ClassVar[str]

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The draws by name, each of shape (chains, draws, ...). Fixed values repeat."""
        return split_values(self._shapes(), self._chains.values.copy())

    @property
    def divergences(self) -> int:
        """The number of draws after warm-up whose trajectory diverged."""
        return int(self._chains.statistics["diverging"].sum())

    def summary(self) -> pd.DataFrame:
        """One row a parameter: `mean`, `sd`, `5%`, `50%`, `95%`, the effective sample sizes
        `ess_bulk` and `ess_tail`, the rank-normalised `r_hat`, and the run's `divergences`.

        A fixed parameter has NaN for its diagnostics.
        """
        return self._table[self._listed()].copy()

    def to_arviz(self) -> Any:
        """The draws, the sampler's statistics and the returns, for ArviZ 0.23 or 1.x."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install 'svjax[arviz]'") from None
        groups: dict[str, Any] = {
            "posterior": self.draws,
            "sample_stats": self._chains.statistics,
            "observed_data": {"returns": self.returns.to_numpy()},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **self._coordinates())
        return arviz.from_dict(groups, **self._coordinates())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads."""
        content = {
            "model": model_content(self.model),
            "warnings": list(self.warnings),
            "chains": vars(self._chains),
            "prior": vars(self._record),
            "paths": None if self._paths is None else vars(self._paths),
            "seed": self._seed,
        }
        write_archive(path, self._kind, content | self._own_content())

    def __repr__(self) -> str:
        chains, draws, _ = self._chains.values.shape
        flags = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<Posterior of {self.model.describe()}: {chains} chains of {draws} draws{flags}>"

    @abc.abstractmethod
    def log_marginal_likelihood(self) -> LogEstimate:
        """The log-density of the demeaned returns, with the parameters integrated out."""

    @abc.abstractmethod
    def _shapes(self) -> tuple[tuple[str, tuple[int, ...]], ...]: ...

    @abc.abstractmethod
    def _labels(self) -> list[str]: ...

    @abc.abstractmethod
    def _points(self) -> Points: ...

    @abc.abstractmethod
    def _own_content(self) -> dict[str, Any]: ...

    def _coordinates(self) -> dict[str, Any]:
        return {"dims": {"returns": ["day"]}}

    def _listed(self) -> np.ndarray:
        return np.ones_like(self._chains.free)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._chains.table(self._labels())

    @cached_property
    def _record(self) -> PriorRecord:
        prior = self._prior
        if isinstance(prior, PriorRecord):
            return prior
        points, (low, high) = self._points(), np.quantile(self._chains.pooled, [0, 1], axis=0)
        margin = (high - low) / 4
        ends = np.maximum(low - margin, prior.low), np.minimum(high + margin, prior.high)
        grid = np.linspace(*ends, 102)[1:-1]
        with jax.enable_x64(True):
            values, log_prior, curves = map(np.asarray, _at(prior, points.positions, grid))
            log_mass, mass_error = prior.log_mass(random_key(self._seed))
        log_weights = log_prior - log_mass - points.log_density
        error = math.hypot(points.error, mass_error)
        return PriorRecord(values, log_weights, error, grid, np.exp(curves))

    def _evidence(self, value: float, error: float, problems: list[str]) -> LogEstimate:
        if self.warnings:
            problems = [*problems, "The posterior has warnings, and this figure rests on it."]
        for message in problems:
            warn(message)
        return LogEstimate(value, math.hypot(error, self._record.error), tuple(problems))

    def _check_evidence(self) -> None:
        if math.isnan(self._record.error):
            raise InputError(
                "A marginal likelihood needs proper priors, and at least four draws for each "
                "parameter. Sample again with those."
            )


def shared_fields(content: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `BasePosterior` that `save` wrote, other than the model and the data."""
    return {
        "warnings": tuple(content["warnings"]),
        "_chains": Chains(**content["chains"]),
        "_prior": PriorRecord(**content["prior"]),
        "_paths": None if content["paths"] is None else PathSummary(**content["paths"]),
        "_seed": int(content["seed"]),
    }


def log_bayes_factor(first: BasePosterior, second: BasePosterior, **options: Any) -> LogEstimate:
    """The natural log of the Bayes factor for the model of `first` against that of `second`.

    Above 3 is strong evidence for the first, and below -3 for the second.

    Args:
        first: A posterior from `sample`.
        second: Another, of the same returns in the same units.
        options: Passed to `log_marginal_likelihood`.
    """
    if not all(isinstance(each, BasePosterior) for each in (first, second)):
        raise InputError("A Bayes factor compares two results of svjax.sample.")
    data = [each.returns - each.mean for each in (first, second)]
    if isinstance(data[0], pd.DataFrame) and set(data[0]) == set(data[1]):
        data[1] = data[1][data[0].columns]
    one, other = data
    if one.shape != other.shape or not np.allclose(one, other, atol=0, equal_nan=True):
        raise InputError(
            "The two posteriors rest on different returns. Sample both from the same data, in "
            "the same units and with the same demean=."
        )
    above, below = (each.log_marginal_likelihood(**options) for each in (first, second))
    return LogEstimate(
        above.value - below.value,
        math.hypot(above.std_error, below.std_error),
        tuple(dict.fromkeys(above.warnings + below.warnings)),
    )


@jax.jit
def _at(prior: Prior, positions: jax.Array, grid: jax.Array) -> tuple[jax.Array, ...]:
    return *jax.vmap(prior.evaluate)(positions), jax.vmap(prior.log_densities)(grid)
