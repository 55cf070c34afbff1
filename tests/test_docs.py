import json
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import svjax as sv
from svjax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.filterwarnings("default::svjax.SVWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples_run(page, sp500, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    prices = 100 * np.exp(sp500[1900:2501].cumsum())
    prices.rename("Close").to_csv("prices.csv")
    own = np.random.default_rng(0).normal(0, 0.006, (300, 3)).cumsum(axis=0)
    stocks = prices.to_numpy()[:300, None] * np.exp(own)
    pd.DataFrame(stocks, prices.index[:300], ["A", "B", "C"]).to_csv("stocks.csv")

    exec("\n".join(blocks(page, "python")), {})
    for command in re.findall(r"(?:^|&& )svjax (.*)", "\n".join(blocks(page, "bash")), re.M):
        assert main([*shlex.split(command, comments=True), "--no-cache"]) == 0, command
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_every_public_name_is_listed():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert {*sv.__all__, *sv.plots.__all__} <= listed


def test_notebooks_were_run_and_hold_no_errors():
    for path in ROOT.glob("notebooks/*.ipynb"):
        cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
        assert [x["execution_count"] for x in cells] == list(range(1, len(cells) + 1)), path.name
        # Warnings and progress bars name the paths of the machine that ran them.
        kinds = {y.get("name", y["output_type"]) for x in cells for y in x["outputs"]}
        assert not kinds & {"stderr", "error"}, path.name
