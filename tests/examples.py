"""Runs the manual's examples, and compares what they print with what their pages show."""

import contextlib
import io
import re
import shlex
import textwrap
import warnings
from typing import NamedTuple

import svjax as sv
from svjax.cli import main

_BLOCK = re.compile(r"^```(\w+)(.*)\n((?s:.*?))^```\n", re.M)
_TOKEN = re.compile(r"\d{4}-\d\d-\d\d|[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]\d+)?|[^\W\d]\w*|\S")
_NUMBER = re.compile(r"[-+]?[\d,]+(?:\.(\d*))?(?:e([-+]\d+))?")
_MESSAGES = ("Read ", "Note: ", "Warning: ", "SVWarning: ", "Loaded ")
_RELATIVE_TOLERANCE = 0.005
ABOUT_DRAWS = ".*(draws diverged|chains disagree|independent ones)"
"""Warnings that a short run of a sampler may give on one machine and not on another."""


class Example(NamedTuple):
    language: str
    code: str
    output: re.Match | None
    """The block that follows it, if that is of the language `output`."""


def examples(text):
    blocks = list(_BLOCK.finditer(text))
    return [
        Example(block[1], block[3], after if after and after[1] == "output" else None)
        for block, after in zip(blocks, [*blocks[1:], None], strict=False)
        if block[1] == "python" or (block[1] in ("bash", "sh") and commands(block[3], "svjax"))
    ]


def commands(code, program):
    """The arguments of each call of `program` in a shell's code."""
    lines = re.findall(rf"(?:^|&& ){program} (.*)", code.replace("\\\n", " "), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def printed_by(example, namespace, ignores_draws):
    """Standard output and standard error together, with long messages wrapped as on a terminal."""
    screen = io.StringIO()
    with (
        contextlib.redirect_stdout(screen),
        contextlib.redirect_stderr(screen),
        warnings.catch_warnings(action="always", category=sv.SVWarning),
    ):
        if ignores_draws:
            warnings.filterwarnings("ignore", ABOUT_DRAWS, sv.SVWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        if example.language == "python":
            exec(example.code, namespace)
        else:
            for arguments in commands(example.code, "svjax"):
                assert main([*arguments, "--no-cache"]) == 0, screen.getvalue()
    lines = screen.getvalue().rstrip().splitlines()
    return "".join(f"{_wrapped(line).rstrip()}\n" for line in lines)


def _wrapped(line):
    is_prose = line.startswith(_MESSAGES) or len(line) > 100
    return textwrap.fill(line, 78, break_on_hyphens=False) if is_prose else line


def agrees(shown, printed, is_random=False):
    """Whether the words are equal, and the numbers too but for the rounding of another machine."""
    first, second = _TOKEN.findall(shown), _TOKEN.findall(printed)
    return len(first) == len(second) and all(
        _is_same(a, b, is_random) for a, b in zip(first, second, strict=True)
    )


def _is_same(shown, printed, is_random):
    number = _NUMBER.fullmatch(shown)
    if shown == printed or "," in (shown, printed) or not (number and _NUMBER.fullmatch(printed)):
        return shown == printed
    a, b = (float(x.replace(",", "")) for x in (shown, printed))
    last_digit = 10.0 ** (int(number[2] or 0) - len(number[1] or ""))
    return is_random or abs(a - b) <= max(1.001 * last_digit, _RELATIVE_TOLERANCE * abs(a))
