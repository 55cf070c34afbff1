"""A user's own model: its likelihood, and all that the built-in models give."""

import math
import pickle

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
from own_models import (
    DYNAMICS,
    REFERENCES,
    USUAL,
    Announced,
    Basic,
    InMean,
    Jumps,
    Network,
    Plain,
    Threshold,
    drift,
)
from scipy import integrate, optimize, stats

import svjax as sv
from svjax import functional as svf

IN_MEAN = REFERENCES[0][1]
STRONG_MEAN = USUAL | {"rho": -0.7, "level": 0.5, "premium": -0.3}


@pytest.fixture(scope="module")
def percent(sp500):
    return 100 * sp500[:2500]


@pytest.fixture(scope="module")
def pair(percent):
    """The basic model as a user writes it, and as it is built in."""
    return sv.fit(Basic(), percent), sv.fit(sv.SV(), percent, demean=False)


def in_mean_by_numpy(returns, p):
    """The exact log-likelihood, on a fixed grid. A missing day's shock is simply unseen."""
    h, step = np.linspace(-5, 8, 326, retstep=True)
    mass, total = stats.norm.pdf(h, p["mu"], p["sigma"] / np.sqrt(1 - p["phi"] ** 2)) * step, 0.0
    for r in returns:
        error, rho = 0 * h, 0.0
        if not np.isnan(r):
            error, rho = (r - p["level"] - p["premium"] * np.exp(h)) * np.exp(-h / 2), p["rho"]
            mass = mass * np.exp(-(error**2 + h) / 2) / math.sqrt(2 * math.pi)
            total += np.log(mass.sum())
        spread = p["sigma"] * math.sqrt(1 - rho**2)
        gaps = (h - (drift(p, h) + p["sigma"] * rho * error)[:, None]) / spread
        mass = mass / mass.sum() @ np.exp(-(gaps**2) / 2) * step / spread / math.sqrt(2 * math.pi)
    return total


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("model", "params", "exact"), REFERENCES, ids=repr)
def test_likelihoods_match_the_references(model, params, exact, percent, x64):
    crashed = percent.mask(np.arange(2500) == 1500, -25.0)
    assert sv.loglik(model, params, percent) == pytest.approx(exact, abs=1.5)
    assert sv.loglik(model, params, percent, "grid") == pytest.approx(exact, abs=0.01)
    by_grid = float(sv.loglik(model, params, crashed, "grid"))
    assert sv.loglik(model, params, crashed) == pytest.approx(by_grid, abs=15)


def test_the_grid_is_exact_through_a_crash_and_missing_days(percent, x64):
    returns = np.full(2500, np.nan)  # the length for which it has been compiled
    returns[:400] = percent[1300:1700]
    returns[200], returns[[0, 50, 300, 301, 302]] = -25, np.nan
    exact = in_mean_by_numpy(returns[:400], IN_MEAN)
    assert sv.loglik(InMean(), IN_MEAN, returns, "grid") == pytest.approx(exact, abs=0.01)


def test_the_basic_model_gives_the_built_in_results(pair):
    own, built_in = pair
    assert ((own.params - built_in.params) / built_in.std_errors).abs().max() < 0.01
    np.testing.assert_allclose(own.std_errors, built_in.std_errors, rtol=1e-3)
    assert own.mean == 0 and "Basic" in own.summary() and "Mean removed" not in own.summary()
    for result in (
        lambda x: x.volatility_bands().iloc[:, :3],
        lambda x: x.forecast(20).drop(columns="date"),
        lambda x: x.forecasts(3),
        lambda x: x.update([1.0, np.nan, -2.0]).forecast(2)["volatility"],
        lambda x: x.forecast(1, origin="2005-01-05")["volatility"],
        lambda x: [x.value_at_risk(rule=rule) for rule in ("auto", "model", "residuals")],
        lambda x: x.expected_shortfall(side="short", rule="model", value=100, percent=True),
    ):
        np.testing.assert_allclose(result(own), result(built_in), rtol=1e-3)
    np.testing.assert_allclose(own.residuals("normal"), built_in.residuals("normal"), atol=1e-3)
    for rule in ("auto", "model"):  # by simulation
        risks = [x.value_at_risk(horizon=5, rule=rule) for x in pair]
        assert risks[0] == pytest.approx(risks[1], rel=0.02)


