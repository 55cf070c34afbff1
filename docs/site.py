"""MkDocs hooks: the README as the site's first page, and the reference of every public name."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import svjax

ROOT = Path(__file__).parents[1]
# The other methods of models and estimators are for the package's own use.
_CONSTRUCTOR_ONLY = ("SV", "LongMemorySV", "FactorSV", "GARCH", "Pool", "LeverageTest")


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8")
    # Files outside the manual are not on the site.
    readme = re.sub(r"\[([^]]+)\]\((?!docs/)[^)]+\)", r"\1", readme).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "reference.md", content=_reference()))
    return files


def _reference():
    entries = [
        "# Reference\n\nFrom the docstrings. [The API page](api.md) lists the names by task."
    ]
    for name in sorted(svjax.__all__, key=str.lower):
        home = getattr(getattr(svjax, name), "__module__", "")
        is_plain = name in _CONSTRUCTOR_ONLY or ".methods." in home
        entries.append(f"::: svjax.{name}" + "\n    options: {members: false}" * is_plain)
    return "\n\n".join(entries)
