"""`svjax.monte_carlo`."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Unpack

import numpy as np
import pandas as pd

from svjax.data.files import FilePath
from svjax.data.regression.building import regressor_table
from svjax.data.regression.checks import check_columns
from svjax.data.regression.frames import RegressorsLike
from svjax.data.regression.table import Regressors
from svjax.data.returns import MINIMUM_RETURNS
from svjax.estimation.optimize.options import Search, SearchOptions
from svjax.estimation.results.factor import FactorFit
from svjax.estimation.results.fit import Fit
from svjax.estimation.sample import coefficient_space
from svjax.estimation.simulation import (
    CONSTANT_NAME,
    covariates_for,
    implied_regression,
    split_coefficients,
)
from svjax.exceptions import InputError, check_flag, warn
from svjax.keywords import Keyword, RunOptions, labelled, takes
from svjax.limits import check_size
from svjax.models.base import Model, check_is_model
from svjax.runtime import hosts
from svjax.runtime.batches import run_batches, usual_batch_size
from svjax.runtime.checkpoints import Checkpoint
from svjax.runtime.cores import limited
from svjax.studies.monte_carlo.choices import Methods, Request, is_one, procedures_of
from svjax.studies.monte_carlo.design import StudyDesign
from svjax.studies.monte_carlo.functions import findings_of
from svjax.studies.monte_carlo.procedures import check_search_is_used
from svjax.studies.monte_carlo.record import StudyRecord
from svjax.studies.monte_carlo.study import Study, wrap_study
from svjax.studies.monte_carlo.truths import FunctionTruth, ModelTruth, Simulator, Truth

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution


class StudyOptions(RunOptions, SearchOptions, total=False):
    """The further keywords of `monte_carlo`."""

    regressors: Annotated[
        RegressorsLike | None,
        Keyword(None, "The regressors that a `CustomSV` reads, as for `simulate`."),
    ]
    draws: Annotated[
        int | None, Keyword(None, 'The number of draws of each "posterior"; 2,000 by default.')
    ]
    priors: Annotated[
        "Mapping[str, Distribution] | None",
        Keyword(None, 'The priors of "posterior", as for `sample`.'),
    ]


@takes(StudyOptions)
def monte_carlo(
    model: Model,
    params: Mapping[str, object] | None = None,
    n: int = 2500,
    replications: int = 1000,
    seed: int = 0,
    *,
    method: Methods = "quadrature",
    truth: Model | Fit | FactorFit | Simulator | None = None,
    fixed: Mapping[str, object] | None = None,
    demean: bool = False,
    std_errors: bool | str = True,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Simulate many series, and estimate or test each, on all cores, devices and hosts.

    Args:
        model: The model to fit: an SV model, ours or yours, a `GARCH` or a `FactorSV`.
        params: The true parameters. With those of a measure, each series has one, which every
            model uses unless it has `measure=False`. If `truth` is a fit or a function, they are
            only what the estimates are compared with, and may be left out.
        n: The days in each series.
        replications: The number of series.
        seed: Replication i depends on this and on i alone.
        method: What to do with each series; or a list of such, or a dictionary that labels them,
            and all get the same series. Each may be paired with its own model, as (model, method).

            - A method as for `fit`.
            - "posterior": posterior means, standard deviations and credible intervals.
            - A test for leverage, by its name (with 99 simulations) or as a `LeverageTest`.
            - "order_test", "tail_test" or "skew_test". Or "lr_test" or "wald_test", of the values
              in `fixed`; (larger_model, "lr_test") tests `model` against that one. Where a p-value
              must be simulated, each series gets one simulation, and the study pools them.
            - Your function of the returns. It gives a fit, a test, or a dictionary of estimates, to
              which it may add "phi_se" and the like, "loglik" and "converged". With "pvalue" it
              counts as a test. It is vmapped if JAX can trace it, and else called in a loop. If
              it has an argument `log_variance`, it gets the simulated one too.
        truth: What to simulate, if not `model`: another model, a fit such as a GARCH's, or your
            function `truth(key, n)`, which gives `n` returns from a JAX random key.
        fixed: Values at which every estimator holds some parameters.
        demean: Whether to subtract each sample's mean, although the true mean is zero.
        std_errors: False leaves out standard errors and coverage, which is quicker. Or their
            kind, as `covariance` in `fit`.
        batch_size: The replications under one `vmap`. The default suits the backend.
        checkpoint: A file that keeps the finished replications. The same call resumes from it.
        mean_regressors: As for `simulate`, and the same in every replication. Every method
            estimates the coefficients that `params` names.
        variance_regressors: Regressors in the log-variance, in the same form.

    Returns:
        A `Study`, which keeps every replication.

    Examples:
        >>> import jax.numpy as jnp, svjax as sv
        >>> def moments(returns):
        ...     return {"mu": jnp.log(returns**2).mean() + 1.2704}
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> study = sv.monte_carlo(sv.SV(), params, 500, 50, method={"mine": moments})
        >>> print(study.summary().loc[("mine", "mu"), "mean"].round())
        -9.0

    References:
        Giacomini, Politis and White (2013), for the pooled "warp-speed" p-values.
    """
    with hosts.together(), limited(options["workers"]):
        check_is_model(model)
        check_size("n", n, "days", minimum=MINIMUM_RETURNS)
        check_size("replications", replications, "replications", minimum=2)
        check_flag("demean", demean)
        own, given = split_coefficients({} if params is None else params)
        regressors = _regressors(given, mean_regressors, variance_regressors, n, demean)
        space = coefficient_space(regressors)
        coefficients = space.check({k: 0.0 for k in space.names if k == CONSTANT_NAME} | given)
        source, values, is_at_params = _truth(model, truth, own, int(n))
        if regressors is not None and model.is_panel:
            raise InputError("A factor model takes no regressors. Leave them out.")
        models = [
            model,
            source.source,
            *(x[0] for _, x in labelled(method) if isinstance(x, tuple)),
        ]
        if isinstance(method, tuple):
            models.append(method[0])
        covariates = covariates_for(
            [x for x in models if isinstance(x, Model)], options["regressors"], n
        )
        record = StudyRecord(
            source,
            values | coefficients,
            is_at_params,
            int(n),
            seed,
            demean,
            is_one(method),
            regressors,
            covariates,
        )
        search = Search.of(options)
        request = Request(
            model,
            n,
            fixed,
            std_errors,
            source.has_measure,
            regressors.terms if regressors else (),
            search,
            options["draws"],
            options["priors"],
            demean,
            record.series,
        )
        record = dataclasses.replace(record, estimators=procedures_of(method, request))
        check_search_is_used(search, record.estimators.values())
        saved = Checkpoint(
            checkpoint, record.description() | {"replications": replications} | search.fingerprint()
        )
        table = _run(record, replications, batch_size, saved, options["progress"])
    kept = {label: each.after_search() for label, each in record.estimators.items()}
    study = wrap_study(dataclasses.replace(record, table=table, estimators=kept))
    for message in study.warnings:
        warn(message)
    return study


