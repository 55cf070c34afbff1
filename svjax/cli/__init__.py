"""The `svjax` command. Parsing imports neither JAX nor pandas, so `--help` is instant."""

import contextlib
import gc
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from svjax.cli import terminal
from svjax.cli.parser import build_parser
from svjax.cli.terminal import OutputError, say
from svjax.exceptions import InputError, is_grave
from svjax.limits import check_cells, check_size
from svjax.runtime import interrupts
from svjax.runtime.cores import limited

_INTERRUPTED = "svjax: interrupted."
_UNRELIABLE_CODE = 3
_SIZES = {
    "ar": "order", "assets": "assets", "chains": "chains", "draws": "draws", "factors": "factors",
    "horizon": "horizon", "horizons": "horizon", "ma": "order", "mean_lags": "order", "n": "days",
    "order": "order", "paths": "paths", "simulations": "replications", "warmup": "draws",
}  # fmt: skip
"""The limit of each flag."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0; 1 if part of the work failed; 2 for bad input; or 3 if
    figures were given that must not be relied on.

    Without `argv` the command is the process's own, and a Ctrl-C ends the process at once.
    """
    if argv is not None:
        return _run(argv, owns_process=False)
    # Imports and tracing make millions of objects that live on; collecting finds nothing there.
    gc.set_threshold(200_000)
    with interrupts.exit_on_interrupt(lambda: terminal.say_last(_INTERRUPTED)):
        code = _run(sys.argv[1:], owns_process=True)
    gc.freeze()  # or Python's exit would walk them all, several times
    return code


def _run(argv: Sequence[str], owns_process: bool) -> int:
    try:
        args = build_parser().parse_args(argv)
        args.owns_process = owns_process
        _check_sizes(args)
        terminal.take_warnings()
        with warnings.catch_warnings(), contextlib.ExitStack() as args.until_done:
            warnings.showwarning = lambda message, *_, **__: terminal.say_warning(message)
            with terminal.showing_notes(), limited(getattr(args, "workers", None)):
                code = import_module(f"svjax.cli.{args.command}").run(args)
        is_unreliable = any(map(is_grave, terminal.take_warnings()))
        return code or (_UNRELIABLE_CODE if is_unreliable else 0)
    except InputError as error:
        terminal.say_error(error)
        return 2
    except MemoryError:
        say("svjax: error: there is not enough memory. Use fewer days, series or draws.")
        return 2
    except KeyboardInterrupt:
        say(_INTERRUPTED)
        return interrupts.EXIT_CODE
    except OutputError as error:
        if not isinstance(error.__cause__, BrokenPipeError):  # as when `head` closes the pipe
            say(f"svjax: error: {error}")
        return 1


def _check_sizes(args: Namespace) -> None:
    """Refuse what is too large before anything is imported or read."""
    for name, limit in _SIZES.items():
        given = getattr(args, name, None)
        flag = "-n" if name == "n" else f"--{name.replace('_', '-')}"
        for size in given if isinstance(given, list) else [given]:
            if isinstance(size, int) and size > 0:
                check_size(flag, size, limit)
    if "paths" in args:
        check_cells(paths=max(args.paths, 0), steps=max(args.horizon, 0))
