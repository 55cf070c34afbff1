"""The examples in the public docstrings run, and print what they show."""

import doctest
import inspect

import pytest

import svjax as sv


def with_examples():
    public = [getattr(sv, name) for name in sv.__all__]
    public += [getattr(sv.functional, name) for name in sv.functional.__all__]
    public += [x for each in public if inspect.isclass(each) for _, x in inspect.getmembers(each)]
    functions = (getattr(x, "fget", x) for x in public)
    ours = (x for x in functions if inspect.isroutine(x) or inspect.isclass(x))
    found = {x for x in ours if ">>>" in (x.__doc__ or "") and x.__module__.startswith("svjax")}
    return sorted(found, key=lambda x: x.__qualname__)


@pytest.mark.slow
@pytest.mark.parametrize("documented", with_examples(), ids=lambda x: x.__qualname__)
def test_example(documented):
    test = doctest.DocTestParser().get_doctest(documented.__doc__, {}, documented.__name__, None, 0)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples))
