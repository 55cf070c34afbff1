"""The `svjax` command. Parsing imports neither JAX nor pandas, so `--help` is instant."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from svjax.cli.parser import build_parser
from svjax.exceptions import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 if part of the work failed, or 2 for bad input."""
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            code = import_module(f"svjax.cli.{args.command}").run(args)
        sys.stdout.flush()
    except InputError as error:
        say(f"svjax: error: {error}")
        return 2
    except MemoryError:
        say("svjax: error: there is not enough memory. Use fewer days, series or draws.")
        return 2
    except KeyboardInterrupt:
        say("svjax: interrupted.")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return code


def say(message: str) -> None:
    """Print one line on standard error."""
    print(" ".join(message.splitlines()), file=sys.stderr)
