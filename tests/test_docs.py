import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from examples import agrees, commands, examples, printed_by
from own_models import InMean

import svjax as sv
from svjax.cli import main
from svjax.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
TAKE_MINUTES = "234578"
"""The numbers of the notebooks that run only when their outputs are renewed. The how-to pages
cover the same features."""


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def calls(program):
    return [x for page in PAGES for x in commands("\n".join(blocks(page, "bash|sh")), program)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda x: x.stem
)
def test_examples_print_what_their_page_shows(page, newcomer, request):
    assert main(["examples"]) == 0
    text, namespace = page.read_text("utf-8"), {"__name__": "example"}
    renews = request.config.getoption("--renew-examples")
    runs = [(x.output, printed_by(x, namespace, not renews)) for x in examples(text)]
    if renews:
        renew(page, text, runs)
    for shown, printed in runs:
        if shown is None:
            assert "Warning: " not in printed, "a page must show its examples' warnings"
        elif not renews:
            assert agrees(shown[3], printed, is_random="random" in shown[2]), printed


def renew(page, text, runs):
    for shown, printed in reversed(runs):
        if shown:
            text = text[: shown.start(3)] + printed + text[shown.end(3) :]
    page.write_text(text, "utf-8")
    for plot in Path().glob("*.png"):
        shutil.copy(plot, ROOT / "docs" / "images")


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("VaR  -4.56%", "VaR -4.57%", True),
        ("loglik 8,403.1", "loglik 8,403.4", True),
        ("p 1.2e-07", "p 1.3e-07", True),
        ("VaR -4.56%", "VaR -4.62%", False),
        ("VaR -4.56%", "VaR 4.56%", False),
        ("p 1.2e-07", "p 1.2e-05", False),
        ("on 2018-12-31", "on 2018-12-30", False),
        ("phi1 0.9", "phi2 0.9", False),
        ("rho 0.5", "rho nan", False),
        ("rho 0.5", "rho 0.5\nWarning: at a bound", False),
    ],
)
def test_outputs_agree_only_up_to_rounding(shown, printed, is_same):
    assert agrees(shown, printed) == is_same


def test_no_example_or_output_is_skipped():
    texts = [page.read_text("utf-8") for page in PAGES]
    languages = {name for text in texts for name in re.findall(r"^```(\w+)", text, re.M)}
    assert languages <= {"python", "bash", "sh", "text", "py", "output"}
    for text in texts:
        shown = [x.output[3] for x in examples(text) if x.output]
        assert len(shown) == text.count("```output") and all(shown)
        assert all(x.output for x in examples(text) if "print(" in x.code)
    for block in (block for page in PAGES for block in blocks(page, "py")):
        assert "jax.distributed.initialize()" in block  # it needs a cluster
        compile(block, "example", "exec")


def test_commands_parse_and_scripts_have_the_flags_that_examples_give_them():
    assert len(calls("svjax")) > 10
    for arguments in calls("svjax"):
        build_parser().parse_args(arguments)
    for script, *words in calls("python"):
        beside = (ROOT / script).parent.glob("*.py")  # scripts share their parser
        source = "".join(path.read_text("utf-8") for path in {ROOT / script, *beside})
        assert all(f'"{word}"' in source for word in words if word.startswith("--")), script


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


def test_example_files_are_read_back_and_never_replace_a_users_own(tmp_path, capsys):
    folder = tmp_path / "new"
    assert main(["examples", str(folder)]) == main(["examples", str(folder)]) == 0
    panel = sv.read_returns(folder / "markets.csv", columns="all")
    np.testing.assert_allclose(panel, sv.datasets.markets(), atol=1e-12)
    assert sv.read_holdings(folder / "holdings.csv").value == 1_000_000

    (tmp_path / "vix.csv").write_text("mine")
    assert main(["examples", str(tmp_path)]) == main(["examples", str(tmp_path / "vix.csv")]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "vix.csv").read_text() == "mine" and not (tmp_path / "prices.csv").exists()


def features_that_models_lack():
    """Each cell of the page's two tables that says "no"."""
    _, series, panels = (ROOT / "docs" / "features.md").read_text("utf-8").split("\n## ")
    for text in (series, panels):
        header, _, *rows = (x.split("|")[1:-1] for x in text.splitlines() if x.startswith("|"))
        for feature, *cells in rows:
            for model, cell in zip(header[1:], cells, strict=True):
                name = re.search(r"\[(.*?)[],]", feature)[1]
                if cell.strip() == "no" and name != "The command line":
                    yield model.strip(" `"), text is panels, name


@pytest.mark.parametrize(("name", "is_panel", "feature"), list(features_that_models_lack()))
def test_a_feature_that_a_model_lacks_gives_an_error(name, is_panel, feature, sp500):
    model = InMean() if name == "CustomSV" else getattr(sv, name)()
    r = sv.datasets.markets() if is_panel else sp500
    x = sp500[r.index] ** 2 + 1e-6
    calls = {
        "A daily measure of variance": lambda: sv.fit(model, r, measure=x),
        "Regressors in the mean and the variance": lambda: sv.fit(model, r, variance_regressors=x),
        "Other estimators": lambda: sv.fit(model, r, method="mixture"),
        "Any optax optimizer": lambda: sv.fit(model, r, max_steps=10),
        "The exact Hessian": lambda: sv.fit(model, r).hessian,
        "Posteriors": lambda: sv.sample(model, r),
        "Backtests of a posterior": lambda: sv.backtest(model, r, 500, method="posterior"),
        "Simulation from parameters": lambda: sv.simulate(model, {}),
        "Monte Carlo studies": lambda: sv.monte_carlo(model, {}),
        "Batches of fits": lambda: sv.fit_many(model, sv.datasets.markets()),
        "Likelihood-ratio tests": lambda: sv.lr_test(*[sv.fit(sv.Pool([sv.GARCH()]), r)] * 2),
        "A differentiable likelihood": lambda: sv.loglik(model, {}, r),
        "The module `functional`": lambda: sv.functional.estimate(model, r.to_numpy()),
    }
    with pytest.raises(sv.InputError) as caught:
        calls[feature]()
    assert "lacks" not in str(caught.value)  # as it would of the empty parameters
