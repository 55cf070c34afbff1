"""`svjax fit --factors`, and what the other commands share with it."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import inputs
from svjax.cli.portfolio.inputs import Portfolio
from svjax.cli.risk_table import risk_text
from svjax.data.output import write_table
from svjax.data.panel import typical_series
from svjax.exceptions import InputError, collected

if TYPE_CHECKING:
    from svjax.estimation.results.factor import FactorFit
    from svjax.estimation.results.panel import PanelResult
    from svjax.models.factor import FactorSV
    from svjax.models.pool import Pool

_MOST_ROWS = 40


def fit(args: Namespace) -> int:
    """Estimate the model that the flags describe."""
    if args.method != "quadrature" or args.intervals != "wald" or args.rule == "residuals":
        raise InputError(
            "A factor model has one method, and the rules auto and model. Leave the others out."
        )
    held = inputs.read(args)
    common.start_jax(args)
    found = fit_of(args, held, common.build_factor_model(args))
    from svjax.estimation.families.storage import model_content

    if args.save:
        found.save(args.save)
    if args.output:
        write_table(found.volatility(**process.annual(args)), args.output)
    with collected() as messages:
        errors = found.std_errors if args.std_errors else None
        ahead = next_days(args, found, held)
    record = {
        "series": list(held.returns.columns),
        "model": model_content(found.model),
        "params": {name: x.tolist() for name, x in found.params.items()},
        "std_errors": errors and {name: x.tolist() for name, x in errors.items()},
        "loadings": found.loadings.to_dict("index"),
        "selection": None if found.selection is None else found.selection.to_dict("index"),
        **{key: getattr(found, key) for key in ("loglik", "aic", "bic", "nobs", "converged")},
        "warnings": list(dict.fromkeys([*held.reading.all_warnings(), *found.warnings, *messages])),
        **ahead,
    }
    common.say_warnings(dict.fromkeys([*found.warnings, *messages]))
    if args.json:
        common.print_json(record)
    else:
        loadings = _loadings_text(found, errors)
        common.print_text(
            found.summary().without_warnings,
            loadings,
            f"{held.title(args)}:",
            *risk_text(args, record),
        )
    return 0


def next_days(args: Namespace, result: "PanelResult", held: Portfolio) -> dict[str, Any]:
    """The forecast part of a command's JSON."""
    from svjax.report.analyst import risk_entries

    ahead = result.predictive_distribution(held.weights, getattr(args, "rule", "auto"))
    volatility = ahead.variance() ** 0.5
    periods = args.periods_per_year or result.periods_per_year
    position = process.position(args, held.reading, typical_series(held.returns))
    return {
        "next_covariance": result.forecast_covariance().to_dict() if args.json else None,
        "minimum_variance_weights": result.minimum_variance_weights(args.horizon).to_dict(),
        "contributions": result.risk_contributions(held.weights, args.horizon).to_dict("index"),
        "next_volatility": volatility,
        "periods_per_year": periods,
        "annualized_volatility": volatility * periods**0.5,
        "risk": risk_entries(ahead, args.level, args.horizon, position),
    }


def fit_of(args: Namespace, held: Portfolio, model: "FactorSV | Pool") -> "FactorFit":
    """The fit of the `model`, with the options that the flags give."""
    from svjax.estimation.api import quiet_fit

    found = quiet_fit(
        model,
        held.returns,
        demean=args.demean,
        fixed=dict(getattr(args, "fixed", ())),
        keep_zeros=args.keep_zeros,
        observed_factors=held.observed,
    )
    return cast("FactorFit", found)


def _loadings_text(found: "FactorFit", errors: dict[str, np.ndarray] | None) -> str:
    from svjax.estimation.results.summary import aligned

    table, rows = found.loadings, []
    for i, (name, row) in enumerate(table.head(_MOST_ROWS).iterrows()):
        rows.append([str(name), *(f"{x:.3f}" for x in row)])
        if errors is not None:
            rows.append(
                ["", *("-" if np.isnan(x) else f"({x:.3f})" for x in errors["loadings"][i])]
            )
    more = (
        ([f"--json has the other {len(table) - _MOST_ROWS:,}."]) if len(table) > _MOST_ROWS else []
    )
    return "\n".join([*aligned([["Loadings", *map(str, table)], *rows]), *more])
