"""A new error distribution is one file and one registration."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import svjax as sv
from svjax.estimation.methods import METHODS

DISTRIBUTION = """
from typing import ClassVar
from svjax.models.distributions.student_t import StudentT
from svjax.models.parameters import DefaultPrior, Parameter

class Other(StudentT):
    parameters: ClassVar = (Parameter("df", 2, prior=DefaultPrior("Uniform", (30.0, 31.0))),)
"""
USE = """
import sys
from svjax.cli import parser
parser.build_parser().parse_args("fit --errors other".split())
assert "sv-other" in parser.MODEL_NAMES and "jax" not in sys.modules
import svjax as sv
print(set(sv.prior_predictive(sv.SV(errors="other"), 2, 9, fixed={"mu": 0}).params["df"] // 1))
"""


def test_a_new_distribution_brings_its_prior_and_reaches_the_command_line(tmp_path):
    shutil.copytree(Path(sv.__file__).parent, tmp_path / "svjax")
    folder = tmp_path / "svjax" / "models" / "distributions"
    (folder / "other.py").write_text(DISTRIBUTION)
    registry = (folder / "__init__.py").read_text()
    (folder / "__init__.py").write_text(registry.replace('"t":', '"other": "other.Other", "t":'))
    found = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True
    )
    assert found.stdout == "{30.0}\n", found.stderr


def test_methods_are_registered_under_their_own_names():
    assert [method.name for method in METHODS.values()] == list(METHODS)


def test_no_filter_uses_the_log_gamma_of_jax():
    """With JAX 0.12 a program that does may never finish compiling."""
    for errors in ("t", "skew-t", "ged"):
        model = sv.SV(errors=errors)
        params = dict(zip(model.parameter_names, (-9.0, 0.9, 0.2, -0.5, 3.0, 0.1), strict=False))
        gradient = jax.grad(lambda p, model=model: sv.loglik(model, p, np.sin(np.arange(60)) / 99))
        assert not re.search("lgamma|digamma", str(jax.make_jaxpr(gradient)(params)))
