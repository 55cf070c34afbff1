"""`svjax.load`."""

import os
from collections.abc import Callable
from typing import Any

from svjax.data.archive import DAMAGE, damaged, read_archive, too_new
from svjax.data.files import FilePath
from svjax.estimation.families.storage import ChangedClassError, UnknownFeatureError
from svjax.exceptions import InputError
from svjax.registry import Registry

# Imported by name, so that opening a fit does not load the samplers.
_RESTORERS: Registry[Callable[[dict[str, object]], object]] = Registry(
    "svjax",
    {
        "fit": "estimation.results.fit.restore_fit",
        "pool": "estimation.results.pool.restore_pool",
        "factor_fit": "estimation.results.factor.restore_fit",
        "panel_pool": "estimation.results.panel_pool.restore_panel_pool",
        "posterior": "bayes.series.posterior.restore_posterior",
        "factor_posterior": "bayes.factor.posterior.restore_posterior",
        "backtest": "studies.backtest.series_result.restore_backtest",
        "panel_backtest": "studies.backtest.panel_result.restore_backtest",
        "comparison": "studies.backtest.comparison.restore_comparison",
        "panel_comparison": "studies.backtest.comparison.restore_panel_comparison",
        "study": "studies.monte_carlo.study.restore_study",
    },
)


def load(path: FilePath) -> Any:  # noqa: ANN401 (only the caller knows what the file holds)
    """Open a file that a result's `save` method wrote, in this release or an earlier one.

    The file holds only data, so loading runs no code from it. If the result uses your own model,
    errors or estimator, give that class to `register` first.

    Args:
        path: The file to read.

    Returns:
        The saved fit, posterior, backtest, comparison or study, with its data.

    Raises:
        InputError: If the file is damaged, or comes from a newer release.

    Examples:
        >>> import tempfile, svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.svjax")
        ...     loaded = sv.load(f"{folder}/fit.svjax")
        >>> loaded.params.equals(fit.params)
        True
    """
    kind, content = read_archive(path)
    if kind == "checkpoint":
        raise InputError(
            f"{os.fspath(path)} is a checkpoint. Repeat the call that wrote it, with the same "
            "checkpoint=, to get its result."
        )
    if kind not in _RESTORERS:
        raise too_new(path, f"results of the kind {kind!r}")
    restore = _RESTORERS[kind]
    try:
        return restore(content)
    except UnknownFeatureError as unknown:
        feature, origin = unknown.args
        if origin is None:
            raise too_new(path, feature) from None
        raise InputError(
            f"{os.fspath(path)} uses {feature}, from the module {origin.partition(':')[0]!r}, "
            "which is not registered. Loading runs no code that a file names. Define or import "
            "that class, pass it to svjax.register, and load again."
        ) from None
    except ChangedClassError as change:
        raise InputError(f"{os.fspath(path)} cannot be opened: {change}") from None
    except DAMAGE as error:
        raise damaged(path, error) from error