def test_a_start_for_percent_serves_decimals(pair, percent):
    shift = pd.Series({"mu": 2 * math.log(100)}).reindex(pair[0].params.index, fill_value=0)
    np.testing.assert_allclose(
        sv.fit(Basic(), percent / 100).params + shift, pair[0].params, atol=2e-3
    )


def test_fixed_values_ratios_and_plots(pair, percent):
    small = sv.fit(Basic(), percent, fixed={"rho": 0})
    plain = sv.fit(sv.SV(), percent, fixed={"rho": 0}, demean=False)
    expected = sv.lr_test(plain, pair[1]).statistic
    assert sv.lr_test(small, pair[0]).statistic == pytest.approx(expected, abs=0.01)
    matplotlib.use("agg")
    for plot in (sv.plots.volatility, sv.plots.forecast, sv.plots.news_impact):
        ours, theirs = (plot(x).lines[-1].get_ydata() for x in pair)
        np.testing.assert_allclose(ours, theirs, rtol=1e-2, atol=0.02)
    matplotlib.pyplot.close("all")


def test_risk_follows_the_users_own_density(percent, x64):
    """By SciPy, from the belief about tomorrow's h."""
    fit = sv.fit(InMean(), percent, fixed=STRONG_MEAN)
    mean, variance = map(float, fit.record.filtered.process.belief)
    h, weights = np.polynomial.hermite_e.hermegauss(60)
    h, weights = mean + variance**0.5 * h, weights / weights.sum()
    given_h = stats.norm(0.5 - 0.3 * np.exp(h), np.exp(h / 2))
    quantile = optimize.brentq(lambda x: weights @ given_h.cdf(x) - 0.01, -100, 0)
    shortfall = integrate.quad(lambda x: x * weights @ given_h.pdf(x), -200, quantile)[0] / 0.01
    assert fit.value_at_risk(rule="model") == pytest.approx(quantile, rel=1e-6)
    assert fit.expected_shortfall(rule="model") == pytest.approx(shortfall, rel=1e-6)
    ahead = fit.predictive_distribution("model")
    assert ahead.mean() == pytest.approx(weights @ given_h.mean())
    assert ahead.paths(2, 50_000).mean(axis=0).sum() == pytest.approx(ahead.mean(2), abs=0.08)

    pool = sv.fit(sv.Pool([Basic()]), percent)
    assert pool.value_at_risk() == pytest.approx(sv.fit(Basic(), percent).value_at_risk())


@pytest.mark.slow
def test_backtests_and_pools_agree_with_the_built_in_model(percent, tmp_path):
    options = {"window": 2490, "refit_every": 5, "demean": False}
    own, built_in = (sv.backtest(x, percent, **options) for x in (Basic(), sv.SV()))
    own.save(tmp_path / "file")
    for tested in (own, sv.load(tmp_path / "file")):
        np.testing.assert_allclose(tested.log_scores(), built_in.log_scores(), atol=1e-3)
        np.testing.assert_allclose(tested.variance(10), built_in.variance(10), rtol=2e-3)
        for rule in ("auto", "model"):
            np.testing.assert_allclose(
                *(x.value_at_risk(rule=rule) for x in (tested, built_in)), 1e-3
            )
    pools = (sv.fit(sv.Pool([x, sv.GARCH()]), percent, demean=False) for x in (Basic(), sv.SV()))
    np.testing.assert_allclose(*(x.update([-3.0]).value_at_risk() for x in pools), rtol=1e-3)


