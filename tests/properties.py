"""What any risk forecast must satisfy, unless it says that it may not. A benchmark uses it too."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np

import svjax as sv

LEVELS, HORIZONS, FIVE_YEARS = (0.05, 0.01, 0.001), (1, 2, 5), 1260
# A warning of closed days is routine, and excuses nothing.
ROUTINE = "The market was taken as closed"


class Outcome(NamedTuple):
    faults: list[str]
    warned: bool

    @property
    def is_silently_wrong(self):
        return bool(self.faults) and not self.warned


@contextlib.contextmanager
def listening():
    with warnings.catch_warnings(record=True, action="always", category=sv.SVWarning) as caught:
        yield lambda: any(
            x.category is sv.SVWarning and ROUTINE not in str(x.message) for x in caught
        )


def shape_of_risk(fit, horizons=HORIZONS):
    """Finite, of the right sign, growing with the horizon and as the level falls."""
    faults = []
    with listening() as warned:
        for side, sign in (("long", -1), ("short", 1)):
            var, shortfall = (
                sign * np.array([[measure(p, side, h) for p in LEVELS] for h in horizons])
                for measure in (fit.value_at_risk, fit.expected_shortfall)
            )
            both = np.array([var, shortfall])
            checks = {
                "finite": np.isfinite(both),
                "sign": var > 0,
                "horizon": np.diff(both, axis=1) > 0,
                "level": np.diff(both, axis=2) > 0,
                "shortfall": shortfall > var,
            }
            faults += [f"{side} {name}" for name, holds in checks.items() if not holds.all()]
    return Outcome(faults, warned())


def after_a_jump(fit, size, horizons=HORIZONS):
    """The VaR stays between half and 40 times what it was, and keeps its shape."""
    with listening():
        before = np.array([fit.value_at_risk(side=side) for side in ("long", "short")])
        later = fit.update(size * fit.returns.std(), force=True)
    with listening() as warned:
        ratios = [later.value_at_risk(side=side) for side in ("long", "short")] / before
    shape = shape_of_risk(later, horizons)
    faults = [f"VaR times {x:.2g}" for x in ratios if not 0.5 < x < 40]
    return Outcome(faults + shape.faults, warned() or shape.warned)


def after_an_old_jump(fit, size, refit):
    """A jump five years back, with the model fitted again, raises the shortfall by under half."""
    returns = fit.returns.copy()
    returns.iloc[-FIVE_YEARS] = size * returns.std()
    with listening():
        before = fit.expected_shortfall()
    with listening() as warned:
        ratio = refit(returns).expected_shortfall() / before
    return Outcome([f"shortfall times {ratio:.2g}"] * (not ratio < 1.5), warned())
