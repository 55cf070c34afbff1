"""A fit's summary, as text for a terminal and as HTML for a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from typing import Self

from svjax.exceptions import heading_of, only_warnings

WIDTH = 78


class Summary(str):
    """Text that shows itself as a table: plain in a terminal, HTML in Jupyter."""

    warnings: tuple[str, ...]
    without_warnings: str
    _html: str

    @classmethod
    def of(
        cls,
        title: str,
        facts: Sequence[tuple[str, str]],
        rows: Sequence[Sequence[str]],
        messages: Sequence[str] = (),
    ) -> Self:
        """The summary with these labelled facts and this table, whose first row is its header."""
        label_width = max(len(label) for label, _ in facts) + 2
        lines = [title, "=" * WIDTH, *(label.ljust(label_width) + text for label, text in facts)]
        header, *body = aligned(rows)
        lines += ["", header, "-" * WIDTH, *body, "=" * WIDTH]
        headed = [(heading_of(message), message) for message in messages]
        footer = [textwrap.fill(f"{k}: {x}", WIDTH, subsequent_indent="  ") for k, x in headed]
        summary = cls("\n".join(lines + footer))
        summary.warnings = only_warnings(messages)
        summary.without_warnings = "\n".join(lines)

        left = ' style="text-align: left"'
        fact_rows = "".join(
            f"<tr><th{left}>{html.escape(label)}</th><td{left}>{html.escape(text)}</td></tr>"
            for label, text in facts
        )
        table_rows = "".join(_html_row(row, "td" if i else "th") for i, row in enumerate(rows))
        summary._html = (
            f"<div><p><strong>{html.escape(title)}</strong></p><table>{fact_rows}</table>"
            f"<table>{table_rows}</table>"
            + "".join(f"<p><strong>{k}:</strong> {html.escape(x)}</p>" for k, x in headed)
            + "</div>"
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines: the first column to the left, the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    gap = max(2, min(7, (WIDTH - first - sum(others)) // max(len(others), 1)))
    return [
        (row[0].ljust(first) + "".join(map(str.rjust, row[1:], (w + gap for w in others)))).rstrip()
        for row in rows
    ]


def number(value: float, decimals: int = 4) -> str:
    """A number for a table: fixed decimals unless they would hide it, and a dash for NaN."""
    if math.isnan(value):
        return "-"
    if value != 0 and not 10 ** (1 - decimals) <= abs(value) < 1e6:
        return f"{value:.1e}"
    return f"{value:.{decimals}f}"


def _html_row(cells: Sequence[str], tag: str) -> str:
    others = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells[1:])
    return f"<tr><th>{html.escape(cells[0])}</th>{others}</tr>"
