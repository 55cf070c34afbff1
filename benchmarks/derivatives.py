"""Every composition of JAX's transformations, for every model and method with a likelihood.

python benchmarks/derivatives.py [CASE ...] [--only COMPOSITION ...]

Each is checked against plain autodiff of the filter without its custom rules, and that against
finite differences. The exit status is 1 if any differs.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import jax
from timing import announce

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import compositions

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)  # compiling is all of the time
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", default=compositions.CASES)
parser.add_argument("--only", nargs="+", choices=compositions.COMPOSITIONS)
args, failures = parser.parse_args(), 0
announce()
for case in args.cases:
    names = args.only or compositions.COMPOSITIONS
    checks = {name: partial(compositions.check, case, name) for name in names}
    checks["finite differences"] = partial(compositions.check_against_differences, case)
    passed = 0
    for name, check in checks.items():
        try:
            check()
            passed += 1
        except Exception as error:
            print(f"{case}, {name}: {type(error).__name__} {str(error)[:400]}", flush=True)
    failures += len(checks) - passed
    print(f"{case}: {passed} of {len(checks)} agree", flush=True)
sys.exit(bool(failures))
