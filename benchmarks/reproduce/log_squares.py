"""Forecasts of log r^2 over ten days, and their errors, for the slides' tables."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from arch import arch_model
from joblib import Parallel, delayed

from svjax.filters.records import Moments, observe

HORIZONS = (1, 5, 10)
NOISE_MEAN = -np.euler_gamma - math.log(2)
_AHEAD, _DAYS_PER_RUN = max(HORIZONS), 250


def _misses(model, method, returns, held):
    """Of the last ten days, from the estimates and the filter of those before."""
    data = observe(returns[:-_AHEAD])
    values = method.estimate(model, data, held, held).values
    found = method.filter(model, model.space().named(values), data)
    tomorrow = found.filter_pass(Moments(np.nan, np.nan), len(data.returns)).tomorrow.mean
    forecasts = getattr(method, "forecasts", _forecasts)(found, tomorrow, _AHEAD)
    logs = observe(returns[-_AHEAD:], data.scale).log_squares()[0]
    return logs - (found.space.level + NOISE_MEAN + forecasts)


def _forecasts(found, state, days):
    """Of h less its level, from tomorrow's state."""
    space = found.space
    return jax.lax.scan(lambda x, _: (space.advance(x), space.observe(x)), state, length=days)[1]


def simulated_losses(model, params, method, days, count):
    """Shape (2, horizons, count): the summed squared errors without leverage, and with it."""
    held = np.array([model.space().vector(fixed) for fixed in ({"rho": 0}, {})])

    def replicate(key):
        returns = model.draw(jax.tree.map(jnp.asarray, params), key, days + _AHEAD)[0]
        return jax.lax.map(lambda each: _misses(model, method, returns, each), held)

    with jax.enable_x64(True):
        params = {name: float(x) for name, x in params.items()}
        misses = np.asarray(jax.lax.map(replicate, jax.random.split(jax.random.key(3), count)))
    return (misses**2).cumsum(axis=-1)[..., np.subtract(HORIZONS, 1)].transpose(1, 2, 0)


def _windows(returns, window):
    """Each with the ten days that follow it, less its own mean."""
    spans = np.lib.stride_tricks.sliding_window_view(returns, window + _AHEAD)
    return spans - spans[:, :window].mean(axis=1, keepdims=True)


def rolling_misses(model, method, returns, window):
    """Shape (windows, 10), with an estimate for every day."""
    with jax.enable_x64(True):
        free = jnp.asarray(model.space().vector({}))
        spans = _windows(returns, window)
        return np.asarray(jax.lax.map(lambda x: _misses(model, method, x, free), spans))


def garch_misses(kind, order, returns, window):
    """The same for arch's EGARCH or GJR with normal errors, whose forecast is the log-variance."""
    spans = _windows(returns, window)
    runs = np.split(spans, range(_DAYS_PER_RUN, len(spans), _DAYS_PER_RUN))
    forecasts = np.vstack(Parallel(-1)(delayed(_garch_run)(kind, order, x) for x in runs))
    return np.log(spans[:, window:] ** 2) - forecasts


def _garch_run(kind, order, spans):
    found, start = [], None
    for returns in spans[:, :-_AHEAD]:
        process = "GARCH" if kind == "GJR" else kind
        model = arch_model(
            returns, mean="Zero", vol=process, p=order, o=order, q=order, rescale=False
        )
        with warnings.catch_warnings(action="ignore"):
            fit = _sound_fit(model, returns, start)
        start = fit.params.to_numpy()
        if kind == "GJR":
            found.append(np.log(fit.forecast(horizon=_AHEAD).variance.to_numpy()[-1]))
        else:
            found.append(_expected_logs(fit, order))
    return found


def _sound_fit(model, returns, start):
    """EGARCH's search can report success far below the likelihood of a constant variance. Then, and
    if it fails, take the likeliest of it, a cold search, and their starts."""
    fit = model.fit(disp="off", starting_values=start, show_warning=False)
    constant = -len(returns) / 2 * math.log(2 * math.pi * math.e * np.mean(returns**2))
    if not fit.convergence_flag and fit.loglikelihood > constant:
        return fit
    starts = [model.volatility.starting_values(returns), *[start] * (start is not None)]
    fits = fit, model.fit(disp="off", show_warning=False), *map(model.fix, starts)
    return max(fits, key=lambda x: np.nan_to_num(x.loglikelihood, nan=-np.inf))


def _expected_logs(fit, order):
    omega, (alpha, gamma, beta) = fit.params.iloc[0], fit.params.to_numpy()[1:].reshape(3, order)
    errors, logs = fit.std_resid[::-1][:order], 2 * np.log(fit.conditional_volatility[::-1][:order])
    lags, found = np.array([abs(errors) - math.sqrt(2 / math.pi), errors, logs]), []
    for _ in range(_AHEAD):
        found.append(omega + alpha @ lags[0] + gamma @ lags[1] + beta @ lags[2])
        lags = np.column_stack([(0, 0, found[-1]), lags[:, :-1]])
    return found
