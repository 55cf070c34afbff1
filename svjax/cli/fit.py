"""`svjax fit`."""

import dataclasses
import math
import textwrap
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import fitting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.cli.risk_table import next_days, risk_text
from svjax.cli.terminal import say_error, say_warning
from svjax.data.calendar import period_name
from svjax.data.output import write_table
from svjax.data.reader.result import Reading
from svjax.exceptions import InputError, collected
from svjax.flags import in_flags
from svjax.forecasting import level_text
from svjax.runtime.cores import worker_count
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import spread
from svjax.studies.hypotheses.result import HypothesisTest

if TYPE_CHECKING:
    from svjax.estimation.results.fit import Fit


def run(args: Namespace) -> int:
    """Fit one series and describe it, or fit several into one table."""
    process.check_risk_flags(args)
    if inputs.is_asked(args):
        return fitting.fit(args)
    if args.columns:
        process.refuse_files_of_one_series(args)
    reading = common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    if args.columns:
        return _fit_several(args, reading, regressors)
    fit = _fitter(args, reading, regressors)(common.one_series(args, reading))
    if args.save:
        fit.save(args.save)
    record = _record(args, fit, reading, regressors)
    if args.output:
        write_table(_daily_table(fit, process.annual(args)), args.output)
    process.write_forecasts(args, fit, args.horizon)
    unsaid = [message for message in record["warnings"] if message not in reading.all_warnings()]
    common.say_warnings(unsaid)
    if args.json:
        common.print_json(record)
    else:
        wald = [HypothesisTest(**record["wald"] | {"warnings": ()})] if args.wald else []
        summary = fit.summary(args.intervals).without_warnings
        common.print_text(summary, *wald, *risk_text(args, record))
    return 0


def _fitter(
    args: Namespace, reading: Reading, regressors: RegressorInput
) -> Callable[[pd.Series], "Fit"]:
    """A function that fits a series, once the model and its options have been checked."""
    if not args.columns:
        reading.frame()  # a faulty file is reported without waiting for JAX
    common.start_jax(args, runs_once=not args.columns)
    from svjax.estimation.api import quiet_fit
    from svjax.estimation.families.lookup import series_family
    from svjax.models.parameters import without_coefficients

    model = common.build_series_model(args)
    method = common.build_method(args)
    model = model.given(args.measure is not None or args.high_low)
    fixed = dict(args.fixed)
    series_family(model, method).space.some(without_coefficients(fixed), "--fixed")
    return lambda series: quiet_fit(
        model,
        series,
        method,
        will_filter=True,
        demean=args.demean,
        fixed=fixed,
        covariance=args.covariance,
        keep_zeros=args.keep_zeros,
        measure=reading.measures.get(series.name),
        **regressors.keywords,
    )


def _record(
    args: Namespace, fit: "Fit", reading: Reading, regressors: RegressorInput
) -> dict[str, Any]:
    from svjax.estimation.families.storage import method_content, model_content
    from svjax.studies.hypotheses.wald import wald_test

    about_data = reading.warnings_of(str(fit.returns.name))
    with collected() as messages:
        ahead = next_days(args, fit, reading, regressors)
        ahead |= {"wald": dataclasses.asdict(wald_test(fit, args.wald))} if args.wald else {}
        limits = fit.conf_int(0.95, args.intervals)
    return {
        "series": fit.returns.name,
        "model": model_content(fit.model),
        "method": method_content(fit.method),
        "params": fit.params.to_dict(),
        "std_errors": fit.std_errors.to_dict(),
        "intervals_95": {name: list(row) for name, row in limits.iterrows()},
        "loglik": fit.loglik,
        "loglik_kind": fit.loglik_kind,
        "aic": fit.aic,
        "bic": fit.bic,
        "nobs": fit.nobs,
        "mean": fit.mean,
        "converged": fit.converged,
        "warnings": list(dict.fromkeys([*about_data, *fit.warnings, *fit.notes, *messages])),
        "rule": args.rule,
        **ahead,
    }


