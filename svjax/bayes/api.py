"""`svjax.sample`."""

import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Unpack, overload

from numpy.typing import ArrayLike

from svjax.bayes.factor.posterior import FactorPosterior
from svjax.bayes.factor.sampling import sample_factors
from svjax.bayes.prior import Priors
from svjax.bayes.samplers.target import HMC, IMPORTANCE, NUTS, Settings
from svjax.bayes.series.posterior import Posterior
from svjax.bayes.series.sampling import sample_series
from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_choice, check_flag, check_seed, warn
from svjax.keywords import Keyword, RunOptions, takes
from svjax.limits import check_size
from svjax.models.base import check_is_model
from svjax.models.factor import FactorSV
from svjax.models.latent import LatentModel
from svjax.runtime.cores import limited
from svjax.runtime.precision import double_precision


class SampleKeywords(DataOptions, RunOptions, total=False):
    """The keywords of `sample`."""

    chains: Annotated[
        int, Keyword(4, "The number of chains. They share the cores, or the devices.")
    ]
    draws: Annotated[
        int | None,
        Keyword(
            None,
            'The number of draws that each chain keeps: 500 by default, 1,000 for "latent" on '
            "one series, and 2,000 for importance sampling.",
        ),
    ]
    warmup: Annotated[
        int | None,
        Keyword(
            None,
            "The draws that each chain spends on tuning first. The default is 150, or 40 if a t "
            'distribution fits the posterior well. With paths, as for "latent", it is 120.',
        ),
    ]
    priors: Annotated[
        Priors | None,
        Keyword(
            None,
            "NumPyro distributions by parameter name, in the units of the returns, in place of the "
            "defaults. Each is cut to its parameter's valid range.",
        ),
    ]
    fixed: Annotated[
        Mapping[str, ArrayLike] | None,
        Keyword(
            None,
            "Values at which to hold some or all of the parameters. In an array of a factor model, "
            "NaN leaves that entry free.",
        ),
    ]
    target_accept: Annotated[
        float,
        Keyword(
            0.85,
            "The acceptance rate that tuning aims at. Nearer to 1 gives smaller steps, which is "
            "slower but diverges less.",
        ),
    ]
    seed: Annotated[int, Keyword(0, "The same seed gives the same draws.")]
    sampler: Annotated[
        str | None,
        Keyword(
            None,
            '"nuts", the default. "importance" is several times quicker, and '
            'serves one series by any method but "latent". If its weights are poor, it '
            'goes on with NUTS. "hmc" serves factor models and "latent", and is the quicker there.',
        ),
    ]


@overload
def sample(
    model: LatentModel,
    returns: ReturnsLike,
    method: str | Method | None = ...,
    **options: Unpack[SampleKeywords],
) -> Posterior: ...


@overload
def sample(
    model: FactorSV,
    returns: ReturnsLike,
    method: str | None = ...,
    **options: Unpack[SampleKeywords],
) -> FactorPosterior: ...


@takes(SampleKeywords)
def sample(
    model: LatentModel | FactorSV,
    returns: ReturnsLike,
    method: str | Method | None = None,
    **options: Unpack[SampleKeywords],
) -> Posterior | FactorPosterior:
    """Draw from the posterior distribution of a model's parameters.

    The default sampler is blackjax's NUTS, in float64. If its diagnostics are poor, it issues an
    `SVWarning` and lists that in the result's `warnings`.

    Args:
        model: An SV model of one series, or a `FactorSV`.
        returns: Log returns, oldest first, in any units. NaN is a missing day. A factor model takes
            a DataFrame with one column for each asset.
        method: The likelihood. "quadrature" (the default), "mixture" and "grid" integrate the
            log-variance out, so that only the parameters are sampled. An object such as
            `Mixture(2)` will do too. "latent" also samples the log-variance, which is exact. It
            serves `SV(order=1)`, and is the only method of a factor model.

    Returns:
        A `Posterior`, or a `FactorPosterior` for a `FactorSV`.

    Examples:
        >>> import svjax as sv
        >>> posterior = sv.sample(sv.SV(), sv.datasets.sp500()[:2500], sampler="importance")
        >>> posterior.summary()[["mean", "sd"]].round(2)
                   mean    sd
        parameter
        mu        -9.15  0.28
        phi        0.99  0.00
        sigma      0.16  0.01
        rho       -0.82  0.04

    References:
        Kastner (2016), "Dealing with stochastic volatility in time series using the R package
            stochvol", for the default priors of one series.

        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            for factor models.
    """
    check_is_model(model)
    chains, draws, warmup = options["chains"], options["draws"], options["warmup"]
    target_accept, seed = options["target_accept"], options["seed"]
    has_paths = model.is_panel or bool(method == "latent")
    sampler = _checked_sampler(options["sampler"], has_paths)
    check_size("chains", chains, "chains")
    if draws is not None:
        check_size("draws", draws, "draws", minimum=4)
    if warmup is not None:
        check_size("warmup", warmup, "draws")
    check_size("chains times draws", chains * (draws or 1), "draws")
    check_flag("demean", options["demean"])
    if not isinstance(target_accept, numbers.Real) or not 0 < target_accept < 1:
        raise InputError(f"target_accept must be between 0 and 1; got {target_accept!r}.")
    check_seed(seed)
    settings = Settings(
        chains, draws, warmup, float(target_accept), int(seed), options["progress"], sampler
    )
    run: Callable[..., Posterior | FactorPosterior] = (
        sample_factors if model.is_panel else sample_series
    )
    with limited(options["workers"]), double_precision():
        posterior = run(
            model, returns, method, options["priors"], options["fixed"], options, settings
        )
    for message in (*posterior.warnings, *posterior.notes):
        warn(message)
    return posterior


def _checked_sampler(sampler: str | None, has_paths: bool) -> str:
    if sampler is None:
        return NUTS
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
