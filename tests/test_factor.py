import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from plain import error_law, fixed_grid
from scipy import special, stats

import svjax as sv
from svjax.bayes.evidence import chib_point
from svjax.bayes.factor.sampling import _identification_warnings
from svjax.filters import factors
from svjax.models.factor import FactorParams

LOADINGS = np.array([[1, 0], [0.5, 1], [0.8, -0.6]])
SMALL = {
    "loadings": LOADINGS,
    "mu": np.array([-9, -8.5, -9.5, -8, -9]),
    "phi": np.array([0.9, 0.5, 0.7, 0.95, 0.8]),
    "sigma": np.array([0.2, 0.5, 0.3, 0.15, 0.4]),
    "gamma": np.array([0.2, -0.1]),
}
JUMPS = {"kappa": np.array([0.02, 0.1, 0.05]), "delta": np.array([0.06, 0.03, 0.1])}
TRUTH = {"loadings": [1, 0.6, 1.3, 0.9], "mu": [-10] * 4 + [-9], "phi": 0.9, "sigma": 0.25}
TRUTH |= {"gamma": 0.25, "kappa": 0.02, "delta": 0.06}
SHORT_RUN = pytest.mark.filterwarnings(
    "ignore:.*(disagree|worth only|has warnings|taken as closed):svjax.SVWarning"
)


def dense_log_density(y, h, p, pattern=None):
    """Each day's returns and next log-variances as one normal vector, given today's."""
    shocks = p["sigma"] ** 2 + np.append(np.zeros(3), p["gamma"]) ** 2
    total = stats.norm.logpdf(h[0], p["mu"], np.sqrt(shocks / (1 - p["phi"] ** 2))).sum()
    for t, jumped in enumerate(np.zeros(y.shape) if pattern is None else pattern):
        on_errors = np.vstack(
            [LOADINGS * np.exp(h[t, 3:] / 2), np.zeros((3, 2)), -np.diag(p["gamma"])]
        )
        own = np.append(np.exp(h[t, :3]) + jumped * JUMPS["delta"] ** 2, p["sigma"] ** 2)
        mean = np.append(-jumped * JUMPS["delta"] ** 2 / 2, p["mu"] + p["phi"] * (h[t] - p["mu"]))
        x = np.append(y[t], h[t + 1] if t + 1 < len(y) else np.full(5, np.nan))
        seen = ~np.isnan(x)
        covariance = (on_errors @ on_errors.T + np.diag(own))[np.ix_(seen, seen)]
        total += stats.multivariate_normal.logpdf(x[seen], mean[seen], covariance)
    return total


def test_density_equals_the_dense_one(x64):
    path = sv.simulate(sv.FactorSV(2), SMALL, 6)
    y, h = path.returns, path.log_variance
    y[2, 1] = y[4] = np.nan
    found = factors.joint_log_density(FactorParams.of(SMALL, 1.0), factors.Panel.of(y), h.T)
    assert found == pytest.approx(dense_log_density(y, h, SMALL), abs=1e-9)


def test_density_with_jumps_integrates_to_the_dense_one(x64):
    path = sv.simulate(sv.FactorSV(2), SMALL, 1)
    y, h, params = (
        np.add(path.returns, [0, 0, 0.04]),
        path.log_variance,
        FactorParams.of(SMALL | JUMPS, 1.0),
    )
    exact = special.logsumexp(
        [
            dense_log_density(y, h, SMALL, np.array([q]))
            + stats.bernoulli.logpmf(q, JUMPS["kappa"]).sum()
            for q in itertools.product((0, 1), repeat=3)
        ]
    )
    axis, step = np.linspace(-0.15, 0.15, 151, retstep=True)
    points = np.reshape(list(itertools.product(axis, axis)), (-1, 2, 1))
    logs = jax.vmap(lambda f: factors.jump_log_density(params, factors.Panel.of(y), h.T, f)[0])(
        points
    )
    assert special.logsumexp(logs) + 2 * np.log(step) == pytest.approx(exact, abs=1e-6)


def test_particle_filter_agrees_with_the_grid_on_one_series(reference):
    returns = reference.to_numpy()[:400]
    params = {"loadings": [1], "mu": [-30, -9], "phi": 0.95, "sigma": 0.16, "gamma": 0.12}
    found = sv.particle_loglik(sv.FactorSV(), params, returns[:, None], particles=500)
    exact = fixed_grid(returns, error_law("normal"), -9, 0.95, 0.2, -0.6, points=150)[0]
    assert found.std_error < 0.05
    assert found.value == pytest.approx(exact, abs=4 * found.std_error)