@pytest.mark.slow
def test_a_member_keeps_its_own_mean_in_a_pool_and_in_a_comparison(percent):
    shifted = percent + 1
    pool = sv.fit(sv.Pool({"own": InMean(), "garch": sv.GARCH()}), shifted)
    members = [x.predictive_distribution() for x in pool.members.values()]
    x = np.array([-6.0, 1.0, 8.0])
    mixed = np.mean([member.cdf(x) for member in members], axis=0)
    np.testing.assert_allclose(pool.predictive_distribution().cdf(x), mixed, rtol=1e-9)
    ranked = sv.compare([InMean(), pool.model], shifted, window=2460, rivals=[])
    alone = sv.backtest(InMean(), shifted, 2460, refit_every=20)
    np.testing.assert_allclose(ranked.backtests["InMean"].log_scores(), alone.log_scores())
    first = ranked.backtests["Pool of 2 model(s)"]
    again = first.predictive_distribution(first.realized.index[0]).value_at_risk()
    assert first.value_at_risk().iloc[0] == pytest.approx(again)


def test_saved_files_need_the_class(pair, tmp_path, monkeypatch):
    path, fit = tmp_path / "file", pair[0]
    fit.save(path)
    for copy in (sv.load(path), pickle.loads(pickle.dumps(fit))):
        assert copy.model == Basic() and copy.value_at_risk() == fit.value_at_risk()
    monkeypatch.delitem(sv.registry.USERS_CLASSES["model"], "Basic")
    with pytest.raises(
        sv.InputError, match="class 'Basic', from the module 'own_models'.*register"
    ):
        sv.load(path)
    sv.register(type("Basic", (Plain,), {}))
    with pytest.raises(sv.InputError, match="had other parameters.*rho"):
        sv.load(path)
    sv.register(type("Basic", (Plain,), {"parameters": Basic.parameters}))
    with pytest.warns(sv.SVWarning, match="Basic has changed since"):
        sv.load(path)


@pytest.mark.slow
def test_a_model_reads_regressors_as_the_wrapper_would(percent, tmp_path):
    event = pd.Series(np.arange(2500) % 20 == 0, percent.index, name="event") * 1.0
    returns = percent * np.exp(event / 2)
    read = sv.fit(Announced(), returns, regressors=event)
    wrapped = sv.fit(Plain(), returns, variance_regressors=event)
    np.testing.assert_allclose(read.params, wrapped.params, atol=2e-3)
    assert abs(read.params["effect"] - 1) < 3 * read.std_errors["effect"]
    with pytest.raises(sv.InputError, match="coming values of 'event' in regressors="):
        read.value_at_risk()
    read.update([1.0], regressors=[1.0]).save(tmp_path / "file")
    read, wrapped = sv.load(tmp_path / "file"), wrapped.update([1.0], variance_regressors=[1.0])
    coming = {"event": [1.0, 0.0, 1.0]}
    for horizon, rule in ((1, "model"), (1, "auto"), (3, "auto"), (3, "model")):
        ours = read.value_at_risk(horizon=horizon, rule=rule, regressors=coming)
        theirs = wrapped.value_at_risk(horizon=horizon, rule=rule, variance_regressors=coming)
        assert ours == pytest.approx(theirs, rel=0.01)
    scores = [
        sv.backtest(model, returns, 2478, refit_every=11, **{keyword: event}).log_scores()
        for model, keyword in ((Announced(), "regressors"), (Plain(), "variance_regressors"))
    ]
    np.testing.assert_allclose(*scores, atol=2e-3)


def test_regressors_must_be_read_and_given(percent):
    with pytest.raises(sv.InputError, match="Announced reads daily regressors"):
        sv.fit(Announced(), percent)
    with pytest.raises(sv.InputError, match="regressors= is for a CustomSV"):
        sv.fit(sv.SV(), percent, regressors=percent)
    with pytest.raises(sv.InputError, match="observation asks for 'event'.*regressors are 'vix'"):
        sv.loglik(Announced(), USUAL | {"effect": 1}, percent, regressors={"vix": percent})


