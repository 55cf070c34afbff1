"""`svjax sample`."""

from argparse import Namespace

from svjax.cli import common
from svjax.cli import next_days as process
from svjax.cli.portfolio import fitting, inputs
from svjax.cli.regressors import RegressorInput
from svjax.cli.risk_table import next_days, risk_text
from svjax.data.output import write_table
from svjax.exceptions import collected

_COLUMNS = {
    "mean": ("mean", ".4f"), "sd": ("sd", ".4f"), "5%": ("5%", ".4f"), "95%": ("95%", ".4f"),
    "ess_bulk": ("bulk", ".0f"), "ess_tail": ("tail", ".0f"), "r_hat": ("R-hat", ".3f"),
    "pareto_k": ("Pareto k", ".2f"),
}  # fmt: skip


def run(args: Namespace) -> int:
    """Sample the posterior of one series, or of a panel, and describe it."""
    process.check_risk_flags(args)
    held = inputs.read(args, ("draws",)) if inputs.is_asked(args) or args.columns else None
    is_panel = held is not None
    reading = held.reading if held else common.read_input(args)
    regressors = RegressorInput.read(args, reading)
    returns = held.returns if held else common.one_series(args, reading)
    args.factors = 1 if args.factors is None else args.factors
    common.start_jax(args)
    from svjax.bayes.api import sample
    from svjax.bayes.series.posterior import Posterior
    from svjax.estimation.families.storage import model_content
    from svjax.estimation.inference.long_run import long_run_facts

    model = common.build_factor_model(args) if is_panel else common.build_model(args)
    method = args.method
    if args.options:
        args.method = args.method or "quadrature"
        method = common.build_method(args)
    names = ("chains", "draws", "warmup", "target_accept", "demean", "seed", "keep_zeros")
    options = {name: getattr(args, name) for name in names}
    options |= {
        "measure": common.measure_of(reading),
        "sampler": args.sampler,
        **regressors.keywords,
    }
    posterior = sample(model, returns, method, fixed=dict(args.fixed), **options)
    if args.save:
        posterior.save(args.save)
    if args.output:
        write_table(
            posterior.volatility_bands(**process.annual(args))
            if isinstance(posterior, Posterior)
            else posterior.volatility(**process.annual(args)),
            args.output,
        )

    table = posterior.summary()
    chains, draws = posterior.draws["mu"].shape[:2]
    record = {
        "series": list(returns.columns) if is_panel else returns.name,
        "model": model_content(posterior.model),
        "method": posterior.method if isinstance(posterior, Posterior) else "latent",
        "sampler": posterior.sampler,
        "chains": chains,
        "draws": draws,
        "divergences": posterior.divergences,
        "summary": table.drop(columns="divergences").to_dict("index"),
        "warnings": [*reading.all_warnings(), *posterior.warnings, *posterior.notes],
    }
    with collected() as messages:
        if isinstance(posterior, Posterior):
            record |= next_days(args, posterior, reading, regressors)
            process.write_forecasts(args, posterior, args.horizon)
        else:
            assert held is not None
            record |= fitting.next_days(args, posterior, held)
    record["warnings"] += messages
    common.say_warnings(messages)
    facts = f"{chains} chains of {draws:,} draws, {posterior.divergences} divergences"
    is_weighted = posterior.sampler == "importance"
    facts = f"{chains * draws:,} draws by importance sampling" if is_weighted else facts
    if isinstance(posterior, Posterior):
        figures = long_run_facts(posterior.long_run(), record["periods_per_year"])
        facts += "".join(f"\n{label:<21}{text}" for label, text in figures)
    if args.evidence or is_weighted:
        found = posterior.log_marginal_likelihood()
        record["log_marginal_likelihood"] = vars(found)
        facts += f"\nLog marginal likelihood {found.value:.2f}, error {found.std_error:.2f}"
    if args.json:
        common.print_json(record)
        return 0
    common.print_text(
        f"Posterior of {posterior.model.describe()}, by {record['method']}\n{facts}",
        common.table_text(table, {name: x for name, x in _COLUMNS.items() if name in table})
        + "\nThe columns bulk and tail are effective sample sizes.",
        *([f"{held.title(args)}:"] if held else []),
        *risk_text(args, record),
    )
    return 0
