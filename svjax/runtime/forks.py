"""Noticing a fork. JAX's threads do not survive one, so the child would wait for them for ever."""

import os
import sys

from svjax.exceptions import InputError

_has_computed = False
_is_stranded = False


def check_process() -> None:
    """Raise if JAX cannot run in this process. Call it before anything that computes with JAX."""
    global _has_computed
    if _is_stranded:
        raise InputError(
            "This process was forked from one that had already used JAX, and JAX would hang here. "
            "Start workers with multiprocessing.get_context('spawn'), or let svjax spread the "
            "work itself, with svjax.fit_many or svjax.monte_carlo."
        )
    _has_computed = True


def _after_fork() -> None:
    global _is_stranded
    # The parent may also have started JAX by itself.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _is_stranded = _has_computed or bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
