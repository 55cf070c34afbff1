"""MkDocs hooks: the pages that are made from other files, equations, and the examples' outputs."""

import base64
import html
import inspect
import io
import re
from operator import attrgetter
from pathlib import Path

import matplotlib
import nbformat
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

import svjax

ROOT = Path(__file__).parents[2]
# Each page of the reference, with its title and its modules. The first match wins.
_REFERENCE = {
    "data": ("Data", ("data", "datasets")),
    "models": ("Models", ("models", "extending", "estimation.simulation")),
    "estimators": ("Estimators", ("estimation.methods", "estimation.optimize")),
    "backtests": ("Backtests", ("studies.backtest",)),
    "tests": ("Hypothesis tests", ("studies.hypotheses",)),
    "studies": ("Monte Carlo studies", ("studies.monte_carlo",)),
    "posteriors": ("Posteriors", ("bayes",)),
    "functional": ("Pure functions", ("functional", "estimation.likelihood")),
    "plots": ("Plots", ("plots",)),
    "fits": ("Fits and forecasts", ("",)),
}
# The other methods of models and estimators are for the package's own use.
_CONSTRUCTOR_ONLY = ("SV", "LongMemorySV", "FactorSV", "GARCH", "Pool", "LeverageTest")
_MEMBERS = {
    "CustomSV": "[initial, observation, transition, unpack, describe]",
    "Estimator": "[log_likelihood, solve]",
    "Holdings": "[description]",
}
_OUTPUT_TITLES = {"": "Output", " random": "Output (the random draws differ between machines)"}
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files, config):
    for path, content in {"index.md": _readme(), **_reference(), **_notebooks()}.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, **_):
    def titled(fence):
        return f'```{{.text .output title="{_OUTPUT_TITLES[fence[1]]}"}}'

    return re.sub(r"^```output(.*)$", titled, markdown, flags=re.M)


def on_page_content(content, **_):
    """Equations become drawings, so they need no script, no font and no network."""

    def typeset(found):
        latex = html.unescape(found[2]).strip()
        if found[1] == "span":
            return _drawing(latex)
        full_size = latex.replace(r"\frac", r"\dfrac")
        return f'<div class="equation">{_drawing(full_size)}</div>'

    return _EQUATION.sub(typeset, content)


def _drawing(latex):
    svg, font = io.BytesIO(), FontProperties(size=13, math_fontfamily="cm")
    with matplotlib.rc_context({"savefig.transparent": True}):
        depth = mathtext.math_to_image(f"${latex}$", svg, font, format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    style = f"vertical-align: {-depth:.1f}pt"
    return f'<img class="math" alt="{html.escape(latex)}" style="{style}" src="{source}">'


def _readme():
    text = (ROOT / "README.md").read_text("utf-8")
    text = text.replace("](notebooks)", "](docs/notebooks/1-first-fit.md)")
    # Other files outside the manual are not on the site.
    return re.sub(r"\[([^]]+)\]\((?!docs/)[^)]+\)", r"\1", text).replace("](docs/", "](")


def _reference():
    entries = {page: [f"# {title}"] for page, (title, _) in _REFERENCE.items()}
    public = {name: attrgetter(name)(svjax) for name in _public_names()}
    for name in sorted(public, key=lambda x: (inspect.isclass(public[x]), x.lower())):
        home = public[name].__module__.removeprefix("svjax.")
        page = next(page for page, (_, homes) in _REFERENCE.items() if home.startswith(homes))
        is_plain = name in _CONSTRUCTOR_ONLY or page == "estimators"
        members = _MEMBERS.get(name, "false" if is_plain else None)
        options = f"\n    options: {{members: {members}}}" if members else ""
        entries[page].append(f"::: svjax.{name}{options}")
    return {f"reference/{page}.md": "\n\n".join(parts) for page, parts in entries.items()}


def _public_names():
    for name in svjax.__all__:
        found = getattr(svjax, name)
        yield from (f"{name}.{x}" for x in found.__all__) if inspect.ismodule(found) else [name]


def _notebooks():
    """Each notebook as a page with its saved outputs, its plots, and the file itself."""
    files = {}
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        resources = {"unique_key": path.stem}
        text, made = MarkdownExporter().from_notebook_node(nbformat.read(path, 4), resources)
        title, rest = text.lstrip().split("\n", 1)
        # Without its attributes, the theme styles pandas' tables as it does its own.
        rest = rest.replace('<table border="1" class="dataframe">', "<table>")
        files[f"notebooks/{path.stem}.md"] = (
            f"{title}\n\n[Download the notebook]({path.name})\n{rest}"
        )
        files[f"notebooks/{path.name}"] = path.read_bytes()
        files |= {f"notebooks/{name}": image for name, image in made["outputs"].items()}
    return files
