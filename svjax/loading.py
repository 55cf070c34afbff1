"""`svjax.load`."""

import os
from importlib import import_module

from svjax.data.archive import DAMAGE, Stored, damaged, read_archive, too_new
from svjax.data.files import FilePath
from svjax.estimation.storage import UnknownFeatureError
from svjax.exceptions import InputError

# Imported by name, so that opening a fit does not load the samplers.
_RESTORERS = {
    "fit": ("svjax.estimation.result", "restore_fit"),
    "pool": ("svjax.estimation.pool_result", "restore_pool"),
    "factor_fit": ("svjax.estimation.factors.result", "restore_fit"),
    "panel_backtest": ("svjax.studies.portfolios.result", "restore_backtest"),
    "panel_comparison": ("svjax.studies.portfolios.comparison", "restore_comparison"),
    "posterior": ("svjax.bayes.univariate.posterior", "restore_posterior"),
    "factor_posterior": ("svjax.bayes.factor.posterior", "restore_posterior"),
    "backtest": ("svjax.studies.backtesting.result", "restore_backtest"),
    "comparison": ("svjax.studies.backtesting.comparison", "restore_comparison"),
    "study": ("svjax.studies.replication.study", "restore_study"),
}


def load(path: FilePath) -> Stored:
    """Open whatever a `save` method wrote, in this release or an earlier one.

    The format holds data only, so loading runs no code from the file.
    """
    kind, content = read_archive(path)
    if kind == "checkpoint":
        raise InputError(
            f"{os.fspath(path)} is a checkpoint. Repeat the call that wrote it, with the same "
            "checkpoint=, to get its result."
        )
    if kind not in _RESTORERS:
        raise too_new(path, f"results of the kind {kind!r}")
    module, function = _RESTORERS[kind]
    restore = getattr(import_module(module), function)
    try:
        return restore(content)
    except UnknownFeatureError as unknown:
        feature, origin = unknown.args
        if origin is None:
            raise too_new(path, feature) from None
        raise InputError(
            f"{os.fspath(path)} uses {feature}, from a subclass in the module {origin!r}. "
            "Loading runs no code, so it opens only svjax's own classes. Fit the model again."
        ) from None
    except DAMAGE as error:
        raise damaged(path, error) from error