def _run(
    record: StudyRecord, count: int, batch_size: int | None, checkpoint: Checkpoint, show: bool
) -> np.ndarray:
    estimators = tuple(record.estimators.values())
    design = record.design(estimators)
    is_quick = all(each.cpu_lanes > 1 for each in estimators)
    is_thread_safe = record.truth.is_traced and all(each.is_thread_safe for each in estimators)
    with limited(None if is_thread_safe else 1):
        return run_batches(
            StudyDesign.replicate,
            design,
            design.item,
            record.judge,
            count=count,
            batch_size=usual_batch_size(record.n, count, is_quick)
            if batch_size is None
            else batch_size,
            checkpoint=checkpoint,
            unit="replication",
            show=show,
        )


def _truth(model: Model, truth: object, params: Mapping, days: int) -> tuple[Truth, dict, bool]:
    """What is simulated; what the estimates are compared with; and whether that is its own."""
    truth = model if truth is None else truth
    if isinstance(truth, Fit | FactorFit):
        if isinstance(truth, Fit) and truth.record.sample.regressors is not None:
            raise InputError("That fit has regressors. Pass its model as truth=, with its params.")
        found = ModelTruth.of(truth.model, truth.params)
    elif isinstance(truth, Model):
        found, params = ModelTruth.of(truth, params), {}
    elif callable(truth) and not isinstance(truth, type):
        reference = findings_of(params).values if len(params) else {}
        return FunctionTruth.of(truth, days, model.is_panel), _plain(reference), False
    else:
        raise InputError(
            "truth must be a model, a fit, or a function of a key and n; got "
            f"{type(truth).__name__}."
        )
    if found.model.is_panel != model.is_panel:
        raise InputError("The model and the truth must both be of one series, or both of a panel.")
    if len(params):
        return found, _plain(findings_of(params).values), False
    return found, found.params, True


def _plain(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}


def _regressors(
    coefficients: Mapping,
    means: RegressorsLike | None,
    variances: RegressorsLike | None,
    n: int,
    demean: bool,
) -> Regressors | None:
    regression = implied_regression(coefficients, means, variances)
    has_constant = demean or CONSTANT_NAME in coefficients
    regressors = regressor_table(regression, pd.Series(np.zeros(n)), has_constant, checks=False)
    if regressors is not None:  # check the options on returns that are known to be valid
        noise = np.sin(np.arange(n) ** 2.0)
        check_columns(regressors.for_returns(noise), noise)
    return regressors
