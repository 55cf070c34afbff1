"""The pool's forecasts beside GARCH and HAR, out of sample, on every series in some folders.

python benchmarks/forecast_evidence.py FOLDER [FOLDER ...] --keep results [--picture evidence.png]

Each series gives its last 6,000 days, in windows of 2,000 that are refitted every 500. Sums over
ten days do not overlap. What is finished stays in the folder of --keep, and is not done again.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from evidence_picture import draw
from series import read_folder, read_measure_of

import svjax as sv
from svjax.estimation.families.har import HAR
from svjax.studies.backtest.loss_tests import equal_loss_test

DAYS, WINDOW, REFIT_EVERY, LEVEL, PATHS = 6000, 2000, 500, 0.01, 10_000
SIDES = {"long": -1, "short": 1}
GJR = sv.GARCH("gjr", "skew-t")
RIVALS = {"gjr": GJR, "egarch": sv.GARCH("egarch", "skew-t"), "har": HAR()}
TWO = sv.SV(errors="skew-t", components=2, measure=False)
POOLS = {
    "pool": sv.Pool(),
    "closes": sv.Pool(),
    "estimated": sv.Pool(weights="estimated"),
    "long-memory": sv.Pool([TWO, sv.LongMemorySV(errors="skew-t"), GJR]),
}
WITHOUT_MEASURE = ("gjr", "egarch", "closes")


def one_day(run):
    table = {"return": run.realized, "mean": run.record.rows["mean"], "variance": run.variance()}
    table["log_score"] = run.record.predictive("model").log_density(run.realized.to_numpy())
    for side in SIDES:
        table[f"var_{side}"] = run.value_at_risk(LEVEL, side)
        table[f"es_{side}"] = run.expected_shortfall(LEVEL, side)
    return pd.DataFrame(table)


def several_days(run, horizon):
    rows = {}
    for row in range(0, len(run.realized) - horizon + 1, horizon):
        filtered, total = (
            run.record.filtered(row),
            run.realized.iloc[row : row + horizon].sum(skipna=False),
        )
        outlook, mean = filtered.ahead("model"), horizon * filtered.sample.mean
        law = outlook.simulated(horizon, row, PATHS)
        found = {"return": total, "mean": mean, "variance": outlook.variances(horizon).sum()}
        found["log_score"] = float(law.log_density(np.array(total - mean)))
        for side in SIDES:
            found[f"var_{side}"], found[f"es_{side}"] = mean + np.array(law.tail(LEVEL, side))
        rows[run.realized.index[row]] = found
    return pd.DataFrame.from_dict(rows, orient="index")


def forecasts(name, returns, measure, horizon, stem):
    """One model's table for one series."""
    saved, path = Path(f"{stem}-{name}.svjax"), Path(f"{stem}-{name}-{horizon}.csv")
    if not saved.exists():
        options = {"refit_every": REFIT_EVERY, "levels": [LEVEL], "horizons": [1], "rule": "model"}
        options["measure"] = None if name in WITHOUT_MEASURE else measure
        sv.backtest((POOLS | RIVALS)[name], returns, WINDOW, **options, workers=1).save(saved)
    if not path.exists():
        run = sv.load(saved)
        (one_day(run) if horizon == 1 else several_days(run, horizon)).to_csv(path)
    return pd.read_csv(path, index_col=0).dropna(subset="return")


def losses(table):
    """Each forecast's, of which less is better."""
    squares = (table["return"] - table["mean"]) ** 2
    found = {"log_score": -table["log_score"]}
    found["qlike"] = squares / table["variance"] + np.log(table["variance"])
    for side, sign in SIDES.items():
        loss, limit, shortfall = (sign * table[x] for x in ("return", f"var_{side}", f"es_{side}"))
        excess = np.maximum(loss - limit, 0)
        found[f"quantile_{side}"] = excess + LEVEL * (limit - loss)
        found[f"joint_{side}"] = (excess / LEVEL + limit) / shortfall + np.log(shortfall) - 1
    return pd.DataFrame(found)


def gain(ours, theirs):
    """More is better: percent for a quantile loss, and else the sum over 1,000 forecasts."""
    if ours.name.startswith("quantile"):
        return 100 * (1 - ours.mean() / theirs.mean())
    return 1000 * (theirs - ours).mean()


def scores(tables):
    """A row for each model and loss. The best rival is chosen for each loss, with hindsight."""
    each = {name: losses(table) for name, table in tables.items()}
    for name, table in tables.items():
        for loss, ours in each[name].items():
            best = min((x for x in each if x in RIVALS), key=lambda x: each[x][loss].mean())
            row = {"model": name, "loss": loss, "mean": ours.mean(), "best_rival": best}
            row |= {
                "over_gjr": gain(ours, each["gjr"][loss]),
                "over_best": gain(ours, each[best][loss]),
            }
            row["dm"], row["dm_p"] = equal_loss_test((each[best][loss] - ours).to_numpy())
            if loss.startswith("quantile"):
                side = loss.removeprefix("quantile_")
                tests = sv.var_tests(table["return"], table[f"var_{side}"], LEVEL, side)
                row["kupiec_p"] = tests.loc["kupiec", "pvalue"]
            yield row


def summary(table):
    rejects = table["dm_p"] < 0.05
    counted = table.assign(
        series=1,
        beats_gjr=table["over_gjr"] > 0,
        beats_best=table["over_best"] > 0,
        dm_better=rejects & (table["dm"] > 0),
        dm_worse=rejects & (table["dm"] < 0),
        kupiec_rejects=table["kupiec_p"] < 0.05,
    ).groupby(["horizon", "model", "loss"], sort=False)
    counts = ["series", "beats_gjr", "beats_best", "dm_better", "dm_worse", "kupiec_rejects"]
    return counted[["over_gjr", "over_best"]].median().join(counted[counts].sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--picture")
    parser.add_argument("--pools", nargs="+", choices=POOLS, default=["pool", "closes"])
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--horizons", nargs="+", type=int, default=[1, 10])
    args = parser.parse_args()
    args.keep.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", sv.SVWarning)
    rows = []
    for folder in args.folders:
        for label, returns in read_folder(folder):
            if len(returns) < WINDOW + REFIT_EVERY:
                continue
            file, _, column = label.rpartition(":")
            measure, returns = read_measure_of(folder / file), returns[-DAYS:]
            label = f"{folder.name}/{file.split('.')[0]}" + f"/{column}" * (measure is None)
            stem = args.keep / re.sub(r"\W", "_", label)
            names = dict.fromkeys([*args.pools, "gjr", *args.rivals])
            names = [x for x in names if measure is not None or x not in ("har", "closes")]
            for horizon in args.horizons:
                tables = {x: forecasts(x, returns, measure, horizon, stem) for x in names}
                found = pd.DataFrame(scores(tables)).assign(horizon=horizon, series=label)
                ours = found[found["model"] == args.pools[0]].set_index("loss").iloc[:, 1:-2]
                print(f"\n{label}, {horizon} day(s)\n{ours.round(3).to_string()}", flush=True)
                rows.append(found)
    table = pd.concat(rows, ignore_index=True)
    table.to_csv(args.keep / "scores.csv", index=False)
    print(f"\nMedians and counts over the series\n{summary(table).round(2).to_string()}")
    if args.picture:
        draw(table).savefig(args.picture, dpi=130)


if __name__ == "__main__":
    main()
