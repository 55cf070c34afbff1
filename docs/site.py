"""MkDocs hooks: the README as the site's first page, and the reference of every public name."""

import re
from operator import attrgetter
from pathlib import Path

from mkdocs.structure.files import File

import svjax

ROOT = Path(__file__).parents[1]
# The other methods of models and estimators are for the package's own use.
_CONSTRUCTOR_ONLY = ("SV", "LongMemorySV", "FactorSV", "GARCH", "Pool", "LeverageTest")
_TO_WRITE = {
    "CustomSV": "[initial, observation, transition, unpack, describe]",
    "Estimator": "[log_likelihood, solve]",
}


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
    pure = [f"functional.{name}" for name in svjax.functional.__all__]
    for name in sorted({*svjax.__all__, *pure} - {"functional"}, key=str.lower):
        home = getattr(attrgetter(name)(svjax), "__module__", "")
        is_plain = name in _CONSTRUCTOR_ONLY or ".methods." in home
        members = _TO_WRITE.get(name, "false" if is_plain else None)
        entries.append(
            f"::: svjax.{name}" + (f"\n    options: {{members: {members}}}" if members else "")
        )
    return "\n\n".join(entries)
