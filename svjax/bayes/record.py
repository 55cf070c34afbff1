"""The numbers behind a posterior, and what is worked out from them once."""

import abc
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import jax
import numpy as np
import pandas as pd

from svjax.bayes.evidence import EvaluationPoints, LogEstimate
from svjax.bayes.latent.paths import PathSummary
from svjax.bayes.prior import Prior, Shapes, constrain, split_values
from svjax.bayes.samplers.chains import Chains
from svjax.data.screening import without_closed
from svjax.estimation.families.storage import SavedSpec
from svjax.exceptions import InputError, warn
from svjax.models.simulation import random_key
from svjax.runtime.precision import double_precision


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
    log_mass: float = math.nan
    """Of the prior on valid values. `log_weights` allow for it already."""


class SavedRun(TypedDict):
    """A `PosteriorRecord` in a file. Each dictionary has the fields of its class."""

    chains: dict[str, Any]
    prior: dict[str, Any]
    paths: dict[str, Any] | None
    seed: int
    closed: NotRequired[np.ndarray]
    diagnoses_draws: NotRequired[bool]
    model: SavedSpec
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class PosteriorRecord(abc.ABC):
    """A run of the sampler. Each kind of model adds how its parameters are laid out."""

    chains: Chains
    prior: Prior | PriorRecord
    paths: PathSummary | None
    seed: int
    closed: np.ndarray
    """The flat positions of the returns that were taken as of a closed market."""
    diagnoses_draws: bool = field(default=True, kw_only=True)
    """False for a file whose summary was made before the error of the mean was added."""

    @staticmethod
    def restored(content: SavedRun) -> dict[str, Any]:
        """The fields above, from what `content` wrote."""
        return {
            "chains": Chains(**content["chains"]),
            "prior": PriorRecord(**content["prior"]),
            "paths": None if content["paths"] is None else PathSummary(**content["paths"]),
            "seed": int(content["seed"]),
            "closed": content.get("closed", np.zeros(0, int)),
            "diagnoses_draws": bool(content.get("diagnoses_draws")),
        }

    @abc.abstractmethod
    def shapes(self) -> Shapes:
        """The name and the shape of each array of parameters."""

    @abc.abstractmethod
    def labels(self) -> list[str]:
        """A name for each of the K numbers."""

    @abc.abstractmethod
    def points(self) -> EvaluationPoints:
        """Where the marginal likelihood evaluates the likelihood."""

    @abc.abstractmethod
    def daily_logliks(
        self, returns: pd.Series | pd.DataFrame, mean: float | pd.Series
    ) -> np.ndarray | None:
        """Shape (chains, draws, T): each day's log-density given the days before it, if a filter
        gives that."""

    def coordinates(self) -> dict[str, dict[str, list[str]]]:
        """The axes' names and labels, for ArviZ."""
        return {"dims": {"returns": ["day"]}}

    def measures(self) -> np.ndarray:
        """The daily measures of variance that were modelled beside the returns, if any."""
        return np.zeros(0)

    def subtracted(self, mean: float | pd.Series) -> float | pd.Series:
        """How much of the posterior's `mean` was taken off the returns beforehand."""
        return mean

    def listed(self) -> np.ndarray:
        """Shape (K,): which of the numbers a summary shows."""
        return np.ones_like(self.chains.free)

    def named(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Values of shape (..., K) as arrays by name."""
        return split_values(self.shapes(), values)

    def traded(self, returns: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """The returns that were modelled: NaN where the market was closed."""
        return returns.mask(np.isnan(without_closed(returns, self.closed)))

    def content(self) -> dict[str, object]:
        """The record as the plain content of an archive."""
        return {
            "chains": vars(self.chains),
            "prior": vars(self.prior_record),
            "paths": None if self.paths is None else vars(self.paths),
            "seed": self.seed,
            "closed": self.closed,
            "diagnoses_draws": self.diagnoses_draws,
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """`Chains.table`, of the draws that users get and ArviZ is given."""
        return self.chains.table(self.labels(), self.diagnoses_draws)

    @cached_property
    def sampler_table(self) -> pd.DataFrame:
        """The summary with the sampler's own diagnostics, from before the mean's error was
        added."""
        return self.table if self.chains.reported is None else self.chains.table(self.labels())

    @cached_property
    def prior_record(self) -> PriorRecord:
        """The prior as numbers."""
        prior = self.prior
        if isinstance(prior, PriorRecord):
            return prior
        points = self.points()
        low, high = np.quantile(self.chains.draws, [0, 1], axis=(0, 1))
        margin = (high - low) / 4
        ends = np.maximum(low - margin, prior.low), np.minimum(high + margin, prior.high)
        grid = np.linspace(*ends, 102)[1:-1]
        with double_precision():
            values, log_prior = constrain(prior, points.positions)
            curves = np.asarray(_curves(prior, grid))
            log_mass, mass_error = prior.log_mass(random_key(self.seed))
        log_weights = log_prior - log_mass - points.log_density
        error = math.hypot(points.error, mass_error)
        return PriorRecord(values, log_weights, error, grid, np.exp(curves), log_mass)

    def check_evidence(self) -> None:
        """Raise if there can be no marginal likelihood."""
        if math.isnan(self.prior_record.error):
            raise InputError(
                "A marginal likelihood needs proper priors, and at least four draws for each "
                "parameter. Sample again with those."
            )

    def evidence(self, found: LogEstimate, has_warnings: bool) -> LogEstimate:
        """A marginal likelihood with the prior's own error added, and its warnings issued."""
        inherited = "This figure comes from a posterior that has warnings. Read those first."
        problems = (*found.warnings, *(([inherited]) if has_warnings else []))
        for message in problems:
            warn(message)
        error = math.hypot(found.std_error, self.prior_record.error)
        return LogEstimate(found.value, error, problems)


@jax.jit
def _curves(prior: Prior, grid: jax.Array) -> jax.Array:
    return jax.vmap(prior.log_densities)(grid)
