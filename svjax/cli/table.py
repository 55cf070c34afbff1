"""`svjax table`."""

import dataclasses
from argparse import Namespace
from itertools import pairwise
from pathlib import Path

from svjax.cli import common
from svjax.data.files import atomic_file
from svjax.exceptions import InputError, collected


def run(args: Namespace) -> int:
    """Print saved fits side by side."""
    common.check_outputs(args, args.fits)
    if args.lr and len(args.fits) < 2:
        raise InputError("--lr needs two fits or more.")
    common.start_jax(args)
    from svjax.loading import load
    from svjax.report.table import fit_table
    from svjax.studies.hypotheses.ratio import lr_test

    stems = [Path(path).stem for path in args.fits]
    labels = stems if len(set(stems)) == len(stems) else args.fits
    table = fit_table({k: load(path) for k, path in zip(labels, args.fits, strict=True)})
    tests = {}
    with collected():  # each result lists its own warnings
        for (first, one), (second, other) in pairwise(table.fits.items() if args.lr else ()):
            tests[first, second] = lr_test(one, other, simulations=args.simulations, seed=args.seed)
    table = dataclasses.replace(
        table, remarks=tuple(f"{a} and {b}: {test}" for (a, b), test in tests.items())
    )
    text = getattr(table, f"to_{args.format}")()
    if args.output:
        with atomic_file(args.output) as file:
            file.write(f"{text}\n".encode(errors="replace"))
    if args.json:
        fits = {
            label: {"params": fit.params.to_dict(), "std_errors": fit.std_errors.to_dict()}
            | {key: getattr(fit, key) for key in ("loglik", "aic", "bic", "nobs", "converged")}
            for label, fit in table.fits.items()
        }
        listed = [{"fits": pair, **dataclasses.asdict(test)} for pair, test in tests.items()]
        warnings = [f"{k}: {x}" for k, fit in table.fits.items() for x in fit.record.warnings]
        warnings += [x for test in tests.values() for x in test.warnings]
        common.print_json({"fits": fits, "tests": listed, "warnings": warnings})
    elif not args.output:
        common.print_text(text)
    return 0
