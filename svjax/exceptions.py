"""The errors, warnings and notes of svjax, and the small checks that every layer shares."""

import contextlib
import inspect
import logging
import numbers
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message names the cause and the fix.

    Examples:
        >>> import svjax as sv
        >>> try:
        ...     sv.SV(order=0)
        ... except sv.InputError as error:
        ...     print(error)
        order must be a whole number of at least 1; got 0.
    """


class LimitError(InputError):
    """A size is beyond what svjax takes on."""


class OutOfMemoryError(LimitError, MemoryError):
    """A size is within the limits, but not within the machine's memory."""

    def __str__(self) -> str:
        return (
            f"There is not enough memory ({self.args[0]}). Use fewer days, paths, series or draws."
        )


class SVWarning(UserWarning):
    """A result was returned, but you should act on something about it or its data.

    A message that needs no action is a note instead. Notes are listed in a result's `notes`, and
    are logged to the logger "svjax" at the level INFO.

    Examples:
        A production job can turn every warning into an error:

        >>> import warnings, svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> returns["2010-05"] = 0.0  # a month without trading
        >>> with warnings.catch_warnings(action="error", category=sv.SVWarning):
        ...     try:
        ...         sv.fit(sv.SV(), returns)
        ...     except sv.SVWarning as warning:
        ...         print(str(warning).split(":")[0])
        The market was taken as closed on 20 days between 2010-05-03 and 2010-05-28
    """


UNRELIABLE = "Do not rely on"
"""Every warning about figures that must not be used says this; see `is_grave`."""
NO_ACTION = "No action is needed"
"""A message that says this is a note, and not a warning; see `is_note`.

The mark is in the text, so that it survives a prefix and a saved file. Inside the package, notes
travel in the same lists as warnings. They are set apart where a user sees them."""
NOTE_LOG = logging.getLogger("svjax")

_collector: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """A block whose messages to `warn` go into a list, once each, for the caller to report."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Issue an `SVWarning` that points at the first caller outside the package.

    A note is only logged, at the level INFO.
    """
    collector = _collector.get()
    if collector is not None:
        if message not in collector:
            collector.append(message)
        return
    if is_note(message):
        NOTE_LOG.info(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SVWarning, stacklevel=level)


def announce(messages: Iterable[str], quiet: bool) -> None:
    """`warn`, for a function whose result cannot hold its notes. Unless it is `quiet`, they are
    printed on standard error."""
    for message in messages:
        if is_note(message) and not quiet:
            print(f"Note: {message}", file=sys.stderr)
        else:
            warn(message)


def is_note(message: str) -> bool:
    """Whether the message only informs, so that the user has nothing to do about it."""
    return NO_ACTION in message and UNRELIABLE not in message


def only_warnings(messages: Iterable[str]) -> tuple[str, ...]:
    """The messages that call for action."""
    return tuple(message for message in messages if not is_note(message))


def only_notes(messages: Iterable[str]) -> tuple[str, ...]:
    """The messages that call for none."""
    return tuple(filter(is_note, messages))


def heading_of(message: str) -> str:
    """The word that goes before the message when it is shown."""
    return "Note" if is_note(message) else "Warning"


def counts_text(messages: Iterable[str]) -> str:
    """The end of a result's `repr`, such as "; 1 warning(s)"."""
    counts = Counter(heading_of(message).lower() for message in messages)
    return "".join(f"; {count} {kind}(s)" for kind, count in counts.items())


def is_grave(warning: str) -> bool:
    """Whether it says that a result must not be used. A backtest that finds bad forecasts on some
    days has done its job."""
    return UNRELIABLE in warning and not re.search(r" on [\d,]+ of [\d,]+ days\. ", warning)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Raise unless `value` is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def check_seed(seed: int) -> None:
    """Raise unless every random generator takes `seed`."""
    check_count("seed", seed, minimum=0)
    if seed >= 2**63:
        raise InputError(f"seed must be below 2**63; got {seed}.")


def check_flag(name: str, value: object) -> None:
    """Raise unless `value` is True or False."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False; got {value!r}.")


def check_coverage(level: float) -> None:
    """Raise unless `level` can be the coverage of an interval."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")


def check_tail_probability(level: float) -> None:
    """Raise unless `level` can be the tail probability of a value-at-risk."""
    if not isinstance(level, numbers.Real) or not 0 < level <= 0.5:
        raise InputError(
            f"level is the tail probability, above 0 and at most 0.5; got {level!r}. "
            "For a 99% value-at-risk use 0.01."
        )
