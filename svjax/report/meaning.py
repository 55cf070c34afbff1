"""A sentence on what each estimate means."""

import math
from collections.abc import Callable

import numpy as np

from svjax.estimation.results.fit import Fit
from svjax.forecasting.stochastic import StateSpaceProcess
from svjax.models.sv_model import SVModel, as_sv_model

_LONGEST_HALF_LIFE = 2000


def explanations(fit: Fit, show: Callable[[float], str]) -> list[str]:
    """The estimates in words. `show` formats a return."""
    params = fit.params
    process = fit.record.filtered.plain.ahead("model")
    assert isinstance(process, StateSpaceProcess)
    model = as_sv_model(fit.model)
    where = "at the start of the data" if "d" in params else "on a typical day"
    sigma = math.sqrt((process.loading @ process.shock) ** 2 + process.noise.sum())
    found = [
        f"Level (mu): {where} the volatility is {show(math.exp(process.level / 2))}.",
        _memory(model, process),
        f"Volatility of volatility (sigma): a typical day's news moves the volatility by "
        f"{sigma / 2:.1%} of itself.",
    ]
    if model.leverage:
        found.append(_leverage(fit, process))
    if "mix_sd1" in params:
        return [*found, "Tails (mix_*): these describe the shape of the shocks, freely estimated."]
    fall, rise = (float(x.cdf(np.array(-4.0))) for x in (process.errors, process.errors.mirrored()))
    share = fall + rise
    if "skew" in params:
        found.append(f"Skew (skew): of the largest moves, {fall / share:.0%} are falls.")
    subject = "Tails (nu): a" if "nu" in params else "Tails: the shocks are taken as normal, so a"
    often = f"once in {1 / share:,.0f} days" if share > 1e-7 else "almost never"
    return [*found, f"{subject} move of four times the day's true volatility comes {often}."]


def _memory(model: SVModel, process: StateSpaceProcess) -> str:
    names = ", ".join(model.dynamics().names)
    loadings = process.loadings(_LONGEST_HALF_LIFE)
    responses = np.sqrt((loadings @ process.shock) ** 2 + loadings**2 @ process.noise)
    days = int(np.flatnonzero(responses > responses.max() / 2).max(initial=0)) + 1
    if days == _LONGEST_HALF_LIFE:
        return f"Persistence ({names}): a shock to the volatility hardly fades at all."
    rest = ", but the rest lingers for months (long memory)" if "d" in model.parameter_names else ""
    span = "a day" if days == 1 else f"{days:,} days"
    return f"Persistence ({names}): half of a shock to the volatility is gone after {span}{rest}."


def _leverage(fit: Fit, process: StateSpaceProcess) -> str:
    push = float(process.rho * process.loading @ process.shock)
    errors = process.errors
    limits = fit.conf_int().filter(like="rho", axis=0)
    if (limits["lower"] * limits["upper"] < 0).all() or push == 0:
        return "Leverage (rho): there is no clear sign that falls and rises differ in their effect."
    worse, better = ("fall", "rise") if push < 0 else ("rise", "fall")
    gap = np.ptp(errors.link().moments().of_z(errors.driver(np.array([-2.0, 2.0])))[0])
    effect = gap / 2 * abs(push)
    return (
        f"Leverage (rho): after a {worse} of two standard deviations, the next day's volatility is "
        f"{math.expm1(effect):.0%} higher than after a {better} of "
        "that size."
    )
