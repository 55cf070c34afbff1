import json

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from plain import PARAMS
from scipy import special

import svjax as sv
from svjax.cli import main

WINDOW, HELD = 150, {"phi": 0.9, "sigma": 0.3, "rho": -0.5}
OPTIONS = {"method": "posterior", "fixed": HELD, "demean": False, "refit_every": 5}


@pytest.fixture(scope="module")
def returns():
    """The level rises, so that old draws wear out."""
    plain = sv.simulate(sv.SV(), PARAMS | HELD, 230).returns
    return plain * np.where(np.arange(230) < 165, 1, 3)


@pytest.fixture(scope="module")
def rolled(returns):
    return sv.backtest(sv.SV(), returns, WINDOW, **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("day", [150, 163, 187, 208, 229])
def test_agrees_with_the_posterior_on_a_grid(rolled, returns, day):
    window, levels = returns[day - day % 5 - WINDOW : day], np.linspace(-11, -6.5, 31)
    fits = [sv.fit(sv.SV(), window, demean=False, fixed=HELD | {"mu": x}) for x in levels]
    weights = special.softmax([fit.loglik for fit in fits])  # the prior is as good as flat
    mean, ahead = weights @ levels, [fit.predictive_distribution("model") for fit in fits]
    # NUTS's draws are worth about a third of as many independent ones.
    error = np.sqrt(3 * weights @ (levels - mean) ** 2 / rolled.sampling["effective_draws"][day])
    assert rolled.params["mu"][day] == pytest.approx(mean, abs=3 * error)
    assert weights @ [x.cdf(rolled.value_at_risk()[day]) for x in ahead] == pytest.approx(
        0.01, 0.05
    )
    score = special.logsumexp([x.log_density(returns[day]) for x in ahead], b=weights)
    assert rolled.log_scores()[day] == pytest.approx(score, abs=0.02)


@pytest.mark.slow
def test_samples_only_when_the_weights_wear_out(rolled):
    table = rolled.sampling
    assert 2 <= table["sampled"].sum() <= 6 and table["effective_draws"].min() >= 250
    np.testing.assert_allclose(table["effective_draws"][table["sampled"]], 1000)
    ahead = rolled.predictive_distribution(200)
    assert ahead.value_at_risk() == pytest.approx(rolled.value_at_risk()[200], rel=0.01)


@pytest.mark.slow
def test_sees_no_later_day_and_saves(rolled, returns, tmp_path):
    sv.backtest(sv.SV(), returns[:170], WINDOW, **OPTIONS).save(tmp_path / "short")
    pd.testing.assert_frame_equal(sv.load(tmp_path / "short").forecasts(), rolled.forecasts()[:20])


@pytest.mark.slow
def test_resumes_from_the_command(rolled, returns, tmp_path, monkeypatch, capsys):
    from svjax.data.archive import read_archive, write_archive

    monkeypatch.chdir(tmp_path)
    pd.Series(returns, name="returns").to_csv("returns.csv", index=False)
    flags = "--fixed phi=0.9 sigma=0.3 rho=-0.5 --no-demean --refit-every 5 --checkpoint part"
    command = f"backtest returns.csv --window 150 --method posterior {flags} --json --no-cache"
    for _ in range(2):
        assert main(command.split()) == 0
        score = json.loads(capsys.readouterr().out)["mean_log_score"]
        assert score == pytest.approx(rolled.log_scores().mean(), abs=1e-3)
        kind, content = read_archive("part")
        rows = {name: values[:55] for name, values in content["rows"].items()}
        write_archive("part", kind, content | {"rows": rows})


def test_refusals(returns):
    with pytest.raises(sv.InputError, match="need method='posterior'"):
        sv.backtest(sv.SV(), returns, priors={"mu": dist.Normal(-9, 1)})
    with pytest.raises(sv.InputError, match="comes from the model"):
        sv.backtest(sv.SV(), returns, method="posterior", rule="residuals")
