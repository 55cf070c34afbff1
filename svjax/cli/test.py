"""`svjax test`."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable

from svjax.cli import common
from svjax.cli.regressors import RegressorInput
from svjax.data.regression.options import has_regressors
from svjax.exceptions import InputError, collected


def run(args: Namespace) -> int:
    """Test one series. The exit code does not depend on the verdict."""
    reading = common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    series = common.one_series(args, reading)
    measure = common.measure_of(reading)
    is_of_leverage = args.test == "leverage"
    if is_of_leverage and (
        has_regressors(regressors.keywords) or measure is not None or args.garch
    ):
        raise InputError(
            "The tests for leverage take an SV model and returns alone. For others, save fits with "
            "and without leverage, and run svjax table --lr."
        )
    if args.method and not is_of_leverage:
        raise InputError("--method chooses among the tests for leverage. Leave it out.")
    common.start_jax(args)
    from svjax.studies.hypotheses import named
    from svjax.studies.hypotheses.leverage import LeverageResult, leverage_test
    from svjax.studies.hypotheses.result import HypothesisTest

    options = {x: getattr(args, x) for x in ("simulations", "seed", "demean", "keep_zeros")}
    options |= {"method": args.method or "reversal"} if is_of_leverage else {"measure": measure}
    options |= {} if is_of_leverage else regressors.keywords
    tests: dict[str, Callable[..., HypothesisTest | LeverageResult]] = {
        "leverage": leverage_test,
        "order": named.order_test,
        "tails": named.tail_test,
        "skew": named.skew_test,
    }
    with collected():  # the result lists its own warnings
        result = tests[args.test](common.build_series_model(args), series, **options)
    common.say_warnings(result.warnings)
    if args.json:
        record = {"series": series.name, "test": args.test, **dataclasses.asdict(result)}
        common.print_json(record | {"warnings": [*reading.all_warnings(), *result.warnings]})
    else:
        common.print_text(dataclasses.replace(result, warnings=()))
    return 0
