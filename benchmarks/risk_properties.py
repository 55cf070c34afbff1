"""Is any risk figure silently wrong on real series? The properties are in tests/properties.py.

    python benchmarks/risk_properties.py FOLDER [MODEL ...]

Every series gets the default model and one other in turn; a file of its own gets them all.
"""

import collections
import itertools
import sys
import warnings
from functools import partial
from pathlib import Path

from series import read_folder

import svjax as sv

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from properties import FIVE_YEARS, after_a_jump, after_an_old_jump, shape_of_risk

OTHERS = {
    "t": (sv.SV(errors="t"), "quadrature"),
    "skew-t": (sv.SV(errors="skew-t"), "quadrature"),
    "warma": (sv.SV(), sv.WARMA(50, simulations=20)),
    "hs-qml": (sv.SV(), "hs-qml"),
    "gjr skew-t": (sv.GARCH("gjr", "skew-t"), "quadrature"),
}

warnings.simplefilter("ignore", sv.SVWarning)
found, turns = collections.defaultdict(collections.Counter), itertools.cycle(OTHERS)
every = dict(read_folder(sys.argv[1]))
in_file = collections.Counter(name.split(":")[0] for name in every)
for name, returns in every.items():
    others = OTHERS if in_file[name.split(":")[0]] == 1 else [next(turns)]
    for label in [x for x in ("default", *others) if x in sys.argv[2:] or not sys.argv[2:]]:
        model, method = OTHERS.get(label, (sv.SV(), "quadrature"))
        refit = partial(sv.fit, model, method=method)
        fit = refit(returns)
        outcomes = {"as it is": shape_of_risk(fit)}
        for size in (60, -60):
            outcomes[f"jump of {size}"] = after_a_jump(fit, size, horizons=(1, 2))
        if len(returns) > FIVE_YEARS:
            outcomes["old jump"] = after_an_old_jump(fit, -60, refit)
        found[label]["series"] += 1
        for check, outcome in outcomes.items():
            verdict = "silently wrong" if outcome.is_silently_wrong else "says so"
            found[label][verdict if outcome.faults else "holds"] += 1
            if outcome.faults:
                print(name, label, check, verdict, *outcome.faults, sep=" | ", flush=True)
for label, counts in found.items():
    print(label, dict(counts))
sys.exit(any(counts["silently wrong"] for counts in found.values()))
