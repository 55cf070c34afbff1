"""`svjax.sample`."""

import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import overload

from numpy.typing import ArrayLike

from svjax.bayes.factor.posterior import FactorPosterior
from svjax.bayes.factor.sampling import sample_factors
from svjax.bayes.prior import Priors
from svjax.bayes.target import HMC, IMPORTANCE, NUTS, Settings
from svjax.bayes.univariate.posterior import Posterior
from svjax.bayes.univariate.sampling import sample_series
from svjax.data.measures import MeasureLike
from svjax.data.regression.building import Lags, Regression, RegressorLag, Seasons
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import ReturnsLike
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_choice, check_flag, check_seed, warn
from svjax.limits import check_size
from svjax.models.factor import FactorSV
from svjax.models.parameters import Values
from svjax.models.univariate import UnivariateModel
from svjax.runtime.cores import limited
from svjax.runtime.precision import double_precision


@overload
def sample(
    model: UnivariateModel,
    returns: ReturnsLike,
    method: str | Method | None = ...,
    *,
    chains: int = ...,
    draws: int | None = ...,
    warmup: int | None = ...,
    priors: Priors | None = ...,
    fixed: Values | None = ...,
    demean: bool = ...,
    target_accept: float = ...,
    seed: int = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    measure: MeasureLike | None = ...,
    mean_regressors: RegressorsLike | None = ...,
    variance_regressors: RegressorsLike | None = ...,
    mean_lags: Lags = ...,
    regressor_lag: RegressorLag = ...,
    seasons: Seasons = ...,
    sampler: str | None = ...,
) -> Posterior: ...


@overload
def sample(
    model: FactorSV,
    returns: ReturnsLike,
    method: str | None = ...,
    *,
    chains: int = ...,
    draws: int | None = ...,
    warmup: int | None = ...,
    priors: Priors | None = ...,
    fixed: Mapping[str, ArrayLike] | None = ...,
    demean: bool = ...,
    target_accept: float = ...,
    seed: int = ...,
    progress: bool = ...,
    workers: int | None = ...,
    keep_zeros: bool = ...,
    sampler: str | None = ...,
) -> FactorPosterior: ...


def sample(
    model: UnivariateModel | FactorSV,
    returns: ReturnsLike,
    method: str | Method | None = None,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    priors: Priors | None = None,
    fixed: Mapping[str, ArrayLike] | None = None,
    demean: bool = True,
    target_accept: float = 0.85,
    seed: int = 0,
    progress: bool = True,
    workers: int | None = None,
    keep_zeros: bool = False,
    measure: MeasureLike | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    mean_lags: Lags = 0,
    regressor_lag: RegressorLag = 0,
    seasons: Seasons = (),
    sampler: str | None = None,
) -> Posterior | FactorPosterior:
    """Draw from the posterior, in float64: a `Posterior`, or a `FactorPosterior`.

    Poor diagnostics give an `SVWarning`, and are listed in the result's `warnings`.

    Args:
        model: A model of one series, or a `FactorSV`.
        returns: As for `fit`. A factor model takes a DataFrame, one column an asset.
        method: "quadrature" (the default), "mixture" or "grid" sample the parameters on that
            likelihood; an object such as `Mixture(2)` will do. "latent" samples the log-variance
            too, which is exact; it serves `SV(order=1)`, and is the factor models' only method.
        chains: The number of chains. They share the cores, or the devices.
        draws: Those that each chain keeps: 500 by default, 1,000 for "latent" on one series, and
            2,000 for importance sampling.
        warmup: The draws that each chain spends on tuning first. For NUTS the default is 150, or 40
            if a t distribution fits the posterior well; for "hmc" it is 120.
        priors: numpyro distributions by parameter name, in the units of the returns, in place of
            the defaults. Each is cut to its parameter's valid range.
        fixed: Values at which to hold some or all of the parameters. In an array of a factor
            model, NaN leaves that entry free.
        demean: Whether to subtract the sample mean first. The draws allow for its error.
        target_accept: Nearer to 1 takes smaller steps, which is slower but diverges less.
        seed: The same seed gives the same draws.
        progress: Whether to show a progress bar on a terminal or in a notebook.
        workers: The most cores to use. The default is all that the process may. The draws do not
            depend on it.
        keep_zeros: As for `fit`.
        measure: As for `fit`, with a model of one series; as are the regressors, their lags and the
            seasons.
        sampler: "nuts", the default for one series. "importance" is several times quicker, and
            serves one series by any method but "latent"; if its weights are poor, it warns and
            goes on with NUTS. "hmc" draws paths, and is the default for a factor model.
    """
    is_factor = isinstance(model, FactorSV)
    sampler = _checked_sampler(sampler, is_factor, is_factor or bool(method == "latent"))
    check_size("chains", chains, "chains")
    if draws is not None:
        check_size("draws", draws, "draws", minimum=4)
    if warmup is not None:
        check_size("warmup", warmup, "draws")
    check_size("chains times draws", chains * (draws or 1), "draws")
    check_flag("demean", demean)
    if not isinstance(target_accept, numbers.Real) or not 0 < target_accept < 1:
        raise InputError(f"target_accept must be between 0 and 1; got {target_accept!r}.")
    check_seed(seed)
    settings = Settings(chains, draws, warmup, float(target_accept), int(seed), progress, sampler)
    if is_factor and measure is not None:
        raise InputError("A factor model takes no measure. Leave out measure=.")
    regression = Regression(mean_regressors, variance_regressors, mean_lags, regressor_lag, seasons)
    if is_factor and regression.is_asked:
        raise InputError("A factor model takes no regressors. Leave them out.")
    run: Callable[..., Posterior | FactorPosterior] = sample_factors
    run = run if is_factor else partial(sample_series, measure=measure, regression=regression)
    with limited(workers), double_precision():
        posterior = run(model, returns, method, priors, fixed, demean, keep_zeros, settings)
    for message in posterior.warnings:
        warn(message)
    return posterior


def _checked_sampler(sampler: str | None, is_factor: bool, has_paths: bool) -> str:
    if sampler is None:
        return HMC if is_factor else NUTS
    check_choice("sampler", sampler, (NUTS, IMPORTANCE, HMC))
    if sampler == IMPORTANCE and has_paths:
        raise InputError(
            "Importance sampling cannot draw the paths of a factor model or of method 'latent'. "
            "Use the sampler 'hmc' or 'nuts'."
        )
    if sampler == HMC and not has_paths:
        raise InputError(
            "The sampler 'hmc' draws paths, so it serves factor models and method 'latent'. Use "
            "'importance' or 'nuts'."
        )
    return sampler
