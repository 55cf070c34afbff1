import jax
import numpy as np
import pytest
from scipy import signal, stats

import svjax as sv
from svjax.exceptions import collected
from svjax.studies.hypotheses import moment_tests

CALM = {"mu": 0.0, "phi": 0.8, "sigma": 0.6}


@pytest.mark.slow
def test_moment_tests_of_the_index_grow_more_cautious(sp500):
    local = sv.leverage_test(sv.SV(), sp500, "lmc", simulations=199, lags=250)
    maximised = sv.leverage_test(sv.SV(), 100 * sp500, "mmc", simulations=199, lags=250)
    with pytest.warns(sv.SVWarning, match="53% to 93%"):
        asymptotic = sv.leverage_test(sv.SV(), sp500, "asymptotic", lags=250)
    # wARMASVp 0.2.0 gives rho = -0.77731 and a local p-value of 0.005.
    assert local.statistic == pytest.approx(5030 * 0.77731**2, rel=1e-3)
    assert maximised.statistic == pytest.approx(asymptotic.statistic)
    assert asymptotic.pvalue < 1 / 200 <= local.pvalue <= maximised.pvalue
    assert local.pvalue <= 0.05
    assert local == sv.leverage_test(sv.SV(), sp500, "lmc", simulations=199, lags=250)


def skewed_without_leverage(seed):
    generator = np.random.default_rng(seed)
    h = signal.lfilter([0.15], [1, -0.98], generator.standard_normal(2800))[300:]
    return np.exp(h / 2) * (4 - generator.gamma(4, size=2500)) / 200


def test_the_default_keeps_its_size_under_skew_and_finds_leverage(reference):
    series = list(map(skewed_without_leverage, range(40)))
    with collected():
        pvalues = [sv.leverage_test(sv.SV(), returns).pvalue for returns in series]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    with pytest.warns(sv.SVWarning, match="Skewed errors mislead"):
        assert sv.leverage_test(sv.SV(), series[np.argmax(pvalues)], "lr").pvalue < 0.01
    found = sv.leverage_test(sv.SV(), reference)
    assert (found.method, found.pvalue < 1e-10, found.rho < -0.8) == ("reversal", True, True)
    backwards = sv.leverage_test(sv.SV(), 100 * series[0][::-1])
    assert backwards.pvalue == pytest.approx(pvalues[0], abs=0.02)


def test_likelihood_ratio(reference):
    test = sv.leverage_test(sv.SV(leverage=False), reference, "lr")
    # The exact likelihood with leverage, and stochvolTMB's without.
    assert test.statistic == pytest.approx(2 * (7896.52 - 7837.57), abs=1)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
def test_local_pvalues_are_near_uniform_under_the_null():
    model = sv.SV(leverage=False)
    series = (sv.simulate(model, CALM, 2000, seed).returns for seed in range(100))
    tests = [
        sv.leverage_test(model, returns, "lmc", simulations=99, lags=5, seed=1000 + i)
        for i, returns in enumerate(series)
    ]
    assert stats.kstest([test.pvalue for test in tests], "uniform").pvalue > 0.001


def test_null_paths_are_stationary_from_their_first_day(x64):
    shocks = jax.vmap(lambda key: moment_tests._normal_pairs(key, 6))(
        jax.random.split(jax.random.key(0), 20_000)
    )
    assert stats.kstest(np.ravel(shocks), "norm").pvalue > 0.001
    assert abs(np.corrcoef(np.reshape(shocks, (2, -1)))[0, 1]) < 0.01
    point = np.float32([np.arctanh(0.8), np.arctanh(-0.5), np.log(2)])
    paths = jax.vmap(lambda x: moment_tests._log_variance(point, x))(shocks[0])
    covariance = np.cov(paths, rowvar=False)
    np.testing.assert_allclose(np.diag(covariance), 4, rtol=0.04)
    np.testing.assert_allclose(np.diag(covariance, 1), 4 * 0.8, rtol=0.04)


def test_moment_tests_refuse_what_they_cannot_do(reference):
    with pytest.raises(sv.InputError, match="The test that can: 'lr'"):
        sv.leverage_test(sv.SV(errors="t"), reference, "lmc")


def test_asymmetry_and_its_standard_error(sp500):
    found, y = sv.asymmetry(sp500), sp500 - sp500.mean()
    assert found["ratio"] == pytest.approx(
        abs(y[y.shift() < 0]).mean() / abs(y[y.shift() > 0]).mean()
    )
    assert max(found["pvalue"], found["ks_pvalue"]) < 1e-6
    model = sv.SV(leverage=False)
    null = np.array([sv.asymmetry(sv.simulate(model, CALM, 2000, s).returns) for s in range(300)])
    assert null[:, 2].std() == pytest.approx(null[:, 3].mean(), rel=0.15)