@pytest.mark.slow
def test_particle_filter_becomes_the_static_likelihood():
    model = sv.FactorSV(2, leverage=False, jumps=True)
    params = {name: (SMALL | JUMPS)[name] for name in model.parameter_names} | {"sigma": 1e-7}
    y, variances = sv.simulate(model, params, 100).returns, np.exp(SMALL["mu"])

    def component(jumped):
        own = variances[:3] + jumped * JUMPS["delta"] ** 2
        covariance = LOADINGS * variances[3:] @ LOADINGS.T + np.diag(own)
        return stats.multivariate_normal.logpdf(y, -jumped * JUMPS["delta"] ** 2 / 2, covariance)

    patterns = np.array(list(itertools.product((0, 1), repeat=3)))
    logs = [component(q) + stats.bernoulli.logpmf(q, JUMPS["kappa"]).sum() for q in patterns]
    found = sv.particle_loglik(model, params, y, particles=2000)
    assert found.value == pytest.approx(special.logsumexp(logs, 0).sum(), abs=4 * found.std_error)
    assert found.std_error < 0.1
    gaussian = sv.particle_loglik(
        model, params | {"kappa": 1e-300, "delta": 1e-9}, y, particles=2000
    )
    assert gaussian.value == pytest.approx(component(patterns[0]).sum(), abs=0.02)
    with pytest.warns(sv.SVWarning, match="degenerated"):
        sv.particle_loglik(model, params | {"sigma": 2.0}, y, particles=10)


def test_chibs_ordinate_of_a_known_density():
    law = stats.multivariate_normal(np.zeros(20), 0.5 + 0.5 * np.eye(20))
    point = chib_point(np.exp(law.rvs((4, 500), random_state=0) / 4))
    centre = 4 * np.log(point.positions[0])
    exact = law.logpdf(centre) + np.log(4 / point.positions[0]).sum()
    assert point.error < 0.3
    assert point.log_density[0] == pytest.approx(exact, abs=3 * point.error)


@pytest.fixture(scope="module")
def path():
    return sv.simulate(sv.FactorSV(jumps=True), TRUTH, 700)


@pytest.fixture(scope="module")
def posterior(path):
    panel = pd.DataFrame(
        100 * path.returns, pd.bdate_range("2020-01-01", periods=700), list("ab$d")
    )
    panel.iloc[:150, 3] = panel.iloc[300, 1] = np.nan
    panel.iloc[130:150, 3] = 0.0  # quoted, but not yet traded
    with pytest.warns(sv.SVWarning, match="Column 'd': The market was taken as closed on 20 days"):
        # After so short a warm-up, the usual steps are long enough to diverge now and then.
        run = {"chains": 2, "draws": 250, "warmup": 100, "target_accept": 0.95}
        return sv.sample(sv.FactorSV(jumps=True), panel, **run)


@pytest.mark.slow
@SHORT_RUN
def test_recovers_a_panel_in_percent_with_gaps(posterior, path):
    assert posterior.sampler == "nuts"
    # An asset jumps about 14 times, so the data know the size of those jumps, and not their law's.
    sizes = 100 * np.sqrt((path.jumps**2).sum(axis=0) / (path.jumps != 0).sum(axis=0))
    percent = {"mu": np.add(TRUTH["mu"], 2 * np.log(100)), "delta": sizes}
    for name, true in sv.FactorSV(jumps=True).check(TRUTH | percent).items():
        draws = posterior.draws[name]
        assert (abs(draws.mean(axis=(0, 1)) - true) <= 3.5 * draws.std(axis=(0, 1))).all(), name
    found = np.log(posterior.volatility("factor")["factor1"] / 100) * 2
    assert np.corrcoef(found, path.log_variance[:, 4])[0, 1] > 0.75
    chances = posterior.jump_probabilities().to_numpy()
    assert np.nanmean(chances[abs(path.jumps) > 0.05]) > 0.9
    assert np.nanmean(chances[path.jumps == 0]) < 0.02
    assert np.isnan(chances[:150, 3]).all()
    # The error of the mean reaches only the level of a log-variance that has leverage.
    known = posterior.record.named(posterior.record.chains.values)["mu"].std(axis=(0, 1))
    assert list(posterior.draws["mu"].std(axis=(0, 1)) / known > 1.05) == [False] * 4 + [True]


