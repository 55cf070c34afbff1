"""How far is the default estimator from the exact MLE on real series?

    python benchmarks/hard_series.py FILE.csv ...

Each file holds a column named "date" and columns of prices or of returns.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import svjax as sv

warnings.simplefilter("ignore", sv.SVWarning)
rows = []
for path in sys.argv[1:]:
    table = pd.read_csv(path, index_col="date")
    table = np.log(table).diff().iloc[1:] if (table > 0).all(axis=None) else table
    for errors in ("normal", "t"):
        for name in table:
            model = sv.SV(errors=errors)
            default, exact = sv.fit(model, table[name]), sv.fit(model, table[name], "grid")
            distance = ((default.params - exact.params) / exact.std_errors).abs()
            rows.append(
                {
                    "series": name,
                    "errors": errors,
                    "clean": not default.warnings and not exact.warnings,
                    "distance": distance.max(),
                    "parameter": distance.idxmax(),
                    "loglik_gap": exact.loglik - default.loglik,
                }
            )
            print(*rows[-1].values(), *default.warnings, *exact.warnings, flush=True)

results = pd.DataFrame(rows)
print("\nLargest distance among a fit's parameters, in standard errors of the exact MLE:")
print(results.groupby("errors")["distance"].describe().round(2))
print("Fits beyond 0.5:", results[results["distance"] > 0.5].round(2).to_string(), sep="\n")
print(f"Converged without a warning: {results['clean'].sum()} of {len(results)}")