def test_simulation_has_the_moments_of_the_model():
    drawn = sv.simulate(Threshold(), REFERENCES[1][1], 100_000, seed=1)
    h, errors = drawn.log_variance, drawn.returns * np.exp(-drawn.log_variance / 2)
    columns = np.column_stack([h, np.minimum(errors, 0), np.maximum(errors, 0)])[:-1]
    np.testing.assert_allclose(np.linalg.lstsq(columns, h[1:])[0], [0.98, -0.15, -0.05], atol=0.003)


@pytest.mark.slow
def test_jumps_are_forecast_with_their_variance(percent):
    fit = sv.fit(Jumps(), percent[:1500], fixed=REFERENCES[2][1])
    paths = fit.simulate(3, 200_000, rule="model").returns
    np.testing.assert_allclose(paths.std(axis=0), fit.forecast(3)["volatility"], rtol=0.02)
    assert np.mean(paths[:, 0] < fit.value_at_risk(rule="model")) == pytest.approx(0.01, abs=1e-3)


@pytest.mark.slow
def test_a_posterior_and_a_study_agree_with_the_built_in_model(percent, tmp_path):
    priors = {"mu": dist.Normal(0, 2), "phi": dist.Beta(20, 1.5), "sigma": dist.HalfNormal(0.5)}
    options = {"priors": priors | {"rho": dist.Uniform(-1, 1)}, "demean": False, "draws": 300}
    own, built_in = (sv.sample(x, percent[:1000], chains=2, **options) for x in (Basic(), sv.SV()))
    assert ((own.params - built_in.params) / built_in.summary()["sd"]).abs().max() < 0.3
    own.save(tmp_path / "file")
    assert sv.load(tmp_path / "file").value_at_risk() == pytest.approx(
        built_in.value_at_risk(), 0.02
    )

    params = USUAL | {"rho": -0.6}
    methods = {"own": (Basic(), "quadrature"), "built-in": (sv.SV(), "quadrature")}
    study = sv.monte_carlo(Basic(), params, 1000, 4, method=methods)
    gaps = (study.estimates["own"] - study.estimates["built-in"]) / study.std_errors["own"]
    assert gaps.abs().max(axis=None) < 0.02


@pytest.mark.slow
def test_adam_learns_a_news_impact_curve(tmp_path):
    returns = sv.simulate(Threshold(), USUAL | {"slopes": [-0.2, 0.0]}, 3000).returns
    with pytest.warns(sv.SVWarning, match="did not converge"):
        fit = sv.fit(Network(), returns, optimizer=optax.adam(0.05), max_steps=100)
    fit.save(tmp_path / "file")
    fit = sv.load(tmp_path / "file")
    news = fit.model.unpack(fit.params)["news"]
    rise = [float(news(jnp.array(x)) - news(jnp.array(0.0))) for x in (-2.0, 2.0)]
    np.testing.assert_allclose(rise, [0.4, 0.0], atol=0.15)
    assert "10 weights" in fit.summary() and fit.std_errors.notna().sum() == 3


def test_arrays_and_modules_are_differentiable_parameters(percent, x64):
    model, returns = Network(), percent.to_numpy()[:200]
    start = {name: each.start for name, each in model.parameters.items()}
    flat = model.space().check(start)
    assert model.unpack(flat)["news"](jnp.array(1.0)) == pytest.approx(
        start["news"](jnp.array(1.0))
    )
    assert sv.loglik(model, flat, returns) == sv.loglik(model, start, returns)
    name, step = "news.layers[1].weight[0,2]", 1e-5
    slope = jax.grad(lambda x: sv.loglik(model, flat | {name: x}, returns))(flat[name])
    ends = [sv.loglik(model, flat | {name: flat[name] + x}, returns) for x in (step, -step)]
    assert slope == pytest.approx(float(ends[0] - ends[1]) / (2 * step), rel=1e-4)


