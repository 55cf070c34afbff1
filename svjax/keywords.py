"""Keyword arguments that several functions share, declared once.

A `TypedDict` lists them, each annotated with a `Keyword`. A function takes them as
`**options: Unpack[...]`, and `takes` shows them in its signature and its help.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple, ParamSpec, TypedDict, TypeVar, cast, get_args

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Options = TypeVar("Options", bound=Mapping[str, object])
_LATER_SECTIONS = re.compile(r"(?=\n\n(?:Returns|Raises|Examples|References):\n)")


class Keyword(NamedTuple):
    """The default of a keyword argument, and its entry in a docstring."""

    default: object
    help: str


Workers = Annotated[
    int | None,
    Keyword(
        None,
        "The most cores to use. The default is all that are available. The results do not "
        "depend on it.",
    ),
]


class RunOptions(TypedDict, total=False):
    """The keywords of long work."""

    progress: Annotated[
        bool, Keyword(True, "Whether to show a progress bar on a terminal or in a notebook.")
    ]
    workers: Workers


def labelled(given: object) -> list[tuple[object, object]]:
    """An argument that is one thing, a list of them or a dictionary, as (label or None, thing)."""
    if isinstance(given, Mapping):
        return list(given.items())
    return [(None, each) for each in (given if isinstance(given, list | tuple) else [given])]


def select(options: type[Options], given: Mapping[str, object]) -> Options:
    """Each keyword of `options`, with its `given` value or else its default."""
    keywords = _declared(options).items()
    return cast("Options", {name: given.get(name, each.default) for name, each in keywords})


def takes(
    options: type[Mapping[str, object]],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function's `**` argument hold every keyword of `options`, and refuse any other."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        defaults = select(options, {})

        @functools.wraps(function)
        def checked(*args: Arguments.args, **given: Arguments.kwargs) -> Result:
            for name in given:
                if name not in signature.parameters:
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument {name!r}"
                    )
            return function(*args, **{**defaults, **given})  # type: ignore[arg-type]

        signature = _spelt_out(inspect.signature(function), options)
        vars(checked)["__signature__"] = signature
        checked.__doc__ = with_help(function.__doc__, options)
        return checked

    return decorate


def with_help(docstring: str | None, options: type[Mapping[str, object]]) -> str:
    """The docstring, with an entry for each keyword after its own arguments."""
    entries = [
        textwrap.fill(f"{name}: {each.help}", 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, each in _declared(options).items()
    ]
    return with_section(docstring, "Keyword Args:", entries)


def with_section(docstring: str | None, heading: str, entries: list[str]) -> str:
    """The docstring, with a further section before what it returns and its examples."""
    start, *end = _LATER_SECTIONS.split(inspect.cleandoc(docstring or ""), maxsplit=1)
    return "\n".join([start, "", heading, *entries]) + "".join(end)


def _spelt_out(
    signature: inspect.Signature, options: type[Mapping[str, object]]
) -> inspect.Signature:
    """The signature with each keyword, and without the types, whose aliases `help` would expand
    into thousands of characters."""
    own = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.kind != each.VAR_KEYWORD
    ]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
        for name, each in _declared(options).items()
    ]
    return inspect.Signature([*own, *shared])


@functools.cache
def _declared(options: type) -> dict[str, Keyword]:
    return {name: get_args(each)[1] for name, each in options.__annotations__.items()}
