"""`svjax simulate`."""

import sys
from argparse import Namespace

import pandas as pd

from svjax.cli import common, say
from svjax.data.output import csv_text, write_csv

_LIKE_A_STOCK_INDEX = {"mu": -9.0, "phi": 0.98, "phi1": 0.98, "sigma": 0.15, "rho": -0.7}
_WITH_LONG_MEMORY = {"d": 0.6, "phi": 0.0, "phi1": 0.0, "sigma": 0.3}
_TAILS = {"t": 8.0, "ged": 1.5}


def run(args: Namespace) -> int:
    """Write a simulated series as CSV."""
    common.start_jax(args)
    from svjax.models.simulation import simulate

    model = common.build_model(args)
    typical = _LIKE_A_STOCK_INDEX | {"nu": _TAILS.get(args.errors, 0.0)}
    typical |= _WITH_LONG_MEMORY if args.long_memory else {}
    params = {name: typical.get(name, 0.0) for name in model.parameter_names}
    params |= model.space().check(dict(args.params), "--params", complete=False)
    path = simulate(model, params, args.n, args.seed)
    say(f"Simulated {model.describe()}: {' '.join(f'{k}={v:g}' for k, v in params.items())}")
    days = pd.RangeIndex(1, args.n + 1, name="day")
    table = pd.DataFrame({"returns": path.returns, "log_variance": path.log_variance}, days)
    if args.output:
        write_csv(table, args.output)
    else:
        sys.stdout.write(csv_text(table))
    return 0