def mistaken(**members):
    return type("Mistaken", (Plain,), members)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"observation": lambda self, p, h: dist.Normal(jnp.zeros(2), 1.0)},
            r"observation .*shape \(2,\)",
        ),
        ({"observation": lambda self, p, h: jnp.exp(h)}, "observation must return a NumPyro"),
        ({"observation": lambda self, p, h: dist.Poisson(1.0)}, "observation returns a discrete"),
        (
            {"observation": lambda self, p, h: dist.Normal(0, np.exp(h))},
            "observation cannot be traced",
        ),
        (
            {"observation": lambda self, p, h: dist.Normal(0, jnp.sqrt(h))},
            "observation gives a log-density of",
        ),
        (
            {"observation": lambda self, p: dist.Normal(0, 1)},
            r"observation must take .*\(self, p, h\)",
        ),
        (
            {"transition": lambda self, p, h, r: dist.Normal(h if r > 0 else 0, 1)},
            "transition cannot be traced",
        ),
        (
            {"transition": lambda self, p, h, r: dist.Normal(p["rho"], 1)},
            "transition asks for 'rho'",
        ),
        (
            {"transition": lambda self, p, h, r: dist.Normal(jnp.log(r), 1)},
            "transition gives a mean .* NaN",
        ),
        (
            {"initial": lambda self, p: dist.Normal(0, jnp.log(-p["sigma"]))},
            "initial gives a mean .* NaN",
        ),
        (
            {"parameters": DYNAMICS | {"phi": sv.Parameter(1.2, -1, 1)}},
            r"\['phi'\] starts at 1.2.*bounds",
        ),
        ({"parameters": DYNAMICS | {"phi": 0.9}}, r"\['phi'\] must be an svjax.Parameter"),
    ],
)
def test_a_mistake_is_named(members, message, percent):
    with pytest.raises(sv.InputError, match=f"Mistaken.*{message}"):
        sv.loglik(mistaken(**members), USUAL, percent[:100])


@pytest.mark.slow
def test_a_fit_names_a_density_or_a_derivative_that_is_nan(percent):
    def root(self, p, h, r):
        return dist.Normal(drift(p, h) + jnp.where(r > 0, jnp.sqrt(p["sigma"] * r), 0), 0.2)

    def sorted_mean(self, p, h, r):  # XLA cannot make one kernel of this
        return dist.Normal(jnp.sort(jnp.array([drift(p, h), 99 + r]))[0], p["sigma"])

    with pytest.raises(sv.InputError, match="observation gives a log-density of"):
        sv.fit(mistaken(observation=lambda self, p, h: dist.Normal(0, jnp.sqrt(h))), percent[:500])
    fit = sv.fit(mistaken(transition=sorted_mean), percent[:500])
    assert fit.loglik == pytest.approx(
        float(svf.filter(Plain(), fit.params, percent[:500]).loglik.sum()), abs=0.01
    )
    with pytest.raises(sv.InputError, match="transition gives .* whose derivative is NaN"):
        sv.fit(mistaken(transition=root), percent[:500])


@pytest.mark.slow
def test_a_model_that_would_explode_on_the_padding_is_fitted(percent, x64):
    def reacting(self, p, h, r):
        return dist.Normal(drift(p, h) + 0.05 * r**2, p["sigma"])

    model = mistaken(transition=reacting)
    fit = sv.fit(model, percent[:500], fixed=USUAL)
    assert fit.loglik == pytest.approx(float(sv.loglik(model, USUAL, percent[:500])))
    assert np.isfinite(fit.volatility()).all()


def test_methods_that_need_our_equations_refuse(percent):
    with pytest.raises(sv.InputError, match="Methods that can: 'quadrature', 'grid'"):
        sv.fit(Basic(), percent, "mixture")
    with pytest.raises(sv.InputError, match="lr_test"):
        sv.leverage_test(Basic(), percent)
