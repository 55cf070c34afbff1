"""Pieces of a self-contained page. Every text that enters is escaped."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; margin: 0; }
main { max-width: 52rem; margin: auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.2; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(13rem, 1fr)); gap: .7rem; }
.cards div { background: #eef5fa; border-radius: .4rem; padding: .7rem .9rem; }
.cards strong { display: block; font-size: 1.7rem; color: #005a8c; }
.table { overflow-x: auto; margin: 1rem 0; overflow-wrap: normal; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .5rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
th:first-child { text-align: left; }
td { white-space: nowrap; }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .6rem .6rem .6rem 2rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { width: 100%; }
figcaption, small { color: #555; font-size: .88rem; }
@media (max-width: 34rem) { table { font-size: .8rem; } th, td { padding: .3rem .25rem; } }
"""


def page(title: str, parts: Sequence[str]) -> str:
    """A whole document, which the browser is told may load and run nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main>{text('h1', title)}\n" + "\n".join(parts) + "\n</main></body></html>\n"
    )


def text(tag: str, content: str) -> str:
    """One element of plain text."""
    return f"<{tag}>{escape(content)}</{tag}>"


def bullets(items: Sequence[str], css_class: str = "") -> str:
    """A list."""
    return f'<ul class="{css_class}">{"".join(text("li", item) for item in items)}</ul>'


def cards(*figures: tuple[str, str, str]) -> str:
    """Headline figures, each with a label and a note."""
    inner = (escape(label) + text("strong", x) + text("small", note) for label, x, note in figures)
    return f'<div class="cards">{"".join(f"<div>{each}</div>" for each in inner)}</div>'


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table whose first column names its rows."""
    lines = ["".join(text("th", cell) for cell in header)]
    lines += [text("th", row[0]) + "".join(text("td", cell) for cell in row[1:]) for row in rows]
    return f'<div class="table"><table>{"".join(f"<tr>{x}</tr>" for x in lines)}</table></div>'


def figure(draw: Callable[..., object], caption: str, panels: int = 1) -> str:
    """A plot, drawn once for a desktop and once for a phone so that its text stays legible."""

    def image(size: tuple[float, float], rows: int, columns: int) -> str:
        canvas, file = Figure(size, layout="constrained"), io.BytesIO()
        draw(canvas.subplots(rows, columns))
        canvas.savefig(file, format="png", dpi=170, metadata={"Software": None})
        return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"

    return (
        f'<figure><picture><source media="(max-width: 34rem)" '
        f'srcset="{image((4.2, 3 * panels), panels, 1)}">'
        f'<img alt="{escape(caption)}" src="{image((8.4, 3.3), 1, panels)}"></picture>'
        f"{text('figcaption', caption)}</figure>"
    )
