"""Every public name is documented, and the examples in the docstrings print what they show."""

import doctest
import inspect
import re

import pytest
from examples import ABOUT_DRAWS, agrees

import svjax as sv


def public_names():
    for each in (getattr(sv, name) for name in sv.__all__):
        yield from [getattr(each, x) for x in each.__all__] if inspect.ismodule(each) else [each]


def methods_of(classes):
    members = (x for each in classes for name, x in inspect.getmembers(each) if name[0] != "_")
    functions = (getattr(x, "fget", x) for x in members)
    ours = {x for x in functions if inspect.isfunction(x) and x.__module__.startswith("svjax")}
    return sorted(ours, key=label)


def label(documented):
    return f"{documented.__module__.split('.')[1]}.{documented.__qualname__}"


PUBLIC = list(public_names())
CLASSES = [x for x in PUBLIC if inspect.isclass(x)]
RESULTS = [x for x in CLASSES if hasattr(x, "save") or hasattr(x, "value_at_risk")]
RESULTS += [sv.Scenarios, sv.PanelScenarios, sv.FitTable]
# Users call these constructors; the others only make results.
MODELS_AND_METHODS = [x for x in CLASSES if re.search(r"^\s*Args:", x.__doc__, re.M)]


def test_every_function_and_class_has_an_example():
    assert [label(x) for x in PUBLIC if not re.search(r"Examples:.*>>> ", x.__doc__, re.S)] == []


def test_every_argument_is_described():
    functions = [x for x in PUBLIC if not inspect.isclass(x)]
    missing = [
        f"{label(each)}({name})"
        for each in [*functions, *MODELS_AND_METHODS, *methods_of(RESULTS)]
        for name in inspect.signature(each).parameters
        if name != "self" and not re.search(rf"^\s+{name}: ", inspect.getdoc(each) or "", re.M)
    ]
    assert missing == []


def test_help_shows_signatures_that_can_be_read():
    shown = [x for x in [*PUBLIC, *methods_of(RESULTS)] if x not in (sv.InputError, sv.SVWarning)]
    assert [label(x) for x in shown if len(str(inspect.signature(x))) > 550] == []


class UpToRounding(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return agrees(want, got)


def with_examples():
    """One for each text, since a result's two risk methods share theirs."""
    documented = [x for x in [*PUBLIC, *methods_of(CLASSES)] if ">>>" in (x.__doc__ or "")]
    return list({x.__doc__.partition(">>>")[2]: x for x in documented}.values())


@pytest.mark.slow
@pytest.mark.filterwarnings(f"ignore:{ABOUT_DRAWS}")
@pytest.mark.parametrize("documented", with_examples(), ids=label)
def test_example(documented, newcomer):
    test = doctest.DocTestParser().get_doctest(documented.__doc__, {}, documented.__name__, None, 0)
    assert doctest.DocTestRunner(UpToRounding(), verbose=False).run(test) == (0, len(test.examples))
