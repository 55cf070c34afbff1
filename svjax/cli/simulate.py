"""`svjax simulate`."""

from argparse import Namespace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from svjax.cli import common
from svjax.cli.terminal import say, show
from svjax.data.output import csv_text, write_table
from svjax.exceptions import InputError
from svjax.limits import check_size

if TYPE_CHECKING:
    from svjax.models.garch import GARCH
    from svjax.models.sv_model import SVModel

_LIKE_A_STOCK_INDEX = {"mu": -9.0, "phi": 0.98, "phi1": 0.98, "sigma": 0.15, "rho": -0.7}
_OF_COMPONENTS = {
    "phi_slow": 0.99, "sigma_slow": 0.1, "rho_slow": -0.5,
    "phi_fast": 0.88, "sigma_fast": 0.2, "rho_fast": -0.8,
}  # fmt: skip
_WITH_LONG_MEMORY = {"d": 0.6, "phi": 0.0, "phi1": 0.0, "sigma": 0.3}
_OF_FACTORS = {"loadings": 0.75, "gamma": 0.1, "kappa": 0.02, "delta": 0.06, "nu": 6.0}
_OF_FACTORS |= {"common_phi": 0.97, "common_sigma": 0.12, "common_tau": 0.15}
_OF_GARCH = {
    "garch": {"omega": 2e-6, "alpha": 0.09, "beta": 0.89},
    "gjr": {"omega": 2e-6, "alpha": 0.02, "gamma": 0.14, "beta": 0.89},
    "egarch": {"omega": -0.18, "alpha": 0.13, "gamma": -0.12, "beta": 0.98},
}


def run(args: Namespace) -> int:
    """Write simulated returns as CSV."""
    common.check_outputs(args, [])
    common.start_jax(args)
    title, params, table = _series(args) if args.factors is None else _panel(args)
    say(f"Simulated {title}: {' '.join(f'{k}={v}' for k, v in params.items())}")
    table.index = pd.RangeIndex(1, args.n + 1, name="day")
    if args.output:
        write_table(table, args.output)
    else:
        show(csv_text(table))
    return 0


def _series(args: Namespace) -> tuple[str, dict[str, float], pd.DataFrame]:
    from svjax.estimation.simulation import simulate
    from svjax.models.distributions import DISTRIBUTIONS
    from svjax.models.measure import LIKE_A_RANGE

    if args.assets is not None:
        raise InputError("--assets needs a factor model. Add --factors 1.")
    model = common.build_series_model(args)
    if args.measure:
        if not model.accepts_measure:
            raise InputError("Only an SV model has a measure. Leave out --measure or --garch.")
        model = model.given(has_measure=True)
    family = DISTRIBUTIONS[str(cast("SVModel | GARCH", model).errors)]
    shapes = zip(family.parameters, family.typical or family.start, strict=True)
    typical = _OF_GARCH.get(args.garch, _LIKE_A_STOCK_INDEX) | {p.name: x for p, x in shapes}
    typical |= _WITH_LONG_MEMORY if args.long_memory else {}
    typical |= _OF_COMPONENTS | LIKE_A_RANGE
    params = {name: typical.get(name, 0.0) for name in model.parameter_names}
    params |= model.space().some(dict(args.params), "--params")
    drawn = simulate(model, params, args.n, args.seed)
    table = pd.DataFrame({"returns": drawn.returns, "log_variance": drawn.log_variance})
    table = table.assign(realized_variance=drawn.measure) if args.measure else table
    return model.describe(), params, table


def _panel(args: Namespace) -> tuple[str, dict[str, float], pd.DataFrame]:
    from svjax.estimation.simulation import simulate

    if args.measure:
        raise InputError("A factor model has no measure. Leave out --measure or --factors.")
    model = common.build_factor_model(args)
    typical = _LIKE_A_STOCK_INDEX | _OF_FACTORS
    params = {name: typical[name] for name in model.parameter_names} | dict(args.params)
    assets = 10 if args.assets is None else args.assets
    check_size("--assets", assets, "assets")
    check_size("--factors", model.factors, "factors")
    pinned = model.pinned_loadings(assets)
    loadings = np.where(np.isnan(pinned), params["loadings"], pinned)  # one number stands for all
    returns = simulate(model, params | {"loadings": loadings}, args.n, args.seed).returns
    return model.describe(), params, pd.DataFrame(returns).rename(columns=lambda i: f"asset{i + 1}")
