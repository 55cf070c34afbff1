"""A study's figures as a LaTeX table."""

import math
import re

import pandas as pd

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},  # or a row's first would join the last \\
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
}
_GREEK = re.compile(r"(mu|phi|sigma|rho|nu|theta|xi|tau|alpha|beta|gamma|omega)(\d*)")


def tabular(tables: dict[str, pd.DataFrame], heading: str, decimals: int) -> str:
    """Tables with the same columns, one under the other, each with its label unless it is alone.
    It needs the package booktabs."""
    columns, is_labelled = list(next(iter(tables.values())).columns), len(tables) > 1
    lines = [
        f"\\begin{{tabular}}{{{'l' * (1 + is_labelled)}{'r' * len(columns)}}}",
        r"\toprule",
        _row([*(["Method"] if is_labelled else []), heading, *map(literal, columns)]),
    ]
    for label, table in tables.items():
        lines.append(r"\midrule")
        for number, (name, values) in enumerate(table.iterrows()):
            method = [literal(label) if number == 0 else ""] if is_labelled else []
            lines.append(
                _row([*method, _symbol(str(name)), *(_number(x, decimals) for x in values)])
            )
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


def literal(text: str) -> str:
    """A user's text, which LaTeX prints as it is."""
    return "".join(_ESCAPES.get(symbol, symbol) for symbol in " ".join(text.split()))


def _symbol(name: str) -> str:
    found = _GREEK.fullmatch(name)
    if found is None:
        return literal(name)
    return f"$\\{found[1]}_{{{found[2]}}}$" if found[2] else f"$\\{found[1]}$"


def _number(value: float, decimals: int) -> str:
    return f"${round(value, decimals) + 0:.{decimals}f}$" if math.isfinite(value) else "--"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
