"""The `svjax` command. Parsing imports neither JAX nor pandas, so `--help` is instant."""

import contextlib
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from svjax.cli import terminal
from svjax.cli.parser import build_parser
from svjax.cli.terminal import OutputError, say
from svjax.exceptions import InputError
from svjax.runtime import interrupts
from svjax.runtime.cores import limited

_INTERRUPTED = "svjax: interrupted."


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 if part of the work failed, or 2 for bad input.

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
        with warnings.catch_warnings(), contextlib.ExitStack() as args.until_done:
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            with limited(getattr(args, "workers", None)):
                return import_module(f"svjax.cli.{args.command}").run(args)
    except InputError as error:
        say(f"svjax: error: {error}")
        return 2
    except MemoryError:
        say("svjax: error: there is not enough memory. Use fewer days, series or draws.")
        return 2
    except KeyboardInterrupt:
        say(_INTERRUPTED)
        return interrupts.EXIT_CODE
    except OutputError as error:
        if not isinstance(error.__cause__, BrokenPipeError):  # the reader has seen enough
            say(f"svjax: error: {error}")
        return 1