@pytest.mark.slow
@SHORT_RUN
def test_portfolio_figures_agree_with_each_other(posterior):
    draws, weights = posterior.predictive(3, 200_000), np.array([0.5, 0.5, -0.2, 0.2])
    covariance = posterior.forecast_covariance(3, cumulative=True)
    np.testing.assert_allclose(np.cov(draws.sum(axis=1).T), covariance, rtol=0.05)
    quantile = np.quantile(draws[:, 0] @ weights, 0.05)
    named = dict(zip("ab$d", weights, strict=True))
    assert posterior.value_at_risk(named, 0.05) == pytest.approx(quantile, rel=0.02)
    assert posterior.expected_shortfall(weights, 0.05) < quantile
    best, long_only = (posterior.minimum_variance_weights(3, x) for x in (False, True))
    assert np.ptp(covariance @ best) < 1e-9
    assert long_only.min() >= 0
    assert long_only @ covariance @ long_only <= min(np.diag(covariance))
    day = posterior.covariance("2021-03-01")
    np.testing.assert_allclose(np.diag(day), posterior.volatility().loc["2021-03-01"] ** 2)
    pd.testing.assert_frame_equal(
        posterior.correlation().loc["2021-03-01"], posterior.correlation("2021-03-01")
    )
    with pytest.raises(sv.InputError, match="not a column"):
        posterior.value_at_risk({"z": 1})


@pytest.mark.slow
@SHORT_RUN
def test_bayes_factor_finds_the_jumps_after_a_save(posterior, tmp_path):
    posterior.save(tmp_path / "posterior")
    loaded = sv.load(tmp_path / "posterior")
    pd.testing.assert_frame_equal(loaded.covariance(), posterior.covariance(), check_exact=True)
    smooth = sv.sample(
        sv.FactorSV(), posterior.returns, chains=1, draws=120, warmup=50, sampler="nuts"
    )
    found = sv.log_bayes_factor(loaded, smooth, particles=2000)
    assert found.value > 10 * found.std_error > 0


@pytest.mark.slow
@SHORT_RUN
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_labels_in_plots_and_arviz(posterior):
    assert posterior.to_arviz().posterior["loadings"].sel(asset="b").shape == (2, 250, 1)
    figure = Figure()
    axes = figure.subplots(3, 2)
    assert sv.plots.loadings(posterior, ax=axes[0, 0]).get_yticklabels()[2].get_text() == r"\$"
    assert sv.plots.correlations(posterior, "2021-03-01", ax=axes[0, 1]).images
    assert len(sv.plots.correlations(posterior, ax=axes[1, 0]).lines[0].get_xdata()) == 700
    assert len(sv.plots.traces(posterior, ["gamma[factor1]"], axes=axes[2])[0, 0].lines) == 2
    figure.draw_without_rendering()


@pytest.mark.slow
@SHORT_RUN
def test_advice_on_order_and_number(posterior, monkeypatch):
    assert not _identification_warnings(posterior)
    for shares, message in (
        ([0.01, 0.3, 0.6, 0.4], "put '$' in place 1"),
        ([0.3, 0, 0.01, 0], "nearly empty"),
    ):
        table = pd.DataFrame({"factor1": shares}, list("ab$d"))
        monkeypatch.setattr(sv.FactorPosterior, "variance_shares", lambda _, table=table: table)
        assert message in _identification_warnings(posterior)[0]


@pytest.mark.slow
@SHORT_RUN
def test_the_shrinkage_prior_needs_no_leading_asset():
    model, true = sv.FactorSV(1, False, loadings="free"), np.array([0, 1, 0.8, 1.2])
    params = {"loadings": true, "mu": [-10] * 4 + [-9], "phi": 0.9, "sigma": 0.25}
    returns = sv.simulate(model, params, 300).returns
    posterior = sv.sample(model, returns, chains=1, draws=150, warmup=100)
    ratios = posterior.draws["loadings"][0, :, :, 0] / posterior.draws["loadings"][0, :, 1]
    assert (abs(ratios.mean(axis=0) - true) <= 3.5 * ratios.std(axis=0)).all()
    assert ratios[:, 0].std() < 0.7 * ratios[:, 2].std()
    assert posterior.risk_contributions([0.25] * 4)["share"].sum() == pytest.approx(1)
    assert posterior.simulate(2, 7).portfolio([0.25] * 4).returns.shape == (7, 2)


def test_refusals(path):
    with pytest.raises(sv.InputError, match="at least 5 assets"):
        sv.sample(sv.FactorSV(4), path.returns)
    with pytest.raises(sv.InputError, match="same series"):
        sv.sample(sv.FactorSV(), path.returns[:, [0, 1, 1]])
    with pytest.raises(sv.InputError, match="Column 0.*prices"):
        sv.sample(sv.FactorSV(), np.exp(path.returns.cumsum(axis=0)))
    with pytest.raises(sv.InputError, match="ones on the diagonal"):
        sv.simulate(sv.FactorSV(2), SMALL | {"loadings": LOADINGS + 1})
    with pytest.raises(sv.InputError, match="svjax.sample"):
        sv.fit(sv.FactorSV(jumps=True), path.returns)
