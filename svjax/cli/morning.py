"""`svjax forecast --load`: going on from a saved fit, or fitting afresh when that is due."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from svjax.cli.terminal import say
from svjax.data.overlap import ChangedHistoryError, Table, unseen_days
from svjax.data.returns import describe_label, is_dated
from svjax.exceptions import InputError, check_count, collected

if TYPE_CHECKING:
    from svjax.estimation.results.panel_pool import PanelPoolFit
    from svjax.estimation.results.pool import PoolFit

Result = TypeVar("Result", "PoolFit", "PanelPoolFit")
_USUAL_REFIT = 60
FEWEST_TO_REFIT = 250
"""A file with fewer days continues the saved ones, and does not replace them."""


@dataclass(frozen=True)
class Morning(Generic[Result]):
    """Today's fit, and how it came about."""

    fit: Result
    new_days: int | None = None
    """None without --load."""
    why_refitted: str | None = None

    def figures(self) -> dict[str, Any]:
        """The keys that a morning run adds to the JSON."""
        is_refitted = self.new_days is None or self.why_refitted is not None
        return {"new_days": self.new_days, "refitted": is_refitted}


def check_flags(args: Namespace) -> None:
    """Refuse what makes no sense without --load."""
    if args.refit_every is not None:
        check_count("--refit-every", args.refit_every)
        if not args.load:
            raise InputError("--refit-every needs --load.")


def saved_fit(args: Namespace, kind: type[Result], of_what: str) -> Result:
    """What --load names."""
    from svjax.loading import load

    saved = load(args.load)
    if not isinstance(saved, kind):
        raise InputError(
            f"{args.load} holds no forecast of {of_what} to go on from. Leave out --load once, and "
            "keep the result with --save."
        )
    return saved


def new_days(args: Namespace, old: Table, table: Table) -> Table:
    """The file's days after the saved ones, which it must leave unchanged."""
    try:
        later = unseen_days(old, table)
    except ChangedHistoryError as error:
        raise InputError(f"{error.finding} If the file is right, leave out --load.") from None
    if len(later) == len(table) and not (is_dated(old.index) and is_dated(table.index)):
        raise InputError(
            f"Without dates, the file must repeat all the returns of {args.load}, and it does not. "
            "Leave out --load."
        )
    return later


def go_on(
    args: Namespace,
    old: Table,
    table: Table,
    later: Table,
    updates_so_far: int,
    change: str | None,
    update: Callable[[], Result],
    refit: Callable[[Table], Result],
) -> Morning[Result]:
    """`update`; or `refit`, if there is a `change` that calls for it, or if it is due."""
    age, due = updates_so_far + len(later), args.refit_every or _USUAL_REFIT
    why = change or (f"the estimates are {age:,} days old" if age >= due else None)
    if why is None:
        with collected():  # the fit's own warnings repeat these
            fit = update()
        until = describe_label(fit.returns.index[-1])
        say(
            f"Loaded {args.load}: {len(later):,} new day(s) taken in, up to {until}; the next "
            f"refit is due in {due - age:,}."
        )
        return Morning(fit, len(later))
    say(f"Loaded {args.load}: fitting afresh, since {why}.")
    if len(table) < min(FEWEST_TO_REFIT, len(old)):
        earlier = old[old.index < table.index[0]]
        table = pd.concat([earlier if old.ndim == 1 else earlier.filter(table.columns), table])
    return Morning(refit(table), len(later), why)


def changed_cleaning(args: Namespace, is_demeaned: bool, keeps_zeros: bool) -> str | None:
    """Why the flags call for a refit, if they do."""
    if (args.demean, args.keep_zeros) == (is_demeaned, keeps_zeros):
        return None
    return "--no-demean or --keep-zeros has changed"
