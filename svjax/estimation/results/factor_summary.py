"""The summary of a factor model's fit."""

import math
from typing import TYPE_CHECKING

import numpy as np

from svjax.data.returns import describe_label
from svjax.estimation.families.factor.standard_errors import EXACT_UP_TO
from svjax.estimation.results.summary import Summary, number
from svjax.models.factor import COMMON

if TYPE_CHECKING:
    from svjax.estimation.results.factor import FactorFit


def factor_summary(fit: "FactorFit", title: str, first_facts: list[tuple[str, str]]) -> Summary:
    """The factors, the median asset, and all warnings."""
    model = fit.record.problem.model
    params = fit.params
    assets = fit.returns.shape[1]
    shares = fit.variance_shares()
    first, last = (describe_label(fit.returns.index[i]) for i in (0, -1))
    facts = [
        ("Returns", f"{assets:,} assets on {fit.nobs:,} days, {first} to {last}"),
        ("Method", f"propagation, {'converged' if fit.converged else 'NOT CONVERGED'}"),
        ("Log-likelihood", f"{fit.loglik:.2f} (approximate)"),
        ("AIC, BIC", f"{fit.aic:.2f}, {fit.bic:.2f}"),
        ("Loadings", str(model.loadings)),
    ]
    if fit.record.estimated:
        is_exact = fit.record.estimated <= EXACT_UP_TO
        kind = "inverse exact Hessian" if is_exact else "approximate, from the Hessian's blocks"
        facts.append(("Standard errors", f"{kind}, means as known"))
    if fit.selection is not None:
        gains = [f"{count}: {gain:.1f}" for count, gain in fit.selection["gain"].items()]
        is_last = model.factors == fit.selection.index[-1]
        why = "the most that were tried" if is_last else "the fewest that score as well as the best"
        facts.append(("Factors", f"{model.factors}, {why}"))
        facts += [
            ((("Held-out scores") if not i else ""), "  ".join(gains[i : i + 5]))
            for i in range(0, len(gains), 5)
        ]
    if model.common:
        values = ", ".join(f"{x.removeprefix('common_')} {params[x]:.3f}" for x in COMMON)
        facts.append(("Common part", values))
    names = [name for name in ("mu", "phi", "sigma", "gamma", "nu") if name in params]
    rows = [["", "variance share", *names]]
    for j, label in enumerate(fit.loadings.columns):
        cells = (math.nan if x == "nu" else params[x][j - model.factors] for x in names)
        rows.append([str(label), f"{shares.iloc[:, j].mean():.1%}", *map(number, cells)])
    cells = (math.nan if x == "gamma" else np.median(params[x][:assets]) for x in names)
    rows.append(["own, median", f"{shares.iloc[:, -1].mean():.1%}", *map(number, cells)])
    return Summary.of(title, [*first_facts, *facts], rows, fit.warnings)
