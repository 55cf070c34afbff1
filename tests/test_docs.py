import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, vix

import svjax as sv
from svjax.cli import main
from svjax.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
TAKE_MINUTES = "258"
"""The numbers of the notebooks that run only when their outputs are renewed."""


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page, program):
    return re.findall(rf"(?:^|&& ){program} (.*)", "\n".join(blocks(page, "bash|sh")), re.M)


def write_the_files_that_examples_read(sp500, days):
    prices = 100 * np.exp(sp500[1900 : 1900 + days].cumsum())
    prices.rename("Close").to_csv("prices.csv")
    own = np.random.default_rng(0).normal(0, 0.006, (300, 3)).cumsum(axis=0)
    stocks = prices.to_numpy()[:300, None] * np.exp(own)
    pd.DataFrame(stocks, prices.index[:300], ["A", "B", "C"]).to_csv("stocks.csv")
    Path("holdings.csv").write_text("Symbol,Shares\nA,500\nB,300\nC,200\nCash,5000\n")
    sv.datasets.sp500_ohlc()[-601:].to_csv("index.csv")
    nasdaq.load()[-601:].to_csv("stock.csv")
    vix.load()["vix"].dropna().to_csv("vix.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("default::svjax.SVWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") or commands(page, "svjax")],
    ids=lambda page: page.name,
)
def test_examples_run(page, sp500, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    has_long_window = any("prices.csv --window 1000" in x for x in commands(page, "svjax"))
    write_the_files_that_examples_read(sp500, 1041 if has_long_window else 601)

    exec("\n".join(blocks(page, "python")), {})
    for command in commands(page, "svjax"):
        assert main([*shlex.split(command, comments=True), "--no-cache"]) == 0, command
    assert capsys.readouterr().out


def test_no_example_is_skipped_for_its_language():
    texts = (page.read_text("utf-8") for page in PAGES)
    languages = {name for text in texts for name in re.findall(r"^```(\w+)", text, re.M)}
    assert {"python", "bash"} <= languages <= {"python", "bash", "sh", "text", "py"}
    for block in (block for page in PAGES for block in blocks(page, "py")):
        assert "jax.distributed.initialize()" in block  # it needs a cluster
        compile(block, "example", "exec")


def test_commands_parse_and_scripts_have_the_flags_that_examples_give_them():
    lines = [line for page in PAGES for line in commands(page, "svjax")]
    assert len(lines) > 10
    for line in lines:
        build_parser().parse_args(shlex.split(line, comments=True))
    for line in (line for page in PAGES for line in commands(page, "python")):
        script, *words = shlex.split(line, comments=True)
        beside = (ROOT / script).parent.glob("*.py")  # scripts share their parser
        source = "".join(path.read_text("utf-8") for path in {ROOT / script, *beside})
        assert all(f'"{word}"' in source for word in words if word.startswith("--")), line


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [x for x in NOTEBOOKS if x.stem[0] not in TAKE_MINUTES], ids=lambda path: path.stem
)
def test_notebooks_run(path, tmp_path):
    cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
    (tmp_path / "notebook.py").write_text("\n".join("".join(x["source"]) for x in cells), "utf-8")
    done = subprocess.run(
        [sys.executable, "notebook.py"],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", prose):
            path = page.parent / target
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_every_public_name_is_listed():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert {*sv.__all__, *sv.plots.__all__} <= listed


def test_notebooks_were_run_and_hold_no_errors():
    for path in NOTEBOOKS:
        cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
        assert [x["execution_count"] for x in cells] == list(range(1, len(cells) + 1)), path.name
        # Warnings and progress bars name the paths of the machine that ran them.
        kinds = {y.get("name", y["output_type"]) for x in cells for y in x["outputs"]}
        assert not kinds & {"stderr", "error"}, path.name
