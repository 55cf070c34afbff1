"""Posteriors and Monte Carlo studies with a measure, and with two components."""

import numpy as np
import pandas as pd
import pytest
from plain import MEASURED, PARAMS, SLOW_AND_FAST

import svjax as sv


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_posterior_of_two_components_and_a_measure(tmp_path):
    model, truth = sv.SV(components=2), SLOW_AND_FAST | MEASURED
    days, held = sv.simulate(model, truth, 700), {"nu_u": truth.pop("nu_u")}
    options = {"draws": 150, "warmup": 100, "chains": 1, "fixed": held, "demean": False}
    posterior = sv.sample(model, days.returns, measure=days.measure, **options)
    table = posterior.summary().loc[list(truth)]
    assert (abs(table["mean"] - pd.Series(truth)) < 3.5 * table["sd"]).all()
    assert table.loc["sigma_u", "sd"] < 0.05
    assert (posterior.draws["phi_slow"] > posterior.draws["phi_fast"]).all()
    assert np.corrcoef(posterior.components().sum(axis=1), days.log_variance)[0, 1] > 0.85

    posterior.save(tmp_path / "posterior")
    loaded = sv.load(tmp_path / "posterior")
    pd.testing.assert_frame_equal(loaded.components(), posterior.components())
    assert loaded.value_at_risk() == posterior.value_at_risk()


@pytest.mark.slow
def test_study_draws_the_measure_and_uses_it():
    truth = PARAMS | MEASURED
    study = sv.monte_carlo(sv.SV(), truth, 700, 12, fixed={"nu_u": truth["nu_u"]}, std_errors=False)
    table = study.summary().drop("nu_u", errors="ignore")
    assert (table["bias"].abs() < 4 * table["bias_se"]).drop("phi").all()  # which is biased
    assert table.loc["sigma_u", "rmse"] < 0.05
    assert study.simulation(0).measure.shape == (700,)
