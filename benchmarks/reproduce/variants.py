"""Departures from the papers' printed equations, which the scripts test as causes of gaps."""

import functools
import io
import shutil
import subprocess
import sys

import jax.numpy as jnp
import pandas as pd
from ledger import Pending

import svjax as sv
from svjax.filters.linear import FilteredErrorMeasurement

STOCHVOL = """
set.seed(1)
means <- apply(read.table("stdin"), 1, function(returns) {
  run <- stochvol::%s(returns, draws = 3000, burnin = 1000, keeptime = "last", quiet = TRUE)
  colMeans(stochvol::para(run)[, c("phi", "sigma", "mu", "rho")])
})
write.csv(t(means), row.names = FALSE)
"""


@functools.cache
def _has_stochvol():
    probe = ["Rscript", "-e", "library(stochvol)"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        return True
    print("R's stochvol is not installed, so its figures are left out.", file=sys.stderr)
    return False


def stochvol_means(errors):
    """A method for a study: R's stochvol, which by default does not correct its normal mixture."""
    if not _has_stochvol():
        raise Pending
    program = STOCHVOL % {"normal": "svlsample", "t": "svtlsample"}[errors]

    def means(returns):
        row = " ".join(map(repr, returns.tolist())) + "\n"
        found = subprocess.check_output(["Rscript", "-e", program], input=row, text=True)
        return pd.read_csv(io.StringIO(found)).iloc[0]

    return means


class LateSign(sv.Mixture):
    """Each volatility shock takes the sign of the day before its own."""

    def filter(self, model, params, data):
        found = super().filter(model, params, data)
        log_squares, signs = found.days
        return found._replace(days=(log_squares, jnp.append(0, signs[:-1])))


class _Narrowed(FilteredErrorMeasurement):
    def __call__(self, mean, variance, day):
        return super().__call__(mean, variance, day)._replace(shock_variance=1 - self.rho**2)


class NarrowShock(sv.WARMA):
    """The filter keeps only the part of the shock's variance that the return leaves over."""

    def filter(self, model, params, data):
        found = super().filter(model, params, data)
        return found._replace(measurement=_Narrowed(found.measurement.noise, model.rho(params)))


class HalfDeflator(sv.WARMA):
    """Of order 1. Equation (14) has the variance of h, and leaves out its autocovariance."""

    def solve(self, model, data, held):
        found, logs = super().solve(model, data, held), data.log_squares()[0]
        variance = data.average((logs - data.average(logs)) ** 2) - jnp.pi**2 / 2
        rho = found.raw_rho * jnp.exp((found.sigma**2 / (1 - found.ar[0]) - variance) / 4)
        return found._replace(rho=rho.clip(-0.999, 0.999), raw_rho=rho)


class EntrywisePower(sv.WARMA):
    """Equation (19) raises each entry of the transition matrix to the power, as R's `^` does."""

    def forecasts(self, found, tomorrow, days):
        today, ar = found.state_paths()["filtered"][-1], found.space.ar
        leverage = tomorrow[0] - ar @ today
        return jnp.stack([ar ** (k + 1) @ today + ar[0] ** k * leverage for k in range(days)])