def _daily_table(fit: "Fit", annual: dict[str, Any]) -> pd.DataFrame:
    bands = fit.volatility_bands("smoothed", **annual)
    has_parts = getattr(fit.model, "components", 1) == 2
    return pd.DataFrame(
        {
            fit.returns.name: fit.returns,
            "predicted_volatility": fit.volatility("predicted", **annual),
            "filtered_volatility": fit.volatility("filtered", **annual),
            "smoothed_volatility": bands["volatility"],
            "smoothed_lower_90": bands["lower"],
            "smoothed_upper_90": bands["upper"],
            **(dict(fit.components().add_suffix("_log_variance").items()) if has_parts else {}),
        }
    )


def _fit_several(args: Namespace, reading: Reading, regressors: RegressorInput) -> int:
    fit_one = _fitter(args, reading, regressors)
    common.announce(args, reading)
    records, failures = {}, dict(reading.failures)

    def attempt(series: pd.Series) -> dict[str, Any] | InputError:
        try:
            return _record(args, fit_one(series), reading, regressors)
        except InputError as error:
            return error

    with (
        progress_bar(len(reading.series), "Fitting", "series") as bar,
        spread(attempt, list(reading.series.values()), worker_count()) as outcomes,
    ):
        for name, outcome in zip(reading.series, outcomes, strict=True):
            if isinstance(outcome, InputError):
                failures[name] = str(outcome)
            else:
                records[name] = outcome
            bar.update()
    for name, record in records.items():
        for message in (x for x in record["warnings"] if x not in reading.warnings_of(name)):
            say_warning(f"{name}: {message}")
    for name, message in failures.items():
        say_error(f"{name}: {message}")
    if not records:
        return 2

    rows = {name: _row(record) for name, record in records.items()}
    rows |= {name: {"error": in_flags(message)} for name, message in failures.items()}
    table = pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="series"))
    if args.output:
        write_table(table.astype({"nobs": "Int64"}), args.output)
    if args.json:
        common.print_json({"fits": records, "errors": failures})
    else:
        common.print_text(_table_text(records, failures, args.level[0], args.horizon))
    return 1 if failures else 0


def _row(record: dict[str, Any]) -> dict[str, Any]:
    row = record["params"] | {f"{name}_se": x for name, x in record["std_errors"].items()}
    row |= {key: record[key] for key in ("loglik", "nobs", "converged", "next_volatility")}
    for entry in record["risk"]:
        for measure in (key for key in entry if key not in ("level", "side", "horizon")):
            row[f"{measure}_{entry['side']}_{entry['level']:g}"] = entry[measure]
    row |= {"wald_pvalue": record["wald"]["pvalue"]} if "wald" in record else {}
    return row | {"warnings": common.warnings_cell(record), "error": ""}


def _table_text(
    records: dict[str, dict[str, Any]], failures: dict[str, str], level: float, horizon: int
) -> str:
    from svjax.estimation.results.summary import WIDTH, aligned, number

    first = next(iter(records.values()))
    header = ["series", *first["params"], "volatility", "VaR"]
    rows = [[*header, "status"]]
    for name, record in records.items():
        values = [record["params"].get(key, math.nan) for key in first["params"]]
        values.append(record["next_volatility"] or math.nan)
        values.append(record["risk"][0]["value_at_risk"] if record["risk"] else math.nan)
        status = "warning" if common.warnings_cell(record) else "ok"
        numbers = map(number, values)
        rows.append([name, *numbers, status if record["converged"] else "NOT CONVERGED"])
    rows += [[name, *["-"] * (len(header) - 1), "FAILED"] for name in failures]
    unit = period_name(first["periods_per_year"])
    legend = (
        f"The volatility is the next {unit}'s. VaR is the {horizon}-{unit} {level_text(level)} "
        "value-at-risk of a long position."
    )
    return "\n".join([*aligned(rows), "", textwrap.fill(legend, WIDTH)])
