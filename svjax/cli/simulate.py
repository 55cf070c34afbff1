"""`svjax simulate`."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from svjax.cli import common, say
from svjax.data.output import csv_text, write_csv
from svjax.exceptions import InputError, check_count

_LIKE_A_STOCK_INDEX = {"mu": -9.0, "phi": 0.98, "phi1": 0.98, "sigma": 0.15, "rho": -0.7}
_WITH_LONG_MEMORY = {"d": 0.6, "phi": 0.0, "phi1": 0.0, "sigma": 0.3}
_TAILS = {"t": 8.0, "ged": 1.5}
_OF_FACTORS = {"loadings": 0.75, "gamma": 0.1, "kappa": 0.02, "delta": 0.06}


def run(args: Namespace) -> int:
    """Write simulated returns as CSV."""
    common.start_jax(args)
    from svjax.models.simulation import simulate

    model = common.build_model(args)
    typical = _LIKE_A_STOCK_INDEX | _OF_FACTORS | {"nu": _TAILS.get(args.errors, 0.0)}
    typical |= _WITH_LONG_MEMORY if args.long_memory else {}
    params = {name: typical.get(name, 0.0) for name in model.parameter_names}
    if args.factors is None:
        if args.assets is not None:
            raise InputError("--assets needs a factor model. Add --factors 1.")
        params |= model.space().check(dict(args.params), "--params", complete=False)
        table = pd.DataFrame(vars(simulate(model, params, args.n, args.seed)))
    else:
        params |= dict(args.params)
        returns = simulate(
            model, _with_loadings(model, params, args.assets), args.n, args.seed
        ).returns
        table = pd.DataFrame(returns).rename(columns=lambda i: f"asset{i + 1}")
    say(f"Simulated {model.describe()}: {' '.join(f'{k}={v}' for k, v in params.items())}")
    table.index = pd.RangeIndex(1, args.n + 1, name="day")
    if args.output:
        write_csv(table, args.output)
    else:
        sys.stdout.write(csv_text(table))
    return 0


def _with_loadings(model: Any, params: dict[str, Any], assets: int | None) -> dict[str, Any]:
    """One number stands for every free loading."""
    assets = 10 if assets is None else assets
    check_count("--assets", assets)
    pinned = model.pinned_loadings(assets)
    return params | {"loadings": np.where(np.isnan(pinned), params["loadings"], pinned)}
