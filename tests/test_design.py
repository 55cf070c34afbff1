"""What the inside promises: one map of bounds, keywords declared once, one meaning for a name."""

import ast
import collections
import inspect
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svjax as sv
from svjax.estimation.families import FAMILIES, FAMILY_CLASSES, short_names
from svjax.estimation.families.lookup import family_class, named_model
from svjax.estimation.families.storage import model_content, restore_model
from svjax.models.bounds import Bounds

INF, NAN = np.inf, np.nan
# Unbounded, above, below, an AR(2), and an ordered pair with different ranges.
BOUNDS = Bounds(
    np.array([-INF, 2, -INF, -INF, -INF, -1, -0.5]),
    np.array([INF, INF, 3, INF, INF, 0.9, 1]),
    polynomials=((slice(3, 5), 1),),
    ordered=((5, 6),),
)


@jax.jit
def mapped(position, held):
    values = BOUNDS.constrain(position, held)
    jacobian = jax.jacfwd(BOUNDS.constrain)(position, held)
    return values, jacobian, BOUNDS.log_slopes(position, values, held)


@given(
    st.lists(st.floats(-4, 4), min_size=7, max_size=7),
    st.sampled_from([{}, {0: 1.0, 6: 0.3}, {5: 0.2}, {4: 0.1}]),
)
def test_bounds_have_an_inverse_and_the_determinant_that_they_claim(position, fixed):
    held = np.array([fixed.get(i, NAN) for i in range(7)])
    free = np.isnan(held)
    with jax.enable_x64(True):
        values, jacobian, slopes = map(np.asarray, mapped(jnp.array(position), held))
        back = BOUNDS.unconstrain(values, held, np)
    assert (values > BOUNDS.lower).all() and (values < BOUNDS.upper).all() and values[5] < values[6]
    assert (values[~free] == held[~free]).all()
    assert 4 in fixed or np.abs(np.roots([1, *-values[3:5]])).max() < 1
    np.testing.assert_allclose(back[free], np.array(position)[free], atol=1e-8)
    expected = np.linalg.slogdet(jacobian[np.ix_(free, free)])[1]
    assert slopes[free].sum() == pytest.approx(expected, abs=1e-8)


def test_every_short_name_has_a_family_that_saves_its_model():
    for is_panel in (False, True):
        for name in short_names(is_panel):
            model = named_model(name)
            assert model.is_panel == is_panel and restore_model(model_content(model)) == model
            assert family_class(model).model_class is type(model)
    assert [family.model_class.__name__ for family in FAMILY_CLASSES.values()] == list(FAMILIES)


@pytest.mark.parametrize("function", [sv.fit, sv.sample, sv.backtest, sv.compare, sv.tail_test])
def test_shared_keywords_show_in_the_signature_and_the_help(function):
    defaults = {name: x.default for name, x in inspect.signature(function).parameters.items()}
    shared = {"demean": True, "keep_zeros": False, "measure": None, "mean_lags": 0, "workers": None}
    assert defaults.items() >= shared.items()
    assert all(f"\n    {name}: " in function.__doc__ for name in shared)
    with pytest.raises(TypeError, match=f"{function.__name__}.. got an unexpected .* 'demaen'"):
        function(sv.SV(), [0.01], demaen=False)


@pytest.mark.parametrize(
    ("result", "order"),
    [
        (sv.Fit, "level side horizon rule seed"),
        (sv.Posterior, "level side horizon seed"),
        (sv.FactorFit, "weights level side horizon seed"),
        (sv.FactorPosterior, "weights level side horizon seed"),
        (sv.Backtest, "level side rule"),
        (sv.PanelBacktest, "level side rule"),
    ],
)
def test_risk_methods_keep_their_released_order(result, order):
    for name in ("value_at_risk", "expected_shortfall"):
        method = getattr(result, name)
        parameters = inspect.signature(method).parameters.values()
        positional = [x.name for x in parameters if x.kind != x.KEYWORD_ONLY]
        assert positional == ["self", *order.split()] and method.__name__ == name
        assert all(f"\n    {x.name}: " in method.__doc__ for x in parameters if x.name != "self")


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in Path(sv.__file__).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.parse(source).body)
    counts = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert counts["Fit"] == 1 and [name for name, count in counts.items() if count > 1] == []


def test_models_keep_the_released_names_of_their_methods():
    model = sv.SV(components=2)
    assert (model.family(), sv.LongMemorySV().family()) == (
        "Two-component SV",
        "Long-memory SV(0,d,0)",
    )
    assert set(model.guess(jax.numpy.ones(()))) <= set(model.process().names)
    assert "same rate" in model.advice({"phi_slow": 0.9, "phi_fast": 0.899})[0]


def test_help_shows_readable_signatures():
    functions = filter(inspect.isfunction, (getattr(sv, name) for name in sv.__all__))
    assert not [x.__name__ for x in functions if len(str(inspect.signature(x))) > 550]
